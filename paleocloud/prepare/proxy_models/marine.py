"""Marine proxies' responses to annual sea surface temperature."""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.prepare.proxy_models import foraminifera
from paleocloud.prepare.proxy_models.declustering import place_weights, places_of
from paleocloud.prepare.proxy_models.measurements import (
    D18O,
    IN_SHELLS,
    MGCA,
    TEX86,
    UK37,
    Measurement,
    measurement,
)

LIMITS = {UK37: (0.01, 1), TEX86: (0.2, 1), D18O: (-6, 6.5), MGCA: (0.2, 10)}
REDUCTIVE_LOSS = 0.15  # of Mg/Ca, against oxidative cleaning; docs/marine.md has its sources
# °C, and the factor on UK'37's error where its response flattens. After Tierney and Tingley (2018).
_FLATTENS = ([24, 29], [1, 2])
_REGION_DEG = 30  # about the width of a current system, whose core tops err alike
_FEWEST_GROUPS = 5  # a jackknife over fewer says little of the error


@dataclass(frozen=True)
class Response:
    """value = intercept + slope × °C, or its logarithm does. A sample scatters about that by `error`,
    and the line itself is uncertain by `shared_error`."""

    slope: float
    intercept: float
    error: float
    shared_error: float
    source: str
    logarithmic: bool = False
    flattens: bool = False

    def temperature(self, values: Floats) -> tuple[Floats, Floats]:
        """The temperatures at which `values` are likeliest, and their standard deviations."""
        degrees = ((np.log(values) if self.logarithmic else values) - self.intercept) / self.slope
        inflation = np.interp(degrees, *_FLATTENS) if self.flattens else np.ones(len(degrees))
        return degrees, self.error / abs(self.slope) * inflation


def fitted(
    values: Floats,
    degrees: Floats,
    lat: Floats,
    lon: Floats,
    source: str,
    logarithmic: bool = False,
) -> Response:
    """By least squares on core tops, weighted so that each place counts once.

    Neighbours err alike, so the line's own error is a jackknife's over regions. If those are few
    it is over places, or else over the core tops.
    """
    y, weights = np.log(values) if logarithmic else values, place_weights(lat, lon)

    def line(kept: Bools | slice) -> Floats:
        return np.polyfit(degrees[kept], y[kept], 1, w=np.sqrt(weights[kept]))

    def enough(groups: Ints, otherwise: Ints) -> Ints:
        return groups if groups.max() + 1 >= _FEWEST_GROUPS else otherwise

    places = enough(places_of(lat, lon), np.arange(len(y)))
    regions = enough(sphere.boxes(lat, lon, _REGION_DEG), places)
    slope, intercept = line(slice(None))
    lines = np.array([np.polyval(line(regions != r), degrees) for r in np.unique(regions)])
    shared = np.sqrt((len(lines) - 1) * np.average(lines.var(axis=0), weights=weights))
    # Fossil cores crowd where core tops do, so the scatter must hold by core top as well as by place.
    squares = (y - intercept - slope * degrees) ** 2
    mean_square = max(squares.mean(), np.average(squares, weights=weights))
    count = places.max() + 1
    error = np.sqrt(mean_square * count / (count - 2))
    return Response(
        float(slope), float(intercept), float(error), float(shared), source, logarithmic
    )


_TEX_TOPS = "fitted on the core tops of Tierney and Tingley (2015)"
_D18O_TOPS = "fitted on the core tops of Malevich et al. (2019)"
# Mg/Ca's errors, 2 and 3 °C, are the scatter of late Holocene sediments, which exceeds the papers' own.
_WARM_MGCA = Response(
    0.09, float(np.log(0.38)), 0.18, 0.09, "Anand et al. (2003)", logarithmic=True
)
_COOL_MGCA = Response(
    0.1, float(np.log(0.52)), 0.3, 0.1, "Elderfield and Ganssen (2000)", logarithmic=True
)
# By proxy and species; "" stands for no stated species. `make bench-core_tops` gives the fitted ones.
BUILT_IN = {
    (UK37, ""): Response(0.033, 0.044, 0.05, 0.0165, "Müller et al. (1998)", flattens=True),
    (TEX86, ""): Response(0.01464, 0.2784, 0.05743, 0.01082, _TEX_TOPS),
    (D18O, ""): Response(-0.233, 4.078, 0.6247, 0.05634, _D18O_TOPS),
    (D18O, "bulloides"): Response(-0.2268, 4.007, 0.6402, 0.1545, _D18O_TOPS),
    (D18O, "incompta"): Response(-0.151, 2.996, 0.5182, 0.1334, _D18O_TOPS),
    (D18O, "pachyderma"): Response(-0.186, 3.977, 0.4899, 0.1651, _D18O_TOPS),
    (D18O, "ruber"): Response(-0.178, 2.53, 0.5136, 0.08956, _D18O_TOPS),
    (D18O, "sacculifer"): Response(-0.1419, 1.928, 0.4402, 0.103, _D18O_TOPS),
    **{(MGCA, species): _WARM_MGCA for species in ("", "ruber", "sacculifer")},
    **{(MGCA, species): _COOL_MGCA for species in ("bulloides", "incompta", "pachyderma")},
}


def built_in(measured: Measurement) -> Response | None:
    """A mixture of species takes the model that they share, or else that of no stated species."""
    if measured.problem:
        return None
    species = measured.species.split(foraminifera.AND) if measured.proxy in IN_SHELLS else [""]
    responses = {BUILT_IN.get((measured.proxy, name)) for name in species}
    if None in responses:
        return None
    return responses.pop() if len(responses) == 1 else BUILT_IN[measured.proxy, ""]


def proxy_named(text: str) -> str:
    """A built-in proxy's name however it is spelt, or else the text without case and punctuation."""
    return measurement(text).proxy


def is_marine(proxy_type: str, archive: str, species: str) -> bool:
    """Whether a record of a built-in proxy is from the sea floor, as far as its words tell."""
    return measurement(proxy_type, species, archive).material != "other"
