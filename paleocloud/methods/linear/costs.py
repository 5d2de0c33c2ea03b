"""What a linear reconstruction costs. `make bench-memory` holds the estimate against real peaks."""

from paleocloud.analysis import eofs
from paleocloud.analysis.job import FLOPS
from paleocloud.methods.linear.panes import Panes
from paleocloud.methods.linear.setup import Setup

_WITH_GAPS = 1.25  # the allocator keeps freed blocks for the next band


def memory(setup: Setup, panes: Panes) -> float:
    """The bytes of a worker that holds the records and a region's prior, and writes a pane."""
    field, scheme, draws = setup.first_field, setup.scheme, setup.realisations + 1
    records, samples = int(setup.records.used.sum()), setup.records.data.sizes["sample"]
    years, grid = len(field.steps), panes.grids[0]
    rows = max(field.tile_rows, grid.chunk[0])
    band, region = rows * grid.width, panes.most_cells()
    held = samples * (20 + draws) + 4 * records * years
    solving = 6 * records**2 + 2 * draws * panes.block * records
    if draws > 2 and not setup.settings.calibrate:
        solving += panes.block * (scheme.modes or years) ** 2
    # A cell's covariances with the records, and the temporaries of their taper.
    tapered = setup.settings.calibrate or scheme.localisation_km
    crosses = 8 if tapered else 3 if draws == 1 and not scheme.modes else 0
    a_cell = 4 * years + crosses * records + panes.block * (6 + 3 * scheme.members)
    series = region * panes.slab * bool(panes.series_grids)
    priors = min(len(panes.regions), 2)  # Dask may free one only after the next is read
    writing = 8 * (priors * region * years + band * a_cell + solving + series)
    finding = eofs.memory(field) + 8 * 4 * band * years if scheme.modes else 0
    return _WITH_GAPS * (8 * held + max(writing, finding))


def seconds(setup: Setup) -> float:
    records, years = int(setup.records.used.sum()), len(setup.first_field.steps)
    cells = sum(field.valid.size for field in setup.fields)
    columns = min(setup.scheme.modes or years, records)
    products = records**2 * min(records, 10 * years) + 2 * cells * columns * max(records, years)
    a_solve = 1e-3 + products / FLOPS
    fitting = 2 + 2e-5 * records**2 if setup.settings.calibrate else 0
    return fitting + len(setup.steps) * (max(setup.realisations, 1) * a_solve + 1e-7 * cells)
