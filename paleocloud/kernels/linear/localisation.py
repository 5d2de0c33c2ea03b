"""The taper on a prior's covariances."""

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats

# The half-width of the taper that `calibrate` may apply. It keeps covariances within an ocean basin, and
# ends them at 10,000 km, where a sample's are mostly noise. The instruments decide its share.
TAPER_KM = 5000


def taper_between(
    points: Floats, others: Floats, share: float, localisation_km: float | None
) -> Floats | float:
    """The study's own localisation, if any, times a `share` of that taper."""
    taper = sphere.taper(points, others, localisation_km) if localisation_km else 1.0
    return taper * (1 - share * (1 - sphere.taper(points, others, TAPER_KM))) if share else taper
