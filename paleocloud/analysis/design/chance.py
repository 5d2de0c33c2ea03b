"""What a design would claim by chance alone: the same search, for a target shifted in time.

The shift is circular, so each series keeps its variance and autocorrelation, and the sites
their covariances. Only what they have to do with the target is lost.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from paleocloud.analysis.design.result import padded
from paleocloud.analysis.design.scoring import Trial, order_matters
from paleocloud.analysis.design.search import search_here
from paleocloud.analysis.design.solve import Solved
from paleocloud.analysis.labels import labelled
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.design.algorithms import Algorithm
from paleocloud.kernels.design.greedy import Rules
from paleocloud.kernels.design.problem import Problem

SHIFTS = (0.5, 0.3, 0.7)  # shares of the record, all far from no shift; the first is the furthest
_REALISATIONS = 10  # at most, to keep this check cheap beside the design


def shifted(problems: list[Problem], share: float) -> list[Problem]:
    return [replace(p, target=np.roll(p.target, round(share * p.steps), axis=1)) for p in problems]


def by_chance(solved: Solved, runner: Runner) -> xr.Dataset:
    """A few realisations are enough, and one shift where each is costly."""
    trials, length = solved.trials, len(solved.network.picks)
    bare = []
    for trial in trials:
        count = chance_realisations(trial.bootstrap, trial.algorithm)
        bare.append(Trial(None, replace(trial.bootstrap, realisations=count), trial.algorithm))
    by_shift = runner.map(
        "Try by chance",
        _explained,
        SHIFTS[:1] if order_matters(trials) else SHIFTS,
        bare,
        solved.layout.rules,
        solved.output,
        *(t.problems for t in trials),
    )
    # Other picks may use up a budget sooner, and then explain no more.
    curves = [np.fmax.accumulate(padded(curve.tolist(), length)) for curve in by_shift]
    mean = np.mean(curves, axis=0)
    what = "in-sample fraction that as many picks explain of an unrelated target"
    return xr.Dataset({"variance_explained_chance": labelled("pick", mean, what, "1")})


def chance_realisations(bootstrap: Bootstrap, algorithm: Algorithm) -> int:
    return min(bootstrap.realisations, algorithm.block_size, _REALISATIONS)


def _explained(
    share: float, bare: list[Trial], rules: Rules, output: Output, *problems: list[Problem]
) -> Floats:
    def compute() -> dict[str, Floats]:
        network, _ = search_here(bare, rules, False, *(shifted(p, share) for p in problems))
        return {"explained": np.array(network.explained)}

    return output.remember(f"chance-{round(100 * share)}", compute)["explained"]
