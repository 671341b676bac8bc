import os
import subprocess
import sys
from pathlib import Path

import pytest

from hs_ppl.cli.run import trim

SCRIPT = """
import numpy as np
from hs_ppl.numerics import dense
from hs_ppl.numerics.native import native

@native
def factor(matrix):
    dense.cholesky(matrix)

X = np.random.default_rng(0).normal(size=(40, 24))
matrix = X.T @ X
factor(matrix)
np.testing.assert_allclose(np.triu(matrix), np.linalg.cholesky(X.T @ X).T, atol=1e-10)
print(sum(factor.stats.cache_hits.values()))
"""


def run(folder, **variables):
    script = folder / "script.py"
    if not script.exists():
        script.write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), **variables}
    return int(
        subprocess.run([sys.executable, script], env=environment, capture_output=True, check=True).stdout
    )


def test_a_truncated_cache_is_compiled_again(tmp_path):
    assert run(tmp_path) == 0
    for path in (tmp_path / "cache").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:50])
    assert (run(tmp_path), run(tmp_path)) == (0, 1)


def test_narrower_vectors_give_the_same_factor(tmp_path):
    if "avx2" not in (Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""):
        pytest.skip("the processor lacks AVX2")
    assert run(tmp_path, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+fma") == 0


def test_the_commands_cache_keeps_its_newest_files(tmp_path):
    for age in range(5):
        (tmp_path / str(age)).write_bytes(bytes(100))
        os.utime(tmp_path / str(age), (1e6 - age, 1e6 - age))
    trim(tmp_path, 250)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0", "1"]
