"""The circular block bootstrap: a plan for it, and the rows of each resample."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import InputError, warn
from ..._inference.data.pseudo_observations import pseudo_observations
from ..._inference.data.samples import scattered
from ..._joint.model import JointModel
from ..._joint.parts import record_of, sample_of
from ..._labels import RowLabels, index_dates, index_of, is_plain, labelled, positions
from ..._limits import MAX_REPLICATES, MAX_ROWS, checked_count
from ..._records.record import Record
from .autocorrelation import automatic_block_length, spread_block_length

Indices = NDArray[np.intp]


class Blocks(NamedTuple):
    """Runs of `length` rows, within the groups that `codes` number.

    `wanted` is the length that the autocorrelation calls for, if the length was left to it.
    `follow_spread` says that it was the clustering of the spread that called for it.
    """

    length: int
    codes: Indices
    wanted: int = 0
    follow_spread: bool = False

    @property
    def share_of_group(self) -> float:
        return float(np.minimum(np.bincount(self.codes), self.length).sum() / len(self.codes))

    @property
    def lost_variance(self) -> float:
        """Resamples miss about the share of variance that a block covers of its group.

        A few stormy spells make most of a clustered spread's variance, so its estimate is noisy.
        Student's quantile, in place of the normal one, allows for that.
        """
        from scipy.special import ndtri, stdtrit

        kept = 1 - self.share_of_group
        if self.follow_spread:
            kept *= (ndtri(0.975) / stdtrit(1.5 * (len(self.codes) / self.length - 1), 0.975)) ** 2
        return float(1 - kept)

    @property
    def warnings(self) -> list[str]:
        found = []
        if self.wanted > self.length:
            found.append(
                f"The autocorrelation calls for blocks of {self.wanted:,} rows, but they were cut "
                f"to {self.length:,}, a fifth of the mean group, so the intervals may be too "
                "narrow. Use larger groups or a longer series, or set the block length."
            )
        if self.share_of_group > 0.25:
            found.append(
                f"Blocks of {self.length:,} rows cover {self.share_of_group:.0%} of their group on "
                "average, so the intervals may be too narrow. Use shorter blocks or larger groups."
            )
        return found

    @property
    def description(self) -> str:
        groups = self.codes.max() + 1
        rows = f"blocks of {self.length:,} rows" if self.length > 1 else "single rows"
        return f"{rows} within {groups:,} groups" if groups > 1 else rows

    def indices(self, replicates: int, seed: int) -> Iterator[Indices]:
        return block_bootstrap_indices(
            len(self.codes), replicates, block_length=self.length, groups=self.codes, seed=seed
        )


def blocks_for(joint: JointModel, length: int | None, groups: ArrayLike | None) -> Blocks:
    """A season or a trend that the model holds must not pass for serial dependence."""
    record = record_of(joint)
    if record.conditions is not None:
        # The middle of a dry day's interval would still show the season.
        record = dataclasses.replace(record, rows=scattered(sample_of(joint)))
    return make_blocks(record, length, groups)


def make_blocks(record: Record, length: int | None, groups: ArrayLike | None) -> Blocks:
    """Check the options. `groups` follows the rows as given, and may include the dropped ones."""
    rows = record.rows
    if isinstance(groups, str):
        raise InputError(f"groups takes a label for each row, such as frame[{groups!r}].")
    codes, wanted = _codes_in_time_order(record, groups), 0
    follow_spread = False
    if length is None:
        in_groups = pseudo_observations(rows)[np.argsort(codes, kind="stable")]
        room = len(rows) // (5 * (int(codes.max()) + 1))
        wanted, spread = automatic_block_length(in_groups), spread_block_length(in_groups)
        if follow_spread := spread > 2 * wanted:
            # The rule is for a short memory, and a spread's is long.
            wanted = max(spread, min(2 * spread, room))
        length = max(1, min(wanted, room))
    blocks = Blocks(checked_count(length, "block_length", MAX_ROWS), codes, wanted, follow_spread)
    blocks.indices(1, 0)  # Refuses blocks that fill their groups.
    return blocks


def _codes_in_time_order(record: Record, groups: Any) -> Indices:
    """Groups that are labelled with dates go by those, and others by their position."""
    if groups is None:
        return group_codes(None, len(record)) if record.groups is None else record.groups
    groups, size = labelled(groups), len(record) + len(record.dropped)
    places = np.arange(len(record))
    if np.shape(groups) == (size,):
        places = np.delete(np.arange(size), record.dropped)
    as_given, places = places, places if record.order is None else places[record.order]
    index = index_of(groups)
    dates = None if is_plain(index) or record.dates is None else index_dates(index)
    if dates is not None and record.dates is not None:
        # An index may hold just the days, if the hours came from a column.
        own = dates[places] if len(dates) in (len(record), size) else None
        days = record.dates.astype("datetime64[D]")
        if own is None or not ((own == record.dates) | (own == days) | np.isnat(own)).all():
            found = positions(index, RowLabels(dates=record.dates), "groups")
            return group_codes(groups if found is None else groups.iloc[found], len(record))
    elif index is not None and not index.is_monotonic_increasing:
        warn(
            "groups has an index that is out of order, and the model keeps no labels to match it "
            "to, so it was paired with the rows as given, by position. If that is right, pass "
            ".to_numpy()."
        )
    if np.shape(groups) == (size,) and record.dropped:
        groups = np.asarray(groups)[as_given]
    codes = group_codes(groups, len(record))
    return codes if record.order is None else codes[record.order]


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
