"""The commands for plain regressions: demo, fit, validate, compare-priors and report."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import hs_ppl as hs
from hs_ppl.cli.options import FILE, FILE_KEYWORDS, file_options, fit_options, given, names, out_option
from hs_ppl.cli.run import Run, cache_compilations
from hs_ppl.cli.terminal import say
from hs_ppl.errors import InputError, require_choice


def _data_options(command: Callable) -> Callable:
    for option in (
        file_options,
        click.option("--transpose", is_flag=True, help="X has samples in columns."),
        click.option("--covariates", type=FILE, help="A table of unshrunk columns; they may be categorical."),
        click.option("--case", metavar="LABEL", help="Under --likelihood bernoulli, the class to predict."),
        click.option("--weights", type=FILE, help="A table of one weight for each sample."),
        click.option("--codata", type=FILE, help="A table of what is known of each predictor, one to a row."),
        click.option("--groups", type=FILE, help="A table of two columns: predictor and group."),
        click.option(
            "--response",
            multiple=True,
            metavar="COLUMN",
            help="The response's column in Y, or in X if there is no Y. Repeat it for several.",
        ),
        click.argument("y", type=FILE, required=False),
        click.argument("x", type=FILE),
    ):
        command = option(command)
    return command


def _keywords(**options: Any) -> dict[str, Any]:
    """The keywords of `hs_ppl.fit` from a command's parameters, with the files read."""
    from hs_ppl.io.reading import reading

    with reading(**{name: options.pop(name) for name in FILE_KEYWORDS}):
        return _with_tables(**options)


def _with_tables(
    x: Path,
    y: Path | None,
    response: tuple[str, ...],
    groups: Path | None,
    covariates: Path | None,
    codata: Path | None,
    weights: Path | None,
    transpose: bool,
    **options: Any,
) -> dict[str, Any]:
    from hs_ppl.io.codata import read_codata
    from hs_ppl.io.tables import read_groups, read_table, read_with_categories
    from hs_ppl.problem.alignment import samples_in_rows
    from hs_ppl.problem.matrices import sample_ids

    if y is None and not response:
        raise InputError(f"Give a second file with the response, or name its column in {x} with --response.")
    X = read_with_categories(x, transpose or None)
    responses = X if y is None else read_table(y, text=True) if response else read_with_categories(y)
    if response:
        columns = {str(column): column for column in responses}
        for name in response:
            require_choice(f"column of {y or x}", name, columns)
        responses = responses[[columns[name] for name in dict.fromkeys(response)]]
    if y is None:
        X = X.drop(columns=responses.columns)
        responses.attrs.pop("set_aside", None)
    elif groups:  # They are matched to the predictors' names.
        X = samples_in_rows(X, sample_ids(responses), "X")
    return given(options) | {
        "X": X,
        "y": responses,
        "groups": groups and read_groups(groups, [str(name) for name in X]),
        "covariates": covariates and read_table(covariates, text=True),
        "weights": weights and read_table(weights),
        "codata": codata and read_codata(codata),
    }


@click.command(short_help="Fit a regression, or one for each column of Y.")
@_data_options
@fit_options()
@out_option
def fit(out: Path, **options: Any) -> None:
    """Regress Y on X, and write coefficients.csv.

    X and Y are tables with samples in rows, joined by sample id. Each column of Y is one regression.
    """
    from hs_ppl.io.output import write_csv

    with Run(out, "coefficients.csv") as run:
        keywords = _keywords(**options)  # A fault in a file is then named before JAX is loaded.
        result = hs.fit(**keywords)
        write_csv(result.summary(), out / "coefficients.csv")
        say(result)
        run.finish(result, result)


def _validation_options(command: Callable) -> Callable:
    methods = click.option(
        "--methods",
        type=names,
        metavar="NAME,...",
        help="The methods to compare (default: vb,ep,gibbs,nuts). Gibbs, the reference, always runs.",
    )
    nuts_seconds = click.option(
        "--nuts-seconds", type=float, help="Skip NUTS, and say so at the start, if it would take longer."
    )
    return methods(nuts_seconds(command))


def _count_or_names(text: str) -> int | list[str]:
    return int(text) if text.isdecimal() else names(text)


