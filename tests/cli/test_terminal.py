"""What surrounds every command: the opening lines, repeated flags, limits, encodings and signals."""

import logging
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from click.testing import CliRunner

import hs_ppl as hs
from hs_ppl.cli import main, memory_cap
from hs_ppl.problem.inputs import regressions

TABLE = "sample,tube_id,τ,b,y\n" + "".join(f"s{k},{70 + k},{k % 3}.5,{k % 4}.5,{k}.25\n" for k in range(6))
FIT = "fit data.csv --response y"


@pytest.fixture(autouse=True)
def unfitted(tmp_path, monkeypatch):
    """Commands read their files, and stop where the fit would start."""

    def fit(X, y, **_):
        regressions(X, y)
        warnings.warn("a library's warning", RuntimeWarning, stacklevel=1)
        logging.getLogger("library").error("a library's log")
        raise hs.NumericalError("stopped")

    monkeypatch.setattr(hs, "fit", fit)
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text(TABLE, encoding="utf-8")


def run(arguments, **options):
    return CliRunner(**options).invoke(main, arguments.split(), catch_exceptions=False)


def test_a_command_opens_with_what_it_read_and_shows_only_its_own_warnings():
    shown = run(FIT)
    assert shown.output.splitlines()[0] == (
        "Read data.csv: 6 samples ('s0', 's1', 's2', ...) by 2 predictors ('τ', 'b'); set aside 'tube_id'."
    )
    assert "Warning: data.csv: set aside" in shown.stderr and "library" not in shown.output


def test_a_command_can_be_called_without_its_group():
    assert CliRunner().invoke(main.commands["fit"], FIT.split()[1:]).stdout.startswith("Read data.csv")


def test_a_terminal_that_lacks_a_letter_gets_its_escape():
    assert r"('\u03c4', 'b')" in run(FIT, charset="latin-1").stdout


def test_a_repeated_flag_is_never_dropped_in_silence(monkeypatch):
    shown = run(f"{FIT} --covariates data.csv --covariates data.csv")
    assert shown.exit_code == 2 and "--covariates is given 2 times" in shown.stderr
    assert "--seed is given 2 times, and only the last" in run(f"{FIT} --seed 1 --seed=2").stderr

    def eqtl(genotypes, **_):
        raise hs.InputError(" ".join(map(str, genotypes)))

    monkeypatch.setattr(hs, "eqtl", eqtl)
    assert run("eqtl --genotypes a b c --expression data.csv --genotypes d").stderr == "Error: a b c d\n"


def test_the_flags_for_reading_files():
    Path("data.csv").write_bytes(TABLE.replace("tube_id", "tube").encode("cp1253"))
    shown = run(f"{FIT} --encoding cp1253 --id-column tube --missing-codes -9,0.25")
    assert "('70', '71', '72', ...) by 2 predictors ('τ', 'b')" in shown.stdout
    assert "1 value(s) of 0.25 were taken as missing" in shown.stderr


@pytest.mark.parametrize("flag", ["--draws", "--warmup", "--chains"])
def test_an_impossible_run_is_refused_before_anything_is_read(flag):
    shown = run(f"{FIT} --method gibbs {flag} 1000000000")
    assert shown.exit_code == 2 and not shown.stdout and flag in shown.stderr and "limit is" in shown.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap.")
def test_a_cap_on_memory_is_named(monkeypatch):
    def exhaust(**_):
        raise ImportError("no library") from OSError("failed to map segment from shared object")

    monkeypatch.setattr(hs, "fit", exhaust)
    shown = run(FIT)
    assert shown.exit_code == 2 and "Error: Out of memory" in shown.stderr
    monkeypatch.setattr(memory_cap, "memory_caps", lambda: [("-v", 500000 * 1024)])
    (line,) = run(FIT).stderr.splitlines()
    assert "ulimit -v 500000" in line and "needs" in line


ENDED = """
import os, signal, time, click
from hs_ppl.cli.options import fit_options, out_option
from hs_ppl.io.temporary import temporary_folder

def work(**_):
    print(temporary_folder(work, "genotypes-"), flush=True)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(60)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to handle.")
@pytest.mark.parametrize(
    ("call", "code"),
    [
        ("work()", -signal.SIGTERM),
        ("click.command()(fit_options()(out_option(work)))([])", 128 + signal.SIGTERM),
    ],
    ids=["program", "command"],
)
def test_sigterm_leaves_no_temporary_folder(call, code, tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    ended = subprocess.run(
        [sys.executable, "-c", ENDED + call], env=environment, capture_output=True, text=True
    )
    assert ended.returncode == code and "genotypes-" in ended.stdout
    assert not list(tmp_path.glob("genotypes-*"))
