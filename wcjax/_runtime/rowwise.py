"""Run a row-wise program on any number of rows, in a few block sizes and bounded memory."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .programs import is_traced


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
