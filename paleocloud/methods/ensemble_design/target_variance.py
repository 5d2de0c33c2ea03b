"""The variance of a design's target in the reconstruction that it is given. This runs on a worker."""

from dataclasses import replace

import numpy as np

from paleocloud.analysis.design.layout import Layout
from paleocloud.messages import InputError
from paleocloud.posterior import covariance
from paleocloud.posterior.covariance import STORED
from paleocloud.questions.answers import answer
from paleocloud.questions.question import Question, area_of
from paleocloud.questions.reconstruction import Reconstruction
from paleocloud.study.inputs import Region


def target_variance(
    layout: Layout, design: covariance.Question, given: Reconstruction, of_parts: float
) -> float:
    """As `ask` has it, on average over the cells and steps that the target does not sum.

    A result that cannot be asked has the variance `of_parts` that the design itself finds, and in
    format 3 also the error that all slopes share.
    """
    (target,), field, weights = layout.targets, layout.lead, design.weights
    given = replace(given, field=target.field)
    if target.mean_over is None and weights is None:  # the layout has the typical step's map
        return float(field.weights()[field.valid] @ field.flat("mean")[field.valid] ** 2)
    try:
        period = weights if given.time else np.ones(1)
        sd = answer(given, Question(area_of(given, target.mean_over), period))["sd"].values
    except InputError:
        if (
            weights is None
            or target.mean_over != Region()
            or STORED + "gain_error" not in given.result
        ):
            return of_parts
        number = given.result.attrs["variables"].split().index(target.field)
        return of_parts + float(weights @ given.result[STORED + "gain_error"].values[number]) ** 2
    return float(np.mean(sd**2) if target.mean_over else np.nansum(given.area * sd.ravel() ** 2))
