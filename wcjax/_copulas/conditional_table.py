"""The conditional cdf of a copula that has only a density, as a look-up table on the logit scale.

`evaluation/table.py` chooses its window and size for each question, in NumPy. This one serves all
questions, so it can be traced and differentiated, and a vine can read it millions of times.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays import expit
from .._numerics.elementary import TINY, Real
from .._numerics.lookups import Stencil, stencil_at
from .._runtime.lanes import stored, take
from .._runtime.programs import to_device
from .._runtime.pytrees import constant, namespace, select
from .evaluation.star_scale import density_factors, kept_by_value
from .formulas import Formulas
from .mixture import components_of

REACH = 64.0  # The logit of about 1e-28.
_SIZE, _STRETCH = 512, 8.0
_HALF_WIDTH = math.asinh(REACH / _STRETCH)
_KNOTS = _STRETCH * np.sinh(_HALF_WIDTH * np.linspace(-1, 1, _SIZE))
_NEWTON_STEPS = 3


class ConditionalTable(NamedTuple):
    """The logit of P(Y ≤ y | X = x) at each pair of knots. Its methods are those of a copula."""

    levels: Float[Array, "x y"]
    errors: Float[Array, " x"]  # Of the probability, when it is read between the knots.

    def error_within(self, reach: Any) -> Any:
        """The largest error where the given logit is no further than this from 0."""
        xp = namespace(self, reach)
        return xp.where(np.abs(_KNOTS) <= reach, xp.asarray(self.errors), 0.0).max()

    def _conditional(self, x: Real, y: Real) -> Real:
        across, along = stored((_stencil(x), _stencil(y)))
        found = sum(w * self._at(across, along.first + i) for i, w in enumerate(along.weights))
        return found + (y - y.clip(-REACH, REACH))  # Past the last knot, the density is level.

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        across = stored(_stencil(x))

        def bisect(done: Array, cell: Array) -> Array:
            trial = cell + (_SIZE // 2 >> done).astype("int32")
            return jnp.where(self._at(across, trial) <= p, trial, cell)

        cell = jax.lax.fori_loop(0, int(math.log2(_SIZE)), bisect, jnp.zeros(p.shape, "int32"))
        cell = jnp.minimum(cell, _SIZE - 2)
        first = jnp.clip(cell - 1, 0, _SIZE - 4)
        a, b, c, d = stored([self._at(across, first + i) for i in range(4)])
        # The cubic through those four, by its differences.
        slope, bend, twist = b - a, (c - 2 * b + a) / 2, (d - 3 * c + 3 * b - a) / 6
        start = (cell - first).astype(float)
        t = start + 0.5
        for _ in range(_NEWTON_STEPS):
            excess = a + t * (slope + (t - 1) * (bend + (t - 2) * twist)) - p
            rate = slope + (2 * t - 1) * bend + (3 * t * (t - 2) + 2) * twist
            t = jnp.clip(t - excess / jnp.maximum(rate, 1e-9), start, start + 1)
        beyond = jnp.where(first == 0, jnp.minimum(p - a, 0), 0.0)
        beyond += jnp.where(first == _SIZE - 4, jnp.maximum(p - d, 0), 0.0)
        return _STRETCH * jnp.sinh(_HALF_WIDTH * (2 * (first + t) / (_SIZE - 1) - 1)) + beyond

    def _at(self, across: Stencil, knot: Array) -> Real:
        """The level at one knot of y for each x."""
        places = ((across.first + i) * _SIZE + knot for i in range(4))
        terms = (take(self.levels.ravel(), place) for place in places)
        return sum(map(jnp.multiply, across.weights, terms))  # type: ignore[return-value]


def _stencil(z: Real) -> Stencil:
    place = (jnp.arcsinh(z.clip(-REACH, REACH) / _STRETCH) / _HALF_WIDTH + 1) / 2
    return stencil_at(place * (_SIZE - 1), _SIZE - 1)


def _rule() -> tuple[np.ndarray, np.ndarray]:
    """Two Gauss nodes between each pair of knots, and each end knot for all that lies past it."""
    halves = np.diff(_KNOTS)[:, None] / 2
    nodes = _KNOTS[:-1, None] + halves * (1 + np.array([-1, 1]) / math.sqrt(3))
    weights, past = halves * expit(nodes) * expit(-nodes), expit(-REACH)
    return np.r_[-REACH, nodes.ravel(), REACH], np.r_[past, weights.ravel(), past]


def _tabulate(copula: Formulas) -> ConditionalTable:
    nodes, weights = _rule()
    masses: Any = 0.0
    for share, own in components_of(copula):
        star, by_x, by_y = density_factors(select(own, None), _KNOTS[None], nodes[None])
        masses = masses + star[0] * (share * by_x.T) * (by_y * weights[None])
    xp = namespace(masses)
    # Summing from both ends lets the cdf and its complement both keep their digits.
    below, above = masses.cumsum(axis=1)[:, ::2], masses[:, ::-1].cumsum(axis=1)[:, -2::-2]
    below, above = (xp.maximum(own, TINY) for own in (below, above))
    levels = xp.log(below) - xp.log(above)
    return to_device(
        ConditionalTable(levels, _errors(*constant((levels, below / (below + above)))))
    )


def _errors(levels: Any, cdf: Any) -> Any:
    """A cubic is out by about 3/128 of the fourth difference."""
    xp = namespace(levels)
    along_x, along_y = (xp.abs(xp.diff(levels, 4, axis=axis)) for axis in (0, 1))
    errors = (along_x[:, 2:-2] + along_y[2:-2]) * (cdf * (1 - cdf))[2:-2, 2:-2]
    return xp.pad(3 / 128 * errors.max(axis=1), 2, mode="edge")


tabulated = kept_by_value(_tabulate, 256)  # Enough for a fitted vine. Each takes 2 MB.
