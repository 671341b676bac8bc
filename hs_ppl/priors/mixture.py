"""A prior from any positive NumPyro distribution for λ."""

import inspect
from collections.abc import Callable
from functools import lru_cache
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hs_ppl.errors import InputError
from hs_ppl.numerics import quadrature
from hs_ppl.priors.base import Prior
from hs_ppl.priors.sampled import is_sampled
from hs_ppl.priors.table import tabulate

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# The density is evaluated in chunks of one size, so that it compiles once.
_CHUNK = 4096
# λ⁴, which some densities form on the way, is still a finite double this far along the coordinate.
_FARTHEST = 150.0
_MASS_TOLERANCE = 1e-3


class ScaleMixture(Prior):
    """The prior β ~ N(0, σ²τ²λ²) for any distribution of λ. It runs on every engine.

    The integrals that the built-in priors have in closed form are computed here by quadrature, once.

    Parameters
    ----------
    distribution
        A continuous NumPyro distribution of one positive number. Its support may be bounded.
    name
        What results and reports call the prior. By default, the distribution and its parameters.

    Raises
    ------
    InputError
        If the distribution is not of that kind, or cannot be integrated accurately.

    Examples
    --------
    >>> import numpyro.distributions as dist
    >>> ScaleMixture(dist.LogNormal(0.0, 2.0)).name
    'LogNormal(loc=0, scale=2)'
    """

    def __init__(self, distribution: "Distribution", name: str | None = None) -> None:
        self._distribution, self.sampled = distribution, _has_sampled_parameters(distribution)
        self.bounds = _bounds(distribution, self.sampled)
        self.recipe = None if self.sampled else _recipe(distribution)
        self.name = name or (_spell(self.recipe) if self.recipe else type(distribution).__name__)
        # Equal distributions share their compiled density and their table.
        self._identity = repr(self.recipe) if self.recipe else id(distribution)
        if not self.sampled:
            _require_integrable(self)

    def __repr__(self) -> str:
        return f"ScaleMixture({self.name})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScaleMixture) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def distribution(self) -> "Distribution":
        """The NumPyro distribution of λ."""
        return self._distribution

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        log_lambda = np.asarray(log_lambda, dtype=float)
        low, high = self.bounds
        with np.errstate(over="ignore"):
            local_scale = np.exp(log_lambda)
        # A point that rounding put on an end, or just past it, belongs inside.
        inside = (local_scale >= low * (1 - 1e-13)) & (local_scale <= high * (1 + 1e-13))
        local_scale = np.clip(local_scale, np.nextafter(low, inf), np.nextafter(high, 0))
        log_prob = _compiled_log_prob(self)(local_scale)
        return np.where(inside & np.isfinite(log_prob), log_prob + log_lambda, -inf)


