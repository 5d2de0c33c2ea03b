"""Every realisation's own picks, and how often each candidate is among them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.analysis.design.chance import SHIFTS, shifted
from paleocloud.analysis.design.layout import Layout, bootstrap_for
from paleocloud.analysis.design.result import QUANTILES
from paleocloud.analysis.design.scoring import Trial
from paleocloud.analysis.design.solve import Solved, trials_of
from paleocloud.analysis.labels import EAST, NORTH, labelled, mapped
from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import Bootstrap, blocks
from paleocloud.kernels.design import tally
from paleocloud.kernels.design.algorithms import STATIONS_BLOCK
from paleocloud.kernels.design.greedy import Rules
from paleocloud.kernels.design.own_picks import Picker, picker
from paleocloud.kernels.design.problem import Problem
from paleocloud.messages import Notes, counted
from paleocloud.methods.station_design.settings import Settings

_PER_TASK = 5 * STATIONS_BLOCK  # realisations in one task, and so in one checkpoint
_BY_CHANCE = 30  # realisations for each shift, to keep that check cheap beside the design
_BOXES_DEG = (0.1, 0.25, 0.5, 1, 2, 2.5, 5, 10, 15, 20)  # round sizes for the coarse grid
_BOXES_ACROSS = 20  # the default is the smallest size of which so many span the candidates
_EDGE = 1e-9  # boxes; rounding must not move a candidate on an edge into the box below


@dataclass(frozen=True)
class Votes:
    """`picked`, (member, variable, candidate), is how many of a member's `realisations` have the
    candidate among their first `counted` picks."""

    picked: Ints
    realisations: int
    counted: int
    explained: tally.Fractions
    gain: tally.Fractions

    @property
    def frequency(self) -> Floats:
        return self.picked.sum(axis=0) / (len(self.picked) * self.realisations)


def parts(design: Settings, solved: Solved, runner: Runner, notes: Notes) -> Iterator[xr.Dataset]:
    layout = solved.layout
    votes = vote(design.explain, layout, solved.trials, runner, solved.output)
    boxes = _Boxes(layout, design.coarsen_deg)
    bootstrap = bootstrap_for(layout.search, layout.models[0].first, layout.seed)
    problems, count = solved.trials[0].problems, votes.explained.mean.shape[1]
    chance = runner.call("Try by chance", _by_chance, problems, layout.rules, bootstrap, count)
    least = votes.explained.mean[:, votes.counted - 1].argmin()
    reached = votes.explained.mean[least, votes.counted - 1]
    notes.tell(
        f"Frequencies count each realisation's first {counted(votes.counted, 'pick')}. By chance "
        f"alone they would explain {chance[least, votes.counted - 1]:.1%} of its own time steps; "
        f"they explain {reached:.1%} on average."
    )
    if reached < design.explain:
        notes.warn(
            f"All the picks explain {reached:.1%} on average, short of {design.explain:.0%}. "
            "Raise design.count to reach it."
        )
    swept = []
    for i, trial in enumerate(design.sweep.trials()):
        varied, output = layout.varied(*trial), solved.output.within(f"sweep{i}")
        swept.append(vote(design.explain, varied, trials_of(varied, runner), runner, output))
    names = [target.field for target in layout.targets]
    for v, name in enumerate(names):
        yield _variable(layout, name, v, votes, boxes, chance[v])
        if len(layout.models) > 1:
            by_member = votes.picked[:, v] / votes.realisations
            yield _compared(name, "member", boxes, by_member[0], list(by_member))
        if swept:
            by_setting = [other.frequency[v] for other in swept]
            yield _compared(name, "sweep", boxes, votes.frequency[v], by_setting)
    yield xr.Dataset(attrs={"picks_counted": votes.counted, "variables": " ".join(names)})


def vote(
    explain: float, layout: Layout, trials: list[Trial], runner: Runner, output: Output
) -> Votes:
    rules, turns = layout.rules, len(layout.targets)
    count = rules.most_picks
    if not rules.replicates:
        count = min(count, int(rules.allowed(()).sum()))
    counts = np.zeros((len(trials), count, len(rules.cost)), np.int32)
    explained, gain = tally.Fractions((turns, count)), tally.Fractions((turns, count))
    for i, (trial, model) in enumerate(zip(trials, layout.models, strict=True)):
        bootstrap = bootstrap_for(layout.search, model.first, layout.seed)
        pick = runner.hold("Prepare", picker, trial.problems, rules, count)
        tasks, steps = blocks(bootstrap.count, _PER_TASK), len(model.first.steps)
        for outcome in runner.map(
            "Pick stations", _realise, tasks, pick, bootstrap, steps, output.within(f"model{i}")
        ):
            tally.count_first_picks(counts[i], outcome["picks"], turns)
            explained.add(outcome["explained"][..., 1:])
            gain.add(np.diff(outcome["explained"]))
    enough = np.flatnonzero((explained.mean >= explain).all(axis=0))
    first = min(max(int(enough[0]) + 1, turns), count) if enough.size else count
    picked = np.stack([counts[:, turn:first:turns].sum(axis=1) for turn in range(turns)], axis=1)
    return Votes(picked, bootstrap.count, first, explained, gain)


def _by_chance(problems: list[Problem], rules: Rules, bootstrap: Bootstrap, count: int) -> Floats:
    """The variance explained of a target shifted in time: (variable, pick)."""
    drawn = bootstrap.samples(range(min(bootstrap.count, _BY_CHANCE)), problems[0].steps)
    by_shift = [picker(shifted(problems, share), rules, count)(drawn)[1] for share in SHIFTS]
    return np.mean(by_shift, axis=(0, 1))[:, 1:]


def _realise(task: range, pick: Picker, bootstrap: Bootstrap, steps: int, output: Output) -> Arrays:
    def compute() -> Arrays:
        picks, explained = pick(bootstrap.samples(task, steps))
        return {"picks": picks, "explained": explained}

    return output.remember(f"stations-{task.start}", compute)


class _Boxes:
    """The coarse grid over a layout's candidates."""

    def __init__(self, layout: Layout, size_deg: float | None) -> None:
        lat, lon = layout.sites["lat"].values, layout.sites["lon"].values
        lon = min(lon, lon % 360, (lon + 180) % 360 - 180, key=lambda x: np.ptp(x).round(6))
        span = max(np.ptp(lat), np.ptp(lon))
        fitting = (size for size in _BOXES_DEG if _BOXES_ACROSS * size >= span)
        size = size_deg or next(fitting, _BOXES_DEG[-1])
        rows, columns = (np.floor(x / size + _EDGE).astype(int) for x in (lat, lon))
        self._shape = (np.ptp(rows) + 1, np.ptp(columns) + 1)
        self._box = np.ravel_multi_index((rows - rows.min(), columns - columns.min()), self._shape)
        self.coords = {
            name: labelled(
                name, (np.arange(i.min(), i.max() + 1) + 0.5) * size, "centre of the box", units
            )
            for name, i, units in (("lat_coarse", rows, NORTH), ("lon_coarse", columns, EAST))
        }

    def mean(self, values: Floats) -> Floats:
        sums, counts = (np.bincount(self._box, w, np.prod(self._shape)) for w in (values, None))
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).reshape(self._shape)


