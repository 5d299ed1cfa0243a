"""The spline: the copula of exp S, for a smooth surface S over the normal scores."""

import math
from statistics import NormalDist
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._errors import InputError
from ..._numerics import splines
from ..._numerics.elementary import Real, expm1, inside_unit, log_sigmoid
from ..._numerics.normal import normal_quantile
from ..._numerics.quadrature import Grid, grid_rule
from ..base import Copula
from ..blend.line_masses import line_masses
from ..blend.normalised import AbstractNormalised
from ..evaluation.star_margins import GRID
from ..formulas import Formulas, Limits, Proposer
from ..parameters import Parameter, as_field
from ..sampling import by_rejection

SMALLEST, LARGEST = 8, 32
_CELLS_A_KNOT = 8
_COEFFICIENTS = Parameter(
    -math.inf, math.inf, False, (-1e5, 1e5), 0.0, ("size", "size"), is_penalised=True
)


def size_for(n: int) -> int:
    """Knots a side: enough to reach about as far as the normal scores of n rows."""
    return 8 if n < 300 else 12 if n < 5000 else 16 if n < 200_000 else 20


def spacing(size: int) -> float:
    """The normal score between two knots. Saved models depend on this formula."""
    return 2.12 * math.sqrt(size) / (size - 1)


def knots(size: int) -> Float[np.ndarray, " size"]:
    """Their normal scores."""
    return (np.arange(size) - (size - 1) / 2) * spacing(size)


def position(logits: Real, size: int) -> Real:
    return normal_quantile(logits) / spacing(size) + (size - 1) / 2


class Surface(Formulas):
    """exp S, which is neither normalised nor uniform in its margins."""

    coefficients: Float[Array, "size size"]

    def _log_density(self, x: Real, y: Real) -> Real:
        size = len(self.coefficients)
        return splines.surface(self.coefficients, position(x, size), position(y, size))

    def _proposer(self) -> Proposer:
        """Points from a ceiling that is level on each of many small cells."""
        size, beyond = len(self.coefficients), splines.HALF_SUPPORT - 1
        cells = (size - 1 + 2 * beyond) * _CELLS_A_KNOT
        edges = np.linspace(-beyond, size - 1 + beyond, cells + 1)
        # The surface is level past the edges, so the outer cells can run to 0 and to 1.
        scores = (edges[1:-1] - (size - 1) / 2) * spacing(size)
        cuts = np.array([0.0, *map(NormalDist().cdf, scores), 1.0])
        widths = np.where(cuts[1:] < 0.5, np.diff(cuts), np.diff(cuts)[::-1])
        ceilings = splines.ceilings(self.coefficients, edges).ravel()
        totals = jnp.cumsum(jnp.exp(ceilings - ceilings.max()) * np.outer(widths, widths).ravel())

        def propose(key: PRNGKeyArray, n: int) -> tuple[Real, Array]:
            choice, coin, *within = inside_unit(jax.random.uniform(key, (4, n)))
            cell = jnp.searchsorted(totals, choice * totals[-1])
            index, share = jnp.stack(jnp.divmod(cell, len(widths))), jnp.stack(within)
            below, width, above = (jnp.asarray(own)[index] for own in (cuts, widths, cuts[-2::-1]))
            x, y = points = jnp.log((below + share * width) / (above + (1 - share) * width))
            return points, coin < jnp.exp(self._log_density(x, y) - ceilings[cell])

        return propose

    def _edge_remainders(self, power: Real) -> Float[Array, "2"]:
        z, weights = map(jnp.asarray, grid_rule(GRID))
        edge = jnp.asarray(700.0)
        at_edges = jnp.exp(jnp.stack([self._log_density(edge, z), self._log_density(z, edge)]))
        return -(expm1(power * log_sigmoid(z)) * at_edges) @ weights


class Spline(AbstractNormalised):
    """The copula of exp S, where S is a tensor-product spline in Φ⁻¹(u) and Φ⁻¹(v).

    S levels off beyond its knots, so on its own it has the far corners of independence.
    """

    coefficients: Any = as_field(_COEFFICIENTS)
    size: int = eqx.field(static=True, default=SMALLEST)

    def __check_init__(self) -> None:
        if not SMALLEST <= self.size <= LARGEST:
            raise InputError(f"A spline has {SMALLEST} to {LARGEST} knots a side; got {self.size}.")

    def _as_body(self) -> Surface:
        return Surface(self.coefficients)

    def _log_star(self, x: Real, y: Real) -> Real:
        return self._as_body()._log_density(x, y)

    def _line_masses(self, grid: Grid) -> list[Real]:
        return line_masses(self._as_body(), 1.0, jnp.asarray(grid_rule(grid)), symmetric=False)

    def _draw(self, key: PRNGKeyArray, n: int) -> Float[Array, "2 n"]:
        margins, (s, t) = self._margins(), by_rejection(self._as_body()._proposer(), key, n, n)
        return jnp.stack([margins.cdf(0, s)[0], margins.cdf(1, t)[0]])

    def _transposed(self) -> Copula:
        return Spline(self.coefficients.T, self.size)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        return 0.0, 0.5


def splines_in(copula: Copula) -> list[Spline]:
    nodes = jax.tree.leaves(copula, is_leaf=lambda node: isinstance(node, Spline))
    return [node for node in nodes if isinstance(node, Spline)]


def with_spline(copula: Copula, coefficients: Float[np.ndarray, "size size"]) -> Copula:
    """The same model with another surface, which may differ in size."""
    spline = Spline(coefficients, len(coefficients))
    return jax.tree.map(
        lambda node: spline if isinstance(node, Spline) else node,
        copula,
        is_leaf=lambda node: isinstance(node, Spline),
    )
