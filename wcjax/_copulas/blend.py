"""The weighted copula of André, Wadsworth and O'Hagan."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpy.typing import ArrayLike

from .._errors import InputError
from .._numerics.elementary import Real, expm1, logit, sigmoid
from .._numerics.lookups import (
    QUANTILE_HALF_WIDTH,
    REACH,
    Table,
    cdf_table,
    integrate,
    look_up,
    quantile_table,
)
from .._numerics.quadrature import Grid, grid_rule
from .._numerics.roots import increasing_root
from .._runtime.devices import on_own_device
from .._runtime.programs import compiled
from .._runtime.rowwise import map_rows
from . import integrals
from .base import Copula
from .blend_margins import Sums, line_sums, log_mixture, mean_share, shares_on_grid
from .evaluation import CHEAP_BLOCKS
from .formulas import Limits, Scale, UnknownLimitError
from .inputs import as_points
from .sampling import draw
from .weights import ExponentialWeight, PowerWeight, Weight

GRID = Grid(256, REACH)
_ROUGH_GRID = Grid(64, 16)
_INTERVALS_A_NODE = 6
_MAX_ROUNDS = 10_000  # Ends the sampler's loop if a faulty component is never accepted.


class _Margins(NamedTuple):
    """The margins of c*, as a `cdf_table` for U and one for V."""

    tables: tuple[Table, Table]
    log_constant: Float[Array, ""]
    tail_share: Float[Array, ""]
    half_width: float

    def cdf(self, axis: int, z: Real) -> tuple[Real, Real]:
        """logit F and log f at the logits of U (axis 0) or V (axis 1)."""
        shift, log_density = look_up(self.tables[axis], z, self.half_width)
        return z + shift, log_density

    def inverses(self) -> tuple[Table, Table]:
        """A `quantile_table` for U and one for V."""
        for_u = quantile_table(self.tables[0], self.half_width)
        is_same = self.tables[1] is self.tables[0]
        return for_u, for_u if is_same else quantile_table(self.tables[1], self.half_width)

    def quantiles(self, x: Real, y: Real) -> tuple[Real, Real, Real]:
        """The logits of F_U⁻¹ and F_V⁻¹, and log f_U f_V there."""
        for_u, for_v = self.inverses()
        in_x, in_y = look_up(for_u, x, QUANTILE_HALF_WIDTH), look_up(for_v, y, QUANTILE_HALF_WIDTH)
        return x + in_x[0], y + in_y[0], in_x[1] + in_y[1]


class WeightedCopula(Copula):
    """The copula of the density c* = (π c_t + (1 − π) c_b) / K.

    The margins of c* are not uniform, so c(u, v) = c*(s, t) / (f_U(s) f_V(t)), where
    s = F_U⁻¹(u) and t = F_V⁻¹(v). The methods named `star_` describe c* itself.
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

    def normalising_constant(self) -> Float[Array, ""]:
        """K."""
        return _constants(self)[0]

    def tail_share(self) -> Float[Array, ""]:
        """K_t / K: the probability that a point comes from the tail copula."""
        return _constants(self)[1]

    def star_pdf(self, uv: ArrayLike) -> Float[Array, "*batch"]:
        """c*(u, v)."""
        return self._star(uv, 0)

    def star_marginal_pdf(self, uv: ArrayLike) -> Float[Array, "*batch 2"]:
        """f_U(u) and f_V(v)."""
        return self._star(uv, slice(1, 3))

    def star_marginal_cdf(self, uv: ArrayLike) -> Float[Array, "*batch 2"]:
        """F_U(u) and F_V(v)."""
        return self._star(uv, slice(3, 5))

    def star_marginal_ppf(self, uv: ArrayLike) -> Float[Array, "*batch 2"]:
        """F_U⁻¹(u) and F_V⁻¹(v)."""
        return self._star(uv, slice(5, 7))

    @on_own_device
    def sample_with_components(
        self, seed_or_key: int | PRNGKeyArray, n: int
    ) -> tuple[Float[Array, "n 2"], Bool[Array, " n"]]:
        """The draws of `sample`, and for each whether it came from the tail copula."""
        return draw(self, seed_or_key, n)

    @on_own_device
    def _star(self, uv: ArrayLike, columns: int | slice) -> Real:
        everything = map_rows(_describe_star, self, as_points(uv), CHEAP_BLOCKS)
        return everything[..., columns]

    def _margins(self, grid: Grid = GRID) -> _Margins:
        rule = jnp.asarray(grid_rule(grid))
        symmetric = self._transposed() is self
        to_tail, to_body = shares_on_grid(self.weight, rule, rule)

        def margin(tail_sums: Sums, body_sums: Sums) -> tuple[Table, Real, Real]:
            tail, body = mean_share(tail_sums), mean_share(body_sums)
            integrals = integrate(tail + body, grid, _INTERVALS_A_NODE * grid.size)
            table, log_constant = cdf_table(integrals, grid.half_width)
            return table, log_constant, tail @ rule[1] / jnp.exp(log_constant)

        tails = line_sums(self.tail, to_tail, rule, rule, symmetric)
        bodies = line_sums(self.body, to_body, rule, rule, symmetric)
        margins = list(map(margin, tails, bodies))
        u, v = margins[0], margins[-1]
        return _Margins((u[0], v[0]), (u[1] + v[1]) / 2, u[2], grid.half_width)

    def _log_mixture(self, x: Real, y: Real) -> Real:
        return log_mixture(
            self.weight._log_weight(x, y),
            self.tail._log_density(x, y),
            self.body._log_density(x, y),
        )

    def _log_density(self, x: Real, y: Real) -> Real:
        margins = self._margins()
        s, t, log_marginals = margins.quantiles(x, y)
        return self._log_mixture(s, t) - margins.log_constant - log_marginals

    # The integrals run on the scale of c*, where the components' ridges lie on the diagonals.

    def _conditional(self, x: Real, y: Real) -> Real:
        s, t, _ = self._margins().quantiles(x, y)
        return integrals.conditional_from_density(self._log_mixture, s, t)

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        margins = self._margins()
        s, start, _ = margins.quantiles(x, p + 0 * x)

        def residual(t: Real) -> Real:
            return integrals.conditional_from_density(self._log_mixture, s, t) - p

        return margins.cdf(1, increasing_root(residual, start, -700.0, 700.0))[0]

    def _log_orthant(self, x: Real, y: Real, sides: Real) -> Real:
        margins = self._margins()
        s, t, _ = margins.quantiles(x, y)
        return integrals.orthant_from_density(self._log_mixture, s, t, sides) - margins.log_constant

    def _own_scale(self, rough: bool) -> Scale:
        margins = self._margins(_ROUGH_GRID if rough else GRID)
        shifts = jnp.stack([table[0] for table in margins.inverses()])

        def density(x: Real, y: Real) -> Real:
            log_weight = self.weight._log_weight(x, y)
            tail = jnp.exp(log_weight + self.tail._log_density(x, y))
            body = -expm1(log_weight) * jnp.exp(self.body._log_density(x, y))
            return (tail + body) * jnp.exp(-margins.log_constant)

        return Scale(density, shifts)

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
        copula, size = self.tail if is_tail else self.body, min(n, 8192)

        def add_round(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            kept, count, round_ = state
            draw_key, coin_key = jax.random.split(jax.random.fold_in(key, round_))
            points = copula._draw(draw_key, size)
            below = jax.random.uniform(coin_key, (size,)) < jnp.exp(
                self.weight._log_weight(*points)
            )
            keep = below == is_tail
            slots = jnp.where(keep, count + jnp.cumsum(keep) - 1, n)
            return kept.at[:, slots].set(points, mode="drop"), count + keep.sum(), round_ + 1

        state = jnp.full((2, n), jnp.nan), jnp.asarray(0), jnp.asarray(0)
        return jax.lax.while_loop(
            lambda state: (state[1] < wanted) & (state[2] < _MAX_ROUNDS), add_round, state
        )[0]

    def _for_grid(self) -> Copula:
        return WeightedCopula(self.tail._for_grid(), self.body._for_grid(), self.weight)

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
        edge: Any = 1.0
        order = 2
        try:
            chi, tail_eta = self.tail._corner_limits(1, 1)
            _, body_eta = self.body._corner_limits(1, 1)
            if isinstance(weight, PowerWeight):
                edge = self.tail._edge_moment(weight.theta) + (
                    1 - self.body._edge_moment(weight.theta)
                )
                order = 1
        except UnknownLimitError:
            raise self._unknown_limit() from None
        eta = jnp.maximum(tail_eta, body_eta / (1 + order * body_eta))
        # If the marginal density vanishes at 1, the argument fails.
        return jnp.where(edge > 0, chi / edge, jnp.nan), jnp.where(edge > 0, eta, jnp.nan)


@compiled
def _constants(blend: WeightedCopula) -> tuple[Real, Real]:
    margins = blend._margins()
    return jnp.exp(margins.log_constant), margins.tail_share


@compiled
def _describe_star(blend: WeightedCopula, rows: Float[Array, "rows 2"]) -> Float[Array, "rows 7"]:
    margins = blend._margins()
    x, y = logit(rows).T
    (cdf_u, log_u), (cdf_v, log_v) = margins.cdf(0, x), margins.cdf(1, y)
    densities = jnp.exp(jnp.stack([blend._log_mixture(x, y) - margins.log_constant, log_u, log_v]))
    probabilities = sigmoid(jnp.stack([cdf_u, cdf_v, *margins.quantiles(x, y)[:2]]))
    return jnp.concatenate([densities, probabilities]).T
