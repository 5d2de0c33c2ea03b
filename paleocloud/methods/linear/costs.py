"""What a linear reconstruction costs. `make bench-memory` holds the estimate against real peaks."""

from paleocloud.analysis import eofs
from paleocloud.analysis.job import FLOPS
from paleocloud.methods.linear.bands import WINDOW_YEARS
from paleocloud.methods.linear.chunking import Chunking
from paleocloud.methods.linear.setup import Setup

_PATTERNS = 100  # of the slow bands, at most about
_WITH_GAPS = 1.25  # the allocator keeps freed blocks for the next chunk


def memory(setup: Setup, chunking: Chunking) -> float:
    """The bytes of a worker that holds the records and a part's prior, and does a task."""
    field, scheme, draws = setup.first_field, setup.scheme, setup.realisations + 1
    records, samples = int(setup.records.used.sum()), setup.records.data.sizes["sample"]
    years, grid = len(field.steps), chunking.grids[0]
    rows = max(field.tile_rows, grid.chunk[0])
    chunk, part = rows * grid.width, chunking.most_cells()
    held = samples * (20 + draws) + 4 * records * years
    solving = 6 * records**2 + 2 * draws * chunking.solve_steps * records
    if draws > 2 and not setup.settings.calibrate:
        solving += chunking.solve_steps * (scheme.modes or years) ** 2
    # A cell's covariances with the records, and the temporaries of their taper.
    tapered = setup.settings.calibrate or scheme.localisation_km
    crosses = 8 if tapered else 3 if draws == 1 and not scheme.modes else 0
    a_cell = 4 * years + crosses * records + 6 * chunking.solve_steps
    series = part * chunking.task_steps * bool(chunking.series_grids)
    priors = min(len(chunking.parts), 2)  # Dask may free one only after the next is read
    writing = 8 * (priors * part * years + chunk * a_cell + solving + series)
    if setup.settings.calibrate:
        # The smoother's factor and covariances, the records' means in each window, and matrices among them.
        windows = max(len(setup.steps) * setup.steps.step // WINDOW_YEARS, 1)
        windows = min(windows, len(setup.steps))
        patterns = min(2 * records, _PATTERNS)
        held += windows * (14 * patterns**2 + 30 * records) + 12 * records**2
    finding = eofs.memory(field) + 8 * 4 * chunk * years if scheme.modes else 0
    return _WITH_GAPS * (8 * held + max(writing, finding))


def seconds(setup: Setup) -> float:
    records, years = int(setup.records.used.sum()), len(setup.first_field.steps)
    cells = sum(field.valid.size for field in setup.fields)
    columns = min(setup.scheme.modes or years, records)
    products = records**2 * min(records, 10 * years) + 2 * cells * columns * max(records, years)
    a_solve = 1e-3 + products / FLOPS
    fitting = 2 + 2e-5 * records**2 if setup.settings.calibrate else 0
    return fitting + len(setup.steps) * (max(setup.realisations, 1) * a_solve + 1e-7 * cells)
