"""Baseline A: the paper's method. Nested adaptive quadrature, a spline for F⁻¹, Nelder–Mead.

F is integrated up to 50 evenly spaced knots, a cubic spline through them gives F⁻¹, and the
marginal density takes one more integral for each distinct value in the data. It is as quick as
that method allows in Python: the densities use `math` on scalars, terms in u are computed outside
the integral over v, F accumulates from knot to knot, and both variables share one margin, as all
four families here are exchangeable.

Very near a corner the quadrature can miss the density's ridge. The log-density there is then far
off, or NaN with a warning from SciPy.
"""

from collections.abc import Callable
from itertools import pairwise
from math import exp, log, sqrt
from statistics import NormalDist

import numpy as np
from numpy import ndarray
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

from benchmarks.baselines.families import Bounds, Vector, maximise, split

KNOTS = 50
# The default of R's `integrate`. SciPy's own is 8,000 times tighter, and would be slower.
TOLERANCE = np.finfo(float).eps ** 0.25

Section = Callable[[float], float]
_normal_quantile = NormalDist().inv_cdf


# Each of these takes u and a parameter, and returns a function of v.
def _gaussian(u: float, rho: float) -> Section:
    centre, variance = rho * _normal_quantile(u), 1 - rho * rho
    height = 1 / sqrt(variance)

    def density(v: float) -> float:
        y = _normal_quantile(v)
        return height * exp((y * y - (y - centre) ** 2 / variance) / 2)

    return density


def _clayton(u: float, alpha: float) -> Section:
    a, power = u**-alpha, -1 - 1 / alpha
    rest, height = a - 1, (1 + alpha) * a / u

    def density(v: float) -> float:
        b = v**-alpha
        total = rest + b
        return height * total**power * b / total / v

    return density


def _joe(u: float, alpha: float) -> Section:
    a, power = (1 - u) ** alpha, 1 / alpha - 1
    height = a / (1 - u)

    def density(v: float) -> float:
        b = (1 - v) ** alpha
        total = a + b - a * b
        return height * total**power * b / total / (1 - v) * (alpha - 1 + total)

    return density


def _gumbel(u: float, alpha: float) -> Section:
    x = -log(u)
    a, power = x**alpha, 1 / alpha
    height = a / (x * u)

    def density(v: float) -> float:
        y = -log(v)
        b = y**alpha
        total = a + b
        root = total**power
        return height / total * b / total / (y * v) * exp(-root) * root * (root + alpha - 1)

    return density


DENSITIES = {"gaussian": _gaussian, "clayton": _clayton, "joe": _joe, "gumbel": _gumbel}
WEIGHTS = {
    "power": lambda u, theta: lambda v: (u * v) ** theta,
    "exponential": lambda u, theta: lambda v: exp(-theta * (1 - u) * (1 - v)),
}


def log_density(tail: str, body: str, weight: str, parameters: Vector, uv: ndarray) -> ndarray:
    """The weighted copula's log-density at each row of `uv`."""
    if not {tail, body} <= DENSITIES.keys():
        raise ValueError(f"This baseline has {', '.join(DENSITIES)}; got {tail} and {body}.")
    (tail_parameter,), (body_parameter,), theta = split(tail, body, parameters)

    def blend(u: float) -> Section:
        tail_at, body_at = DENSITIES[tail](u, tail_parameter), DENSITIES[body](u, body_parameter)
        weight_at = WEIGHTS[weight](u, theta)

        def density(v: float) -> float:
            share = weight_at(v)
            return share * tail_at(v) + (1 - share) * body_at(v)

        return density

    def margin(u: float) -> float:
        return _integrate(blend(u), 0, 1)

    knots = np.linspace(0, 1, KNOTS)
    mass = np.cumsum([0, *(_integrate(margin, a, b) for a, b in pairwise(knots))])
    constant = mass[-1]
    # The spline can overshoot an end of the unit interval.
    points = np.clip(CubicSpline(mass / constant, knots)(uv), 1e-12, 1 - 1e-12)
    margin_at = {u: margin(u) for u in np.unique(points).tolist()}
    return np.log(
        [constant * blend(u)(v) / (margin_at[u] * margin_at[v]) for u, v in points.tolist()]
    )


def fit(
    tail: str,
    body: str,
    weight: str,
    uv: ndarray,
    start: Vector,
    bounds: Bounds | None = None,
    *,
    max_evaluations: int | None = None,
) -> tuple[ndarray, float, int]:
    """The parameters, the log-likelihood and the number of likelihoods evaluated.

    If that number reaches `max_evaluations`, the result is the best point so far, not a maximum.
    """
    return maximise(
        lambda parameters: log_density(tail, body, weight, parameters, uv),
        tail,
        body,
        start,
        bounds,
        method="Nelder-Mead",
        options={"maxfev": max_evaluations},
    )


def _integrate(function: Section, lower: float, upper: float) -> float:
    return quad(function, lower, upper, epsabs=TOLERANCE, epsrel=TOLERANCE, limit=100)[0]
