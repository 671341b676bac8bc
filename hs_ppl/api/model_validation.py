"""`hs_ppl.validate_model` and what it returns."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from numpyro import handlers
from numpyro.infer import init_to_uniform

from hs_ppl.api.entrants import STEPS, read_candidates
from hs_ppl.diagnostics.arviz import tree_of_sites
from hs_ppl.diagnostics.candidates import as_sites, by_chain, is_guide
from hs_ppl.diagnostics.guides import Fitted, fit_guide
from hs_ppl.diagnostics.prose import count
from hs_ppl.diagnostics.sites import REFERENCE, SiteMeasurements, measure, run_nuts
from hs_ppl.diagnostics.timing import Stopwatch
from hs_ppl.errors import ConvergenceWarning, InputError, NumericalError, listing, require_choice, warn
from hs_ppl.runtime import footprint
from hs_ppl.runtime.caps import require_iterations
from hs_ppl.settings import Settings

if TYPE_CHECKING:
    from xarray import DataTree


class ModelValidation(SiteMeasurements):
    """Approximations of a NumPyro model against NUTS: see `verdict`, `summary` and `report`.

    Attributes
    ----------
    draws
        For "nuts" and each candidate, each site's (chain, draw, ...) values.
    comparison
        A row for each candidate and ``element`` of a ``site``, as in `hs_ppl.Validation`.
    correlations
        For each candidate and pair of elements, the worst first: its ``correlation`` and the ``reference``'s.
    convergence, divergences, objection
        NUTS's diagnostics for each site, and why they allow no verdict, if so.
    pareto_k, optimised
        As in `hs_ppl.Validation`.
    unfinished
        For each candidate whose optimiser or chains had not converged, the evidence.
    """

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from hs_ppl.report.validation_page import write_model

        write_model(self, path)

    def to_datatree(self, method: str = REFERENCE) -> "DataTree":
        """The draws of the reference, or of a candidate, for ArviZ."""
        require_choice("method", method, self.draws)
        return tree_of_sites(self.draws[method])

    def _repr_html_(self) -> str:
        from hs_ppl.report.notebook import verdict_card

        return verdict_card(self.verdict, self.summary())

    def __repr__(self) -> str:
        return str(self.verdict)


def validate_model(
    model: Callable,
    *args: Any,
    candidates: Mapping[str, Any] | None = None,
    model_kwargs: Mapping[str, Any] | None = None,
    steps: int = STEPS,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    target_accept: float = 0.9,
    seed: int = 0,
    progress: bool | None = None,
    memory_limit: float | str | None = None,
    **kwargs: Any,
) -> ModelValidation:
    """Judge approximations of any NumPyro model against NUTS, on every site and on their correlations.

    Parameters
    ----------
    model, *args, **kwargs
        The model and its arguments. ``model_kwargs`` takes keywords that clash with the names here.
    candidates
        By name, any of: a guide class such as ``AutoNormal``, or a guide, which are fitted here; a pair of a
        guide and its parameters or ``SVI.run``'s result, which is judged as it is; or draws by site, as a
        dict, a DataTree, an ``MCMC`` or a file.
    steps
        The most steps of fitting a guide. It stops sooner once its bound has converged.
    chains, warmup, draws, target_accept
        For NUTS.
    seed, progress, memory_limit
        As in `hs_ppl.fit`.

    Returns
    -------
    ModelValidation
        Each candidate's errors against the reference, and the verdict.

    Raises
    ------
    InputError
        If the model, a candidate or the settings cannot be used.

    Examples
    --------
    >>> import numpy as np, numpyro, numpyro.distributions as dist, hs_ppl as hs
    >>> def model():
    ...     numpyro.sample("x", dist.Normal())
    >>> x = np.random.default_rng(0).normal(size=2000)
    >>> hs.validate_model(model, candidates={"right": {"x": x}, "narrow": {"x": x / 2}}).verdict.passed
    ['right']
    """
    Settings(seed=seed, chains=chains, warmup=warmup, draws=draws)
    require_iterations(chains, warmup, draws)
    if not callable(model):
        raise InputError("model must be a NumPyro model: a function. For data, use hs.validate.")
    if chains < 2 or not 0 < target_accept < 1:
        raise InputError("validate_model needs at least 2 chains, and a target_accept between 0 and 1.")
    named, arguments = read_candidates(candidates, steps, False), (args, {**(model_kwargs or {}), **kwargs})
    if REFERENCE in named:
        raise InputError(f"'{REFERENCE}' is the name of the reference. Give the candidate another.")
    latent, shapes = _sites(model, arguments)
    size = 8 * chains * draws * sum(int(np.prod(shape)) for shape in shapes.values())
    footprint.require(
        "This validation",
        {"the program": 2 * footprint.PROCESS, "the sampler": size * (6 + 2 * len(named))},
        memory_limit,
    )
    found = {name: _given(name, own, shapes) for name, own in named.items() if not is_guide(own)}
    clocks, guides = {name: Stopwatch() for name in (REFERENCE, *named)}, dict[str, Fitted]()
    for name in (name for name in named if name not in found):
        with clocks[name].running():
            guides[name] = fit_guide(name, named[name], model, arguments, steps, seed, progress)
        found[name] = _given(name, guides[name].draws, shapes)
    with clocks[REFERENCE].running():
        reference, diverging = run_nuts(
            model, arguments, chains, warmup, draws, seed, target_accept, bool(progress)
        )
    if not reference or not all(np.isfinite(own).all() for own in reference.values()):
        raise NumericalError(
            "NUTS did not move, or reached values that are not finite. Check the model's data and supports."
        )
    everything = {REFERENCE: reference} | {name: found[name] for name in named}
    tables = measure(everything, diverging)
    tables["unfinished"] |= {name: own.shortfall for name, own in guides.items() if own.shortfall}
    notes = [f"NUTS had {count(int(diverging.sum()), 'divergence')}, so it may miss part of a tail."] * bool(
        diverging.any()
    )
    notes += [
        f"{name} has no draws of {listing(absent)}, on which it is not judged."
        for name in named
        if (absent := [site for site in latent if site not in found[name]])
    ]
    check = ModelValidation(
        everything,
        **tables,
        divergences=int(diverging.sum()),
        pareto_k=pd.DataFrame(
            [(name, own.pareto_k) for name, own in guides.items()], columns=["method", "k"]
        ).dropna(),
        optimised={name: own.optimised for name, own in guides.items() if own.optimised or own.shortfall},
        warnings=notes,
        timing=pd.DataFrame([{"method": name, **vars(own)} for name, own in clocks.items()]),
    )
    for message in [f"No verdict. {check.objection}"] * (not check.converged) + [
        f"{name}: {why}." for name, why in check.unfinished.items()
    ]:
        warn(message, ConvergenceWarning)
    return check


def _sites(model: Callable, arguments: tuple[tuple, dict]) -> tuple[list[str], dict[str, tuple[int, ...]]]:
    """The latent sites, and the shapes of those and of the deterministic ones."""
    latent, discrete = list[str](), list[str]()

    def run() -> dict[str, Any]:
        start = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_uniform)
        trace = handlers.trace(start).get_trace(*arguments[0], **arguments[1])
        latent.extend(
            name for name, own in trace.items() if own["type"] == "sample" and not own["is_observed"]
        )
        discrete.extend(name for name in latent if trace[name]["fn"].support.is_discrete)
        return {
            name: own["value"]
            for name, own in trace.items()
            if name in latent or own["type"] == "deterministic"
        }

    shapes = {name: own.shape for name, own in jax.eval_shape(run).items()}
    if discrete or not latent:
        has = (
            f"the discrete sites {listing(discrete)}: observe them, or sum them out"
            if discrete
            else "no latent site"
        )
        raise InputError(f"NUTS cannot be the reference, because the model has {has}.")
    return latent, shapes


def _given(name: str, candidate: Any, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
    """A candidate's (chain, draw, ...) values of the model's sites."""
    sites = dict(candidate.items()) if isinstance(candidate, pd.DataFrame) else as_sites(candidate)
    if not sites or not (known := [site for site in shapes if site in sites]):
        has = f"has {listing(sites)}" if sites else f"is a {type(candidate).__name__}"
        raise InputError(
            f"The candidate '{name}' must be a guide, or draws of the sites {listing(shapes)}; it {has}."
        )
    flat = {
        site: by_chain(sites[site], shapes[site], f"'{site}' of the candidate '{name}'") for site in known
    }
    if len({own.shape[:2] for own in flat.values()}) > 1:
        raise InputError(f"The sites of the candidate '{name}' differ in their numbers of draws.")
    return {site: own.reshape(*own.shape[:2], *shapes[site]) for site, own in flat.items()}
