"""Three moves on the group scales τ, each holding something else fixed. Pinned groups never move."""

import numpy as np

from hs_ppl.engines.gibbs import density
from hs_ppl.engines.gibbs.state import Hierarchy, State, Target, accepts, prior_variances, stride
from hs_ppl.numerics import dense, gaussian
from hs_ppl.numerics.lanes import add_multiple, set_multiple
from hs_ppl.numerics.native import inner, part

_SHIFTS, _RESCALINGS = 3, 8
# The gamma prior of an empty group can have a tail that leaves floating point.
_LARGEST_LOG = 300.0


@part
def given_local_scales(
    rng: np.random.Generator, target: Target, state: State, work: gaussian.Factor
) -> float:
    """Move τ given λ, with β and σ integrated out (Johndrow et al. 2020).

    It leaves ``work`` factorised at the new τ, and returns yᵀM⁻¹y.
    """
    prior, design, variance = target.prior, target.design, np.empty(len(target.group))
    slab, moving = prior_variances(target, state.coordinate, state.log_tau, variance), 0
    codes = np.empty(len(prior.tau), np.int64)
    for code in range(len(codes)):
        codes[moving] = code
        moving += prior.random[code] and target.sizes[code] > 0
    if moving == 0:
        return gaussian.factorise(design, variance, work)[0]
    chosen = codes[int(rng.random() * moving)]
    if design.wide and prior.local.slab_precision[chosen] == 0:
        return _rescale(rng, target, state, chosen, variance, work)
    found, log_tau = gaussian.factorise(design, variance, work), state.log_tau.copy()
    log_ratio = -slab - _log_evidence(target, found)
    for code in codes[:moving]:
        log_tau[code] += stride(rng.random()) / np.sqrt(_information(target, code) * moving)
        log_ratio += _log_prior(prior, code, log_tau[code]) - _log_prior(prior, code, state.log_tau[code])
    other, slab = gaussian.workspace(design), prior_variances(target, state.coordinate, log_tau, variance)
    proposed = gaussian.factorise(design, variance, other)
    if not accepts(log_ratio + slab + _log_evidence(target, proposed), rng.random()):
        return found[0]
    for code in codes[:moving]:
        state.log_tau[code] = log_tau[code]
    set_multiple(work.upper.reshape(-1), 1.0, other.upper.reshape(-1))
    set_multiple(work.whitened, 1.0, other.whitened)
    set_multiple(work.scale, 1.0, other.scale)
    return proposed[0]


@part
def _rescale(
    rng: np.random.Generator,
    target: Target,
    state: State,
    code: int,
    variance: np.ndarray,
    work: gaussian.Factor,
) -> float:
    """In the n × n form one group's τ only multiplies its part of M, so each further step costs n³ / 3."""
    design, side, own = target.design, len(work.upper), np.zeros(len(variance))
    for t in range(len(own)):
        work.scale[t] = np.sqrt(variance[t])
        if target.group[t] == code:
            own[t], variance[t] = variance[t], 0
    inside, outside = dense.zeros(side, side), dense.zeros(side, side)
    gaussian.add_outer_products(design, own, inside, work.chunk)
    gaussian.add_outer_products(design, variance, outside, work.chunk)
    shift, best, residual = 0.0, -np.inf, np.nan
    for turn in range(_RESCALINGS + 2):
        step = stride(rng.random()) / np.sqrt(_information(target, code)) if 0 < turn <= _RESCALINGS else 0.0
        set_multiple(work.upper.reshape(-1), np.exp(2 * (shift + step)), inside.reshape(-1))
        add_multiple(work.upper.reshape(-1), 1.0, outside.reshape(-1))
        found = gaussian.conclude(design, work)
        value = _log_evidence(target, found) + _log_prior(
            target.prior, code, state.log_tau[code] + shift + step
        )
        if step == 0 or accepts(value - best, rng.random()):
            shift, best, residual = shift + step, value, found[0]
    state.log_tau[code] += shift
    for t in range(len(own)):
        work.scale[t] *= np.exp(shift) if own[t] else 1.0
    return residual


@part
def given_products(rng: np.random.Generator, target: Target, state: State) -> None:
    """Multiply τ and divide λ by the same factor, which the likelihood does not see."""
    prior, local = target.prior, target.prior.local
    for code in range(len(prior.tau)):
        if not (prior.random[code] and density.is_logarithmic(local, code)):
            continue
        information = target.sizes[code] / (3 * local.spread[code] ** 2) + _prior_information(prior, code)
        shift, best = 0.0, 0.0
        for turn in range(_SHIFTS + 1):
            trial = shift + 1.5 * stride(rng.random()) / np.sqrt(information) if turn else 0.0
            value = _log_prior(prior, code, state.log_tau[code] + trial)
            for t, own in enumerate(target.group):
                if own == code:
                    value += density.log_prob(local, own, state.coordinate[t] - trial)
            if turn == 0 or accepts(value - best, rng.random()):
                shift, best = trial, value
        state.log_tau[code] += shift
        for t, own in enumerate(target.group):
            state.coordinate[t] -= shift * (own == code)


@part
def given_beta(rng: np.random.Generator, target: Target, state: State) -> None:
    """The conjugate draw of τ. A half-Cauchy τ has τ⁻² ~ Gamma(½, ξ) with ξ ~ Gamma(½, 1)."""
    prior, squares = target.prior, np.zeros(len(state.log_tau))
    for t, code in enumerate(target.group):
        if code >= 0 and prior.random[code]:
            scale = (
                state.sigma[0] * prior.tau[code] * density.local_scale(prior.local, code, state.coordinate[t])
            )
            squares[code] += (state.beta[t] / scale) ** 2
    for code in range(len(squares)):
        if prior.random[code]:
            shape = rate = prior.shape[code]
            if prior.half_cauchy:
                shape, rate = 0.5, rng.standard_exponential() / (1 + np.exp(-2 * state.log_tau[code]))
            shape += target.sizes[code] / 2
            # Gamma(a) is Gamma(a + 1) times U^(1/a), whose logarithm stays finite for a tiny a.
            log_gamma = np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential() / shape
            state.log_tau[code] = min((np.log(rate + squares[code] / 2) - log_gamma) / 2, _LARGEST_LOG)


@inner
def _log_evidence(target: Target, found: tuple[float, float]) -> float:
    shape = target.prior.noise_shape + target.design.rows / 2
    return -found[1] / 2 - shape * np.log(target.prior.noise_rate + found[0] / 2)


@inner
def _log_prior(prior: Hierarchy, code: int, log_tau: float) -> float:
    if prior.half_cauchy:
        return -abs(log_tau) - np.log1p(np.exp(-2 * abs(log_tau)))
    return -prior.shape[code] * (np.expm1(-2 * log_tau) + 2 * log_tau)


@inner
def _prior_information(prior: Hierarchy, code: int) -> float:
    return 0.5 if prior.half_cauchy else 4 * prior.shape[code]


@inner
def _information(target: Target, code: int) -> float:
    """A rough precision of log τ given λ."""
    return min(target.sizes[code], target.design.rows) / 8 + _prior_information(target.prior, code)
