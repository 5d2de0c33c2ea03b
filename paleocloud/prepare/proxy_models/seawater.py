"""The δ18O of the seawater that a foraminifer grew in: today's at its place, plus the ice sheets' part."""

from dataclasses import dataclass

import numpy as np
import scipy

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.prepare.proxy_models.basins import basin

VSMOW_TO_VPDB = -0.27
GLACIAL = 1.05  # ‰ at the Last Glacial Maximum
LATITUDES = np.arange(-60.0, 76, 15)
_NEIGHBOURS = 5
# Years BP, and the share of the glacial ice that stood then: a coarse outline of sea level.
_ICE = ([6_000, 8_000, 11_500, 14_000, 15_000, 19_000, 26_000], [0, 0.1, 0.45, 0.62, 0.82, 1, 1])
_ICE_ERROR, _UNKNOWN_ICE = 0.1, (0.5, 0.3)  # the latter spans interglacial to glacial


@dataclass(frozen=True)
class ByLatitude:
    """‰ VSMOW at `LATITUDES`, in the Atlantic with its seas and in the other oceans, and its error."""

    atlantic: tuple[float, ...]
    others: tuple[float, ...]
    error: float

    @classmethod
    def fitted(cls, lat: Floats, lon: Floats, values: Floats) -> "ByLatitude":
        terms = _terms(lat, lon)
        # A light penalty on change carries each profile past the last core top.
        steps = np.kron(np.eye(2), np.diff(np.eye(len(LATITUDES)), axis=0))
        knots = np.linalg.lstsq(np.vstack([terms, steps]), np.append(values, np.zeros(len(steps))))[
            0
        ]
        atlantic, others = (tuple(part.round(2).tolist()) for part in np.split(knots, 2))
        return cls(atlantic, others, round(float((values - terms @ knots).std()), 2))

    def at(self, lat: Floats, lon: Floats) -> Floats:
        return _terms(lat, lon) @ np.append(self.atlantic, self.others)


def _terms(lat: Floats, lon: Floats) -> Floats:
    hats = np.transpose([np.interp(lat, LATITUDES, knot) for knot in np.eye(len(LATITUDES))])
    atlantic = np.isin(basin(lat, lon), ["tropical Atlantic", "Red Sea"])[:, None]
    return np.hstack([hats * atlantic, hats * ~atlantic])


class Nearest:
    """The mean of the nearest core tops' values. Its error is that of each from the others."""

    def __init__(self, lat: Floats, lon: Floats, values: Floats) -> None:
        places, first = np.unique(sphere.unit_vectors(lat, lon), axis=0, return_index=True)
        self._tree, self._values = scipy.spatial.KDTree(places), values[first]
        self._ranks = np.arange(min(_NEIGHBOURS, len(first) - 1)) + 1
        others = self._tree.query(places, self._ranks + 1)[1]
        self.error = float((self._values - self._values[others].mean(axis=1)).std())

    def at(self, lat: Floats, lon: Floats) -> Floats:
        return self._values[self._tree.query(sphere.unit_vectors(lat, lon), self._ranks)[1]].mean(
            axis=1
        )


# Fitted on the core tops of Malevich et al. (2019) by `make bench-core_tops`.
TODAY = ByLatitude(
    atlantic=(-0.38, -0.15, 0.77, 0.82, 0.69, 0.73, 1.26, 0.73, 0.37, -0.08),
    others=(-0.38, -0.18, 0.07, 0.38, 0.18, 0.37, -0.02, -0.66, -0.77, -0.77),
    error=0.18,
)


def ice_effect(ages: Floats) -> tuple[Floats, Floats, Bools]:
    """How much heavier seawater was at these years BP, the error of that, and where it is known."""
    known = ages <= _ICE[0][-1]
    share = np.where(known, np.interp(ages, *_ICE), _UNKNOWN_ICE[0])
    return GLACIAL * share, GLACIAL * np.where(known, _ICE_ERROR * share, _UNKNOWN_ICE[1]), known
