"""The short and long bands and the records' slow errors, fitted to the records. This runs on a worker."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear.contrasts import Contrasts, ar1_variance
from paleocloud.kernels.linear.memory import Memory, MemoryModel, Priors
from paleocloud.kernels.linear.prior_inflation import MaternRoot, Network
from paleocloud.kernels.linear.windows import WindowMeans
from paleocloud.methods.linear.bands import FrequencyBand, extent_km, matern_nodes
from paleocloud.methods.linear.error_model import ErrorModel, SlowErrors, Split
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.posterior.covariance import median_of


@dataclass(frozen=True)
class SlowFit:
    """`bands` are the short and the long one as the prior has them. The records of an `archive`
    share a slope scaling, and part of their errors."""

    innovations: Innovations
    split: Split
    bands: list[FrequencyBand]
    archive: Ints
    least_inflation: float = 1

    @cached_property
    def means(self) -> WindowMeans:
        return self.split.means(self.innovations)

    @cached_property
    def noise(self) -> Floats:
        return self.split.slow_noise(self.innovations, self.means)

    @cached_property
    def nodes(self) -> Floats:
        return matern_nodes(self.innovations)

    def network(self, band: FrequencyBand) -> Network:
        return band.network(self.innovations, self.archive, extent_km(self.nodes))

    def model(self, priors: Priors, seen: Bools, like: ErrorModel | None = None) -> ErrorModel:
        """With flat priors on the offsets, and no fast band. One `like` it keeps its Matérn range."""
        innovations, windows = self.innovations, self.split.windows
        spans = innovations.sample_lengths / windows.length
        contrasts = Contrasts.of(self.means.values, self.noise, spans)
        usual_noise = np.nan_to_num(np.apply_along_axis(median_of, 0, self.noise), nan=1)
        networks, knot_weights = [*map(self.network, self.bands)], windows.knot_weights.mean(axis=1)
        if like:
            priors = priors | {"range_km": (like.memory.parameters["range_km"], 0)}
        memory = MemoryModel(
            networks, contrasts, usual_noise, knot_weights, self.least_inflation
        ).fitted(priors, seen, like.memory if like else None)
        matern = (
            like.slow[0].matern if like else MaternRoot(self.nodes, memory.parameters["range_km"])
        )
        bands = [
            replace(
                band,
                slope_scaling=memory.slope_scalings(self.archive),
                prior=process.spread,
                matern=matern if process.spread.uniform or process.spread.matern else None,
                kinds=innovations.kinds.shape[1] * (process.spread.kind > 0),
                field_spreads=innovations.field_spreads,
                autocorrelation=process.autocorrelation,
                knot_variance=1 / ar1_variance(knot_weights, process.autocorrelation),
            )
            for band, process in zip(self.bands, memory.processes, strict=True)
        ]
        errors = self._errors(memory, bands, usual_noise, networks[0])
        return ErrorModel(self.split, bands, errors, None, memory)

    def _errors(
        self, memory: Memory, bands: list[FrequencyBand], usual_noise: Floats, network: Network
    ) -> SlowErrors:
        """The error of a borrowed slope turns some of the slow climate into red noise."""
        red = memory.red(usual_noise, network.slopes)
        if (slope_error := self.innovations.slope_errors).any():
            red += slope_error**2 * sum(row_variance(b.observed(self.innovations)) for b in bands)
        flat, correlation = np.full(len(red), np.inf), memory.error_correlation(network)
        return SlowErrors(memory.white, red, flat, memory.error_autocorrelation, correlation)
