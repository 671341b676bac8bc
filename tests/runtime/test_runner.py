import numpy as np
import pytest

import hs_ppl as hs
from hs_ppl.runtime import quota

RNG = np.random.default_rng(0)
X, Y = RNG.standard_normal((10, 2)), RNG.standard_normal(10)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, None),
        ({"cpu.max": "max 100000"}, None),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000", "jobs/cpu.max": "200000 100000", "jobs/mine/cpu.max": "800000 100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
    ],
)
def test_a_containers_quota_of_cores_is_read(tmp_path, files, expected):
    for name, text in {"own": "0::/jobs/mine\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert quota.cores(tmp_path, tmp_path / "own") == expected


def test_a_run_that_could_not_end_is_refused():
    with pytest.raises(hs.InputError, match=r"draws .* limit is 500,000,000"):
        hs.fit(X, Y, method="gibbs", draws=10**9)
