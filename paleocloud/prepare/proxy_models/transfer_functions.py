"""The three transfer functions for pollen, each fitted to modern samples in the same way."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.time_slice import pitm
from paleocloud.kernels.transfer import analogues, blocks, indicators, wapls
from paleocloud.prepare.proxy_models.pollen import Modern
from paleocloud.study.pollen import PollenSpec

MOST_ANALOGUES, MOST_COMPONENTS = 20, 5


@dataclass(frozen=True)
class Training:
    """Modern samples: `climate` in the `columns`, the taxa's proportions or presences, and blocks."""

    columns: tuple[str, ...]
    climate: Floats
    taxa: np.ndarray
    block: Ints

    @property
    def fold(self) -> Ints:
        return blocks.folds_of(self.block)


@dataclass(frozen=True)
class Transfer:
    """`apply` turns assemblages into climate, (sample, variable). `about` has arrays for the result."""

    withheld: blocks.Withheld
    apply: Callable[[np.ndarray], Floats]
    about: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)


def fitted(spec: PollenSpec, training: Training) -> Transfer:
    return {"analogues": _analogues, "wa-pls": _wapls, "pitm": _pitm}[spec.transfer](spec, training)


def _analogues(spec: PollenSpec, training: Training) -> Transfer:
    modern, climate, most = training.taxa, training.climate, spec.analogues or MOST_ANALOGUES
    return _best_of(
        analogues.predictor(modern, climate, training.fold, most),
        lambda samples: analogues.estimates(*analogues.nearest(samples, modern, most), climate),
        training,
        spec.analogues,
        "transfer_analogues",
    )


def _wapls(spec: PollenSpec, training: Training) -> Transfer:
    roots, climate = np.sqrt(training.taxa), training.climate
    most = spec.components or MOST_COMPONENTS
    return _best_of(
        lambda hidden: wapls.estimates(roots[hidden], roots[~hidden], climate[~hidden], most),
        lambda samples: wapls.estimates(np.sqrt(samples), roots, climate, most),
        training,
        spec.components,
        "transfer_components",
    )


def _best_of(
    predict: blocks.Predict,
    candidates: Callable[[Floats], Floats],
    training: Training,
    fixed: int | None,
    name: str,
) -> Transfer:
    """Both functions give estimates with 1, 2, … analogues or components, unless that is `fixed`."""
    first = (fixed or 1) - 1
    withheld = blocks.withheld(
        lambda hidden: predict(hidden)[first:], training.climate, training.fold
    )
    choice = first + withheld.choice
    return Transfer(
        withheld,
        lambda samples: candidates(samples)[choice, :, np.arange(len(choice))].T,
        {name: (("climate_variable",), choice + 1)},
    )


def _pitm(spec: PollenSpec, training: Training) -> Transfer:
    def responses(modern: Modern) -> tuple[Floats, Floats]:
        x, present = modern.training()
        modes, precisions = zip(*(pitm.most_probable(x, taxon) for taxon in present.T), strict=True)
        return np.array(modes), np.array(precisions)

    def estimates(present: Bools, modern: Modern, beta: Floats) -> Floats:
        prior = modern.standardised(modern.climate)
        standard = indicators.estimates(present, beta, prior, spec.absences)
        return modern.centre + modern.scale * standard

    def predict(hidden: Bools) -> Floats:
        seen = Modern(whole.columns, whole.climate[~hidden], whole.present[~hidden])
        return estimates(whole.present[hidden], seen, responses(seen)[0])[None]

    whole = Modern(training.columns, training.climate, training.taxa)
    beta, precisions = responses(whole)
    sd = np.sqrt(np.diagonal(np.linalg.inv(precisions), axis1=1, axis2=2))
    return Transfer(
        blocks.withheld(predict, training.climate, training.fold, nested=False),
        lambda present: estimates(present, whole, beta),
        whole.responses(beta, sd),
    )