@click.command(short_help="Check the fast methods against MCMC.")
@_data_options
@_validation_options
@click.option(
    "--responses",
    type=_count_or_names,
    metavar="COUNT|NAME,...",
    help="Of many regressions, how many or which to check. All of them set the hyperparameters.",
)
@click.option(
    "--candidate",
    "--candidates",
    "candidates",
    multiple=True,
    metavar="[NAME=]FILE",
    help="Draws of beta by another tool, to judge too: a table, .npy, .npz or ArviZ's "
    "netCDF. Repeat it for several.",
)
@fit_options()
@out_option
def validate(out: Path, candidates: tuple[str, ...], **options: Any) -> None:
    """Run the methods side by side on one posterior, and write comparison.csv.

    X and Y are as for fit; or X alone is the fit.nc of an earlier run. --method is the engine whose
    hyperparameters all methods use.
    """
    with Run(out, "comparison.csv") as run:
        if options["x"].suffix == ".nc":
            if any([options.pop("response"), options.pop("transpose"), *map(options.pop, FILE_KEYWORDS)]):
                raise InputError(
                    "--response, --transpose and the flags for reading files are for tables. "
                    "With a saved fit, use --responses."
                )
            keywords = {"X": _loaded(options.pop("x")), **given(options)}
        else:
            keywords = _keywords(**options)
        _validate(run, keywords | {"candidates": _candidates(candidates)})


def _candidates(given: tuple[str, ...]) -> dict[str, str]:
    pairs = [
        (Path(text).name.partition(".")[0], text)
        if "=" not in text or Path(text).is_file()
        else text.split("=", 1)
        for text in given
    ]
    if len(named := {own[0]: own[1] for own in pairs}) < len(pairs):
        raise InputError("Two candidates have one name. Give each as --candidate NAME=FILE.")
    return named


@click.command(short_help="Validate on real data that comes with the install.")
@_validation_options
@fit_options("missing")
@out_option
def demo(out: Path, **options: Any) -> None:
    """Run validate on the diabetes data.

    It has 442 patients and 64 terms in three groups: main, square and interaction.
    """
    from hs_ppl.applications.diabetes import diabetes

    with Run(out, "comparison.csv") as run:
        X, y, groups = diabetes()
        say(f"Checking the fast methods against MCMC: {len(X)} patients, {X.shape[1]} terms.", err=True)
        _validate(run, {"X": X, "y": y, "groups": groups, **given(options)})


def _loaded(path: Path) -> Any:
    from hs_ppl.problem.screening import announce, counted

    result = hs.load(path)
    fit = (
        next(iter(result.fits.values()))
        if isinstance(result, hs.PriorComparison)
        else getattr(result, "fit", result)
    )
    names = [regression.name for regression in fit.problem.regressions]
    announce(f"Read {path}: a saved {type(result).__name__} of {counted(names, 'regression')}.")
    return result


def _validate(run: Run, keywords: dict[str, Any]) -> None:
    from hs_ppl.io.output import write_csv

    check = hs.validate(**keywords)
    write_csv(check.comparison, run.out / "comparison.csv")
    say(f"{check}\n\nThe comparison table is comparison.csv.\n")
    run.finish(
        check,
        check.fit,
        converged=check.converged and check.fit.settled,  # The verdict judges each method's own answer.
        verdict=vars(check.verdict),
        convergence=check.convergence,
        methods=check.timing,
        pareto_k=check.pareto_k,
        skipped_methods=check.skipped,
    )


@click.command("compare-priors", short_help="Compare priors on held-out samples.")
@_data_options
@click.option(
    "--priors", type=names, metavar="NAME,...", help="Two or more priors (default: horseshoe,laplace,ridge)."
)
@click.option("--folds", type=int, help="The number of folds (default 5).")
@fit_options("prior")
@out_option
def compare_priors(out: Path, **options: Any) -> None:
    """Fit several priors, and compare their predictions and their conclusions.

    X and Y are as for fit. priors.csv has the held-out predictive density of each prior, and changes.csv
    the coefficients whose conclusion depends on the prior.
    """
    from hs_ppl.io.output import write_csv

    with Run(out, "priors.csv", "changes.csv") as run:
        comparison = hs.compare_priors(**_keywords(**options))
        summary = comparison.summary()
        write_csv(summary, out / "priors.csv")
        write_csv(comparison.changes(), out / "changes.csv")
        say(comparison)
        best = comparison.fits[summary["prior"].iloc[0]]
        run.finish(
            comparison, best, converged=not comparison.failures, priors=summary, failures=comparison.failures
        )


@click.command(short_help="Write the report of a saved result again.")
@click.argument("saved", metavar="FIT.NC", type=FILE)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write into (default: that of FIT.NC).",
)
def report(saved: Path, out: Path | None) -> None:
    """Write report.html again from the fit.nc of any command."""
    page = (out or saved.parent) / "report.html"
    cache_compilations()
    _loaded(saved).report(page)
    say(f"Wrote {page}")
