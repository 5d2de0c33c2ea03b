"""What differs between a linear reconstruction's realisations: ages, records, members and shared errors."""

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import Bootstrap, generator
from paleocloud.kernels.linear import ages
from paleocloud.methods.linear.setup import Setup
from paleocloud.observations.records import Records

_AGE_STREAM, _RECORD_STREAM, _BIAS_STREAM = 3, 4, 7


def standard_draws(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Normal draws along the first axis, whose mean is exactly 0 and whose variance is exactly 1."""
    drawn = rng.standard_normal(shape)
    return (drawn - drawn.mean(axis=0)) / drawn.std(axis=0)


def biases(setup: Setup, records: Records) -> Floats:
    """Each realisation's draw of the errors that kinds of record share, after a row of none."""
    kinds, count = records.in_kinds(), setup.realisations
    draws = np.zeros((count + 1, kinds.shape[1]))
    if count > 1 and not setup.settings.calibrate:  # with it, they are part of the error model
        draws[1:] = standard_draws(generator(setup.seed, _BIAS_STREAM), draws[1:].shape)
    return draws @ kinds.T * records["shared_sd"] * ~records["offset"]


def steps_records_and_members(setup: Setup, records: Records) -> tuple[Ints, Bools, Bools | None]:
    """Each realisation's steps and records, after those as given; and its prior members."""
    count, settings, total = setup.realisations, setup.settings, len(records.used)
    step = np.tile(setup.steps.nearest(records["year"]), (count + 1, 1))
    uses = np.ones((count + 1, total), bool)
    if (
        count
        and setup.steps.axis != "none"
        and not (settings.calibrate and settings.realisations is None)
    ):
        ensemble = records["year_ensemble"] if "year_ensemble" in records.data else None
        streams = [generator(setup.seed, _AGE_STREAM, i) for i in range(count)]
        years = ages.draw_years(
            records["year"], records["age_sd"], records["of_record"], ensemble, streams
        )
        # A sample dated 1850 is from the middle of 1850, so a small error should not move it to 1849.
        whole = records.per_record(records["year"] % 1) == 0
        step[1:] = setup.steps.nearest(
            years + 0.5 * (setup.steps.axis == "year") * whole[records["of_record"]]
        )
    for i in range(count):
        order = generator(setup.seed, _RECORD_STREAM, i).permutation(total)
        uses[i + 1, order[max(round(settings.proxy_fraction * total), 1) :]] = False
    if not (count and setup.scheme.sample_size):
        return step, uses, None
    return (
        step,
        uses,
        Bootstrap(count, setup.scheme.sample_size, setup.seed).samples(
            range(count), len(setup.first_field.steps)
        ),
    )
