"""The linear methods: offline data assimilation of each step's records into one Gaussian prior.

    x[t] ~ Normal(m, B)        y[t] = H x[t] + e[t]        e[t] ~ Normal(0, R[t])

`m` and `B` are the mean and covariance of the field's time steps, `H` the records' proxy system
models, and `R` is diagonal. Steps are independent, so each has the posterior

    m + K (y[t] − H m)  with covariance  B − K H B,  where  K = B Hᵀ (H B Hᵀ + R[t])⁻¹.

`kalman` may taper B with distance. `reduced-space` estimates only B's leading EOFs, and counts the
rest as error. Uncertain ages, offsets and shared errors are drawn, and their posteriors mixed.
`error_model.py` has the model through time of `calibrate = true`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import xarray as xr

from paleocloud.analysis import eofs
from paleocloud.analysis.job import Inputs, Job
from paleocloud.analysis.output import Arrays, Output, StoredOutput
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.eofs import Modes
from paleocloud.kernels.joint.errors import JointErrors
from paleocloud.messages import InputError, Notes
from paleocloud.methods.linear import (
    costs,
    diagnostics,
    members,
    nested,
    reference,
    stored_covariance,
)
from paleocloud.methods.linear.chunking import Chunking, chunking_of
from paleocloud.methods.linear.fit_on_instruments import fit_on_instruments
from paleocloud.methods.linear.fit_on_records import fit_on_records
from paleocloud.methods.linear.innovations import Innovations, observe
from paleocloud.methods.linear.offsets import with_drawn_offsets
from paleocloud.methods.linear.patterns import Patterns
from paleocloud.methods.linear.predictions import predictions
from paleocloud.methods.linear.setup import Scheme, Setup, set_up
from paleocloud.methods.linear.smoothing import Smoothed, smoothed
from paleocloud.methods.linear.solving import reconstruct
from paleocloud.methods.reconstruction import reconstruction_job
from paleocloud.posterior import joint_variables
from paleocloud.posterior.interface import (
    Folds,
    Maps,
    Moments,
    Posterior,
    RecordFits,
    Reference,
    Withheld,
)
from paleocloud.posterior.result import area_means
from paleocloud.prepare.fields.field import Field
from paleocloud.store.runs import SERIES
from paleocloud.study.reconstruct import Linear
from paleocloud.study.validate import LinearChecks
from paleocloud.validation import instruments
from paleocloud.validation.instruments import Alignment

Part = Callable[[Field, Innovations, Arrays, Runner, Notes], xr.Dataset]
"""What one method adds to the result, given the first field and the blocks' series."""


def linear_job(
    settings: Linear,
    scheme: Scheme,
    checks: LinearChecks | None,
    inputs: Inputs,
    notes: Notes,
    method_part: Part | None = None,
) -> Job:
    setup = set_up(settings, scheme, inputs, notes)
    chunking, reference_steps = chunking_of(setup), _reference_steps(setup)
    years = setup.calibration_years if setup.instrumental or settings.calibration_years else None
    alignment = Alignment(years, setup.instrumental, bool(settings.reference_years))
    plan = instruments.plan_for(setup.observations, checks, inputs, alignment, notes)
    verified = plan.step_range if plan and plan.networks else range(0)
    return reconstruction_job(
        settings,
        checks,
        inputs,
        notes,
        setup.observations,
        partial(LinearPosterior, setup, chunking, reference_steps, verified, method_part, notes),
        memory=costs.memory(setup, chunking),
        seconds=costs.seconds(setup),
        remedy="Use fewer records, realisations or years of the prior",
        plan=plan,
    )


