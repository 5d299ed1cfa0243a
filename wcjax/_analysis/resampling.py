"""Row indices for the circular block bootstrap."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError
from .._limits import MAX_REPLICATES, MAX_ROWS, checked_count

Indices = NDArray[np.intp]


def block_bootstrap_indices(
    n: int,
    replicates: int,
    *,
    block_length: int,
    groups: ArrayLike | None = None,
    seed: int | np.random.Generator = 0,
) -> Iterator[Indices]:
    """Yield `replicates` arrays of n row indices, each made of runs of consecutive rows.

    A run starts anywhere in its group and wraps from the group's last row to its first, so every
    row is equally likely. Each group is refilled from its own rows alone: `groups[indices]` equals
    `groups`. Variation between whole groups is therefore not resampled. The first replicates of
    a seed are the same however many are asked for.

    Args:
        n: The number of rows, which are in time order.
        replicates: The number of resamples.
        block_length: The rows in a run. 1 gives the ordinary bootstrap.
        groups: A label for each row, such as its year. By default all rows form one group.
        seed: A whole number, or a NumPy generator.
    """
    n = checked_count(n, "The number of rows", MAX_ROWS)
    replicates = checked_count(replicates, "replicates", MAX_REPLICATES)
    block_length = checked_count(block_length, "block_length", MAX_ROWS)
    if not isinstance(seed, np.random.Generator):
        seed = checked_count(seed, "seed", 2**64 - 1, minimum=0)
    generator = np.random.default_rng(seed)

    codes = group_codes(groups, n)
    rows, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    # These arrays have an entry for each row, in the order of `rows`.
    size, first = np.repeat(sizes, sizes), np.repeat(np.cumsum(sizes) - sizes, sizes)
    offset = (np.arange(n) - first) % block_length
    block = np.cumsum(offset == 0) - 1
    _check_room(sizes.max(), block_length)

    def draw() -> Indices:
        starts = generator.integers(size[offset == 0])
        indices = np.empty(n, dtype=np.intp)
        indices[rows] = rows[first + (starts[block] + offset) % size]
        return indices

    return (draw() for _ in range(replicates))


def group_codes(groups: ArrayLike | None, n: int) -> Indices:
    if groups is None:
        return np.zeros(n, dtype=np.intp)
    import pandas as pd

    if np.shape(groups) != (n,):
        raise InputError(
            f"groups needs one label for each of the {n:,} rows; got shape {np.shape(groups)}."
        )
    codes, _ = pd.factorize(pd.Series(groups))
    if (codes < 0).any():
        raise InputError(f"{(codes < 0).sum():,} rows have no group. Label them or drop them.")
    return codes


def _check_room(largest_group: int, block_length: int) -> None:
    if block_length >= largest_group:
        raise InputError(
            f"Blocks of {block_length:,} rows cover a whole group (the largest has "
            f"{largest_group:,} rows), so every resample would hold the same rows. Use shorter "
            "blocks or larger groups."
        )
