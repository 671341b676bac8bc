"""The grouped shrinkage prior as one call inside any NumPyro model."""

from numbers import Integral
from typing import Any

import jax

from hs_ppl.errors import InputError
from hs_ppl.model.options import check_standard_error, choose_priors, choose_scales, encode
from hs_ppl.model.sites import Layout, coefficients
from hs_ppl.priors.choice import PriorChoice
from hs_ppl.problem.inputs import ONE_GROUP


def shrinkage(
    name: str,
    size: int | None = None,
    *,
    groups: Any = None,
    prior: PriorChoice = "horseshoe",
    scale: str | None = None,
    tau: Any = None,
    shape: Any = None,
    expected_signals: Any = None,
    standard_error: Any = None,
    sigma: Any = 1.0,
    centered: bool = False,
) -> jax.Array:
    """Sample coefficients β ~ N(0, sigma² τ² λ²) inside a NumPyro model, with one τ for each group.

    The sites ``name``, ``name_tau`` and ``name_lambda`` appear in the samples. Inside plates, every
    element of the plates gets its own coefficients, λ and τ, with the predictors on the last axis.
    ``tau``, ``shape``, ``expected_signals`` and a prior's parameters may be values that the model sampled.

    Parameters
    ----------
    name
        The name of the coefficients' site.
    size
        The number of coefficients. Not needed with ``groups``.
    groups
        A label for each coefficient.
    prior
        A name, an object from `hs_ppl.priors`, or a mapping from each group to either.
    scale
        The prior on τ: ``"half-cauchy"`` with scale ``tau``; ``"gamma"``, τ⁻² ~ Gamma(shape, shape tau²);
        or ``"pooled"``, τ = ``tau``. By default, gamma if ``shape`` is given, pooled if only ``tau``
        is, and otherwise half-Cauchy.
    tau, shape
        One number, or one for each group as a sequence or mapping. ``tau`` is 1 by default. An infinite shape
        fixes that group's τ.
    expected_signals
        In place of ``tau``: how many coefficients you expect to be far from zero, overall or for each
        group. Needs ``standard_error``.
    standard_error
        Roughly the standard error of one coefficient if the others were known, in units of ``sigma``;
        one number, or one for each. For n standardised samples it is 1/√n in a linear model and about
        2/√n in a logistic one. NUTS diverges far less with it. Apart from ``expected_signals`` it
        changes only the parameterisation. Keep it the same when predicting on new data.
    sigma
        A factor on all coefficients, such as the noise's standard deviation.
    centered
        Whether ``name`` is itself the sample site. That suits a guide or `hs_ppl.GibbsStep`, and not NUTS.

    Returns
    -------
    jax.Array
        The coefficients, of shape (s,).

    Examples
    --------
    >>> import numpyro, hs_ppl as hs
    >>> with numpyro.handlers.seed(rng_seed=0):
    ...     hs.shrinkage("beta", groups=["a", "a", "b"], tau=0.1).shape
    (3,)
    """
    if size is not None and (isinstance(size, bool) or not isinstance(size, Integral) or size < 1):
        raise InputError(f"size must be the number of coefficients, at least 1; got {size!r}.")
    if groups is None:
        if size is None:
            raise InputError("shrinkage needs the number of coefficients: give size or groups.")
        groups = [ONE_GROUP] * size
    names, (codes,) = encode([groups])
    if size not in (None, len(codes)):
        raise InputError(f"size is {size}, but groups has {len(codes)} labels.")
    priors = choose_priors(prior, names, [codes], expected_signals)
    standard_error = check_standard_error(standard_error, len(codes))
    scales = choose_scales(
        names,
        priors,
        [codes],
        scale=scale,
        tau=tau,
        shape=shape,
        expected_signals=expected_signals,
        standard_error=standard_error,
    )
    layout = Layout.of(codes, priors, scales)
    return coefficients(name, f"{name}_", codes, layout, scales, sigma, centered, standard_error)
