"""The paper's ten families and two weights in NumPy, with their bounds and links.

A log-density takes the logits `s` and `t` of its two arguments, then its parameters. Each margin
is transformed before the two are broadcast, so a grid pays for a quantile once per node.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import special
from scipy.special import expit, log_expit

Bounds = Sequence[tuple[float, float]]
Vector = Sequence[float] | ndarray


def gaussian(s: ndarray, t: ndarray, rho: float) -> ndarray:
    x, y = (-np.sign(z) * special.ndtri(expit(-np.abs(z))) for z in (s, t))
    rest = 1 - rho**2
    return (2 * rho * x * y - rho**2 * (x**2 + y**2)) / (2 * rest) - np.log(rest) / 2


def student_t(s: ndarray, t: ndarray, rho: float, nu: float) -> ndarray:
    x, y = (-np.sign(z) * special.stdtrit(nu, expit(-np.abs(z))) for z in (s, t))
    rest = 1 - rho**2
    constant = special.gammaln([nu / 2 + 1, nu / 2, (nu + 1) / 2]) @ [1, 1, -2] - np.log(rest) / 2
    margins = (nu + 1) / 2 * (np.log1p(x**2 / nu) + np.log1p(y**2 / nu))
    joint = (nu + 2) / 2 * np.log1p((x**2 + y**2 - 2 * rho * x * y) / (nu * rest))
    return constant + margins - joint


def frank(s: ndarray, t: ndarray, alpha: float) -> ndarray:
    u, v = expit(s), expit(t)
    # exprel(x) = (eˣ − 1)/x divides α out, so α = 0 needs no case of its own.
    first, second = (p * special.exprel(-alpha * p) for p in (v, expit(-t)))
    root = np.exp(-alpha * u) * first + np.exp(-alpha * v) * second
    return np.log(special.exprel(-alpha)) - alpha * (u + v) - 2 * np.log(root)


def clayton(s: ndarray, t: ndarray, alpha: float) -> ndarray:
    x, y = -log_expit(s), -log_expit(t)
    log_sum = np.log1p(np.expm1(alpha * x) + np.expm1(alpha * y))
    return np.log1p(alpha) + (1 + alpha) * (x + y) - (2 + 1 / alpha) * log_sum


def joe(s: ndarray, t: ndarray, alpha: float) -> ndarray:
    x, y = log_expit(-s), log_expit(-t)
    total = np.exp(alpha * x) - np.exp(alpha * y) * np.expm1(alpha * x)
    return (1 / alpha - 2) * np.log(total) + (alpha - 1) * (x + y) + np.log(alpha - 1 + total)


def gumbel(s: ndarray, t: ndarray, alpha: float) -> ndarray:
    x, y = -log_expit(s), -log_expit(t)
    log_sum = np.log(x**alpha + y**alpha)
    exponent = np.exp(log_sum / alpha)
    margins = (x + (alpha - 1) * np.log(x)) + (y + (alpha - 1) * np.log(y))
    return margins - exponent + (1 / alpha - 2) * log_sum + np.log(exponent + (alpha - 1))


def inverted_gumbel(s: ndarray, t: ndarray, alpha: float) -> ndarray:
    return gumbel(-s, -t, alpha)


def husler_reiss(s: ndarray, t: ndarray, alpha: float) -> ndarray:
    x, y = -log_expit(s), -log_expit(t)
    shift = alpha / 2 * (np.log(x) - np.log(y))
    log_p, log_q = special.log_ndtr(1 / alpha + shift), special.log_ndtr(1 / alpha - shift)
    log_cross = np.log(alpha / (2 * y * np.sqrt(2 * np.pi))) - (1 / alpha + shift) ** 2 / 2
    return -x * np.expm1(log_p) - y * np.expm1(log_q) + np.logaddexp(log_p + log_q, log_cross)


def galambos(s: ndarray, t: ndarray, alpha: float) -> ndarray:
    x, y = -log_expit(s), -log_expit(t)
    ratio = x**alpha / y**alpha
    log_p, log_q = -np.log1p(ratio), -np.log1p(1 / ratio)
    overlap, power = x * np.exp(log_p / alpha), 1 + 1 / alpha
    cross = (1 + alpha) * np.exp(power * (log_p + log_q)) / overlap
    return overlap + np.log(np.expm1(power * log_p) * np.expm1(power * log_q) + cross)


def coles_tawn(s: ndarray, t: ndarray, alpha: float, beta: float) -> ndarray:
    x, y = -log_expit(s), -log_expit(t)
    total = alpha * y + beta * x
    q, rest = alpha * y / total, beta * x / total
    by_x, by_y = special.betainc(beta, alpha + 1, rest), special.betainc(alpha, beta + 1, q)
    log_cross = alpha * np.log(q) + beta * np.log(rest) - special.betaln(alpha, beta)
    cross = (alpha + beta) / total * np.exp(log_cross)
    # Far from the diagonal both terms can underflow.
    bracket = np.maximum(by_x * by_y + cross, np.finfo(float).tiny)
    return x * (1 - by_x) + y * (1 - by_y) + np.log(bracket)


class Parameter(NamedTuple):
    """Default bounds, and the link to the optimiser's scale with its inverse."""

    bounds: tuple[float, float]
    link: Callable = np.log
    inverse: Callable = np.exp


