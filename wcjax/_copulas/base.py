"""The interface of every copula, all of it derived from a log-density.

Public methods check their input and run a compiled program from `programs`. The private ones
are pure formulas in the logits x and y of u and v, which broadcast; a family overrides those
it has in closed form.
"""

import abc
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import ArrayLike

from .._errors import InputError
from .._numerics.elementary import Real, logit, sigmoid
from .._numerics.roots import increasing_root
from .._runtime.blocks import map_rows
from .._runtime.devices import on_own_device
from .._runtime.programs import is_traced
from . import bulk, integrals, programs
from .inputs import as_points, as_probabilities
from .parameters import Component, require_own_formula
from .registry import FAMILIES, register

Given = Literal["u", "v"]
Limits = tuple[Any, Any]

UPPER, LOWER = np.array([1.0, 1.0]), np.array([-1.0, -1.0])


class UnknownLimitError(InputError):
    """The limit of χ(r) or η(r) has not been derived for this copula."""


class Copula(Component):
    """A bivariate copula. Points have shape (..., 2). All methods work under jit, vmap and grad.

    For a new family, subclass this, declare fields with `parameter` and define `log_density`.
    """

    # Block sizes for methods that cost one and two integrals a point.
    _conditional_blocks: ClassVar[tuple[int, ...]] = (16, 256)
    _orthant_blocks: ClassVar[tuple[int, ...]] = (4,)
    _is_tabulated: ClassVar[bool] = True  # Whether a table of the density beats those integrals.

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        register(FAMILIES, cls)

    def __check_init__(self) -> None:
        require_own_formula(type(self), Copula, "log_density", "_log_density")

    def log_density(self, u: Real, v: Real) -> Real:
        """The formula for log c(u, v), elementwise and unchecked. `logpdf` is the checked call."""
        return self._log_density(logit(u), logit(v))

    @on_own_device
    def logpdf(self, uv: ArrayLike) -> Float[Array, "*batch"]:
        """log c(u, v)."""
        return map_rows(programs.density, self, as_points(uv), programs.CHEAP_BLOCKS, True)

    @on_own_device
    def pdf(self, uv: ArrayLike) -> Float[Array, "*batch"]:
        """c(u, v)."""
        return map_rows(programs.density, self, as_points(uv), programs.CHEAP_BLOCKS, False)

    @on_own_device
    def cdf(self, uv: ArrayLike) -> Float[Array, "*batch"]:
        """P(U ≤ u, V ≤ v)."""
        return self._orthant(as_points(uv, closed=True), LOWER)[..., 0]

    @on_own_device
    def sf(self, uv: ArrayLike) -> Float[Array, "*batch"]:
        """P(U > u, V > v), with its relative precision kept however small it is."""
        return self._orthant(as_points(uv, closed=True), UPPER)[..., 0]

    @on_own_device
    def conditional_cdf(self, uv: ArrayLike, given: Given = "u") -> Float[Array, "*batch"]:
        """P(V ≤ v | U = u), or P(U ≤ u | V = v) if `given` is "v"."""
        copula, points = self._given(given), as_points(uv, closed=True)
        points = points if given == "u" else points[..., ::-1]
        as_probabilities(points[..., 0], f"The given value, {given},")
        return map_rows(programs.conditional, copula, points, self._conditional_blocks, False)

    @on_own_device
    def conditional_ppf(
        self, probability: ArrayLike, value: ArrayLike, given: Given = "u"
    ) -> Float[Array, "*batch"]:
        """The quantile of V given U = value, or of U given V = value if `given` is "v"."""
        pair = (
            as_probabilities(value, "value"),
            as_probabilities(probability, "probability", closed=True),
        )
        xp: Any = jnp if is_traced(pair) else np
        rows = xp.stack(xp.broadcast_arrays(*pair), axis=-1)
        copula = self._given(given)
        return map_rows(programs.conditional, copula, rows, self._conditional_blocks, True)

    @on_own_device
    def sample(self, seed_or_key: int | PRNGKeyArray, n: int) -> Float[Array, "n 2"]:
        """n independent draws, with uniform margins."""
        return programs.sample(self, seed_or_key, n)[0]

    @on_own_device
    def chi(self, r: ArrayLike) -> Float[Array, "*batch"]:
        """χ(r) = P(U > r, V > r) / (1 − r)."""
        return self._on_diagonal(r)[..., 1]

    @on_own_device
    def eta(self, r: ArrayLike) -> Float[Array, "*batch"]:
        """η(r) = log(1 − r) / log P(U > r, V > r)."""
        return self._on_diagonal(r)[..., 2]

    def chi_limit(self) -> Float[Array, ""]:
        """The limit of χ(r) as r → 1. Raises `UnknownLimitError` where none has been derived."""
        return self._known_limits()[0]

    def eta_limit(self) -> Float[Array, ""]:
        """The limit of η(r) as r → 1. Raises `UnknownLimitError` where none has been derived."""
        return self._known_limits()[1]

    def kendall_tau(self) -> Float[Array, ""]:
        """Kendall's τ."""
        return programs.correlations(self)[0]

    def spearman_rho(self) -> Float[Array, ""]:
        """Spearman's ρ."""
        return programs.correlations(self)[1]

    def _orthant(self, points: Any, sides: np.ndarray) -> Any:
        """The probability beyond each point, and χ and η there if the point is on the diagonal."""
        xp: Any = jnp if is_traced((self, points)) else np
        on_edge = (points == 0) | (points == 1)
        inner = xp.where(on_edge, 0.5, points)
        log_mass = self._log_masses(xp.log(inner) - xp.log1p(-inner), sides)
        margins = xp.where(sides > 0, 1 - points, points)
        # Rounding must not take a probability past that of either margin.
        ceiling, mass = margins.min(axis=-1), xp.exp(log_mass)
        excess = xp.maximum(mass - ceiling, 0.0)
        mass = mass - (excess if xp is np else jax.lax.stop_gradient(excess))
        mass = xp.where(on_edge.any(axis=-1), ceiling, mass)
        margin = xp.where(on_edge[..., 0], 0.5, margins[..., 0])
        with np.errstate(all="ignore"):
            return xp.stack([mass, mass / margin, xp.log(margin) / log_mass], axis=-1)

    def _log_masses(self, logits: Any, sides: np.ndarray, tolerance: float = bulk.EXACT) -> Any:
        """`_log_orthant` at rows of logits, within this relative error if that saves time."""
        if not self._is_tabulated or is_traced((self, logits)):
            return map_rows(programs.log_orthant, self, logits, self._orthant_blocks, sides)
        rows = logits.reshape(-1, 2)
        found = bulk.log_masses(self, rows, sides, tolerance)
        if (left := np.isnan(found)).any():
            found[left] = map_rows(programs.log_orthant, self, rows[left], (1,), sides)
        return found.reshape(logits.shape[:-1])

    def _on_diagonal(self, r: ArrayLike) -> Any:
        return self._orthant(as_probabilities(r, "r")[..., None].repeat(2, axis=-1), UPPER)

    def _given(self, given: Given) -> "Copula":
        if given not in ("u", "v"):
            raise InputError(f'given must be "u" or "v"; got {given!r}.')
        return self if given == "u" else self._transposed()

    def _known_limits(self) -> Float[Array, "2"]:
        limits = programs.limits(self)
        if not is_traced(limits) and np.isnan(limits).any():
            raise self._unknown_limit()
        return limits

    def _unknown_limit(self) -> UnknownLimitError:
        return UnknownLimitError(
            f"The limits of χ and η are not known for {self!r}. Look at chi(r) and eta(r) for r "
            "near 1 instead."
        )

    def _log_density(self, x: Real, y: Real) -> Real:
        u, v = (programs.inside_unit(sigmoid(z)) for z in jnp.broadcast_arrays(x, y))
        return jnp.broadcast_to(self.log_density(u, v), u.shape)

    def _conditional(self, x: Real, y: Real) -> Real:
        """The logit of P(Y ≤ y | X = x)."""
        return integrals.conditional_from_density(self._log_density, x, y)

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        """The y at which `_conditional` is p."""
        start = jax.lax.stop_gradient(p + 0 * x)
        return increasing_root(lambda y: self._conditional(x, y) - p, start, -700.0, 700.0)

    def _log_orthant(self, x: Real, y: Real, sides: Real) -> Real:
        """The log of the mass above (side 1) or below (side −1) each of x and y."""
        return integrals.orthant_from_density(self._log_density, x, y, sides)

    def _own_scale(self, rough: bool) -> bulk.Scale:
        """What to tabulate. It may be good to four digits only if `rough`."""
        return bulk.Scale(lambda x, y: jnp.exp(self._log_density(x, y)), jnp.zeros((2, 4)))

    def _correlations(self) -> Float[Array, "2"]:
        """Kendall's τ and Spearman's ρ."""
        return integrals.correlations_from_density(self._for_grid()._log_density)

    def _draw(self, key: PRNGKeyArray, n: int) -> Float[Array, "2 n"]:
        """The logits of n draws."""
        x, p = logit(programs.inside_unit(jax.random.uniform(key, (2, n))))
        size = min(n, self._conditional_blocks[-1])
        blocks = x.reshape(-1, size), p.reshape(-1, size)
        return jnp.stack([x, jax.lax.map(lambda b: self._conditional_inverse(*b), blocks).ravel()])

    def _draw_labelled(self, key: PRNGKeyArray, n: int) -> tuple[Float[Array, "2 n"], Array]:
        """`_draw`, and which draws came from a blend's tail."""
        return self._draw(key, n), jnp.zeros(n, bool)

    def _for_grid(self) -> "Copula":
        """What to evaluate on a square quadrature grid. Only a density with a cusp differs."""
        return self

    def _transposed(self) -> "Copula":
        """The copula of (V, U)."""
        return _Transposed(self)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        """χ and η in the corner on these sides: (1, 1) is the upper one."""
        raise self._unknown_limit()

    def _edge_moment(self, power: Real) -> Any:
        """The limit of E[V^power | U = u] as u → 1, which a blend's χ depends on."""
        raise self._unknown_limit()


class AbstractClosedForm(Copula):
    """An exchangeable family whose conditional cdf has a closed form."""

    _conditional_blocks: ClassVar[tuple[int, ...]] = (256, 16384)
    _orthant_blocks: ClassVar[tuple[int, ...]] = (16, 256)
    _is_tabulated: ClassVar[bool] = False

    @abc.abstractmethod
    def _conditional(self, x: Real, y: Real) -> Real: ...

    def _log_orthant(self, x: Real, y: Real, sides: Real) -> Real:
        return integrals.orthant_from_conditional(self._conditional, x, y, sides)

    def _correlations(self) -> Float[Array, "2"]:
        return integrals.correlations_from_conditionals(
            self._conditional, self._transposed()._conditional
        )

    def _transposed(self) -> Copula:
        return self


class _Transposed(Copula):
    copula: Copula

    def _log_density(self, x: Real, y: Real) -> Real:
        return self.copula._log_density(y, x)
