"""The pInc hierarchy as a NumPyro model."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro.handlers import scope

from hs_ppl import likelihoods
from hs_ppl.errors import InputError
from hs_ppl.likelihoods import Likelihood
from hs_ppl.model.options import check_standard_error, choose_priors, choose_scales, encode
from hs_ppl.model.sites import Layout, regression
from hs_ppl.priors import Prior
from hs_ppl.priors.choice import PriorChoice
from hs_ppl.priors.scales import Scales
from hs_ppl.problem.inputs import ONE_GROUP


class PIncModel:
    """y ~ N(Xβ, σ²), β ~ N(0, σ²τ²λ²), σ⁻² ~ Gamma(0.001, 0.001), with one τ for each group.

    Call it as ``model(X, y=None)``, with arrays for one regression or lists of them for many. It has no
    intercept and does not standardise. Samples hold ``beta``, ``lambda``, ``tau``, ``sigma`` and ``y``;
    with lists these are ``0/beta``, ``1/beta`` and so on, and each regression has its own τ.

    Parameters
    ----------
    groups
        A label for each predictor, or a list of such for many regressions. By default, one group.
    prior, scale, tau, shape, expected_signals, standard_error
        As in `hs_ppl.shrinkage`. ``expected_signals`` needs ``groups``.
    centered
        The centred form pairs with `MeanFieldGuide` and the Gibbs kernel. For NUTS, pass False and
        give ``standard_error``.
    likelihood
        As in `hs_ppl.fit`. Under "bernoulli" there is no ``sigma``.

    Attributes
    ----------
    groups
        The groups' names, in the order of ``tau``.
    priors, scales
        Each group's local prior, and the prior on τ.
    many
        Whether each regression has its own group labels.
    likelihood
        That of the response. In a fit's model, ``own_likelihoods`` has it with each regression's slab.
    """

    def __init__(
        self,
        groups: Any = None,
        *,
        prior: PriorChoice = "horseshoe",
        scale: str | None = None,
        tau: Any = None,
        shape: Any = None,
        expected_signals: Any = None,
        standard_error: Any = None,
        centered: bool = True,
        likelihood: str = "normal",
    ) -> None:
        self.many = _is_list(groups, dimensions=1)
        self.groups, self._codes = (
            ((ONE_GROUP,), []) if groups is None else encode(groups if self.many else [groups])
        )
        self.priors = choose_priors(prior, self.groups, self._codes, expected_signals)
        self.centered = centered
        self.likelihood: Likelihood = likelihoods.get(likelihood)
        self.own_likelihoods: list[Likelihood] = []
        self.standard_error = check_standard_error(standard_error, None)
        self.scales = choose_scales(
            self.groups,
            self.priors,
            self._codes,
            scale=scale,
            tau=tau,
            shape=shape,
            expected_signals=expected_signals,
            standard_error=self.standard_error,
        )

    @classmethod
    def from_codes(
        cls,
        codes: np.ndarray | Sequence[np.ndarray],
        groups: Sequence[str],
        priors: Sequence[Prior],
        scales: Scales,
    ) -> "PIncModel":
        """The centred model from each predictor's position in ``groups``; a list of such for many."""
        model = cls()
        model.many = _is_list(codes, dimensions=1)
        model._codes = [np.asarray(each, dtype=int) for each in (codes if model.many else [codes])]
        model.groups, model.priors, model.scales = tuple(groups), tuple(priors), scales
        return model

    def codes(self, predictors: int, index: int = 0) -> np.ndarray:
        """The position in `groups` of each predictor of regression ``index``, which has that many."""
        if not self._codes:
            return np.zeros(predictors, dtype=int)
        if self.many and index >= len(self._codes):
            raise InputError(f"The model has groups for {len(self._codes)} regressions, and was given more.")
        codes = self._codes[index if self.many else 0]
        if len(codes) != predictors:
            raise InputError(
                f"Regression {index} has {predictors} predictors, but {len(codes)} group labels."
            )
        return codes

    def __call__(self, X: Any, y: Any = None, unshrunk: Any = None, weights: Any = None) -> None:
        """Run the model. Leave out ``y`` to predict it.

        ``unshrunk`` holds (n, k) standardised columns, such as one of ones, whose coefficients form the site
        of that name. ``weights`` are as in `hs_ppl.fit`.
        """
        listed = _is_list(X, dimensions=2)
        if self.many and not (listed and len(X) == len(self._codes)):
            raise InputError(f"The model is for {len(self._codes)} regressions: X must be a list of as many.")
        if listed and y is not None and len(y) != len(X):
            raise InputError(f"X holds {len(X)} regressions, so y must be a list of as many responses.")
        for index, design in enumerate(X if listed else [X]):
            response = y[index] if listed and y is not None else y
            design, response = _checked(design, response, index)
            codes = self.codes(design.shape[1], index)
            likelihood = self.own_likelihoods[index] if self.own_likelihoods else self.likelihood
            layout = Layout.of(codes, self.priors, self.scales, likelihood)
            extras = (
                each if each is None else jnp.asarray(each[index] if listed else each, dtype=float)
                for each in (unshrunk, weights)
            )
            standard_error = check_standard_error(self.standard_error, len(codes))
            with regression_scope(index, listed):
                regression(
                    design, response, codes, layout, self.scales, self.centered, standard_error, *extras
                )


def regression_scope(index: int, listed: bool) -> AbstractContextManager:
    """Prefix the sites of one regression among many with its number."""
    return scope(prefix=str(index)) if listed else nullcontext()


def _is_list(value: Any, dimensions: int) -> bool:
    """Whether this is a list of arrays with so many dimensions, rather than one such array."""
    return isinstance(value, list | tuple) and len(value) > 0 and np.ndim(value[0]) >= dimensions


def _checked(X: Any, y: Any, index: int) -> tuple[Any, Any]:
    X, y = jnp.asarray(X, dtype=float), None if y is None else jnp.asarray(y, dtype=float)
    if X.ndim != 2 or (y is not None and y.shape != X.shape[:1]):
        raise InputError(
            f"Regression {index} needs an X of shape (samples, predictors) and a y of shape (samples,); "
            f"got {X.shape} and {None if y is None else y.shape}."
        )
    return X, y
