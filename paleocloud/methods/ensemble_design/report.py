"""What the report says and shows of this method."""

from collections.abc import Iterator

import xarray as xr

from paleocloud.report import citations, design, design_checks
from paleocloud.report.style import Section

DESCRIPTION = (
    "The field's time steps are an ensemble of possible climates, and a proxy model turns them "
    "into the records that each site would give. Existing records are assimilated first, with a "
    "square-root Kalman filter. Each pick is then the site whose record would remove the most "
    "area-weighted variance from the target, on average over bootstrap realisations, times its "
    "weight and divided by its cost."
)
CITATIONS = [citations.COMBOUL, citations.GASPARI]


def sections(result: xr.Dataset) -> Iterator[Section]:
    yield from design.sections(result)
    yield from design_checks.sections(result)