class LinearPosterior(Posterior):
    """The workers write its maps, a block of steps each, and hold its innovations and slow bands."""

    wrote_maps = True

    def __init__(
        self,
        setup: Setup,
        chunking: Chunking,
        reference_steps: range,
        verified_steps: range,
        method_part: Part | None,
        notes: Notes,
        runner: Runner,
        output: Output,
    ) -> None:
        self.observations, self._setup, self._chunking = setup.observations, setup, chunking
        self._method_part, self._notes, self._runner, self._output = (
            method_part,
            notes,
            runner,
            output,
        )
        count = setup.scheme.modes
        modes = eofs.leading(setup.first_field, count, runner) if count else None
        innovations = runner.hold("Read records", _innovations, setup, modes)
        self._fitted = innovations, runner.hold("Fit and smooth", _smoothed, innovations)
        self._verified = [
            verified_steps[block.start : block.stop]
            for block in blocks(len(verified_steps), chunking.solve_steps)
        ]
        self._done = reconstruct(
            setup, chunking, reference_steps, self._verified, self._fitted, runner, output
        )
        if setup.scheme.members:
            members.write(setup, chunking, self._done.errors, runner, output)
        # These do not depend on each other, so a cluster does them beside the validation.
        fitted, errors = self._fitted, self._done.errors
        self._fits = runner.start(
            "Fit the records", reference.record_fits, *fitted, self._done.references
        )
        self._remainders = runner.start("Sum the area means", _remainders, errors)
        self._described = runner.start("Describe", diagnostics.describe, *fitted)
        self._covariances = [
            runner.start(
                "Store the covariance", stored_covariance.store, *fitted, self._done.series
            ),
            runner.start("Store the joint errors", joint_variables.as_variables, errors),
        ]
        stored = isinstance(output, StoredOutput)
        self._errors_drawn = members.of_area_means(setup, errors, runner) if stored else None

    def maps(self, field: int) -> Maps:
        return partial(
            _stored_maps, self._setup.fields[field], len(self._setup.steps.dims), self._output
        )

    def area_means(self, field: int, variance: str = "variance") -> Moments:
        name, series = self._setup.fields[field].name, self._done.series
        regions = slice(
            field * len(self.observations.regions), (field + 1) * len(self.observations.regions)
        )
        if self._setup.settings.reference_years:
            whole = self._of_changes[variance][:, regions]
        else:
            whole = series[f"{name} {variance}"] + self._remainders()[regions] * (
                variance == "variance"
            )
        return Moments(series[f"{name} mean"], np.sqrt(whole))

    @cached_property
    def _of_changes(self) -> Arrays:
        return self._runner.call("Reference period", _variances_of_changes, self._done.errors)

    def area_mean_draws(self, field: int) -> Floats | None:
        """The functions that work in memory give only the root of a result, so they need none."""
        if self._errors_drawn is None:
            return None
        errors = np.split(self._errors_drawn(), len(self._setup.fields), axis=2)[field]
        return (self.area_means(field).mean + errors)[None]

    def nested_area_means(self, networks: Sequence[Bools]) -> Iterable[Moments]:
        shared = self._verified, self._done.area_sums, *self._fitted
        started = [
            self._runner.start("Verify nested networks", nested.area_means, network, *shared)
            for network in networks
        ]
        remainders = self._remainders()[: len(self.observations.regions)]
        by_network = (moments() for moments in started)
        return (Moments(mean, np.sqrt(sd**2 + remainders)) for mean, sd in by_network)

    def reference(self, field: int) -> Reference:
        return reference.reference(self._setup, field, self._done.references)

    def record_fits(self) -> RecordFits:
        sd, intercept, slope = self._fits()
        return RecordFits(self._setup.records.kept().with_values(sd=sd), intercept, slope)

    def predictions(self, folds: Folds) -> Withheld:
        by_way = predictions(
            self._setup, np.array(list(folds.values())), *self._fitted, self._runner
        )
        return {way: [predicted] for way, predicted in zip(folds, by_way, strict=True)}

    def details(self) -> Iterator[xr.Dataset]:
        setup, runner, series = self._setup, self._runner, self._done.series
        described = self._described()
        diagnostics.note(setup, described, self._notes)
        diagnostics.note_misfit(setup, described, self._notes)
        described.attrs["realisations"] = setup.realisations
        if self._chunking.series_grids:
            described.attrs["series_group"] = SERIES
        if years := setup.settings.reference_years:
            described.attrs["reference_years"] = "{} to {}".format(*years)
        yield described
        yield from (variables() for variables in self._covariances)
        if setup.scheme.modes:
            within = area_means(
                self.observations, 0, self.area_means(0, "in modes"), " within the kept EOFs"
            )
            yield xr.Dataset(
                {f"{key}_modes": within[key] for key in map(str, within) if key.endswith("_sd")}
            )
        if self._method_part:
            yield self._method_part(setup.first_field, self._fitted[0], series, runner, self._notes)


def _stored_maps(field: Field, time_dims: int, output: Output, steps: Ints) -> Moments:
    def read(key: str) -> np.ndarray:
        values = output.read(f"{field.name}_{key}", (slice(steps[0], steps[-1] + 1),) * time_dims)
        return values.reshape(-1, field.valid.size)[steps - steps[0]][:, field.valid]

    return Moments(read("mean"), read("sd"))


def _remainders(errors: JointErrors) -> Floats:
    """What the area means' variances have beyond the updates' own."""
    assert errors.stored is not None
    return errors.remainder(errors.stored)


def _variances_of_changes(errors: JointErrors) -> Arrays:
    """Of the area means less their mean over the reference years: (step, mean)."""
    assert errors.stored is not None
    steps, variances = range(len(errors.reference)), {}
    for key, means in (
        ("variance", errors.stored),
        ("in modes", errors.within_modes(errors.stored)),
    ):
        variances[key] = errors.in_steps(means, steps, errors.baseline(means)).whole
    return variances


def _innovations(setup: Setup, modes: Modes | None) -> Innovations:
    return with_drawn_offsets(observe(setup, modes))


def _smoothed(innovations: Innovations) -> Smoothed | None:
    if not innovations.setup.settings.calibrate:
        return None
    model = (fit_on_instruments if innovations.calibration else fit_on_records)(innovations)
    return smoothed(Patterns(innovations, model))


def _reference_steps(setup: Setup) -> range:
    if not (years := setup.settings.reference_years):
        return range(0)
    first, last = setup.steps.index(np.array(years, float))
    if min(first, last) < 0 or setup.steps.axis == "none":
        raise InputError(
            f"reconstruct.reference_years: {years[0]} to {years[1]} CE is not within the period, "
            f"{setup.steps}. Change one of them."
        )
    return range(first, last + 1)
