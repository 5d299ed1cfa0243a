"""What a built-in family implements: pure formulas in the logits x and y of u and v.

Only `_log_density` is needed. The rest follow from it numerically, and a family overrides those
that it has in closed form. All of them broadcast.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .._errors import InputError
from .._numerics.elementary import Real, inside_unit, logit
from .._numerics.quadrature import GRADED_NODES, grid_rule, log_integral
from .._numerics.roots import increasing_root
from .._numerics.spans import Span
from . import integrals
from .parameters import Component

Limits = tuple[Any, Any]
# From a key and a count to the logits of so many points, and which of them to keep.
Proposer = Callable[[PRNGKeyArray, int], tuple[Float[Array, "2 n"], Array]]


class UnknownLimitError(InputError):
    """The limit of χ(r) or η(r) has not been derived for this copula."""


class Formulas(Component):
    # Block sizes for methods that cost one and two integrals a point.
    _conditional_blocks: ClassVar[tuple[int, ...]] = (16, 256)
    _orthant_blocks: ClassVar[tuple[int, ...]] = (4,)
    _is_tabulated: ClassVar[bool] = True  # Whether a table of the density beats those integrals.
    _line_cost: ClassVar[int] = 256  # How many of a table's nodes `_log_star_line` is worth.
    _has_own_scale: ClassVar[bool] = False  # Whether `_log_star` differs from `_log_density`.

    @abc.abstractmethod
    def _log_density(self, x: Real, y: Real) -> Real: ...

    def _conditional(self, x: Real, y: Real) -> Real:
        """The logit of P(Y ≤ y | X = x)."""
        return integrals.conditional_from_density(self._log_density, self._ridges, x, y)

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        """The y at which `_conditional` is p."""
        start = jax.lax.stop_gradient(p + 0 * x)
        return increasing_root(lambda y: self._conditional(x, y) - p, start, -700.0, 700.0)

    def _log_orthant(self, x: Real, y: Real, sides: Real) -> Real:
        """The log of the mass above (side 1) or below (side −1) each of x and y."""
        v = Span(low=y[..., None]).where(sides[1] > 0, Span(high=y[..., None]))
        return log_integral(
            lambda s: self._log_star_line(sides[0] * s, v, GRADED_NODES),
            Span(sides[0] * x),
            self._ridges(y, 1),
        )

    def _log_star_mass(self, u: Span, v: Span, nodes: int) -> Real:
        """The log of `_star_density`'s integral over one rectangle, by rules of so many nodes."""
        ridges = [ridge for end in v for ridge in self._ridges(end, 1)]
        return log_integral(lambda s: self._log_star_line(s, v, nodes), u, ridges, nodes)

    def _log_star_line(self, x: Real, v: Span, nodes: int) -> Real:
        """The log of its integral over the span `v`, at each x."""
        return integrals.line_from_density(self._log_star, self._ridges, x, v, nodes)

    def _ridges(self, z: Real, axis: int = 0) -> list[Real]:
        """Where, up to sign, `_log_star` may peak along the line on which this axis is z."""
        return [z, *self._off_diagonal_ridges(z, axis)]

    def _off_diagonal_ridges(self, z: Real, axis: int) -> list[Real]:
        return []

    def _log_star(self, x: Real, y: Real) -> Real:
        """The log of a density, normalised or not, whose copula this is. It may be cheaper."""
        return self._log_density(x, y)

    def _star_density(self, x: Real, y: Real) -> Real:
        return jnp.exp(self._log_star(x, y))

    def _correlations(self) -> Float[Array, "2"]:
        """Kendall's τ and Spearman's ρ."""
        z = jnp.asarray(grid_rule(integrals.CORRELATION_GRID)[0])
        return integrals.correlations_from_density(log_density_on_grid(self, z[:, None], z[None]))

    def _draw(self, key: PRNGKeyArray, n: int) -> Float[Array, "2 n"]:
        """The logits of n draws."""
        x, p = logit(inside_unit(jax.random.uniform(key, (2, n))))
        size = min(n, self._conditional_blocks[-1])
        blocks = x.reshape(-1, size), p.reshape(-1, size)
        return jnp.stack([x, jax.lax.map(lambda b: self._conditional_inverse(*b), blocks).ravel()])

    def _draw_labelled(self, key: PRNGKeyArray, n: int) -> tuple[Float[Array, "2 n"], Array]:
        """`_draw`, and which draws came from a blend's tail."""
        return self._draw(key, n), jnp.zeros(n, bool)

    def _proposer(self) -> Proposer:
        """A way to propose draws by rejection. A copula's own are all kept."""
        return lambda key, n: (self._draw(key, n), jnp.ones(n, bool))

    def _as_body(self) -> "Formulas":
        """The density that a blend mixes with its tail."""
        return self

    def _unrotated(self) -> tuple["Formulas", int, int]:
        """The copula before any rotation, and the signs of x and y."""
        return self, 1, 1

    def _for_grid(self) -> Any:
        """What to evaluate on a square quadrature grid. Only a density with a cusp differs."""
        return self

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        """χ and η in the corner on these sides: (1, 1) is the upper one."""
        raise self._unknown_limit()

    def _edge_moment(self, power: Real) -> Any:
        """The limit of E[V^power | U = u] as u → 1, which a blend's χ depends on.

        If that of E[U^power | V = v] differs, it is the second of a pair.
        """
        raise self._unknown_limit()

    def _edge_remainders(self, power: Real) -> Any:
        """The limit of ∫ (1 − v^power) c(u, v) dv as u → 1; or a pair, as for `_edge_moment`."""
        return 1 - self._edge_moment(power)

    def _unknown_limit(self) -> UnknownLimitError:
        return UnknownLimitError(
            f"The limits of χ and η are not known for {self!r}. Look at chi(r) and eta(r) for r "
            "near 1 instead."
        )


def log_density_on_grid(copula: Formulas, x: Real, y: Real) -> Real:
    """log c at the pairs of a square quadrature grid's logits."""
    return copula._for_grid()._log_density(x, y)