class Family(NamedTuple):
    log_density: Callable[..., ndarray]
    parameters: tuple[Parameter, ...]
    exchangeable: bool = True


def _above_one(upper: float) -> Parameter:
    return Parameter((1.0001, upper), lambda alpha: np.log(alpha - 1), lambda x: 1 + np.exp(x))


_RHO = Parameter((-0.99, 0.99), np.arctanh, np.tanh)
_THETA = Parameter((0.02, 200))

FAMILIES = {
    "gaussian": Family(gaussian, (_RHO,)),
    "student_t": Family(student_t, (_RHO, Parameter((2, 50)))),
    "frank": Family(frank, (Parameter((-35, 35), np.arcsinh, np.sinh),)),
    "clayton": Family(clayton, (Parameter((1e-4, 18)),)),
    "joe": Family(joe, (_above_one(18),)),
    "gumbel": Family(gumbel, (_above_one(10),)),
    "inverted_gumbel": Family(inverted_gumbel, (_above_one(10),)),
    "husler_reiss": Family(husler_reiss, (Parameter((0.1, 11)),)),
    "galambos": Family(galambos, (Parameter((0.05, 9)),)),
    "coles_tawn": Family(coles_tawn, (Parameter((0.02, 50)),) * 2, exchangeable=False),
}

LOG_WEIGHTS = {
    "power": lambda s, t, theta: theta * log_expit(s) + theta * log_expit(t),
    "exponential": lambda s, t, theta: -theta * expit(-s) * expit(-t),
}


def split(tail: str, body: str, parameters: Vector) -> tuple[list, list, float]:
    """A flat vector as the tail's parameters, the body's and θ."""
    count, body_count = len(FAMILIES[tail].parameters), len(FAMILIES[body].parameters)
    *both, theta = map(float, parameters)
    if len(both) != count + body_count:
        raise ValueError(f"{tail}+{body} takes {count + body_count + 1} parameters.")
    return both[:count], both[count:], theta


def maximise(
    log_density: Callable[[ndarray], ndarray],
    tail: str,
    body: str,
    start: Vector,
    bounds: Bounds | None,
    **settings: object,
) -> tuple[ndarray, float, int]:
    """Run `scipy.optimize.minimize` on the link scale, counting every likelihood evaluated."""
    from scipy.optimize import minimize

    kinds = (*FAMILIES[tail].parameters, *FAMILIES[body].parameters, _THETA)
    limits = [kind.bounds for kind in kinds] if bounds is None else bounds

    def natural(linked: ndarray) -> ndarray:
        return np.array([kind.inverse(x) for kind, x in zip(kinds, linked, strict=True)])

    result = minimize(
        lambda linked: -log_density(natural(linked)).sum(),
        [kind.link(x) for kind, x in zip(kinds, start, strict=True)],
        bounds=[kind.link(np.array(ends)) for kind, ends in zip(kinds, limits, strict=True)],
        **settings,
    )
    if not np.isfinite(result.fun):
        raise FloatingPointError(f"The {tail}+{body} fit failed at {natural(result.x)}.")
    return natural(result.x), -float(result.fun), result.nfev
