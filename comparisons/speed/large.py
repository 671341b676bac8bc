"""Large fits by VB, each in a process of its own: memory, the rate of the sweeps, and growth with size."""

import json
import sys
import time
from argparse import Namespace
from typing import Any

import numpy as np

from comparisons.speed import clock


def large(args: Namespace) -> list[dict[str, Any]]:
    """``ratio`` is the share of the machine's matrix-multiply rate that the whole fit sustains.

    A sweep is counted at the least that its algebra needs, 2n²s + 2n³/3.
    """
    matrix = np.random.default_rng(0).normal(size=(200 if args.quick else 3000,) * 2)
    rate = 2 * len(matrix) ** 3 / clock.call(lambda: matrix @ matrix, 3).seconds / 1e9
    jobs = [(1, 20, 300) if args.quick else (1, 500, 50_000)]
    rows = []
    for count, samples, size in jobs:
        timing = _run(count, samples, size, 1)
        ours = timing.value["sweeps"] * (2 * samples**2 * size + 2 * samples**3 / 3) / timing.seconds / 1e9
        rows.append(
            {
                "job": f"VB, one regression, n = {samples}, {size} columns",
                "peer": "NumPy's matrix multiply",
                "unit": "GFLOP/s",
                "ours": ours,
                "theirs": rate,
                "ratio": ours / rate,
                "peak_gb": timing.peak_gb,
                "accuracy": f"{timing.seconds:.0f} s, converged: {timing.value['converged']}",
            }
        )
    return rows


def growth(args: Namespace) -> list[dict[str, Any]]:
    """Warm fits of ten times the size. The peer is the smaller fit times the stated order of growth."""
    unit, rows = 2 if args.quick else 20, []
    cases = {
        "regressions": ((unit, 100, 100), (10 * unit, 100, 100), 10),
        "predictors": ((2, 100, 100 * unit), (2, 100, 1000 * unit), 10),
        "samples, n < s": ((2, 2 * unit, 200 * unit), (2, 20 * unit, 200 * unit), 100),
        "samples, n > s": ((unit, 25 * unit, 100), (unit, 250 * unit, 100), 10),
    }
    for name, (small, big, order) in list(cases.items())[: 1 if args.quick else None]:
        before, after = (_run(*size, 2) for size in (small, big))
        allowed = before._replace(seconds=order * before.seconds, cpu_seconds=order * before.cpu_seconds)
        note = f"{after.seconds / before.seconds:.1f} times the time"
        rows.append(
            clock.row(f"VB, ten times the {name}", after, f"{order} times the smaller fit", allowed, note)
        )
    return rows


def _run(*job: Any) -> clock.Timing:
    timing = clock.process([sys.executable, "-m", "comparisons.speed.large", json.dumps(job)])
    found = json.loads(timing.value.splitlines()[-1])
    return clock.Timing(found["seconds"], found["cpu_seconds"], found, timing.peak_gb)


def _fit(count: int, samples: int, size: int, repeats: int) -> None:
    """Fit in this process, and print the last repeat's figures."""
    import hs_ppl as hs

    rng = np.random.default_rng(0)
    X = [rng.standard_normal((samples, size)) for _ in range(count)]
    y = [each[:, :5].sum(axis=1) + rng.standard_normal(samples) for each in X]
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        fit = hs.fit(X, y, schedule="bound")
    found = {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
    print(
        json.dumps(
            found | {"sweeps": sum(each.sweeps for each in fit.posteriors), "converged": fit.converged}
        )
    )


if __name__ == "__main__":
    _fit(*json.loads(sys.argv[1]))
