from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special

from hs_ppl import priors
from hs_ppl.diagnostics.exact import exact_posterior
from hs_ppl.engines import gibbs
from hs_ppl.engines.gibbs import driver
from hs_ppl.errors import NumericalError
from hs_ppl.numerics import design
from hs_ppl.posterior import VBPosterior
from hs_ppl.posterior.summaries import Batches
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Data, Problem
from hs_ppl.runtime.runner import Runner
from hs_ppl.settings import Settings

HORSESHOES = (priors.Horseshoe(),) * 2
PINNED = Scales.pinned(np.array([0.2, 0.05]))
GAMMA = Scales(PINNED.tau, np.array([0.7, 3.0]))
SCALES = {
    "pinned": PINNED,
    "gamma": GAMMA,
    "huge-shape": Scales(PINNED.tau, np.array([1e12, np.inf])),
    "half-cauchy": Scales(PINNED.tau, np.ones(2), half_cauchy=True),
}


def data(name="y", groups=("a", "b"), rows=20, spread=0.6, effect=0.8):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 1)) * [1, -1] + spread * rng.normal(size=(rows, 2))
    return Data(
        name, X, effect * X[:, 0] + rng.normal(size=rows), ("u", "v"), groups, np.zeros((rows, 0)), ()
    )


def runner(*source):
    return Runner(
        Problem(list(source), intercept=False, standardize=False, groups=("a", "b")), progress=False
    )


def assert_exact(given, local, scales, start=None):
    posterior = gibbs.fit(runner(given), local, scales, Settings(draws=1500), start)[0]
    codes = [("a", "b").index(group) for group in given.groups]
    exact = exact_posterior(given.X, given.y, codes, local, scales)
    checks = [
        (posterior.beta_draws, exact.mean),
        ((posterior.beta_draws - exact.mean) ** 2, exact.sd**2),
        (posterior.sigma_draws[..., None] ** -2, exact.noise_precision),
        (np.log(posterior.tau_draws[..., codes]), exact.log_tau),
    ]
    for draws, truth in checks:
        found = Batches.around(draws[:, 0]).add(draws.swapaxes(0, 1)).estimates()
        np.testing.assert_array_less(np.abs(found.mean - truth), 4 * found.sd / np.sqrt(found.ess) + 1e-7)
    np.testing.assert_allclose(posterior.mean, posterior.beta_draws.mean(axis=(0, 1)))
    assert posterior.converged, posterior.reason
    return posterior


@pytest.mark.parametrize("groups", [("a", "b"), ("a", "a")], ids=["two-groups", "an-empty-group"])
@pytest.mark.parametrize("scale", SCALES)
def test_every_scale_matches_quadrature(scale, groups):
    assert_exact(data(groups=groups), HORSESHOES, SCALES[scale])


@pytest.mark.parametrize("scales", [GAMMA, SCALES["huge-shape"], SCALES["half-cauchy"]])
def test_the_n_by_n_form_matches_quadrature(scales, monkeypatch):
    monkeypatch.setattr(design, "_WIDE_FROM", 0)
    assert runner(data()).plans[0].side == 24
    assert_exact(data(), HORSESHOES, scales)


@pytest.mark.parametrize(
    "local",
    [
        (priors.RegularizedHorseshoe(0.3), priors.Horseshoe()),
        (priors.Ridge(), priors.HorseshoePlus()),
        (priors.Laplace(), priors.NormalGamma(0.1)),
        (priors.ScaleMixture(dist.Beta(0.5, 0.5)), priors.StudentT()),
    ],
    ids=lambda local: local[0].name,
)
def test_a_prior_for_each_group_matches_quadrature(local):
    assert_exact(data(), local, GAMMA)


def test_a_signal_passes_between_linked_predictors_under_a_tiny_tau():
    linked = data(rows=300, spread=0.02, effect=0.5)
    posterior = assert_exact(linked, HORSESHOES, Scales.pinned(np.full(2, 1e-4)))
    holder = np.abs(posterior.beta_draws).argmax(axis=2)
    assert (np.diff(holder, axis=1) != 0).mean() > 0.1


def test_a_warm_start_leaves_the_answer_alone():
    wrong = VBPosterior(
        method="vb", converged=True, sweeps=1, mean=np.array([0.0, 9.0]), sd=np.ones(2), noise_sd=3.0,
        tau=np.ones(2), prior_variance=np.array([1e-9, 50.0]), log_l=np.zeros(2), tau_shape=np.ones(2),
        noise_shape=1.0, elbo=0.0,
    )  # fmt: skip
    warm, cold = (assert_exact(data(), HORSESHOES, GAMMA, start) for start in ([wrong], None))
    np.testing.assert_array_equal(warm.beta_draws[1], cold.beta_draws[1])
    # Chains with the same random numbers merge, so the start shows only in the first draws.
    brief = Settings(warmup=0, draws=4)
    warm, cold = (gibbs.fit(runner(data()), HORSESHOES, GAMMA, brief, start)[0] for start in ([wrong], None))
    assert not np.array_equal(warm.beta_draws[0], cold.beta_draws[0])


def test_an_empty_group_keeps_a_vague_prior():
    scales = Scales(PINNED.tau, np.array([2.0, 0.05]))
    posterior = gibbs.fit(runner(data(groups=("a", "a"))), HORSESHOES, scales, Settings())[0]
    log_tau = np.log(posterior.tau_draws[..., 1] / scales.tau[1])
    error = np.sqrt(special.polygamma(1, 0.05) / log_tau.size) / 2
    assert log_tau.mean() == pytest.approx((np.log(0.05) - special.digamma(0.05)) / 2, abs=4 * error)


def test_draws_depend_on_the_seed_and_the_name_alone(monkeypatch):
    settings = Settings(warmup=10, draws=150)
    alone = gibbs.fit(runner(data("second")), HORSESHOES, PINNED, settings)[0]
    monkeypatch.setattr(driver, "_STRETCH_FLOPS", 1)
    first, second = gibbs.fit(runner(data("first"), data("second")), HORSESHOES, PINNED, settings)
    reseeded = gibbs.fit(runner(data("second")), HORSESHOES, PINNED, replace(settings, seed=1))[0]
    np.testing.assert_array_equal(second.beta_draws, alone.beta_draws)
    assert not np.isin(alone.beta_draws, [first.beta_draws, reseeded.beta_draws]).any()
    assert len(np.unique(alone.sigma_draws)) == 4 * 150


def test_thinning_leaves_the_summaries_alone():
    whole, thinned = (
        gibbs.fit(runner(data()), HORSESHOES, PINNED, Settings(draws=200, keep_draws=keep))[0]
        for keep in (None, 20)
    )
    np.testing.assert_array_equal(thinned.beta_draws, whole.beta_draws[:, 9::10])
    np.testing.assert_array_equal([thinned.mean, thinned.sd, thinned.ess], [whole.mean, whole.sd, whole.ess])


def test_a_run_to_target_stops_early_or_says_why_not():
    done = gibbs.fit_to_target(runner(data()), HORSESHOES, PINNED, Settings())[0]
    assert done.converged and done.ess.min() >= 400 and done.beta_draws.shape[1] < driver.MOST_DRAWS
    capped = gibbs.fit_to_target(runner(data()), HORSESHOES, PINNED, Settings(draws=8))[0]
    assert not capped.converged and "After 8 draws" in capped.reason


def test_a_breakdown_names_its_regression():
    with pytest.raises(NumericalError, match="'gene'"):
        gibbs.fit(runner(data("gene")), HORSESHOES, Scales.pinned(np.full(2, 1e200)), Settings(draws=4))