@lru_cache(maxsize=64)
def _compiled_log_prob(prior: ScaleMixture) -> Callable[[np.ndarray], np.ndarray]:
    import jax

    from hs_ppl.numerics.precision import float64

    with float64():
        chunk = jax.ShapeDtypeStruct((_CHUNK,), np.float64)
        compiled = jax.jit(lambda value: prior.distribution.log_prob(value)).lower(chunk).compile()

    @float64()
    def log_prob(values: np.ndarray) -> np.ndarray:
        chunks = np.resize(values, (max(-(-values.size // _CHUNK), 1), _CHUNK))
        return np.concatenate([compiled(chunk) for chunk in chunks])[: values.size].reshape(values.shape)

    return log_prob


def _has_sampled_parameters(distribution: Any) -> bool:
    from numpyro.distributions import Distribution

    return isinstance(distribution, Distribution) and is_sampled(distribution)


def _bounds(distribution: Any, sampled: bool) -> tuple[float, float]:
    """The ends of the support, once it is clear that this is the distribution of one positive number."""
    from numpyro.distributions import Distribution

    if not isinstance(distribution, Distribution):
        raise InputError(
            "ScaleMixture takes a NumPyro distribution for λ, such as "
            f"numpyro.distributions.HalfCauchy(1.0); got {distribution!r}."
        )
    kind, support = type(distribution).__name__, distribution.support
    if distribution.shape():
        raise InputError(
            f"λ is one number, but this {kind} has shape {distribution.shape()}. "
            "For different priors in different groups, pass prior={group: prior, ...}."
        )
    if support is None or support.is_discrete or kind == "Delta":
        raise InputError(
            f"ScaleMixture needs a continuous distribution with a declared support, and {kind} is not one. "
            "For a constant λ use prior='ridge'."
        )
    support = getattr(support, "base_constraint", support)
    ends = getattr(support, "lower_bound", -inf), getattr(support, "upper_bound", inf)
    low, high = (
        open_end if sampled and is_sampled(end) else float(end)
        for end, open_end in zip(ends, (0.0, inf), strict=True)
    )
    if not 0 <= low < high:
        raise InputError(
            f"λ is a scale and must be positive, but this {kind} has the support {support}. "
            "Fold it with FoldedDistribution or cut it with TruncatedDistribution(..., low=0)."
        )
    return low, high


@lru_cache(maxsize=64)
def _require_integrable(prior: ScaleMixture) -> None:
    ends = np.array([-_FARTHEST, _FARTHEST])
    with np.errstate(all="ignore"):
        log_bulk, _ = quadrature.integrate(lambda _, x: prior.along(x)[1][None], ends[:1], ends[1:])
        # Past the ends, a power tail in λ is an exponential one in the coordinate.
        at_ends = prior.along(ends)[1]
        decay = prior.along(ends - np.sign(ends))[1] - at_ends
        tails = np.where(np.exp(at_ends) > 0, np.exp(at_ends) / np.maximum(decay, 0), 0)
        mass = np.nan_to_num(np.exp(log_bulk.item()) + tails.sum(), posinf=inf)
    if abs(mass - 1) > _MASS_TOLERANCE:
        raise InputError(
            f"The prior {prior!r} cannot be integrated accurately: its density sums to {mass:.4g}, not 1. "
            "It may be improper, lack its normalising constant, or have a jump or a peak too narrow to find."
        )
    tabulate(prior)


def _recipe(distribution: Any) -> dict[str, Any] | None:
    """The class and arguments that rebuild one of NumPyro's own distributions, or None for any other."""
    import numpyro.distributions as dist

    kind = type(distribution)
    if getattr(dist, kind.__name__, None) is not kind:
        return None
    arguments = {}
    for name in inspect.signature(kind.__init__).parameters.keys() - {"self", "validate_args"}:
        value = getattr(distribution, name, None)
        if isinstance(value, dist.Distribution):
            value = _recipe(value)
        elif isinstance(value, int | float) or hasattr(value, "dtype"):
            value = np.asarray(value, dtype=float).tolist()
        else:
            value = None
        if value is None:
            return None
        arguments[name] = value
    return {"class": kind.__name__, "arguments": dict(sorted(arguments.items()))}


def from_recipe(recipe: dict[str, Any]) -> "Distribution":
    """Rebuild a distribution from a `ScaleMixture.recipe`."""
    import numpyro.distributions as dist

    kind = getattr(dist, recipe["class"], None)
    if not (isinstance(kind, type) and issubclass(kind, dist.Distribution)):
        raise InputError(f"The saved prior uses '{recipe['class']}', which is not a NumPyro distribution.")
    convert: dict[type, Callable] = {dict: from_recipe, list: np.array}
    return kind(
        **{name: convert.get(type(value), float)(value) for name, value in recipe["arguments"].items()}
    )


def _spell(value: Any) -> str:
    if isinstance(value, dict):
        return f"{value['class']}({', '.join(f'{k}={_spell(v)}' for k, v in value['arguments'].items())})"
    return f"[{', '.join(map(_spell, value))}]" if isinstance(value, list) else f"{value:g}"
