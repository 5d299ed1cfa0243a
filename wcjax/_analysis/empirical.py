"""Measures of dependence taken straight from data on the uniform scale, of shape (n, 2)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError
from .gpd import Floats
from .margin_base import as_floats

_DIRECT_BITS = 7


def joint_exceedance_share(uv: ArrayLike, r: ArrayLike) -> Floats:
    """The share of rows with both U > r and V > r, in the shape of `r`."""
    smaller = np.sort(np.minimum(*_columns(uv)))
    levels = as_floats(r, "The levels r")
    if not np.all((levels > 0) & (levels < 1)):
        raise InputError(f"The levels r must be strictly between 0 and 1; got {levels}.")
    return (smaller.size - np.searchsorted(smaller, levels, side="right")) / smaller.size


def empirical_chi(uv: ArrayLike, r: ArrayLike) -> Floats:
    """χ(r) = P(U > r, V > r) / (1 − r)."""
    return joint_exceedance_share(uv, r) / (1 - np.asarray(r))


def empirical_eta(uv: ArrayLike, r: ArrayLike) -> Floats:
    """η(r) = log(1 − r) / log P(U > r, V > r).

    It takes its limits, 0 where no row passes r and ∞ where every row does, so that such
    replicates keep their place in the order of a bootstrap sample.
    """
    share = joint_exceedance_share(uv, r)
    with np.errstate(divide="ignore"):
        return np.abs(np.log1p(-np.asarray(r)) / np.log(share))


def empirical_kendall_tau(uv: ArrayLike) -> float:
    """Kendall's τ-b, which allows for ties."""
    from scipy.stats import kendalltau

    u, v = _columns(uv)
    if np.ptp(u) == 0 or np.ptp(v) == 0:
        raise InputError("Kendall's τ needs at least two different values of each variable.")
    return float(kendalltau(u, v).statistic)


def empirical_copula(uv: ArrayLike) -> Floats:
    """For each row i, the share of rows with U ≤ uᵢ and V ≤ vᵢ, in O(n log n) time."""
    u, v = (np.unique(column, return_inverse=True)[1] for column in _columns(uv))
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


def _columns(uv: ArrayLike) -> tuple[Floats, Floats]:
    data = as_floats(uv, "The data")
    if data.ndim != 2 or data.shape[1] != 2 or data.size == 0:
        raise InputError(f"The data must have shape (n, 2), with n ≥ 1; got {data.shape}.")
    if not np.all((data >= 0) & (data <= 1)):
        raise InputError("The data must be from 0 to 1, with none missing. Take ranks first.")
    return data[:, 0], data[:, 1]
