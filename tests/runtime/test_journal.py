import os
import shutil
from collections import Counter

import numpy as np
import pytest
from scaling import SHORT, as_data, assert_identical, regressions

import hs_ppl as hs
from hs_ppl.engines.gibbs import driver
from hs_ppl.fitting import fit_problem, split_options
from hs_ppl.problem import Problem
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.runtime import journal
from hs_ppl.runtime.footprint import DrawBytes
from hs_ppl.runtime.runner import Runner

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.ConvergenceWarning")

X, Y = regressions()


@pytest.fixture
def eager(monkeypatch):
    """Write after every block."""
    monkeypatch.setattr(journal, "INTERVAL", 0)
    monkeypatch.setattr(journal, "WORK_PER_WRITE", 0)


@pytest.fixture
def work(monkeypatch):
    """Counts the outcomes computed in ``done``, and presses Ctrl-C once there are ``stop`` of them."""
    tally = Counter()
    for name in ("execute", "execute_each"):

        def counted(self, task, states, args, execute=getattr(Runner, name)):  # noqa: B008
            for outcome in execute(self, task, states, args):
                if tally["stop"] and tally["done"] == tally["stop"]:
                    raise KeyboardInterrupt
                tally["done"] += 1
                yield outcome

        monkeypatch.setattr(Runner, name, counted)
    return tally


