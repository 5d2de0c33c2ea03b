"""Markov chains in checkpointed segments, and the judgement of whether they have converged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import blocks, generator
from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.kernels.matern import Lattice
from paleocloud.messages import InputError, Notes
from paleocloud.prepare.fields.field import Field
from paleocloud.progress import progress

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_STATE, _SUM = "state ", "sum "


@dataclass(frozen=True)
class Segment:
    """A stretch of one chain: warm-up, or the given `draws`. `state` is None at the chain's start."""

    chain: int
    number: int
    draws: range
    warm: bool
    seed: int
    state: Arrays | None = None

    @property
    def rng(self) -> np.random.Generator:
        return generator(self.seed, self.chain, self.number)


@dataclass(frozen=True)
class Stretch:
    """What a segment gives: the chain's state, its draws along their first axis, and sums over them."""

    state: Arrays
    draws: Arrays
    sums: Arrays


def _remembered(
    segment: Segment, advance: Callable[..., Stretch], output: Output, *shared: Any
) -> Arrays:
    def flat() -> Arrays:
        done = advance(segment, output, *shared)
        parts = ((_STATE, done.state), ("", done.draws), (_SUM, done.sums))
        return {
            prefix + key: np.asarray(value) for prefix, part in parts for key, value in part.items()
        }

    return output.remember(f"chain-{segment.chain}-{segment.number}", flat)


def run_chains(
    advance: Callable[..., Stretch],
    chains: int,
    lengths: tuple[int, int, int],
    seed: int,
    runner: Runner,
    output: Output,
    *shared: Any,
) -> tuple[Arrays, Arrays]:
    """Draws as (chain, draw, ...), and sums over them all.

    `lengths` are those of the warm-up, the draws and a segment. `advance(segment, output, *shared)`
    runs on a worker.
    """
    warm_up, count, size = lengths
    plan = [(block, True) for block in blocks(warm_up, size)] + [
        (block, False) for block in blocks(count, size)
    ]
    states: list[Arrays | None] = [None] * chains
    kept, sums = [list[Arrays]() for _ in range(chains)], dict[str, Any]()
    with progress("Sample", len(plan)) as tick:
        for number, (block, warm) in enumerate(plan):
            segments = [
                Segment(chain, number, block, warm, seed, states[chain]) for chain in range(chains)
            ]
            for chain, arrays in enumerate(
                runner.map("Run chains", _remembered, segments, advance, output, *shared)
            ):
                states[chain] = {
                    k.removeprefix(_STATE): v for k, v in arrays.items() if k.startswith(_STATE)
                }
                if not warm:
                    kept[chain].append(
                        {k: v for k, v in arrays.items() if not k.startswith((_STATE, _SUM))}
                    )
                    sums |= {k: sums.get(k, 0) + v for k, v in arrays.items() if k.startswith(_SUM)}
            tick()
    draws = {
        key: np.array([np.concatenate([part[key] for part in segments]) for segments in kept])
        for key in kept[0][0]
    }
    return draws, {key.removeprefix(_SUM): value for key, value in sums.items()}


def draw_coords(chains: int, draws: Sequence[int]) -> dict[str, np.ndarray]:
    return {"chain": np.arange(chains), "draw": np.array(draws)}


def posterior_means(posterior: xr.Dataset) -> xr.Dataset:
    """The mean of each variable's draws, and the quantiles of the members' weights."""
    weights = np.quantile(posterior["member_weight"], QUANTILES, axis=(0, 1))
    quantiles = labelled(("quantile", "member"), weights, "quantiles of the member's weight", "1")
    means = posterior.mean(["chain", "draw"], keep_attrs=True)
    return means.assign(member_weight_quantile=quantiles).assign_coords(quantile=list(QUANTILES))


def convergence(
    posterior: xr.Dataset,
    others: Mapping[str, tuple[Floats, Floats]],
    limits: tuple[float, float],
    notes: Notes,
) -> xr.Dataset:
    """The worst R-hat and ESS of each of the posterior's variables and of `others`, and the verdict."""
    diagnostics = {
        str(name): rhat_and_ess(variable.values) for name, variable in posterior.data_vars.items()
    } | dict(others)
    diagnostics = {name: pair for name, pair in diagnostics.items() if not np.isnan(pair[1]).all()}
    names = np.array(list(diagnostics), object)
    rhat, ess = np.array(
        [(np.nanmax(np.append(r, 1)), np.nanmin(e)) for r, e in diagnostics.values()]
    ).T
    good = bool(rhat.max() < limits[0] and ess.min() >= limits[1])
    text = (
        f"R-hat is at most {rhat.max():.3f} ({names[rhat.argmax()]}) and ESS at least "
        f"{ess.min():,.0f} ({names[ess.argmin()]})."
    )
    if not good:
        notes.warn(
            f"The chains have NOT converged: {text} They need under {limits[0]} and over "
            f"{limits[1]:.0f}; raise reconstruct.draws."
        )
    variables = {
        "r_hat": labelled("parameter", rhat, "largest rank-normalised R-hat", "1"),
        "ess": labelled("parameter", ess, "smallest bulk effective sample size", "1"),
    }
    attrs = {
        "converged": "yes" if good else "no",
        "convergence": text,
        "max_r_hat": float(rhat.max()),
        "min_ess": float(ess.min()),
    }
    return xr.Dataset(variables, {"parameter": names}, attrs)


def traces(series: Mapping[str, Floats]) -> xr.Dataset:
    """Up to 250 evenly spaced draws of a few scalars, (chain, draw), for the report."""
    values = np.array(list(series.values()))
    every = -(-values.shape[2] // 250)
    variable = labelled(
        ("traced", "trace_chain", "trace_draw"), values[..., ::every], "thinned traces"
    )
    return xr.Dataset(
        {"trace": variable},
        {
            "traced": np.array(list(series), object),
            "trace_draw": np.arange(values.shape[2])[::every],
        },
    )


def lattice_of(field: Field) -> Lattice:
    """The Matérn lattice of a field's valid cells."""
    remedy = f"Set fields.{field.name}.grid, such as grid = 2."
    if field.grid.kind != "rectilinear":
        raise InputError(
            f"{field.label}: a Matérn covariance needs a regular grid of latitudes and longitudes. {remedy}"
        )
    gaps = [
        np.diff(np.unique(field.data["lat"].values)),
        np.diff(np.unique(field.data["lon"].values % 360)),
    ]
    steps = [float(np.median(g)) if g.size > 2 else float(g.min(initial=360)) for g in gaps]
    steps = [min(steps) if step == 360 else step for step in steps]
    if any(
        (abs(g / step - np.rint(g / step)) > 0.03).any()
        for g, step in zip(gaps, steps, strict=True)
    ):
        raise InputError(f"{field.label}: a Matérn covariance needs evenly spaced cells. {remedy}")
    periodic = abs(field.shape[1] * steps[1] - 360) < steps[1] / 2 and field.shape[1] > 2
    lat = field.data["lat"].values
    rows = np.rint(np.append(0, np.cumsum(np.rint(gaps[0] / steps[0]))))[
        np.unique(lat).searchsorted(field.lat[field.valid])
    ]
    return Lattice.around(rows * steps[0], field.lon[field.valid], steps[0], steps[1], periodic)
