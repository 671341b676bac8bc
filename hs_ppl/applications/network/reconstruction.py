"""`hs_ppl.network`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl import likelihoods
from hs_ppl.api.fitting import Fit
from hs_ppl.api.keywords import ByGroup, Folder, Method, spell_checked
from hs_ppl.applications.network.codata import gather, learn, read_sources
from hs_ppl.applications.network.expression import Expression, as_table, checked, names_in, oriented
from hs_ppl.applications.network.graph import Network
from hs_ppl.applications.network.prior import Edges, as_edges, classify
from hs_ppl.cleaning import clean
from hs_ppl.errors import ConvergenceWarning, DataWarning, InputError, listing, noted, require_choice, warn
from hs_ppl.fitting import fit_options, fit_problem, split_options
from hs_ppl.io.reading import reading
from hs_ppl.likelihoods import NORMAL
from hs_ppl.priors.choice import PriorChoice
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.problem.transforms import TRANSFORMS
from hs_ppl.runtime.footprint import require_network
from hs_ppl.selection.edges import judge
from hs_ppl.selection.rules import RULES, check_rate
from hs_ppl.settings import Settings

_FACTORS_REMAIN = (
    " Removal is never complete: beside hubs or other faults, false edges can still be two or three times as "
    "common as the q-values say."
)


@spell_checked
def network(
    expression: Any,
    prior_network: Any = None,
    fdr: float = 0.1,
    *,
    method: Method = "ep",
    rule: str = "fdr",
    codata: Any = None,
    robust: bool = True,
    factors: int | None = None,
    prior_expression: Any = None,
    covariates: Any = None,
    transform: str = "none",
    transpose: bool | None = None,
    missing: str = "error",
    intercept: bool = True,
    standardize: bool = True,
    prior_column: str | None = None,
    encoding: str | None = None,
    missing_codes: float | Iterable[float] | None = None,
    id_column: str | Iterable[str] | None = None,
    merge_rows: str | None = None,
    prior: PriorChoice = "horseshoe",
    scale: str = "gamma",
    tau: ByGroup | None = None,
    seed: int = 0,
    expected_signals: ByGroup | None = None,
    hyperparameters: pd.DataFrame | None = None,
    schedule: str = "default",
    tolerance: float | None = None,
    max_sweeps: int = 1000,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    keep_draws: int | None = None,
    likelihood: str = "normal",
    progress: bool | None = None,
    client: Any = None,
    workers: int | None = None,
    checkpoint: Folder | None = None,
    resume: bool = False,
    memory_limit: float | str | None = None,
) -> Network:
    """Reconstruct a network of conditional dependence by regressing every gene on all the others.

    Parameters
    ----------
    expression
        A (samples, genes) DataFrame, array or AnnData object, or a file for `hs_ppl.read_table`.
    prior_network
        An edge list (two columns of names, and perhaps a class), an adjacency matrix, the path of either,
        a SIF or GMT file, a networkx graph or another `Network`. It is matched by name, without directions.
        Each class of pair gets its own scale τ, so the data decide how far the prior is believed.
    fdr
        The false discovery rate of the rule "fdr".
    method, rule
        The engine, as in `hs_ppl.fit`, and the way to select edges: "fdr", "threshold" or "dss".
        "vb" with "threshold", and not ``robust``, is the procedure of arXiv:1901.10217.
    codata
        Several prior networks, or weights, in place of ``prior_network``: a table of two columns of genes and
        one for each source, any form of prior network, or a list or dict of such. The prior scale is
        regressed on them, and ``net.fit.codata`` says what each contributed.
    robust
        Correct for repeated and noisy samples, stray cells, skew and hidden factors, as far as the data show
        them; `Network.cleaning` records it. False gives the plain Gaussian fit.
    factors
        Remove so many hidden factors, instead of the number that the data suggest.
    prior_expression
        A second data set, such as normal tissue. Its network is reconstructed first, with the same settings
        but without the covariates, and serves as the prior network.
    covariates
        Columns to adjust every gene for, such as a batch; they may be categorical.
    transform
        Of each gene: "none", "log" for log2(1 + value), or "rank-normal".
    transpose
        Whether the data have genes in rows. By default, only if their ids show it.
    prior_column
        The column of an edge list that holds each pair's class or weight, 0 for no edge; or "none".
    encoding, missing_codes, id_column, merge_rows
        For the files, as in `hs_ppl.read_table`.
    tolerance
        Below 0.01, EP takes none of its short cuts for networks of over 200 genes.
    missing, intercept, standardize, prior, scale, ...
        As in `hs_ppl.fit`.

    Returns
    -------
    Network
        Every pair's score, and the selected edges.

    Raises
    ------
    InputError
        If the data or the settings cannot be used.

    Examples
    --------
    >>> import hs_ppl as hs
    >>> truth = hs.simulate.network("hub", samples=2000, nodes=6, seed=0)
    >>> len(hs.network(truth.data).edges()) == int(truth.graph.sum()) // 2
    True
    """
    require_choice("rule", rule, RULES)
    require_choice("transform", transform, TRANSFORMS)
    fdr = check_rate(fdr)
    knowledge = {"prior_network": prior_network, "prior_expression": prior_expression, "codata": codata}
    if len(both := [name for name, own in knowledge.items() if own is not None]) > 1:
        raise InputError(
            f"{' and '.join(both)} each set the prior network; give one of them. codata takes several."
        )
    if prior_column is not None and prior_network is None:
        raise InputError("prior_column (--prior-column) names a column of prior_network, which is not given.")
    if likelihood != NORMAL.name:
        likelihoods.get(likelihood)
        raise InputError(
            f"A network takes no likelihood='{likelihood}'. Its default is robust to heavy tails."
        )
    settings, execution = split_options(**fit_options(locals()))

    if codata is not None and (settings.scales_given or isinstance(prior, Mapping)):
        raise InputError(
            "With codata the classes of pairs are learnt, so τ and the prior cannot be given for them."
        )

    def read(table: Any, what: str, known: Any, extra: Any) -> Expression:
        if transpose is None:  # Otherwise it was turned as it was read.
            table = oriented(table, what, None, known, extra)
        return checked(table, what, extra, transform, missing, intercept)

    def reconstruct(data: Expression, classes: tuple, chosen: Settings) -> Network:
        genes, extra, weights, cleaning = data.genes, data.covariates, None, None
        if robust or factors is not None:
            genes, extra, weights, cleaning = clean(genes, extra, intercept, robust, factors)
            if done := cleaning.summary:
                caution = _FACTORS_REMAIN * bool(len(cleaning.factors))
                notes.append(
                    f"{genes.what}: {done}.{caution} Turn robust off (--no-robust) to fit it as it is."
                )
                warn(notes[-1], DataWarning)
        problem = SharedProblem(
            genes.values,
            genes.columns,
            *classes,
            covariates=extra.values,
            covariate_names=extra.columns,
            intercept=intercept,
            standardize=standardize,
            weights=weights,
        )
        learnt = None
        if pairs is not None:
            problem, learnt = learn(problem, pairs, chosen, execution)
        fit = replace(Fit.of(fit_problem(problem, chosen, execution)), codata=learnt)
        return Network(fit, judge(fit, rule, fdr, execution), rule, fdr, transform, notes, None, cleaning)

    with noted() as notes, reading(encoding, missing_codes, id_column, merge_rows):
        table, other = as_table(expression, transpose=transpose), None
        edges = None if prior_network is None else as_edges(prior_network, names_in(table), prior_column)
        sources = {} if codata is None else read_sources(codata, names_in(table))
        named = [name for own in ([edges] if edges else sources.values()) for name in own.named]
        data = read(table, "expression", named, as_table(covariates, text=True))
        samples, genes = data.genes.values.shape
        require_network(samples, genes, execution.memory_limit)
        classes = () if edges is None else classify(edges, data.genes.columns, data.given)
        pairs = gather(sources, data.genes.columns, data.given) if sources else None
        if prior_expression is not None:
            second = as_table(prior_expression, transpose=transpose)
            other = _common(read(second, "prior_expression", data.given, None), data)

    with execution.connect() as execution:
        learned = None
        if other is not None:
            first = reconstruct(other, (), _for_one_group(settings))
            learned, failures = (
                first.edges(),
                [f"In {other.genes.what}: {each}" for each in first.failures],
            )
            with noted() as more:
                found = Edges.of(first, f"The network learned from {other.genes.what}")
                classes = classify(found, data.genes.columns, data.given)
            del first
            notes += more + failures
            for failure in failures:
                warn(failure, ConvergenceWarning)
        result = replace(reconstruct(data, classes, settings), learned_prior=learned)
    result.fit.warn(result.failures + result.doubts)
    return result


def _common(other: Expression, data: Expression) -> Expression:
    """The second data set, with only the genes of the first."""
    genes, wanted = other.genes, set(data.genes.columns)
    kept = np.flatnonzero([name in wanted for name in genes.columns])
    if len(kept) < 2:
        raise InputError(
            f"{genes.what} has the genes {listing(genes.columns, 4)} and {data.genes.what} has "
            f"{listing(data.genes.columns, 4)}: fewer than two match. "
            "Use the same kind of identifier in both."
        )
    sides = (
        (other, data, "were left out"),
        (data, other, "have no edges in the prior network"),
    )
    for own, against, outcome in sides:
        known = set(against.given)
        if lone := [name for name in own.genes.columns if name not in known]:
            message = (
                f"{len(lone)} gene(s) of {own.genes.what} are not in {against.genes.what}, and {outcome}"
            )
            warn(f"{message}: {listing(lone, 50)}.", DataWarning)
    return other._replace(
        genes=genes._replace(values=genes.values[:, kept], columns=tuple(genes.columns[k] for k in kept))
    )


def _for_one_group(settings: Settings) -> Settings:
    """The settings without those that are given class by class."""
    default = Settings()
    by_class = {
        name: getattr(default, name)
        for name in ("prior", "tau", "expected_signals", "hyperparameters")
        if hasattr(getattr(settings, name), "__len__") and not isinstance(getattr(settings, name), str)
    }
    return replace(settings, **by_class)
