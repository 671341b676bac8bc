import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scaling import regressions

from hs_ppl.api.fitting import Fit
from hs_ppl.cli import main

# The command, made to write after every block and to send itself a signal in its fifth sweep.
STOPPED = """
import itertools, os, signal, sys
from hs_ppl.cli import main
from hs_ppl.runtime import journal
from hs_ppl.runtime import runner

signal.signal(signal.SIGINT, signal.default_int_handler)
journal.INTERVAL = journal.WORK_PER_WRITE = 0
run, calls, number = runner.Piece.run, itertools.count(1), int(sys.argv.pop(1))

def signalling(*args):
    if next(calls) == 9:
        os.kill(os.getpid(), number)
    return run(*args)

runner.Piece.run = signalling
main()
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setattr(Fit, "report", lambda self, path: None)  # Drawing is slow, and tested elsewhere.
    X, y = regressions()
    ids = pd.Index([f"sample{k}" for k in range(len(y[0]))], name="id")
    for name, values in (("x", X[0]), ("y", np.column_stack(y))):
        pd.DataFrame(values, ids).add_prefix(name).to_csv(tmp_path / f"{name}.csv")
    return ["fit", str(tmp_path / "x.csv"), str(tmp_path / "y.csv"), "--schedule=paper", "--max-sweeps=12"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_command_resumes_to_the_same_file(name, command, tmp_path):
    number, out = int(getattr(signal, name)), tmp_path / "out"
    stopped = subprocess.run(
        [sys.executable, "-c", STOPPED, str(number), *command, f"--out={out}"], capture_output=True, text=True
    )
    if name == "SIGINT":
        assert stopped.returncode == 130
        assert "repeat the command with --resume" in stopped.stderr
        assert "Traceback" not in stopped.stderr
    else:
        assert stopped.returncode == -number
    assert [path.name for path in out.iterdir()] == ["checkpoint"]

    for flags, message in (([], "--resume"), (["--resume", "--seed=1"], "seed was 0 and is now 1")):
        refused = CliRunner().invoke(main, [*command, f"--out={out}", *flags])
        assert refused.exit_code == 2
        assert message in refused.stderr

    assert CliRunner().invoke(main, [*command, f"--out={out}", "--resume"]).exit_code == 0
    assert not (out / "checkpoint").exists()
    unbroken = CliRunner().invoke(main, [*command, f"--out={tmp_path / 'unbroken'}", "--resume"])
    assert "no checkpoint" in unbroken.stderr
    assert (out / "coefficients.csv").read_bytes() == (tmp_path / "unbroken/coefficients.csv").read_bytes()


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--memory-limit=10MB"], "the limit is 10 MB"), (["--workers=2", "--scheduler=x"], "Give one of them")],
)
def test_the_flags_reach_the_fit(flags, message, command, tmp_path):
    refused = CliRunner().invoke(main, [*command, f"--out={tmp_path / 'out'}", *flags])
    assert refused.exit_code == 2
    assert message in refused.stderr