def interrupt(work, after, call):
    work["done"], work["stop"] = 0, after
    with pytest.raises(KeyboardInterrupt) as caught:
        call()
    work["stop"] = 0
    return caught.value


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"schedule": "paper", "max_sweeps": 12},
        {"method": "ep"},
        {"method": "auto", "max_sweeps": 1, "tau": 0.1, **SHORT},
        {"method": "gibbs", "tau": 0.1, **SHORT, "draws": 150},
        {"method": "nuts", "tau": 0.1, **SHORT},
    ],
    ids=["vb", "paper", "ep", "auto", "gibbs", "nuts"],
)
def test_resuming_after_ctrl_c_repeats_no_work_and_changes_no_bit(options, work, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_STRETCH_FLOPS", 1)  # So that chains are stopped part of the way.
    unbroken = hs.fit(X, Y, **options)
    total = work["done"]
    if options.get("method") == "auto":
        assert any(each.method == "gibbs" for each in unbroken.posteriors)

    def fit():
        return hs.fit(X, Y, **options, checkpoint=tmp_path, resume=True)

    stops = (1, total // 2 - 1, total - total // 2 - 1)
    for after in stops:
        assert "resume=True" in interrupt(work, after, fit).__notes__[0]
    work["done"] = 0
    assert_identical(fit(), unbroken)
    assert work["done"] == total - sum(stops) == 1


def test_a_kill_between_any_two_changes_to_the_folder_loses_nothing(eager, work, tmp_path, monkeypatch):
    live, remains = tmp_path / "live", []

    def watched(operation):
        def before(*args, **keywords):
            remains.append(shutil.copytree(live, tmp_path / str(len(remains))))
            return operation(*args, **keywords)

        return before

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(os, name, watched(getattr(os, name)))
        unbroken = hs.fit(X, Y, tau=0.1, checkpoint=live)
    total, left = work["done"], []
    assert any(list(folder.glob(".partial-*/*")) for folder in remains)
    monkeypatch.setattr(journal, "INTERVAL", 30)
    for folder in remains:
        work["done"] = 0
        assert_identical(hs.fit(X, Y, tau=0.1, checkpoint=folder, resume=True), unbroken)
        left.append(work["done"])
    assert left == sorted(left, reverse=True)
    assert set(left) >= set(range(1, total + 1))


def test_states_that_the_driver_has_dropped_are_deleted(eager, work, tmp_path):
    interrupt(work, 20, lambda: hs.fit(X, Y, schedule="paper", checkpoint=tmp_path))
    contents = journal.Folder(tmp_path).read().values()
    assert {step for content in contents for step, _ in content.get("states", ())} == {9, 10}
    assert len(list(tmp_path.iterdir())) == len(contents) + 1


def test_several_fits_share_a_checkpoint(work, tmp_path):
    problem = Problem([as_data(x, y, str(k)) for k, (x, y) in enumerate(zip(X, Y, strict=True))])

    def both(**options):
        settings, execution = split_options(**options)
        first = fit_problem(problem, settings, execution)
        return fit_problem(problem, split_options(tau=first.scales.tau[0] / 2)[0], execution)

    unbroken = both()
    interrupt(work, work["done"] - 3, lambda: both(checkpoint=tmp_path))
    work["done"] = 0
    assert_identical(both(checkpoint=tmp_path, resume=True), unbroken)
    assert work["done"] == 3


def test_a_breakdown_that_the_caller_survived_is_replayed(work, tmp_path):
    problem = Problem([as_data(x, y, f"y{k}") for k, (x, y) in enumerate(zip(X, Y, strict=True))])

    def breaking(block, state):
        raise hs.NumericalError("broke down")

    def carry_on():
        settings, execution = split_options(checkpoint=tmp_path, resume=True)
        with execution.runner(problem) as runner, pytest.raises(hs.NumericalError, match="broke down"):
            runner.map(breaking, runner.map(lambda block, state: (1, None), None)[0])
        return fit_problem(problem, settings, execution)

    interrupt(work, 5, carry_on)
    assert_identical(carry_on(), hs.fit(X, Y))


def test_a_short_run_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "monotonic", lambda: 0.0)
    hs.fit(X, Y, checkpoint=tmp_path / "checkpoint")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [*Y[:-1], Y[-1][::-1]]}, "run: the responses' values differ\\."),
        ({"X": [*X[:-1], X[-1] + 1e-12]}, "run: the predictors' values differ\\."),
        ({"X": X[:-1], "y": Y[:-1]}, "the names differ"),
        ({"covariates": [each[:, :1] ** 2 for each in X]}, "run: the covariates' values differ\\."),
        ({"groups": [list("aaaabbbb")] * 4}, "the groups differ"),
        ({"seed": 1}, "run: seed was 0 and is now 1\\."),
        ({"method": "gibbs"}, "method was vb and is now gibbs"),
        ({"standardize": False}, "standardize was True and is now False"),
        ({"prior": "laplace"}, "prior was horseshoe and is now laplace"),
        ({"tau": 0.1}, "the given scales"),
        ({"resume": False}, "holds the checkpoint of an earlier run"),
    ],
)
def test_another_run_is_refused_and_leaves_the_checkpoint_alone(change, message, work, tmp_path):
    call = {"X": X, "y": Y, "checkpoint": tmp_path, "resume": True}
    interrupt(work, 3, lambda: hs.fit(**call))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(hs.InputError, match=message):
        hs.fit(**call | change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_network_with_other_classes_is_refused(work, tmp_path):
    def fit(classes):
        problem = SharedProblem(X[0][:, :4], "abcd", classes, ("no", "yes"))
        with split_options(checkpoint=tmp_path, resume=True)[1].fitting(
            problem, split_options()[0], (), None, DrawBytes()
        ) as execution:
            with execution.runner(problem) as runner:
                runner.each(lambda part, index: index)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(np.eye(4, k=1, dtype=int))
    with pytest.raises(hs.InputError, match="run: the groups differ\\."):
        fit(np.eye(4, k=2, dtype=int))


def test_unusable_keywords_are_refused_before_fitting(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(hs.InputError, match="not a writable folder"):
        hs.fit(X, Y, checkpoint=tmp_path / "file" / "inside")
    with pytest.raises(hs.InputError, match="needs checkpoint"):
        hs.fit(X, Y, resume=True)
    with pytest.raises(hs.InputError, match="path of a folder"):
        hs.fit(X, Y, checkpoint=True)
