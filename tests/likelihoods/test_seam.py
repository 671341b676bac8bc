import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import hs_ppl as hs
from hs_ppl import likelihoods

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 2))
Y = 2 * X[:, 0] + 0.3 * RNG.normal(size=60) - 40 * (X[:, 0] > 1.2)
PLAIN = {"intercept": False, "standardize": False, "tau": 1.0}


class Cauchy(likelihoods.Likelihood):
    name = "cauchy"

    def distribution(self, linear, sigma):
        return dist.Cauchy(linear, sigma)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(likelihoods.BY_NAME, "cauchy", Cauchy())


def test_a_new_likelihood_reaches_nuts_and_the_model():
    fit = hs.fit(X, Y, likelihood="cauchy", method="nuts", chains=2, warmup=300, draws=1000, **PLAIN)
    assert fit.summary()["mean"][0] == pytest.approx(2, abs=0.15)
    assert hs.fit(X, Y, **PLAIN).summary()["mean"][0] < 0
    values = {"beta": np.array([2.0, 0.0]), "lambda": np.ones(2), "sigma": 0.3}
    site = log_density(fit.model, fit.model_args, {}, values)[1]["y"]
    assert np.allclose(site["fn"].log_prob(Y), stats.cauchy(2 * X[:, 0], 0.3).logpdf(Y), atol=1e-3)
    with pytest.raises(hs.InputError, match="closed-form"):
        hs.Gibbs(fit.model)
    assert (fit.loo()["influence"][X[:, 0] > 1.2] < 0.3).all()
    with pytest.raises(hs.InputError, match="Selection"):
        fit.select()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (PLAIN | {"method": "ep"}, "needs method 'nuts'"),
        (PLAIN | {"method": "nuts", "tau": None}, "cannot learn"),
        ({"likelihood": "norml"}, "Did you mean 'normal'"),
    ],
)
def test_what_needs_the_closed_form_is_refused(options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.fit(X, Y, **{"likelihood": "cauchy"} | options)
