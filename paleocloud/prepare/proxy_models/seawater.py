"""The δ18O of the seawater that a foraminifer grew in: today's at its place, plus the ice sheets' part."""

from dataclasses import dataclass

import numpy as np
import scipy

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.prepare.proxy_models.basins import basin
from paleocloud.prepare.proxy_models.declustering import place_weights, places_of

VSMOW_TO_VPDB = -0.27
GLACIAL = 1.05  # ‰ at the Last Glacial Maximum
LATITUDES = np.arange(-60.0, 76, 15)
_NEIGHBOURS = 5
# Thousands of years BP, and the share of the glacial ice that stood then. Back to the Last Glacial
# Maximum it is a coarse outline of sea level.
_DEGLACIATION = {6: 0, 8: 0.1, 11.5: 0.45, 14: 0.62, 15: 0.82, 19: 1, 26: 1}
# Before that it is fitted on the stack of Spratt and Lisiecki (2016) by `make bench-core_tops`.
EARLIER_KA = np.arange(30, 151, 5)
EARLIER_ICE = (0.8, 0.76, 0.65, 0.57, 0.53, 0.56, 0.67, 0.65, 0.48, 0.23, 0.23, 0.25, 0.36, 0.26,
               0.12, 0.28, 0.38, 0.22, -0.03, 0.0, 0.55, 1.0, 0.9, 0.78, 0.72)  # fmt: skip
OLDEST_ICE = 1000 * int(EARLIER_KA[-1])  # years BP
# The share's error is that of the stack, 9 to 12 m of 130, until the ice sheets are nearly gone.
_ICE_ERROR = {6: 0, 10: 0.1}
_UNKNOWN_ICE = (0.5, 0.3)  # a share and its error that span interglacial to glacial


@dataclass(frozen=True)
class ByLatitude:
    """‰ VSMOW at `LATITUDES`, in the Atlantic with its seas and in the other oceans, and its error."""

    atlantic: tuple[float, ...]
    others: tuple[float, ...]
    error: float

    @classmethod
    def fitted(cls, lat: Floats, lon: Floats, values: Floats) -> "ByLatitude":
        """By least squares on core tops, weighted so that each place counts once."""
        terms, weights = _terms(lat, lon), place_weights(lat, lon)
        # A light penalty on change carries each profile past the last core top.
        steps = np.kron(np.eye(2), np.diff(np.eye(len(LATITUDES)), axis=0))
        root = np.sqrt(weights)
        knots = np.linalg.lstsq(
            np.vstack([root[:, None] * terms, steps]),
            np.append(root * values, np.zeros(len(steps))),
        )[0]
        atlantic, others = (tuple(part.round(2).tolist()) for part in np.split(knots, 2))
        error = np.sqrt(np.average((values - terms @ knots) ** 2, weights=weights))
        return cls(atlantic, others, round(float(error), 2))

    def at(self, lat: Floats, lon: Floats) -> Floats:
        return _terms(lat, lon) @ np.append(self.atlantic, self.others)


def _terms(lat: Floats, lon: Floats) -> Floats:
    hats = np.transpose([np.interp(lat, LATITUDES, knot) for knot in np.eye(len(LATITUDES))])
    atlantic = np.isin(basin(lat, lon), ["tropical Atlantic", "Red Sea"])[:, None]
    return np.hstack([hats * atlantic, hats * ~atlantic])


class Nearest:
    """The mean over the nearest places with core tops. Its error is that of each from the others."""

    def __init__(self, lat: Floats, lon: Floats, values: Floats) -> None:
        place, weights = places_of(lat, lon), place_weights(lat, lon)
        centres = [np.bincount(place, weights * axis) for axis in sphere.unit_vectors(lat, lon).T]
        self._tree = scipy.spatial.KDTree(np.transpose(centres))
        self._values = np.bincount(place, weights * values)
        neighbours = min(_NEIGHBOURS, len(self._values) - 1)
        self._ranks = np.arange(max(neighbours, 1)) + 1
        if neighbours:
            others = self._tree.query(self._tree.data, self._ranks + 1)[1]
            self.error = float((self._values - self._values[others].mean(axis=1)).std())
        else:
            self.error = float(values.std())

    def at(self, lat: Floats, lon: Floats) -> Floats:
        return self._values[self._tree.query(sphere.unit_vectors(lat, lon), self._ranks)[1]].mean(
            axis=1
        )


# Fitted on the core tops of Malevich et al. (2019) by `make bench-core_tops`.
TODAY = ByLatitude(
    atlantic=(-0.35, -0.15, 0.72, 0.87, 0.68, 0.74, 1.33, 0.76, 0.36, -0.08),
    others=(-0.36, -0.2, 0.1, 0.37, 0.2, 0.4, 0.08, -0.63, -0.77, -0.77),
    error=0.21,
)


def ice_effect(ages: Floats) -> tuple[Floats, Floats, Bools]:
    """How much heavier seawater was at these years BP, the error of that, and where it is known."""
    known, ka = ages <= OLDEST_ICE, ages / 1000
    share = np.interp(ka, [*_DEGLACIATION, *EARLIER_KA], [*_DEGLACIATION.values(), *EARLIER_ICE])
    error = np.interp(ka, list(_ICE_ERROR), list(_ICE_ERROR.values()))
    share, error = np.where(known, share, _UNKNOWN_ICE[0]), np.where(known, error, _UNKNOWN_ICE[1])
    return GLACIAL * share, GLACIAL * error, known
