"""Geweke's test: an iteration, alternated with fresh data, must leave the prior as it is."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from hs_ppl import priors
from hs_ppl.engines.gibbs import step
from hs_ppl.engines.gibbs.state import Hierarchy, State, Target
from hs_ppl.numerics.design import Design
from hs_ppl.priors.scales import Scales

REPLICATES, ITERATIONS = 3000, 4
NOISE_SHAPE, NOISE_RATE, SLAB = 3.0, 2.0, 0.7
TAU, SHAPE = np.array([0.1, 0.4, 0.3, 0.3, 0.5]), np.array([2.0, 4.0, np.inf, 3.0, 5.0])
# More columns than a panel holds, and two of padding.
CODES = np.random.default_rng(0).permutation(np.repeat([-1, 0, 1, 2, 3, 4], [2, 24, 4, 4, 3, 3]))
GROUP, PRESENT = np.maximum(CODES, 0), CODES >= 0
LIMIT = 4.2  # Passed by all of some 60 normal statistics with probability 0.998.


def hierarchy(half_cauchy):
    local = (
        priors.Horseshoe(),
        priors.RegularizedHorseshoe(SLAB),
        priors.Laplace(),
        priors.Ridge(),
        priors.ScaleMixture(dist.Uniform(0.5, 3.0)),
    )
    return Hierarchy.of(local, Scales(TAU, SHAPE, half_cauchy))._replace(
        noise_shape=NOISE_SHAPE, noise_rate=NOISE_RATE
    )


def from_prior(rng, half_cauchy):
    """States drawn with NumPy alone, the slab's factor by rejection."""
    size = (8 * REPLICATES, len(CODES))
    shape = np.minimum(SHAPE, 1e30)
    ratio = (
        np.abs(rng.standard_cauchy((size[0], 5)))
        if half_cauchy
        else rng.gamma(shape, 1 / shape, (size[0], 5)) ** -0.5
    )
    uniform = rng.random(size)
    cauchy, rayleigh = np.tan(np.pi * uniform / 2), np.sqrt(-2 * np.log(uniform))
    local = np.choose(GROUP, [cauchy, cauchy, rayleigh, 1.0, 0.5 + 2.5 * uniform])
    coordinate = np.choose(GROUP, [np.log(local)] * 3 + [np.log(cauchy), special.logit(uniform)])
    sigma = rng.gamma(NOISE_SHAPE, 1 / NOISE_RATE, size[0]) ** -0.5
    relative = PRESENT * (TAU * ratio)[:, GROUP] * local * rng.standard_normal(size)
    kept = np.log(rng.random(size[0])) < -((relative[:, CODES == 1] / SLAB) ** 2).sum(axis=1) / 2
    state = State(relative * sigma[:, None], sigma, coordinate, np.log(ratio), rng.random(size))
    return State(*(field[kept][:REPLICATES] for field in state))


def alternate(wide, prior, states):
    """Take states through the iterations, and give the last residuals too."""
    rng, rows, after, squares = np.random.default_rng(1), 6 if wide else 30, [], []
    X = rng.normal(size=(rows, 1)) * rng.choice([-1, 1], len(CODES)) + 0.5 * rng.normal(
        size=(rows, len(CODES))
    )
    matrix = Design.of(X, np.zeros(rows)).matrix
    for beta, sigma, *rest in zip(*states, strict=True):
        state = State(beta, np.array([sigma]), *rest)
        for _ in range(ITERATIONS):
            y = X @ state.beta + state.sigma * rng.normal(size=rows)
            state = step.advance(rng, Target.of(Design.of(X, y, matrix), CODES, prior), state, 0, 1, 0)[0]
        after.append(state._replace(sigma=state.sigma[0]))
        squares.append((((y - X @ state.beta) / state.sigma) ** 2).sum())
    return State(*map(np.array, zip(*after, strict=True))), (np.array(squares) - rows) / np.sqrt(2 * rows)


def statistics(state):
    relative = np.where(PRESENT, state.beta, 1) / state.sigma[:, None]
    local = np.where(GROUP == 4, 0.5 + 2.5 * special.expit(state.coordinate), np.exp(state.coordinate))
    standard = relative / ((TAU * np.exp(state.log_tau))[:, GROUP] * np.where(GROUP == 3, 1, local))
    by_column = [
        np.tanh(state.coordinate / 2),
        np.tanh(np.abs(relative)),
        np.tanh(standard**2 / 2),
        np.abs(relative) > 1,
    ]
    by_group = [values[:, group == CODES].mean(axis=1) for values in by_column for group in range(5)]
    log_tau = state.log_tau.round(10)
    return np.column_stack(
        [np.log(state.sigma), np.log(state.sigma) ** 2, log_tau, np.abs(log_tau), *by_group]
    )


def z_scores(wide, half_cauchy, prior):
    before = from_prior(np.random.default_rng(3), half_cauchy)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(step, "_ONE_PANEL", 30)  # Two panels, with a draw of β between them.
        patch.setattr(step, "_ONE_EXCHANGE", 15)
        after, residuals = alternate(wide, prior, before)
    assert (after.coordinate != before.coordinate)[:, PRESENT].mean() > 0.95
    change = np.column_stack([statistics(after) - statistics(before), residuals])
    assert np.isfinite(change).all()
    return stats.ttest_1samp(change[:, change.any(axis=0)], 0).statistic


@pytest.mark.parametrize("wide", [False, True], ids=["s-by-s", "n-by-n"])
@pytest.mark.parametrize("half_cauchy", [False, True], ids=["gamma", "half-cauchy"])
def test_an_iteration_keeps_the_joint_distribution(wide, half_cauchy):
    assert np.abs(z_scores(wide, half_cauchy, hierarchy(half_cauchy))).max() < LIMIT


def test_a_step_that_is_slightly_wrong_fails():
    prior = hierarchy(half_cauchy=False)
    assert np.abs(z_scores(True, False, prior._replace(noise_shape=prior.noise_shape + 0.5))).max() > LIMIT
