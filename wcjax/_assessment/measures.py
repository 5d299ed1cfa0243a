"""Measures of dependence taken straight from data on the uniform scale, of shape (n, 2)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Floats

_DIRECT_BITS = 7


def joint_exceedance_share(uv: Floats, r: ArrayLike) -> Floats:
    """The share of rows with both U > r and V > r, in the shape of `r`."""
    smaller = np.sort(np.minimum(*uv.T))
    return (smaller.size - np.searchsorted(smaller, r, side="right")) / smaller.size


def empirical_chi(uv: Floats, r: ArrayLike) -> Floats:
    """χ(r) = P(U > r, V > r) / (1 − r)."""
    return joint_exceedance_share(uv, r) / (1 - np.asarray(r))


def empirical_eta(uv: Floats, r: ArrayLike) -> Floats:
    """η(r) = log(1 − r) / log P(U > r, V > r).

    It takes its limits, 0 where no row passes r and ∞ where every row does, so that such
    replicates keep their place in the order of a bootstrap sample.
    """
    share = joint_exceedance_share(uv, r)
    with np.errstate(divide="ignore"):
        return np.abs(np.log1p(-np.asarray(r)) / np.log(share))


def empirical_kendall_tau(uv: Floats) -> float:
    """Kendall's τ-b, which allows for ties."""
    from scipy.stats import kendalltau

    return float(kendalltau(*uv.T).statistic)


def empirical_copula(uv: Floats) -> Floats:
    """For each row i, the share of rows with U ≤ uᵢ and V ≤ vᵢ, in O(n log n) time."""
    u, v = (np.unique(column, return_inverse=True)[1] for column in uv.T)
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
