"""The guide q(β) q(λ) q(τ) q(σ), starting from a closed-form solution."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from hs_ppl.errors import InputError
from hs_ppl.guide.local_scales import local_factor
from hs_ppl.model.pinc import PIncModel, regression_scope
from hs_ppl.model.sites import Layout
from hs_ppl.priors.distributions import GammaPower


class Solution(NamedTuple):
    """The variational parameters of one regression.

    Attributes
    ----------
    mean, scale_tril
        The mean of q(β) and the lower Cholesky factor of its covariance.
    log_l
        log l of each q(λ) ∝ λ⁻¹ exp(−l / λ²) p(λ). Not used for ridge.
    tau_shape, tau_rate
        a* and b* of each group's q(τ⁻²). Not used where τ is fixed.
    noise_shape, noise_rate
        c* and d* of q(σ⁻²).
    unshrunk
        If the model has such coefficients: the ``baseline``, ``overlap`` and ``root`` of their normal
        distribution given β and σ, as in `Linearised`.
    """

    mean: np.ndarray
    scale_tril: np.ndarray
    log_l: np.ndarray
    tau_shape: np.ndarray
    tau_rate: np.ndarray
    noise_shape: float
    noise_rate: float
    unshrunk: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None


class MeanFieldGuide:
    """A NumPyro guide for a centred `PIncModel`. A VB fit has one as ``fit.guide``.

    Its parameters start at the solution, and SVI can move them. It ignores the arguments that it is
    called with, so ``Predictive`` on new data refits nothing.

    Parameters
    ----------
    model
        The model that the solution belongs to.
    solution
        A `Solution`, or a list of them if the model is called with lists.
    """

    def __init__(self, model: PIncModel, solution: Solution | Sequence[Solution]) -> None:
        if not isinstance(model, PIncModel):
            raise InputError(
                "The closed-form guide is for PIncModel. "
                "For any other model use NUTS or one of NumPyro's autoguides."
            )
        if not model.centered:
            raise InputError("The guide pairs with the centred model; build it with centered=True.")
        self.model = model
        self._listed = not isinstance(solution, Solution)
        solutions = [solution] if isinstance(solution, Solution) else solution
        self._factors = [_Factors(model, index, each) for index, each in enumerate(solutions)]

    @classmethod
    def from_data(cls, model: PIncModel, X: Any, y: Any) -> "MeanFieldGuide":
        """The guide at the optimum of the bound for this model and these arguments of it.

        Examples
        --------
        >>> import numpy as np, hs_ppl as hs
        >>> X = np.random.default_rng(0).normal(size=(40, 6))
        >>> guide = hs.MeanFieldGuide.from_data(hs.PIncModel(tau=0.1), X[:, 1:], X[:, 0])
        """
        # The engines lie above the guide, and this is the one call upwards.
        return import_module("hs_ppl.api.numpyro_layer").solved_guide(model, X, y)

    def __call__(self, X: Any = None, y: Any = None, unshrunk: Any = None, weights: Any = None) -> None:
        """Sample the model's latent sites."""
        for index, factors in enumerate(self._factors):
            with regression_scope(index, self._listed):
                factors.sample()


class _Factors:
    """The factors of one regression."""

    def __init__(self, model: PIncModel, index: int, solution: Solution) -> None:
        self.solution, self.binary = solution, model.likelihood.binary
        layout = Layout.of(model.codes(len(solution.mean), index), model.priors, model.scales)
        self.random = np.array(layout.random, dtype=int)
        self.tau_site = layout.tau_site(len(model.groups), centered=True)
        log_l = np.asarray(solution.log_l, dtype=float)
        self.local = [
            (site, log_l[members], local_factor(prior, log_l[members]))
            for site, prior, members in layout.local_sites(centered=True)
        ]

    def sample(self) -> None:
        solution = self.solution
        sigma = 1.0 if self.binary else _sample_scale("sigma", solution.noise_shape, solution.noise_rate)
        if self.random.size:
            shape, rate = np.asarray(solution.tau_shape), np.asarray(solution.tau_rate)
            _sample_scale(self.tau_site, shape[self.random], rate[self.random])
        for site, log_l, factor in self.local:
            numpyro.sample(site, factor(_param(f"{site}_log_l", log_l)).to_event(1))
        mean = _param("beta_mean", solution.mean)
        scale_tril = _param("beta_scale_tril", solution.scale_tril, constraints.scaled_unit_lower_cholesky)
        beta = numpyro.sample("beta", dist.MultivariateNormal(mean, scale_tril=scale_tril))
        if solution.unshrunk is not None:
            baseline, overlap, root = solution.unshrunk
            centre = _param("unshrunk_baseline", baseline) - beta @ _param("unshrunk_overlap", overlap).T
            spread = jnp.reshape(sigma, (*jnp.shape(sigma), 1, 1)) * np.linalg.cholesky(root @ root.T)
            numpyro.sample("unshrunk", dist.MultivariateNormal(centre, scale_tril=spread))


def _sample_scale(site: str, shape: Any, rate: Any) -> Any:
    """Sample scales whose inverse squares are gamma."""
    shape = _param(f"{site}_shape", shape, constraints.positive)
    rate = _param(f"{site}_rate", rate, constraints.positive)
    return numpyro.sample(site, GammaPower(shape, rate, -0.5).to_event(jnp.ndim(shape)))


def _param(name: str, value: Any, constraint: constraints.Constraint = constraints.real) -> Any:
    return numpyro.param(name, jnp.asarray(value, dtype=float), constraint=constraint)
