"""`Copula`: the checked, public methods of every copula."""

from typing import Any, Literal

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import ArrayLike

from .._errors import InputError
from .._numerics.elementary import Real, inside_unit, logit, sigmoid
from .._runtime.pytrees import namespace
from .._runtime.rowwise import map_rows
from .evaluation import pointwise
from .evaluation.quadrants import LOWER, UPPER, on_diagonal, orthant
from .formulas import Formulas
from .guards import public
from .inputs import as_points, as_probabilities
from .parameters import require_own_formula
from .registry import FAMILIES, register
from .sampling import draw

Given = Literal["u", "v"]


class Copula(Formulas):
    """A bivariate copula. Points have shape (..., 2). All methods work under jit, vmap and grad.

    For a new family, subclass this, declare fields with `parameter` and define `log_density`.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        register(FAMILIES, cls)

    def __check_init__(self) -> None:
        require_own_formula(type(self), Copula, "log_density", "_log_density")

    def log_density(self, u: Real, v: Real) -> Real:
        """The formula for log c(u, v), elementwise and unchecked. `logpdf` is the checked call."""
        return self._log_density(logit(u), logit(v))

    @public
    def logpdf(self, uv: ArrayLike) -> Float[Array, "*batch"]:
        """log c(u, v)."""
        return map_rows(pointwise.density, self, as_points(uv), pointwise.CHEAP_BLOCKS, True)

    @public
    def pdf(self, uv: ArrayLike) -> Float[Array, "*batch"]:
        """c(u, v)."""
        return map_rows(pointwise.density, self, as_points(uv), pointwise.CHEAP_BLOCKS, False)

    @public
    def cdf(self, uv: ArrayLike) -> Float[Array, "*batch"]:
        """P(U ≤ u, V ≤ v)."""
        return orthant(self, as_points(uv, closed=True), LOWER)[..., 0]

    @public
    def sf(self, uv: ArrayLike) -> Float[Array, "*batch"]:
        """P(U > u, V > v), with its relative precision kept however small it is."""
        return orthant(self, as_points(uv, closed=True), UPPER)[..., 0]

    @public
    def conditional_cdf(self, uv: ArrayLike, given: Given = "u") -> Float[Array, "*batch"]:
        """P(V ≤ v | U = u), or P(U ≤ u | V = v) if `given` is "v"."""
        copula, points = self._given(given), as_points(uv, closed=True)
        points = points if given == "u" else points[..., ::-1]
        as_probabilities(points[..., 0], f"The given value, {given},")
        return pointwise.conditional(copula, points, inverse=False)

    @public
    def conditional_ppf(
        self, probability: ArrayLike, value: ArrayLike, given: Given = "u"
    ) -> Float[Array, "*batch"]:
        """The quantile of V given U = value, or of U given V = value if `given` is "v"."""
        pair = (
            as_probabilities(value, "value"),
            as_probabilities(probability, "probability", closed=True),
        )
        xp = namespace(pair)
        rows = xp.stack(xp.broadcast_arrays(*pair), axis=-1)
        return pointwise.conditional(self._given(given), rows, inverse=True)

    @public
    def sample(self, seed_or_key: int | PRNGKeyArray, n: int) -> Float[Array, "n 2"]:
        """n independent draws, with uniform margins."""
        return draw(self, seed_or_key, n)[0]

    @public
    def chi(self, r: ArrayLike) -> Float[Array, "*batch"]:
        """χ(r) = P(U > r, V > r) / (1 − r)."""
        return on_diagonal(self, r)[..., 1]

    @public
    def eta(self, r: ArrayLike) -> Float[Array, "*batch"]:
        """η(r) = log(1 − r) / log P(U > r, V > r)."""
        return on_diagonal(self, r)[..., 2]

    @public
    def chi_limit(self) -> Float[Array, ""]:
        """The limit of χ(r) as r → 1. Raises `UnknownLimitError` where none has been derived."""
        return pointwise.limits(self)[0]

    @public
    def eta_limit(self) -> Float[Array, ""]:
        """The limit of η(r) as r → 1. Raises `UnknownLimitError` where none has been derived."""
        return pointwise.limits(self)[1]

    @public
    def kendall_tau(self) -> Float[Array, ""]:
        """Kendall's τ."""
        return pointwise.correlations(self)[0]

    @public
    def spearman_rho(self) -> Float[Array, ""]:
        """Spearman's ρ."""
        return pointwise.correlations(self)[1]

    def _given(self, given: Given) -> "Copula":
        if given not in ("u", "v"):
            raise InputError(f'given must be "u" or "v"; got {given!r}.')
        return self if given == "u" else self._transposed()

    def _log_density(self, x: Real, y: Real) -> Real:
        u, v = (inside_unit(sigmoid(z)) for z in jnp.broadcast_arrays(x, y))
        return jnp.broadcast_to(self.log_density(u, v), u.shape)

    def _transposed(self) -> "Copula":
        """The copula of (V, U)."""
        return _Transposed(self)


class _Transposed(Copula):
    copula: Copula

    def _log_density(self, x: Real, y: Real) -> Real:
        return self.copula._log_density(y, x)
