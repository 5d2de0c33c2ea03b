"""One way to run the chain of either kind of model."""

import numpy as np

from paleocloud.analysis.output import Arrays
from paleocloud.kernels.time_slice import taxa_sampler, value_sampler
from paleocloud.kernels.time_slice.proposal import Proposal
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.methods.time_slice.models import Model

PARAMETERS = {"theta", "tau", "weights", "record_weights"}
SHORT_DRAWS, _SHORT_WARM_UP = 300, 100  # of an experiment, which needs only 90% intervals


def proposal_for(model: Model) -> Proposal | None:
    return value_sampler.tuned(model) if isinstance(model, ValueModel) else None


def chain_of(
    model: Model, proposal: Proposal | None, state: Arrays | None, rng: np.random.Generator
) -> value_sampler.ValueChain | taxa_sampler.TaxaChain:
    """From `state`, or else from the start."""
    if not isinstance(model, ValueModel):
        return taxa_sampler.TaxaChain(model, state or taxa_sampler.first_state(model, rng), rng)
    assert proposal
    return value_sampler.ValueChain(
        model, proposal, state or value_sampler.first_state(model, proposal, rng), rng
    )


def short_chain(model: Model, rng: np.random.Generator) -> Arrays:
    chain = chain_of(model, proposal_for(model), None, rng)
    chain.warm(_SHORT_WARM_UP)
    return chain.run(SHORT_DRAWS)


def thinned(draws: Arrays, count: int) -> Arrays:
    """At most `count` evenly spaced draws of the parameters, from (chain, draw, ...)."""
    shape = draws["tau"].shape
    chosen = np.unique(np.linspace(0, np.prod(shape) - 1, count).astype(int))
    keys = draws.keys() & PARAMETERS
    return {key: draws[key][np.unravel_index(chosen, shape)] for key in keys}
