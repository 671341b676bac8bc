import tracemalloc

import numpy as np
import pytest
from scaling import as_data, assert_identical, regressions

import hs_ppl as hs
from hs_ppl.problem import Problem
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.runtime import blocks, footprint, memory, runner

X, Y = regressions()


@pytest.mark.parametrize(
    ("text", "size"), [("8GB", 8e9), ("1.5 g", 1.5e9), ("512MiB", 2**29), (2e9, 2e9), ("2e9", 2e9)]
)
def test_sizes_are_read(text, size):
    assert memory.parse_size(text) == size


@pytest.mark.parametrize("text", ["8", 8, "lots", "-1GB", "", float("nan"), ["8GB"]])
def test_a_limit_that_is_no_size_is_refused(text):
    with pytest.raises(hs.InputError, match="such as '8GB'"):
        hs.fit(X, Y, memory_limit=text)


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"memory.max": "max", "job/memory.max": "5000", "job/step/memory.max": "9000"}),
        ("4:memory:/unmounted\n3:cpu:/job", {"memory/memory.limit_in_bytes": "5000", "job/memory.max": "1"}),
    ],
    ids=["version 2", "version 1"],
)
def test_the_tightest_control_group_counts(line, files, tmp_path):
    for name, text in {**files, "membership": line}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.group_limit(tmp_path / "membership", tmp_path) == 5000
    assert memory.group_limit(tmp_path / "absent", tmp_path) == np.inf


@pytest.mark.parametrize("method", ["gibbs", "nuts"])
def test_too_many_draws_are_refused_before_any_block_is_built(method, monkeypatch):
    monkeypatch.delattr(blocks, "Block")
    many_X, many_y = regressions(40)
    # 40 regressions × 4 chains × 1e6 draws × (8 coefficients, σ and τ) × 8 bytes
    with pytest.raises(hs.InputError, match=r"12\.8 GB for the kept draws.*limit is 8\.0 GB.*--keep-draws"):
        hs.fit(many_X, many_y, method=method, draws=10**6, keep_draws=10**6, memory_limit="8GB")


def test_the_default_limit_is_the_control_groups(monkeypatch):
    monkeypatch.setattr(memory, "group_limit", lambda: 1e8)
    with pytest.raises(hs.InputError, match=r"needs about \d+ MB.*100 MB is available"):
        hs.fit(X, Y)


def test_a_network_is_refused_by_its_size_alone():
    footprint.require_network(100, 2000, "2GB")
    with pytest.raises(hs.InputError, match=r"20,000 nodes needs about .* GB.*Keep fewer nodes"):
        footprint.require_network(100, 20_000, "16GB")


def test_a_networks_regressions_hold_no_more_than_a_few_bytes_for_each_pair():
    matrix, names = np.random.default_rng(0).standard_normal((10, 1000)), [str(k) for k in range(1000)]
    SharedProblem(matrix[:, :3], names[:3])
    tracemalloc.start()
    problem = SharedProblem(matrix, names)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 3 * len(problem) ** 2
    assert problem.regressions[1].predictors[:2] == ("0", "2")


def test_blocks_beyond_the_cache_are_rebuilt_and_change_nothing(monkeypatch):
    expected, build, built = hs.fit(X, Y, tau=0.1), blocks.Block, []
    problem = Problem([as_data(x, y) for x, y in zip(X, Y, strict=True)])
    one_block = blocks.plan(problem)[0].bytes
    monkeypatch.setattr(runner, "_kept", type(runner._kept)())
    monkeypatch.setattr(footprint, "CACHE_BYTES", one_block)
    monkeypatch.setattr(blocks, "Block", lambda part, plan: built.append(plan.members) or build(part, plan))
    assert_identical(hs.fit(X, Y, tau=0.1), expected)
    kept, rebuilt = sorted(built.count(members) for members in set(built))
    assert kept == 1 < rebuilt
