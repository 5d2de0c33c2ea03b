"""The proxies' samples, as the sampler sees them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import softmax

from paleocloud.kernels.arrays import Bools, Floats, Ints

_NEGLIGIBLE_CHANCE = 0.002  # of a step, in a mean over steps; that is three standard deviations


@dataclass(frozen=True)
class Samples:
    """Arrays run along the samples, except `offset_precision`, which runs along the records.

    That is 0 for a free offset, whose prior is flat, and infinite for none. `choices`, (sample,
    choice), are the steps that a sample of uncertain age may be in, with their prior `log_odds`.
    """

    cell: Ints
    step: Ints
    value: Floats
    precision: Floats
    record: Ints
    offset_precision: Floats
    choices: Ints | None = None
    log_odds: Floats | None = None

    @cached_property
    def offset_variance(self) -> Floats:
        """This is the variance of each record's offset, conditional on the field."""
        return 1 / (
            self.offset_precision
            + np.bincount(self.record, self.precision, len(self.offset_precision))
        )

    @cached_property
    def options(self) -> tuple[Ints, Floats]:
        """These are `choices` and `log_odds`, even if every age is certain."""
        if self.choices is None or self.log_odds is None:
            return self.step[:, None], np.zeros((len(self.step), 1))
        return self.choices, self.log_odds

    @cached_property
    def age_weights(self) -> sparse.csr_array:
        """The prior probability of each step, (sample, step), without the negligible ones."""
        choices, chances = self.options[0], softmax(self.options[1], axis=1)
        chances = np.where(chances > _NEGLIGIBLE_CHANCE, chances, 0)
        sample, choice = np.nonzero(chances)
        chances /= chances.sum(axis=1, keepdims=True)
        return sparse.csr_array((chances[sample, choice], (sample, choices[sample, choice])))

    def offsets(self, residuals: Floats) -> Floats:
        """Give the offsets' means, conditional on the field."""
        return self.offset_variance * np.bincount(
            self.record, self.precision * residuals, len(self.offset_variance)
        )

    def of_records(self, chosen: Bools) -> "Samples":
        """Keep the samples of some records. The rest keep their numbers, and lose any free offset."""
        along = ("cell", "step", "value", "precision", "record", "choices", "log_odds")
        parts = {key: getattr(self, key) for key in along}
        return replace(
            self,
            **{key: part[chosen[self.record]] for key, part in parts.items() if part is not None},
            offset_precision=np.where(
                chosen | (self.offset_precision > 0), self.offset_precision, np.inf
            ),
        )

    def drawn_steps(self, log_odds: Floats, rng: np.random.Generator) -> Ints:
        """Draw each sample's step from its choices, by the Gumbel-max trick."""
        if log_odds.shape[1] == 1:
            return self.options[0][:, 0]
        likeliest = (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)
        return self.options[0][np.arange(len(log_odds)), likeliest]
