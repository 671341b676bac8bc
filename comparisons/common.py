"""What the comparison scripts share: arguments, calls to R, a cache of replicates, and result tables."""

import argparse
import json
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.io.output import write_csv, write_text

RESULTS = Path(__file__).parent / "results"

_R_FRAME = """
.folder <- commandArgs(trailingOnly = TRUE)[1]
.read <- function(name, dims) {{
  values <- readBin(file.path(.folder, "in", name), "double", prod(dims))
  if (length(dims) > 1) array(values, dims) else values
}}
{inputs}
{script}
for (.name in names(out)) {{
  .value <- out[[.name]]
  .dims <- if (is.null(dim(.value))) length(.value) else dim(.value)
  writeBin(as.double(c(length(.dims), .dims, as.vector(.value))), file.path(.folder, "out", .name))
}}
"""


def parser(description: str | None, replicates: int | None = None) -> argparse.ArgumentParser:
    """A parser with the flags of every script; add a script's own, then call `arguments`."""
    flags = argparse.ArgumentParser(description=description)
    flags.add_argument("--data", type=Path, help="the folder that holds the real data sets")
    flags.add_argument("--quick", action="store_true", help="a small run, which checks the script only")
    flags.add_argument(
        "--out", type=Path, help="default: comparisons/results; with --quick, a temporary folder"
    )
    flags.add_argument("--cache", type=Path, help="keep finished replicates in this folder, and reuse them")
    if replicates:
        flags.add_argument("--replicates", type=int, default=replicates, help="at most 2 with --quick")
    return flags


def arguments(flags: argparse.ArgumentParser, argv: Sequence[str] | None = None) -> argparse.Namespace:
    """Parse the command line. A quick run neither replaces the recorded results nor shares their cache."""
    args = flags.parse_args(argv)
    if args.out is None:
        args.out = Path(tempfile.mkdtemp(prefix="hs_ppl-")) if args.quick else RESULTS
    if args.quick and args.cache:
        args.cache /= "quick"
    if args.quick and "replicates" in args:
        args.replicates = min(args.replicates, 2)
    args.out.mkdir(parents=True, exist_ok=True)
    return args


def run_r(script: str, **inputs: Any) -> dict[str, np.ndarray]:
    """Run R code with each keyword as a numeric variable, and return the arrays in its list ``out``.

    A scalar comes back as an array of length 1.
    """
    if shutil.which("Rscript") is None:
        raise SystemExit("This comparison needs R: Rscript was not found.")
    with tempfile.TemporaryDirectory() as name:
        folder, lines = Path(name), []
        (folder / "in").mkdir()
        (folder / "out").mkdir()
        for key, value in inputs.items():
            array = np.atleast_1d(np.asarray(value, float))
            array.ravel("F").tofile(folder / "in" / key)
            lines.append(f'{key} <- .read("{key}", c({", ".join(map(str, array.shape))}))')
        (folder / "script.R").write_text(_R_FRAME.format(inputs="\n".join(lines), script=script))
        done = subprocess.run(["Rscript", folder / "script.R", folder], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"R failed:\n{done.stderr[-2000:]}")
        return {path.name: _from_r(np.fromfile(path)) for path in sorted((folder / "out").iterdir())}


def _from_r(values: np.ndarray) -> np.ndarray:
    start = 1 + int(values[0])
    return values[start:].reshape(values[1:start].astype(int), order="F")


def cached(folder: Path | None, key: Sequence[object], compute: Callable[[], Any]) -> Any:
    """``compute()``, or what it gave under this key before. Values pass through JSON, so arrays become lists.

    The key must hold every setting that matters. Empty the folder after changing the code.
    """
    path = folder and folder / (re.sub(r"[^\w.=+-]", "-", "_".join(map(str, key))) + ".json")
    if path and path.exists():
        return json.loads(path.read_text())
    text = json.dumps(compute(), default=lambda value: value.tolist())
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(text, path)
    return json.loads(text)


def mean_and_error(rows: pd.DataFrame, by: Sequence[str], values: Sequence[str]) -> pd.DataFrame:
    """For each cell of ``by``: the count of replicates, each value's mean and standard error (``_se``)."""
    cells = rows.groupby(list(by), sort=False)
    columns = {"replicates": cells.size()}
    for name in values:
        columns |= {name: cells[name].mean(), f"{name}_se": cells[name].sem()}
    return pd.DataFrame(columns).reset_index()


def write_table(table: pd.DataFrame, folder: Path, name: str) -> None:
    """Print a result table, and write it to ``folder/name.csv`` with four significant digits."""
    rounded = table.map(lambda value: float(f"{value:.4g}") if isinstance(value, float) else value)
    write_csv(rounded, folder / f"{name}.csv")
    print(rounded.to_string(index=False), f"Wrote {folder / name}.csv", sep="\n")
