"""Measures of dependence taken straight from data on the uniform scale, of shape (n, 2)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Floats

_DIRECT_BITS = 7


def joint_exceedance_share(uv: Floats, r: ArrayLike, counts: Floats | None = None) -> Floats:
    """The share of rows with both U > r and V > r, in the shape of `r`. Each has its count."""
    levels, place = np.unique(r, return_inverse=True)
    passed = np.bincount(np.searchsorted(levels, np.minimum(*uv.T)), counts, len(levels) + 1)
    at_least = passed[::-1].cumsum()[::-1]
    return (at_least[1:] / at_least[0])[place.reshape(np.shape(r))]


def empirical_chi(uv: Floats, r: ArrayLike, counts: Floats | None = None) -> Floats:
    """χ(r) = P(U > r, V > r) / (1 − r)."""
    return joint_exceedance_share(uv, r, counts) / (1 - np.asarray(r))


def empirical_eta(uv: Floats, r: ArrayLike, counts: Floats | None = None) -> Floats:
    """η(r) = log(1 − r) / log P(U > r, V > r).

    It takes its limits, 0 where no row passes r and ∞ where every row does, so that such
    replicates keep their place in the order of a bootstrap sample.
    """
    share = joint_exceedance_share(uv, r, counts)
    with np.errstate(divide="ignore"):
        return np.abs(np.log1p(-np.asarray(r)) / np.log(share))


def empirical_kendall_tau(uv: Floats) -> float:
    """Kendall's τ-b, which allows for ties."""
    return kendall_tau_of_counts(uv)(np.ones(len(uv)))


def kendall_tau_of_counts(xy: np.ndarray) -> Callable[[Floats], float]:
    """τ-b of these rows, each taken so many times. The sorting is done once for all resamples.

    In the order of y, a pair is discordant if the earlier row has the higher rank in x. Such a pair
    is counted at the highest bit in which the two ranks differ.
    """
    x, y = (np.unique(column, return_inverse=True)[1] for column in xy.T)
    both = np.unique(y * len(x) + x, return_inverse=True)[1]
    order, levels = np.argsort(both), []
    for bit in reversed(range(int(x.max()).bit_length())):
        ranks = x[order] >> bit
        is_set, is_first = (ranks & 1).astype(bool), np.diff(ranks >> 1, prepend=-1) != 0
        # How many rows with the bit set come before each row, and before its run of equal bits.
        before = np.cumsum(is_set) - is_set
        ends = np.stack([np.maximum.accumulate(before * is_first), before]).compress(~is_set, 1)
        clear, high = order[~is_set], order[is_set]
        levels.append([own.astype(np.int32) for own in (clear, high, *ends)])
        order = np.concatenate([clear, high])

    def tau(counts: Floats) -> float:
        discordant, totals = 0.0, np.zeros(len(counts) + 1)
        for clear, high, start, stop in levels:
            counts.take(high).cumsum(out=totals[1 : len(high) + 1])
            discordant += counts.take(clear) @ (totals.take(stop) - totals.take(start))
        # Twice the pairs that differ in x, in y, and in either.
        in_x, in_y, in_either = (
            float(counts.sum()) ** 2 - np.sum(np.bincount(own, counts) ** 2) for own in (x, y, both)
        )
        return float((in_x + in_y - in_either - 4 * discordant) / np.sqrt(in_x * in_y))

    return tau


def empirical_copula(ranks: NDArray[np.intp]) -> Floats:
    """For each row i, the share of rows with U ≤ uᵢ and V ≤ vᵢ, in O(n log n) time.

    The ranks are whole numbers below n, which tied values share.
    """
    u, v = ranks.T
    n, pair = u.size, u * u.size + v
    order = np.argsort(pair)
    pair = pair[order]
    # In this order a row dominates only earlier rows, and any later copies of itself.
    earlier = _smaller_predecessors(np.argsort(v[order] * n + np.arange(n)))
    last_copies = np.flatnonzero(np.append(pair[1:] != pair[:-1], True))
    share = np.empty(n)
    share[order] = np.repeat(earlier[last_copies] + 1, np.diff(last_copies, prepend=-1)) / n
    return share


def _smaller_predecessors(permutation: NDArray[np.intp]) -> NDArray[np.int64]:
    """For each value 0 … n − 1, the number of smaller values that come before it.

    A radix sort from the highest bit down. Among values that share their higher bits, one whose
    next bit is set exceeds just those whose next bit is clear, so each pass counts those. The last
    few bits are compared directly.
    """
    n = permutation.size
    bits = max((n - 1).bit_length(), _DIRECT_BITS)
    # Larger values fill the last group. Each value carries its count in its upper half.
    filler = np.arange(n, n + -n % 2**_DIRECT_BITS)
    values = np.concatenate([permutation, filler]).astype(np.int64)
    position = np.arange(values.size)
    for bit in reversed(range(_DIRECT_BITS, bits)):
        is_set, start = (values >> bit) & 1, position >> (bit + 1) << (bit + 1)
        # Every earlier run is complete, so half of its values have the bit clear.
        clear_so_far = position + 1 - np.cumsum(is_set) - (start >> 1)
        target = np.where(is_set, position + (1 << bit) - clear_so_far, start + clear_so_far - 1)
        values[target] = values + (is_set * clear_so_far << 32)
    low = (values & (2**_DIRECT_BITS - 1)).astype(np.int8).reshape(-1, 2**_DIRECT_BITS).T.copy()
    within = np.array([(low[:i] < row).sum(axis=0, dtype=np.int8) for i, row in enumerate(low)])
    counts = np.empty_like(values)
    counts[values & (2**32 - 1)] = (values >> 32) + within.T.ravel()
    return counts[:n]
