"""Run a row-wise program on any number of rows, in a few block sizes and bounded memory."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .batches import waiting
from .lanes import device_width, map_lanes, pick, read
from .programs import compiled, is_traced
from .pytrees import select

_LANES = 32


def block_size(rows: int, sizes: Sequence[int]) -> int:
    """The largest of the ascending `sizes` that is at most half empty, or else the smallest."""
    return max((size for size in sizes if size <= 2 * rows), default=sizes[0])


def map_rows(
    program: Callable[..., Array],
    model: Any,
    rows: Float[Array | np.ndarray, "*batch columns"],
    sizes: Sequence[int],
    *options: Any,
) -> Any:
    """`program(model, rows, *options)`, which maps each row to one result.

    Unless traced, the result is a NumPy array: slicing a JAX one compiles for every new shape.
    """
    batch, table = rows.shape[:-1], rows.reshape(-1, rows.shape[-1])
    count = len(table)
    traced = is_traced((model, rows))
    size = min(max(count, 1), sizes[-1]) if traced else block_size(count, sizes)
    xp: Any = jnp if traced else np
    filler = xp.full((-count % size if count else size, table.shape[1]), 0.5)
    blocks = xp.concatenate([table, filler]).reshape(-1, size, table.shape[1])

    def run(block: Array) -> Array:
        return program(model, block, *options)

    results: Any
    if not traced:
        results = np.concatenate([run(block) for block in blocks])
    elif len(blocks) == 1:
        results = run(blocks[0])
    else:
        results = jnp.concatenate(jax.lax.map(jax.checkpoint(run), blocks))
    return results[:count].reshape(batch + results.shape[1:])


def in_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function(*job, *options)` as a function of `(jobs, *options)`, for any number of jobs.

    `jobs` is a tuple of pytrees with one leading axis, such as copulas and a point for each. One
    program serves however many there are. Unless traced, the result holds NumPy arrays.
    """

    @compiled
    @functools.wraps(function)
    def launch(jobs: Any, active: Array, abreast: bool, *options: Any) -> Any:
        def on_lane(lane: Array) -> Any:
            return function(*jax.tree.map(lambda leaf: pick(leaf, lane), jobs), *options)

        return map_lanes(on_lane, active, abreast)

    @eqx.filter_jit
    def traced(jobs: Any, *options: Any) -> Any:
        return jax.lax.map(jax.checkpoint(lambda job: function(*job, *options)), jobs)

    def run(jobs: Any, *options: Any) -> Any:
        if is_traced(jobs):
            return traced(jobs, *options)
        count = len(jax.tree.leaves(jobs)[0])
        places = np.arange(count + -count % _LANES).reshape(-1, _LANES)
        launches: Any = [(select(jobs, lanes % count), lanes < count) for lanes in places]
        with waiting():
            found = read([launch(*own, device_width().abreast, *options) for own in launches])
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)

    return run
