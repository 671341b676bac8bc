import os
import sys
import time

import numpy as np
import psutil
import pytest
from scaling import SHORT, as_data, assert_identical, regressions
from threadpoolctl import threadpool_info

import hs_ppl as hs
from hs_ppl.fitting import fit_problem, split_options
from hs_ppl.problem import Problem
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.runtime import journal
from hs_ppl.runtime.execution import Execution
from hs_ppl.runtime.runner import cores

distributed = pytest.importorskip("distributed")
from hs_ppl.runtime.cluster import ClusterRunner  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.ConvergenceWarning")

X, Y = regressions()
PAPER = {"schedule": "paper", "max_sweeps": 8}
"""A fixed number of rounds."""


@pytest.fixture(scope="module")
def threads():
    """Workers inside this process, which share its compiled code."""
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with Execution(workers=2).connect() as execution:
        yield execution.client


def after_outcomes(monkeypatch, count, action):
    """Act once, when so many outcomes have come back."""
    execute, seen = ClusterRunner.execute, []

    def watched(self, task, states, args):
        for outcome in execute(self, task, states, args):
            yield outcome
            seen.append(outcome[0])
            if len(seen) == count:
                action(outcome[1][0].outcome)

    monkeypatch.setattr(ClusterRunner, "execute", watched)
    return seen


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "ep"},
        {"method": "auto", "max_sweeps": 1, "tau": 0.1, **SHORT},
        {"method": "gibbs", "tau": 0.1, **SHORT},
        {"method": "nuts", "tau": 0.1, **SHORT},
    ],
    ids=["vb", "ep", "auto", "gibbs", "nuts"],
)
def test_every_method_gives_the_local_answer(options, threads):
    assert_identical(hs.fit(X, Y, **options, client=threads), hs.fit(X, Y, **options))


def test_a_network_runs_through_a_scheduler_address(threads):
    problem = SharedProblem(X[0], "abcdefgh")
    remote = fit_problem(problem, *split_options(**PAPER, client=threads.scheduler.address))
    assert_identical(remote, fit_problem(problem, *split_options(**PAPER)))


def test_a_stopped_run_resumes_on_dask(threads, tmp_path, monkeypatch):
    def stop(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(journal, "INTERVAL", 0)
    monkeypatch.setattr(journal, "WORK_PER_WRITE", 0)
    seen = after_outcomes(monkeypatch, 7, stop)
    with pytest.raises(KeyboardInterrupt):
        hs.fit(X, Y, **PAPER, client=threads, checkpoint=tmp_path)
    resumed = hs.fit(X, Y, **PAPER, client=threads, checkpoint=tmp_path, resume=True)
    assert_identical(resumed, hs.fit(X, Y, **PAPER))
    assert len(seen) == 2 * (PAPER["max_sweeps"] + 1)


def test_a_stopped_run_leaves_nothing_on_the_cluster(threads, monkeypatch):
    def stop(_):
        raise KeyboardInterrupt

    after_outcomes(monkeypatch, 1, stop)
    with pytest.raises(KeyboardInterrupt) as stopped:  # It keeps the run's frames alive, as a notebook does.
        hs.fit(X, Y, **PAPER, client=threads)
    assert stopped.traceback
    deadline = time.monotonic() + 30
    while any(key.startswith("_run") for key in threads.cluster.scheduler.tasks.copy()):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_workers_error_arrives_as_it_is(threads):
    def refuse(item):
        raise hs.NumericalError(f"broke at {item}")

    with pytest.raises(hs.NumericalError, match="broke at 3"):
        Execution(client=threads).mapper(refuse, [3])


def test_workers_read_their_own_regressions_and_keep_them(processes, tmp_path):
    data = [as_data(x, y, str(k)) for k, (x, y) in enumerate(zip(X, Y, strict=True))]

    class Source:
        def __len__(self):
            return len(data)

        def __getitem__(self, index):
            with open(tmp_path / str(index), "a") as log:
                print(os.getpid(), file=log)
            return data[index]

    settings, execution = split_options(**PAPER, client=processes)
    remote = fit_problem(Problem(Source(), mapper=execution.mapper), settings, execution)
    assert_identical(remote, fit_problem(Problem(data), settings))
    readers = np.array([np.loadtxt(tmp_path / str(index), int) for index in range(len(data))])
    assert readers.shape == (len(data), 2)  # Once to prepare it, and once to build its block.
    assert set(readers[:, 1]) == set(processes.run(os.getpid).values())
    assert os.getpid() not in readers


def test_work_on_a_worker_keeps_to_one_core(threads):
    def threads_in_use(_):
        return cores(), {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    before = threads_in_use(None)
    assert Execution(client=threads).mapper(threads_in_use, range(4)) == [(1, {1})] * 4
    assert threads_in_use(None) == before


def test_our_cluster_listens_on_loopback_only(processes):
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = {c.laddr.ip for each in family for c in each.net_connections() if c.status == "LISTEN"}
    assert listening == {"127.0.0.1"}


def test_killing_a_worker_mid_fit_changes_nothing(processes, monkeypatch):
    killed = []

    def kill_holder(state):
        (address,) = processes.who_has([state])[state.key]
        killed.append(psutil.Process(processes.run(os.getpid)[address]))
        killed[0].kill()

    after_outcomes(monkeypatch, 7, kill_holder)
    assert_identical(hs.fit(X, Y, **PAPER, client=processes), hs.fit(X, Y, **PAPER))
    assert not killed[0].is_running()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"workers": 2, "client": "an address"}, "Give one of them"),
        ({"client": 4}, "client must be"),
        ({"client": "pigeon://"}, "Cannot reach a Dask scheduler"),
    ],
)
def test_unusable_keywords_are_refused(options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.fit(X, Y, **options)


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(hs.InputError, match=r"\[dask\]"):
        hs.fit(X, Y, workers=2)
