"""What a pollen reconstruction says of its taxa: their responses, and local estimates from them."""

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.kernels import scores
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.time_slice import pitm
from paleocloud.messages import Notes
from paleocloud.methods.time_slice.models import Problem
from paleocloud.methods.time_slice.setup import Slice
from paleocloud.posterior.pollen import described
from paleocloud.prepare.proxy_models.pollen import Modern
from paleocloud.study.pollen import PollenSpec

_LEFT_OUT, _STREAM = 0.1, 2**31 + 1  # the share of the modern samples that is scored; a choice
_QUANTILES = (np.arange(200) + 0.5) / 200  # these stand for draws; their number is a choice
_FAR = 3  # in the ensemble's standard deviations; a choice of when to warn


def describe(problem: Problem, score: bool) -> xr.Dataset:
    (setup, fitted), pollen = problem, problem[0].pollen
    assert pollen
    assert fitted.responses is not None
    modern, beta = pollen.modern, fitted.responses.mean(axis=0)
    of_record, sites = pollen.records["of_record"].values, len(setup.records.used)
    counts = np.transpose([np.bincount(of_record, present, sites) for present in pollen.found.T])
    local = local_quantiles(counts[setup.records.used], beta, modern)
    arrays = modern.responses(beta, fitted.responses.std(axis=0))
    arrays["taxon_fossil_count"] = ("taxon",), counts[setup.records.used, : len(beta)].sum(axis=0)
    variables = {}
    for v, field in enumerate(setup.fields):
        for key, values in (("mean", local.mean(axis=0)), ("sd", local.std(axis=0))):
            variables[f"{field.name}_local_{key}"] = labelled(
                "record",
                setup.records.along_all(values[:, v]),
                f"{key} from the record alone, under a flat prior",
                field.units,
            )
    words = {"taxon": pollen.taxa, "climate_variable": modern.columns}
    if score:
        skill = left_out_skill(pollen.scored, pollen.spec, setup.seed)
        arrays["local_skill"] = ("scored", "statistic"), skill
        words |= {"scored": pollen.scored.columns, "statistic": scores.SKILL}
    coords = {key: np.array(values, object) for key, values in words.items()}
    return described(arrays).assign(variables).assign_coords(coords)


def local_quantiles(counts: np.ndarray, beta: Floats, modern: Modern) -> Floats:
    """Evenly spaced quantiles of each sample's climate: (quantile, sample, variable)."""
    axes, marginals = pitm.local_posteriors(counts, beta, modern.standardised(modern.climate))
    below = marginals.cumsum(axis=1) - marginals / 2
    standard = [[np.interp(_QUANTILES, cdf[:, v], axes[:, v]) for v in (0, 1)] for cdf in below]
    return modern.centre + modern.scale * np.moveaxis(np.array(standard), 2, 0)


def left_out_skill(modern: Modern, spec: PollenSpec, seed: int) -> Floats:
    """(variable, statistic) for a tenth of the samples, from the likeliest responses in the rest."""
    count = len(modern.climate)
    hidden = generator(seed, _STREAM).permutation(count) < _LEFT_OUT * count
    seen = Modern(modern.columns, modern.climate[~hidden], modern.present[~hidden])
    x, present = seen.training()
    beta = np.array([pitm.most_probable(x, occurs)[0] for occurs in present.T])
    draws = local_quantiles(seen.counted(modern.present[hidden], spec), beta, seen)
    return np.array(
        [scores.skill(modern.climate[hidden, v], draws[..., v], np.ones(1)) for v in (0, 1)]
    )


def note_drift(setup: Slice, means: Floats, notes: Notes) -> None:
    """`means` are each field's posterior area mean. A bias of the transfer function adds up over records."""
    assert setup.pollen
    of_members = (setup.weights() * setup.members).sum(axis=1)
    for field, distance in zip(
        setup.fields,
        abs(means - of_members.mean(axis=0)) / of_members.std(axis=0, ddof=1),
        strict=True,
    ):
        if distance > _FAR:
            cause = (
                "Check the taxa's names"
                if setup.pollen.spec.absences
                else "Presences alone favour climates rich in taxa; set reconstruct.calibrate = true"
            )
            notes.warn(
                f"The area mean of {field.name} lies {distance:.0f} ensemble standard deviations "
                f"from the ensemble's, which suggests a biased transfer function. {cause}."
            )
