"""What the reports of the Bayesian methods share: the members' weights and the chains."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from paleocloud.report.style import (
    BLUE,
    INK,
    WIDTH,
    Picture,
    Section,
    Table,
    charts,
    name_bars,
)


def sections(result: xr.Dataset) -> Iterator[Section]:
    if "member_weight" in result and np.ptp(result["member_weight_quantile"].values):
        yield Section("The members", [_weights(result)])
    if "r_hat" in result:
        columns = (result[key].values for key in ("parameter", "r_hat", "ess"))
        rows = [(name, f"{r:.3f}", f"{e:,.0f}") for name, r, e in zip(*columns, strict=True)]
        table = Table(["parameter", "largest R-hat", "smallest ESS"], rows)
        yield Section("The chains", [_traces(result), table])


def _weights(result: xr.Dataset) -> Picture:
    shown = result[["member_weight", "member_weight_quantile"]].isel(member=slice(60))
    figure, (axes,) = charts(1, height=3.4)
    x, quantiles = np.arange(shown.sizes["member"]), shown["member_weight_quantile"].values
    axes.bar(x, shown["member_weight"], color=BLUE, alpha=0.75)
    axes.vlines(x, quantiles[0], quantiles[-1], color=INK, linewidth=1)
    name_bars(axes, shown["member"].values)
    axes.set(ylabel="weight")
    return Picture(figure, "Each member's posterior mean weight, with its 90% interval.")


def _traces(result: xr.Dataset) -> Picture:
    traces = result["trace"][:8]
    down = -(-len(traces) // 2)
    figure = Figure(figsize=(WIDTH, 1.7 * down))
    for i, (name, values) in enumerate(zip(traces["traced"].values, traces.values, strict=True)):
        axes = figure.add_subplot(down, 2, i + 1)
        axes.plot(traces["trace_draw"], values.T, linewidth=0.6, alpha=0.8)
        axes.set_title(name.replace("_", " "), fontsize=9.5)
    return Picture(figure, "Traces, a colour for each chain. They should overlap, with no trend.")