def _variable(
    layout: Layout, name: str, v: int, votes: Votes, boxes: _Boxes, chance: Floats
) -> xr.Dataset:
    frequency, by_pick = votes.frequency[v], ("quantile", "pick")
    what = f"share of realisations with the candidate among their first {votes.counted} picks"
    so_far = "explained by realisations' own picks so far"
    explained, gain = (
        tallied.quantiles(QUANTILES)[:, v] for tallied in (votes.explained, votes.gain)
    )
    variables = {
        "frequency": _over_candidates(layout, frequency, what, "1"),
        "percentile": _over_candidates(
            layout, tally.percentile(frequency), "percentile of the frequency", "percent"
        ),
        "frequency_coarse": labelled(
            tuple(boxes.coords), boxes.mean(frequency), "mean frequency in the box", "1"
        ),
        "explained_mean": labelled("pick", votes.explained.mean[v], f"variance {so_far}", "1"),
        "explained_chance": labelled(
            "pick", chance, f"variance of an unrelated target {so_far}", "1"
        ),
        "explained_quantile": labelled(by_pick, explained, "its quantiles", "1"),
        "gain_quantile": labelled(by_pick, gain, "variance explained by this pick alone", "1"),
    }
    return xr.Dataset({f"{name}_{key}": value for key, value in variables.items()}, boxes.coords)


def _over_candidates(
    layout: Layout, values: Floats, long_name: str, units: str
) -> xr.DataArray | xr.Variable:
    """On the field's grid if its cells are the candidates, and else along the site table."""
    if not layout.table.attrs.get("cells"):
        return labelled("candidate", layout.on_table(values), long_name, units)
    field = layout.lead
    on_grid = np.full(field.valid.size, np.nan)
    np.fmax.at(on_grid, layout.models[0].cells[field.name], values)
    return mapped(field, on_grid[field.valid], long_name, units)


def _compared(
    name: str, along: str, boxes: _Boxes, reference: Floats, others: list[Floats]
) -> xr.Dataset:
    """On the coarse grid, since neighbouring candidates are all but interchangeable."""
    from scipy.stats import rankdata

    which = "main" if along == "sweep" else "first member's"
    maps = np.array([boxes.mean(frequency) for frequency in (reference, *others)])
    ranks = rankdata(maps[:, ~np.isnan(maps[0])], axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = (
            np.corrcoef(ranks)[0, 1:] if ranks.shape[1] > 1 else np.full(len(others), np.nan)
        )
    return xr.Dataset(
        {
            f"{name}_{along}_frequency_coarse": labelled(
                (along, *boxes.coords), maps[1:], "mean frequency in the box", "1"
            ),
            f"{name}_{along}_rank_correlation": labelled(
                along, correlation, f"Spearman correlation with the {which} coarse map", "1"
            ),
        }
    )
