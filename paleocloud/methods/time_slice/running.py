"""One way to run the chain of either kind of model."""

import numpy as np

from paleocloud.analysis.output import Arrays
from paleocloud.kernels.time_slice import sampler, tuning, value_sampler
from paleocloud.kernels.time_slice.emulator import Emulator
from paleocloud.kernels.time_slice.fields import fields
from paleocloud.kernels.time_slice.model import Model
from paleocloud.kernels.time_slice.values import ValueModel

SHORT_DRAWS, _SHORT_WARM_UP = 300, 100


def proposal_for(model: Model | ValueModel) -> tuning.Proposal | Emulator:
    if isinstance(model, ValueModel):
        return value_sampler.tuned(model)
    taus = range(len(model.prior.covariances))
    return tuning.Proposal([tuning.find_peak(tau, model) for tau in taus])


def advance(
    model: Model | ValueModel,
    proposal: tuning.Proposal | Emulator,
    state: Arrays | None,
    count: int,
    warm: bool,
    rng: np.random.Generator,
) -> tuple[Arrays, Arrays]:
    """The chain's new state and, after its warm-up, its draws, whole fields included."""
    if isinstance(model, ValueModel):
        assert isinstance(proposal, Emulator)
        state = state or value_sampler.first_state(model, proposal, rng)
        own = value_sampler.ValueChain(model, proposal, state, rng)
        if warm:
            own.warm(count)
        draws = {} if warm else own.run(count)
        return own.state, draws
    assert isinstance(proposal, tuning.Proposal)
    chain = sampler.Chain(model, proposal, state or sampler.first_state(model, proposal, rng), rng)
    draws = chain.run(count, tune=warm)
    if warm:
        return chain.state, {}
    draws["field"] = fields(model, draws, rng)
    del draws["climate"]
    return chain.state, draws


def short_chain(model: Model | ValueModel, rng: np.random.Generator) -> Arrays:
    proposal = proposal_for(model)
    state, _ = advance(model, proposal, None, _SHORT_WARM_UP, True, rng)
    return advance(model, proposal, state, SHORT_DRAWS, False, rng)[1]


def thinned(draws: Arrays, count: int) -> Arrays:
    """At most `count` evenly spaced draws of the parameters, from (chain, draw, ...)."""
    shape = draws["tau"].shape
    chosen = np.unique(np.linspace(0, np.prod(shape) - 1, count).astype(int))
    keys = draws.keys() & {"theta", "tau", "weights", "record_weights"}
    return {key: draws[key][np.unravel_index(chosen, shape)] for key in keys}
