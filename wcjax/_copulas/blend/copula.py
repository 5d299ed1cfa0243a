"""The weighted copula of André, Wadsworth and O'Hagan."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpy.typing import ArrayLike

from ..._errors import InputError
from ..._numerics.elementary import Real, expm1, logit, sigmoid
from ..._numerics.quadrature import Grid, grid_rule
from ..._runtime.programs import compiled
from ..._runtime.rowwise import map_rows
from ..base import Copula
from ..evaluation.pointwise import CHEAP_BLOCKS
from ..evaluation.star_margins import GRID, StarMargins, star_margins
from ..formulas import Limits, UnknownLimitError
from ..guards import public
from ..inputs import as_points
from ..sampling import by_rejection, draw
from .line_masses import line_masses, log_mixture, shares_on_grid
from .normalised import AbstractNormalised
from .weights import ExponentialWeight, PowerWeight, Weight

_FAR = 300.0  # A logit at which a tail has reached its limit.


class WeightedCopula(AbstractNormalised):
    """The copula of the density c* = (π c_t + (1 − π) c_b) / K.

    The margins of c* are not uniform, so c(u, v) = c*(s, t) / (f_U(s) f_V(t)), where
    s = F_U⁻¹(u) and t = F_V⁻¹(v). The methods named `star_` describe c* itself. A spline body
    takes the place of c_b with its own surface, exp S.
    """

    tail: Copula
    body: Copula
    weight: Weight
    _is_composite: ClassVar[bool] = True

    def __check_init__(self) -> None:
        for role, kind, example in (
            ("tail", Copula, "wc.Gumbel(2.0)"),
            ("body", Copula, "wc.Gaussian(0.6)"),
            ("weight", Weight, "wc.PowerWeight(1.5)"),
        ):
            if not isinstance(getattr(self, role), kind):
                raise InputError(
                    f"The {role} must be a {kind.__name__.lower()} with its parameters, such as "
                    f"{example}; got {getattr(self, role)!r}."
                )

    @property
    def name(self) -> str:
        tail, body = (f"({c.name})" if "+" in c.name else c.name for c in (self.tail, self.body))
        return f"{tail}+{body}:{self.weight.name}"

    @public
    def normalising_constant(self) -> Float[Array, ""]:
        """K."""
        return _constants(self)[0]

    @public
    def tail_share(self) -> Float[Array, ""]:
        """K_t / K: the probability that a point comes from the tail copula."""
        return _constants(self)[1]

    @public
    def star_pdf(self, uv: ArrayLike) -> Float[Array, "*batch"]:
        """c*(u, v)."""
        return self._star(uv, 0)

    @public
    def star_marginal_pdf(self, uv: ArrayLike) -> Float[Array, "*batch 2"]:
        """f_U(u) and f_V(v)."""
        return self._star(uv, slice(1, 3))

    @public
    def star_marginal_cdf(self, uv: ArrayLike) -> Float[Array, "*batch 2"]:
        """F_U(u) and F_V(v)."""
        return self._star(uv, slice(3, 5))

    @public
    def star_marginal_ppf(self, uv: ArrayLike) -> Float[Array, "*batch 2"]:
        """F_U⁻¹(u) and F_V⁻¹(v)."""
        return self._star(uv, slice(5, 7))

    @public
    def sample_with_components(
        self, seed_or_key: int | PRNGKeyArray, n: int
    ) -> tuple[Float[Array, "n 2"], Bool[Array, " n"]]:
        """The draws of `sample`, and for each whether it came from the tail copula."""
        return draw(self, seed_or_key, n)

    def _star(self, uv: ArrayLike, columns: int | slice) -> Real:
        everything = map_rows(_describe_star, self, as_points(uv), CHEAP_BLOCKS)
        return everything[..., columns]

    def _line_masses(self, grid: Grid) -> list[Real]:
        return list(map(jnp.add, *self._parts_on(grid)))

    def _margins(self) -> StarMargins:
        tails, bodies = self._parts_on(GRID)
        margins = star_margins(list(map(jnp.add, tails, bodies)), GRID)
        tail_mass = tails[0] @ jnp.asarray(grid_rule(GRID)[1])
        return margins._replace(tail_share=tail_mass / jnp.exp(margins.log_constant))

    def _parts_on(self, grid: Grid) -> tuple[list[Real], list[Real]]:
        """The tail's part of `_line_masses`, and the body's."""
        rule = jnp.asarray(grid_rule(grid))
        symmetric = self._transposed() is self
        to_tail, to_body = shares_on_grid(self.weight, rule)
        tails = line_masses(self.tail, to_tail, rule, symmetric)
        return tails, line_masses(self.body._as_body(), to_body, rule, symmetric)

    def _log_star(self, x: Real, y: Real) -> Real:
        return log_mixture(
            self.weight._log_weight(x, y),
            self.tail._log_density(x, y),
            self.body._as_body()._log_density(x, y),
        )

    def _star_density(self, x: Real, y: Real) -> Real:
        log_weight = self.weight._log_weight(x, y)
        tail = jnp.exp(log_weight + self.tail._log_density(x, y))
        return tail - expm1(log_weight) * jnp.exp(self.body._as_body()._log_density(x, y))

    def _off_diagonal_ridges(self, z: Real, axis: int) -> list[Real]:
        return self.tail._off_diagonal_ridges(z, axis) + self.body._off_diagonal_ridges(z, axis)

    def _draw(self, key: PRNGKeyArray, n: int) -> Float[Array, "2 n"]:
        return self._draw_labelled(key, n)[0]

    def _draw_labelled(self, key: PRNGKeyArray, n: int) -> tuple[Float[Array, "2 n"], Array]:
        """Choose each draw's component, fill both by rejection, and make the margins uniform."""
        margins = self._margins()
        label_key, tail_key, body_key = jax.random.split(key, 3)
        from_tail = jax.random.uniform(label_key, (n,)) < margins.tail_share
        tail_rank = jnp.cumsum(from_tail)
        tail = self._accepted(True, tail_key, tail_rank[-1], n)
        body = self._accepted(False, body_key, n - tail_rank[-1], n)
        s, t = jnp.where(
            from_tail[None, :], tail[:, tail_rank - 1], body[:, jnp.arange(n) - tail_rank]
        )
        return jnp.stack([margins.cdf(0, s)[0], margins.cdf(1, t)[0]]), from_tail

    def _accepted(self, is_tail: bool, key: PRNGKeyArray, wanted: Array, n: int) -> Real:
        """n slots, of which the first `wanted` hold draws from π c_t or from (1 − π) c_b."""
        propose = (self.tail if is_tail else self.body._as_body())._proposer()

        def weighed(key: PRNGKeyArray, size: int) -> tuple[Real, Array]:
            draw_key, coin_key = jax.random.split(key)
            points, is_sound = propose(draw_key, size)
            weights = jnp.exp(self.weight._log_weight(*points))
            return points, is_sound & ((jax.random.uniform(coin_key, (size,)) < weights) == is_tail)

        return by_rejection(weighed, key, wanted, n)

    def _for_grid(self) -> Copula:
        tail, body = self.tail._for_grid(), self.body._for_grid()
        if tail is self.tail and body is self.body:
            return self
        return WeightedCopula(tail, body, self.weight)

    def _transposed(self) -> Copula:
        tail, body, weight = (
            self.tail._transposed(),
            self.body._transposed(),
            self.weight._transposed(),
        )
        if tail is self.tail and body is self.body and weight is self.weight:
            return self
        return WeightedCopula(tail, body, weight)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        """Near (1, 1) the tail has all the weight, so χ is its χ divided by the limit of K f_U.

        The body's mass there is thinned by 1 − π, which is of order 1 − r for the power weight
        and (1 − r)² for the exponential one.
        """
        weight = self.weight
        if min(u_side, v_side) < 0 or type(weight) not in (PowerWeight, ExponentialWeight):
            raise self._unknown_limit()
        edges: Any = jnp.ones(())
        order = 2
        try:
            chi, tail_eta = self.tail._corner_limits(1, 1)
            _, body_eta = self.body._corner_limits(1, 1)
            if isinstance(weight, PowerWeight):
                remainders = self.body._as_body()._edge_remainders(weight.theta)
                edges = jnp.add(remainders, self.tail._edge_moment(weight.theta))
                order = 1
        except UnknownLimitError:
            raise self._unknown_limit() from None
        eta = jnp.maximum(tail_eta, body_eta / (1 + order * body_eta))
        # If a marginal density vanishes at 1, the argument fails.
        is_known = edges.min() > 0
        if edges.ndim == 0:
            chi = chi / edges
        else:
            # The two edges differ, so the tail is read off its diagonal.
            x, y = _FAR + jnp.log(jnp.stack([edges, jnp.ones(2)], axis=1))
            shifted, level = self.tail._log_orthant(x, y, jnp.ones(2))
            chi = jnp.where(chi > 0, chi * jnp.exp(shifted - level), 0.0)
        return jnp.where(is_known, chi, jnp.nan), jnp.where(is_known, eta, jnp.nan)


@compiled
def _constants(blend: WeightedCopula) -> tuple[Real, Real]:
    margins = blend._margins()
    return jnp.exp(margins.log_constant), margins.tail_share


@compiled
def _describe_star(blend: WeightedCopula, rows: Float[Array, "rows 2"]) -> Float[Array, "rows 7"]:
    margins = blend._margins()
    x, y = logit(rows).T
    (cdf_u, log_u), (cdf_v, log_v) = margins.cdf(0, x), margins.cdf(1, y)
    densities = jnp.exp(jnp.stack([blend._log_star(x, y) - margins.log_constant, log_u, log_v]))
    probabilities = sigmoid(jnp.stack([cdf_u, cdf_v, *margins.quantiles(x, y)[:2]]))
    return jnp.concatenate([densities, probabilities]).T
