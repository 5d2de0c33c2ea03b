"""The space-time sampler against the thesis's, on a synthetic deglaciation of its size."""

from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import peak_gb, timed, worst_ess
from paleocloud.kernels import scores
from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time import sampler
from paleocloud.kernels.space_time.experiments import pseudo_model
from tests import synthetic
from tests.textbook import space_time as textbook

LAT, LON = (
    x.ravel()
    for x in np.meshgrid(31 + 3.75 * np.arange(16), 3.75 * np.arange(55) - 20, indexing="ij")
)
AREA = np.cos(np.radians(LAT)) / np.cos(np.radians(LAT)).sum()
WARM_UP, DRAWS, THESIS_ITERATIONS = 150, 2000, 2000


def problem(step=500, counts=(77, 209), seed=0):
    truth = synthetic.deglaciation(np.arange(21000, 5999, -step), LAT, LON)
    lattice = Lattice.around(LAT, LON, 3.75, 3.75, False)
    return truth, pseudo_model(truth, lattice, counts, 1.0, np.random.default_rng(seed))


def chain(seed):
    """A chain of ours; and the thesis's, which starts where ours ended and so needs no burn-in but for tuning."""
    (_, model), rng = problem(), np.random.default_rng(seed)

    def ours():
        centre = sampler.fitted_surrogate(model)
        chain = sampler.Chain(model, centre, sampler.first_state(model, centre, rng), rng)
        for _ in range(WARM_UP):
            chain.tune()
        draws, fields = [], []
        for number in range(DRAWS):
            draws.append(chain.advance())
            fields += [chain.field()] * (number % 5 == 0)
        return chain, draws, fields

    with threadpool_limits(1):
        seconds, (last, draws, fields) = timed(ours)
        memory = peak_gb()
        padded = model.lattice.to_grid(last.density.path.reshape(-1, *model.lattice.shape))
        start = (model.parameters.values(last.theta), padded.mT.reshape(model.steps, -1))
        gibbs = textbook.gibbs(textbook.Problem(model), *start, 100, THESIS_ITERATIONS, rng)
        slow, theirs = timed(lambda: [named for named, _ in gibbs])
    return seconds, draws, slow, theirs, fields, memory


def coverage(seed):
    """Of 90% intervals, with another network and other noise."""
    truth, model = problem(seed=seed)
    with threadpool_limits(1):
        fields = sampler.lone_chain(model, WARM_UP, 500, np.random.default_rng(seed))[1]
    return scores.skill(truth, fields, AREA)[scores.SKILL.index("coverage_90")]


def cost_of_a_gradient(*size):
    model = problem(*size)[1]
    density = sampler.Density(model, model.uniform_precision(), np.zeros(model.shape))
    theta, white = model.parameters.first(), np.ones(model.shape)
    return min(timed(density, theta, white)[0] for _ in range(200))


def main() -> None:
    with get_context("spawn").Pool(2) as pool:
        seconds, ours, slow, theirs, fields, memory = zip(*pool.map(chain, range(2)), strict=True)
        others = pool.map(coverage, range(1, 7))
    print(
        "55 × 16 cells and padding, 31 steps, 77 to 209 samples a step. Two chains at once, one thread each."
    )
    rates = []
    for name, times, chains in (("paleocloud", seconds, ours), ("thesis", slow, theirs)):
        draws = {key: np.array([[draw[key] for draw in c] for c in chains]) for key in theirs[0][0]}
        (ess, key), r_hat = (
            worst_ess(draws),
            max(np.nanmax(rhat_and_ess(x)[0]) for x in draws.values()),
        )
        rates.append(ess / sum(times))
        print(
            f"  {name}: {max(times):.0f} s, {len(chains[0])} draws each, worst R-hat {r_hat:.3f}, worst ESS {ess:.1f} ({key}), {rates[-1]:.4f} a core-second"
        )
    print(f"  {rates[0] / rates[1]:.0f}× the thesis; {max(memory):.2f} GB a chain")
    truth, fields = problem()[0], np.concatenate(fields)
    print(
        "  "
        + ", ".join(
            f"{k} {v:.3f}"
            for k, v in zip(scores.SKILL, scores.skill(truth, fields, AREA), strict=True)
        )
    )
    print(
        f"  coverage_90 with six other networks: {np.round(others, 3)}, mean {np.mean(others):.3f}"
    )
    change = np.diff(fields.mean(axis=0) @ AREA)
    print(
        f"  largest change {change.max():.2f} K, into {20500 - 500 * change.argmax()} BP; in truth {np.diff(truth @ AREA).max():.2f} K, into 14500 BP"
    )
    with threadpool_limits(1):
        print(
            f"76 steps cost {cost_of_a_gradient(200, (52, 140)) / cost_of_a_gradient():.1f}× as much a gradient as 31"
        )


if __name__ == "__main__":
    main()
