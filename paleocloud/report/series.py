"""Series through time, with their intervals."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from paleocloud.kernels.scores import NINETY
from paleocloud.posterior.change import time_dim
from paleocloud.report.style import BLUE


def time_axis(axes: Axes, result: xr.Dataset) -> np.ndarray:
    """Label the x axis, with time running to the right; give the steps' places on it."""
    time = result[time_dim(result)]
    thousands = time.name == "age" and time.max() > 3000
    x = time.values / (1000 if thousands else 1)
    axes.set(
        xlim=(x[0], x[-1]),
        xlabel="age (ka)" if thousands else "age (years BP)" if time.name == "age" else "year CE",
    )
    return x


def band(
    axes: Axes,
    x: np.ndarray,
    mean: Any,
    sd: Any,
    label: str,
    colour: str | None = BLUE,
    width: float = 1.3,
    alpha: float = 1,
) -> None:
    """A line in its 90% interval."""
    mean, reach = np.asarray(mean), NINETY * np.asarray(sd)
    (line,) = axes.plot(x, mean, color=colour, linewidth=width, alpha=alpha, label=label)
    axes.fill_between(x, mean - reach, mean + reach, color=line.get_color(), alpha=0.2, linewidth=0)
