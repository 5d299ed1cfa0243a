"""The incomplete beta function, with the derivatives in its shapes that JAX's lacks."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array

from .._runtime.lanes import stored
from .elementary import Real, log_complement, log_sigmoid, sigmoid


def log_beta(a: Real, b: Real | float) -> Real:
    """log B(a, b). JAX's `betaln` has only eight digits for some shapes."""
    logs = gammaln(jnp.stack([a, a * 0 + b, a + b]))
    return logs[0] + logs[1] - logs[2]


def forward_only(function: Callable[..., Any]) -> Callable[..., Any]:
    """Differentiate an elementwise function forwards, to any order, in every mode.

    This lets a loop of unknown length work under `grad`.
    """

    def with_partials(*args: Real) -> tuple[Any, Any]:
        def along(direction: Real) -> tuple[Any, Any]:
            tangents = tuple(jnp.full_like(arg, direction[i]) for i, arg in enumerate(args))
            return jax.jvp(function, args, tangents)

        return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(args)))

    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(primals: tuple[Real, ...], tangents: tuple[Real, ...]) -> tuple[Any, Any]:
        value, partials = forward_only(with_partials)(*primals)
        return value, jax.tree.map(
            lambda partial: sum(partial[i] * tangent for i, tangent in enumerate(tangents)),
            partials,
        )

    return wrapped


def beta_fraction(a: Real, b: Real, x: Real, swapped: Array) -> Real:
    """The continued fraction in I_x(a, b) = xᵃ(1 − x)ᵇ / (a B(a, b)) × fraction (DLMF 8.17.22).

    a and b are scalars, and trade places where `swapped`.
    It converges for x below (a + 1) / (a + b + 2).
    """

    @forward_only
    def fraction(a: Real, b: Real, signed: Real) -> Real:
        swap, x = jnp.signbit(signed), jnp.where(jnp.signbit(signed), -signed, signed)
        depth = jax.lax.stop_gradient(_fraction_depth(a, b))

        p, q = jnp.stack([a, b]), jnp.stack([b, a])

        def step(i: Array, rest: Real) -> Real:
            m = depth - 1.0 - i
            inverse = 1 / (p + 2 * m + np.arange(3.0)[:, None])
            odds = -(p + m) * (p + q + m) * inverse[0] * inverse[1]
            evens = (m + 1) * (q - m - 1) * inverse[1] * inverse[2]
            terms = stored((odds, evens)) if x.size >= 256 else (odds, evens)
            odd, even = (jnp.where(swap, both[1], both[0]) * x for both in terms)
            inner = 1 + even * rest
            return inner * (1 / (inner + odd))

        return jax.lax.fori_loop(0, depth, step, jnp.ones_like(x))

    # The side rides on the sign, so that the rule above closes over no traced value.
    return fraction(a, b, jnp.where(swapped, -x, x))


def _fraction_depth(a: Real, b: Real) -> Array:
    """Pairs of terms that give 12 digits at the slowest point: a bound fitted to trial runs."""
    smaller, larger = jnp.minimum(a, b), jnp.maximum(a, b)
    lopsided = jnp.minimum(8 + 4.6 * jnp.sqrt(larger), 66) / (1 + smaller / 2)
    return jnp.clip(6.5 * jnp.cbrt(smaller) + 7, lopsided, 2000).astype(int)


def beta_tails(a: Real, b: Real, z: Real) -> tuple[Real, Real, Real]:
    """Logs of I_q(a, b), of 1 − I_q(a, b) and of qᵃ(1 − q)ᵇ / B(a, b), from the logit of q."""
    swapped = z > jnp.log((a + 1) / (b + 1))
    log_kernel = a * log_sigmoid(z) + b * log_sigmoid(-z) - log_beta(a, b)
    fraction = beta_fraction(a, b, sigmoid(jnp.where(swapped, -z, z)), swapped)
    near = log_kernel + jnp.log(fraction / jnp.where(swapped, b, a))
    far = log_complement(near)
    return jnp.where(swapped, far, near), jnp.where(swapped, near, far), log_kernel
