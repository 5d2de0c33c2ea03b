"""The errors of a linear reconstruction's maps less their mean over `reference_years`.

The updates take each step by itself, so these come from the joint errors. This runs on a worker.
"""

from dataclasses import dataclass

import numpy as np

from paleocloud.analysis.output import Arrays
from paleocloud.kernels.joint.errors import Baseline, JointErrors
from paleocloud.kernels.joint.rows import Cells
from paleocloud.methods.linear import joint_model
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.rows import Rows
from paleocloud.methods.linear.smoothing import Smoothed


@dataclass(frozen=True)
class ReferenceErrors:
    """Some cells' errors in the reference years: of the whole, and then of any part within the EOFs."""

    baselines: list[Baseline | None]

    @classmethod
    def of(
        cls, prior: Rows, innovations: Innovations, smoothed: Smoothed | None, errors: JointErrors
    ) -> "ReferenceErrors":
        return cls(
            [errors.baseline(cells) for cells in _cells(prior, innovations, smoothed, errors)]
        )

    def sds(
        self,
        steps: range,
        prior: Rows,
        innovations: Innovations,
        smoothed: Smoothed | None,
        errors: JointErrors,
    ) -> Arrays:
        """By the endings of the maps' names."""
        pairs = zip(_cells(prior, innovations, smoothed, errors), self.baselines, strict=True)
        whole, *in_modes = (errors.in_steps(cells, steps, baseline) for cells, baseline in pairs)
        sds = {"sd": np.sqrt(whole.whole), "sd_realisations": np.sqrt(whole.between)}
        return sds | ({"sd_modes": np.sqrt(in_modes[0].whole)} if in_modes else {})


def _cells(
    prior: Rows, innovations: Innovations, smoothed: Smoothed | None, errors: JointErrors
) -> list[Cells]:
    whole = joint_model.grid_cells(prior, innovations, smoothed)
    parts = [whole, joint_model.within_modes(whole)] if innovations.modes else [whole]
    return [errors.cells(part) for part in parts]
