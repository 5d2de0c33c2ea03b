"""A time slice's covariance: stored as some draws of its parameters, and rebuilt for a design."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from paleocloud.analysis.output import Arrays
from paleocloud.kernels.posterior import Posterior, selecting
from paleocloud.kernels.time_slice import covariances, small_scale
from paleocloud.kernels.time_slice.operator import SlicePrior
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.methods.time_slice import models, running
from paleocloud.posterior import covariance
from paleocloud.posterior.covariance import STORED, Gaussian, Part, Question

_DRAWS = (12, 100)  # the fewest and most that are stored; a choice, as each slows a design


def store(problem: models.Problem, values: models.Model, draws: Arrays) -> xr.Dataset:
    """Presences of taxa have no Gaussian likelihood to keep."""
    setup, fitted = problem
    if not isinstance(values, ValueModel):
        return xr.Dataset()
    settings, domain = setup.settings, setup.domain
    few = running.thinned(draws, covariance.draws_for(len(values.cell), *_DRAWS))
    drawn = [values.unpack(theta) for theta in few["theta"]]
    noise = [
        values.data.means(float(draw.correlation))[1] + draw.error[values.data.variable] ** 2
        for draw in drawn
    ]
    loadings = np.array([values.loadings(draw.bias_spread) for draw in drawn])
    weights = draws["weights"].reshape(-1, len(setup.members))
    kinds = values.kind[:, None] == np.arange(values.kind.max() + 1)
    by_draw = ("draw", "variable")
    variables: dict[str, Any] = {
        "members": (("member", "cell", "variable"), setup.members, "the ensemble"),
        "valid": (("cell", "variable"), setup.valid, "where each field has values"),
        "place": (
            ("axis", "cell"),
            [domain.lat[domain.valid], domain.lon[domain.valid]],
            "latitude and longitude",
        ),
        "weights": (
            ("member", "other_member"),
            np.cov(weights.T),
            "covariance of the members' weights",
        ),
        "kernel": ((), settings.process == "kernel", "whether the process is the kernel mixture"),
        "tau": (("draw",), few["tau"].astype(int), "which covariance"),
        "factor": (by_draw, [draw.factor for draw in drawn], "factor on the spread"),
        "error": (by_draw, [draw.error for draw in drawn], "extra error"),
        "record_index": (
            ("record",),
            np.flatnonzero(setup.records.used),
            "place among all records",
        ),
        "record_entry": (
            ("record",),
            values.cell * values.variables + values.data.variable,
            "what it measures",
        ),
        "record_kind": (("record",), values.kind, "its type"),
        "noise": (
            ("draw", "record"),
            np.array(noise) / few["record_weights"],
            "its error variance",
        ),
        "bias": (
            ("draw", "kind"),
            np.sqrt((loadings**2).sum(axis=2)) @ (kinds / kinds.sum(axis=0)),
            "sd of each type's bias",
        ),
    }
    if values.prior.small_scale:
        sds = [np.outer(np.sqrt(draw.blend), draw.small_scale) for draw in drawn]
        variables["small_scale"] = (("draw", "range", "variable"), sds, "sd of the small scales")
    if offset := values.prior.global_offset:
        dims = ("variable", "other_variable")
        variables["level"] = (dims, offset.among, "the global offsets' covariance")
    if settings.covariance == "shrinkage":
        assert setup.lattice
        sets = [[fit.alpha, *fit.ranges, *fit.angles] for fit in fitted.sets]
        variables["sets"] = (
            ("set", "parameter"),
            sets,
            "each shrinkage set's alpha, ranges and angles",
        )
        variables |= covariance.lattice_variables(setup.lattice)
    else:
        variables["penalties"] = (("set",), list(settings.penalties), "the glasso's")
    return covariance.stored(variables)


def parts(result: xr.Dataset, question: Question) -> list[Part]:
    """One for each distinct draw."""
    covariance.require(
        result, "noise", "Run its study again with this version; for taxa, with calibrate = true."
    )
    keys = np.column_stack([result[STORED + key].values for key in ("tau", "factor", "noise")])
    _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    model = _Stored(result, question)
    return [
        partial(model.part, draw, count / len(keys))
        for draw, count in zip(first, counts, strict=True)
    ]


class _Stored(covariance.StoredCovariance):
    @cached_property
    def _small_scales(self) -> list[covariances.Covariance]:
        stored, ones = self._arrays, np.ones(self._arrays["members"].shape[2])
        if "small_scale" not in stored:
            return []
        if "sets" in stored:
            return list(small_scale.on_lattice(covariance.lattice_from(stored), ones).correlations)
        return list(
            small_scale.on_sphere(stored["place"][0], stored["place"][1], ones).correlations
        )

    def _ensemble(self, tau: int) -> covariances.Covariance:
        stored = self._arrays
        root, sd = models.root_and_spread(stored["members"], bool(stored["kernel"]))
        if "sets" not in stored:
            return models.glasso_covariance(root, stored["penalties"][tau])
        alpha, ranges, angles = np.split(stored["sets"][tau], [1, 1 + sd.shape[1]])
        parameters = covariances.ShrinkageSet(alpha[0], ranges.tolist(), angles.tolist())
        return covariances.Shrinkage(root, sd, covariance.lattice_from(stored), parameters)

    def part(self, draw: int, share: float) -> Gaussian:
        stored = self._arrays
        question = self._question
        names = self._result.attrs["variables"].split()
        terms = [(self._ensemble(stored["tau"][draw]), stored["factor"][draw])]
        terms += [
            (term, stored["small_scale"][draw, i]) for i, term in enumerate(self._small_scales)
        ]
        if "level" in stored:
            offset = covariances.GlobalOffset(stored["level"], len(stored["valid"]))
            terms.append((offset, np.ones(len(names))))
        prior = SlicePrior(terms, stored["bias"][draw])
        biases = prior.field_size + stored["record_kind"]
        observed = sparse.csr_array(
            selecting(stored["record_entry"], prior.size) + selecting(biases, prior.size)
        )
        posterior = Posterior(prior, observed, stored["noise"][draw], stored["record_index"])
        variances, vectors = np.linalg.eigh(stored["weights"])
        means = (vectors * np.sqrt(np.maximum(variances, 0))).T @ stored["members"].reshape(
            len(vectors), -1
        )
        posterior.add_mean_uncertainty(np.pad(means, ((0, 0), (0, prior.size - prior.field_size))))
        target, seen = (names.index(name) for name in (question.target, question.observed))
        like = question.like[stored["record_index"]]
        return Gaussian(
            posterior,
            np.flatnonzero(stored["valid"][:, target])[None] * len(names) + target,
            np.flatnonzero(stored["valid"][:, seen])[None] * len(names) + seen,
            in_time=np.sqrt([[share]]),
            covers=question.covered,
            typical=covariance.median_of(stored["noise"][draw, like]),
            extra=stored["error"][draw, seen] ** 2,
            biases=biases[like][:1],
        )
