"""Lanes: many independent jobs in one launch of a program."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .devices import current_device

T = TypeVar("T")


class Width(NamedTuple):
    """The lanes in a launch, and whether they run side by side. A GPU differs in this alone."""

    lanes: int
    abreast: bool


NARROW, WIDE = Width(16, abreast=False), Width(512, abreast=True)


def device_width() -> Width:
    return NARROW if current_device().platform == "cpu" else WIDE


def map_lanes(function: Callable[[Any], Any], active: Bool[Array, " lanes"], abreast: bool) -> Any:
    """`function` of each lane's index, stacked. What an idle lane holds is unspecified.

    One after another, an idle lane costs nothing and a lane's data stay in the processor's cache.
    Either way, a lane's result depends neither on its place nor on its neighbours.
    """
    count, lanes = len(active), np.arange(len(active), dtype="int32")
    if abreast:
        return jax.vmap(function)(lanes)
    once = jax.jit(function)  # So that finding the shapes does not trace it a second time.

    def following(lane: Any) -> Array:
        return jnp.min(jnp.where(active & (lanes > lane), lanes, count))

    def run(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        lane, stacked = carry
        return following(lane), jax.tree.map(
            lambda whole, own: jax.lax.dynamic_update_index_in_dim(
                whole, own, lane, 0, allow_negative_indices=False
            ),
            stacked,
            stored(once(lane)),
        )

    first = following(-1)
    empty = jax.tree.map(
        lambda own: jnp.zeros((count, *own.shape), own.dtype), jax.eval_shape(once, first)
    )
    return jax.lax.while_loop(lambda carry: carry[0] < count, run, (first, empty))[1]


def pick(stacked: Array, *index: Any) -> Array:
    """`stacked[index]`, without the checks that would double the size of a small program."""
    for position in index:
        stacked = jax.lax.dynamic_index_in_dim(
            stacked, position, keepdims=False, allow_negative_indices=False
        )
    return stored(stacked) if stacked.ndim else stacked


def take(values: Array, index: Any) -> Array:
    """`values[index]` for an array of indices, all of them in range."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def stored(values: T) -> T:
    """Work these arrays out once. XLA would otherwise copy their formulas into every use.

    Never call this in a loop whose arrays total under 1 kB. XLA compiles such a loop as one kernel,
    and in JAX 0.10 aborts on the barrier.
    """
    return jax.lax.optimization_barrier(values)


def joined(*parts: Array) -> Array:
    """Concatenate stored arrays. Fused with their formulas, they would not be vectorised."""
    return stored(jnp.concatenate(stored(parts)))


def read(values: Any) -> Any:
    """Wait for these arrays, and fetch them together."""
    leaves, structure = jax.tree.flatten(values)
    for leaf in leaves[1:]:
        if hasattr(leaf, "copy_to_host_async"):
            leaf.copy_to_host_async()
    return jax.tree.unflatten(structure, map(np.asarray, leaves))
