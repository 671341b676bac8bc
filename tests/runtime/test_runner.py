import jax
import numpy as np
import pytest

import hs_ppl as hs
from hs_ppl.problem import Problem
from hs_ppl.problem.inputs import regressions
from hs_ppl.runtime.runner import Runner

RNG = np.random.default_rng(0)
X, Y = RNG.standard_normal((10, 2)), RNG.standard_normal(10)


def default_device(block, state):
    return None, jax.config.jax_default_device


def test_worker_threads_use_the_callers_device():
    runner, device = Runner(Problem(regressions(X, Y))), jax.devices()[-1]
    with jax.default_device(device):
        assert runner.map(default_device, None)[1] == [device]
    assert runner.map(default_device, None)[1] == [None]


def test_a_run_that_could_not_end_is_refused():
    with pytest.raises(hs.InputError, match=r"draws .* limit is 500,000,000"):
        hs.fit(X, Y, method="gibbs", draws=10**9)
