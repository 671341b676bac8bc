import numpy as np
import numpyro.distributions as dist
import pytest

from hs_ppl import InputError, priors
from hs_ppl.api.fitting import fit
from hs_ppl.api.prior_checks import check_prior

BOUNDED = priors.ScaleMixture(dist.Uniform(0.5, 2.0))


def cases():
    """NUTS compiles for each prior, so by default it runs on one of each construction."""
    always = ["horseshoe", "regularized-horseshoe", "r2d2", "spike-and-slab", BOUNDED]
    for prior in [*(name for name in priors.NAMES if name != "finnish-horseshoe"), BOUNDED]:
        yield from ((prior, method) for method in ("vb", "ep", "gibbs"))
        yield pytest.param(prior, "nuts", marks=[] if prior in always else pytest.mark.thorough)


@pytest.mark.parametrize(("prior", "method"), list(cases()), ids=str)
def test_every_prior_on_every_engine(prior, method):
    table = check_prior(prior, methods=method)
    assert len(table) >= 3
    assert table["passed"].all(), table.to_string()


def test_a_wrong_closed_form_fails():
    class Mistaken(priors.Laplace):
        def tilted(self, log_l):
            log_precision, penalty = super().tilted(log_l)
            return log_precision + 0.05, penalty

    assert not check_prior(Mistaken(), methods="vb")["passed"].all()


@pytest.fixture
def data():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(40, 2))
    return X, X[:, 0] + rng.normal(size=40)


@pytest.mark.parametrize("method", ["vb", "ep", "gibbs", "nuts"])
def test_ridge_has_its_closed_form_mean(data, method):
    X, y = data
    (posterior,) = fit(
        X, y, prior="ridge", tau=0.2, method=method, intercept=False, standardize=False
    ).posteriors
    error = np.abs(posterior.mean - np.linalg.solve(X.T @ X + 25 * np.eye(2), X.T @ y))
    assert np.all(error < (4 * posterior.sd / np.sqrt(posterior.ess) if hasattr(posterior, "ess") else 1e-4))


def test_half_cauchy_mixture_is_the_horseshoe_under_empirical_bayes(data):
    closed, mixture = (
        fit(*data, prior=prior, intercept=False, standardize=False).summary()[["mean", "sd"]]
        for prior in ("horseshoe", priors.ScaleMixture(dist.HalfCauchy(1.0)))
    )
    np.testing.assert_allclose(mixture, closed, atol=1e-7)


@pytest.mark.parametrize("methods", [[], "lasso"])
def test_only_engines_can_be_checked(methods):
    with pytest.raises(InputError, match="method"):
        check_prior("horseshoe", methods=methods)
