"""Rectangles as groups of points, so that every model's likelihood takes them as it takes rows.

A row's likelihood is the mean density over its rectangle: its mass, divided by its area. Each side
gets a Gauss–Legendre rule with the nodes that its length calls for, so a narrow one is its middle.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial.legendre import leggauss

from ..._numerics.lookups import REACH
from ..._numerics.quadrature import STRETCH
from .samples import Rows, remembered

# For each level: the error allowed a row at moderate dependence, and how far past the row's own
# logits an open end is followed.
_LEVELS = ((3e-2, 5), (1e-3, 8), (1e-6, 15), (1e-11, 27), (1e-22, 27), (1e-44, 27))
_NEGLIGIBLE = 5e-5
FINEST = len(_LEVELS) - 1
MOST_NODES = 127  # A side. A rectangle's points then fit in a page.


class Points(NamedTuple):
    """A row's points are consecutive. `groups` is None if every row is one point."""

    logits: Float[np.ndarray, "2 points"]
    weights: Float[np.ndarray, " points"]  # That of the point's row.
    groups: Int[np.ndarray, " points"] | None = None
    log_shares: Float[np.ndarray, " points"] | None = None  # Of the row's area.

    def pooled(self, log_density: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's log-likelihood and first point, and each point's share of its row's mass."""
        if self.groups is None:
            return log_density, np.arange(len(log_density)), np.ones(len(log_density))
        first = np.flatnonzero(np.diff(self.groups, prepend=-1))
        terms = log_density + self.log_shares
        top = np.maximum.reduceat(terms, first)
        masses = np.exp(terms - top[self.groups])
        totals = np.add.reduceat(masses, first)
        return top + np.log(totals), first, masses / totals[self.groups]


@remembered
def as_points(rows: Rows, level: int, is_passing: bool = False) -> Points:
    """`is_passing` says that a finer level will follow. A side then stays a point if that costs
    little: a finely rounded record has many such, and their errors mostly cancel."""
    if rows.spans is None:
        return Points(rows.logits, rows.weights)
    error, reach = _LEVELS[level]
    # A rule is graded from the end nearest the centre, where the mass is.
    anchors = np.clip(0.0, rows.spans[:, 0], rows.spans[:, 1])
    end = np.maximum(np.minimum(np.abs(anchors).max(axis=0) + reach, REACH), np.abs(anchors) + 5)
    ends = np.arcsinh((rows.spans.clip(-end[:, None], end[:, None]) - anchors[:, None]) / STRETCH)
    half = (ends[:, 1] - ends[:, 0]) / 2
    # Gauss's rule gains a fixed factor with each node, if the density is smooth within a logit.
    with np.errstate(divide="ignore"):
        gain = 2 * np.arcsinh(1 / (STRETCH * half))
    # The error of a rectangle that many rows share counts many times.
    shared = np.maximum(np.abs(rows.weights), 1)
    counts = np.ceil(np.log(shared / error) / gain).astype(int).clip(1, MOST_NODES)
    if is_passing:
        counts[shared * np.exp(-gain) < _NEGLIGIBLE] = 1
    # Equal rules would put nodes on the diagonal, and reward a ridge for narrowing onto them.
    counts[1] += (counts[0] == counts[1]) & (counts[0] > 1)

    sizes = counts.prod(axis=0)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    within = np.divmod(_places(sizes), counts[1][groups])
    logits, log_shares = np.empty((2, len(groups))), np.zeros(len(groups))
    for axis, own in enumerate(counts):
        side = _side(own, anchors[axis], ends[axis, 0], half[axis], rows.logits[axis])
        logits[axis], log_share = side[:, (own.cumsum() - own)[groups] + within[axis]]
        log_shares += log_share
    return Points(logits, rows.weights[groups], groups, log_shares)


def _side(
    counts: np.ndarray, anchors: np.ndarray, low: np.ndarray, half: np.ndarray, middles: np.ndarray
) -> Float[np.ndarray, "2 nodes"]:
    """The logits of every row's nodes along one axis, and the logs of their shares."""
    row = np.repeat(np.arange(len(counts)), counts)
    kinds, kind = np.unique(counts, return_inverse=True)
    table = np.hstack(list(map(_rule, kinds.tolist())))
    nodes, weights = table[:, (kinds.cumsum() - kinds)[kind][row] + _places(counts)]
    t = low[row] + half[row] * (1 + nodes)
    z = np.where(counts[row] > 1, anchors[row] + STRETCH * np.sinh(t), middles[row])
    masses = weights * np.cosh(t) / (1 + np.cosh(z))
    return np.stack([z, np.log(masses / np.bincount(row, masses)[row])])


@functools.cache
def _rule(count: int) -> Float[np.ndarray, "2 count"]:
    return np.stack(leggauss(count))


def _places(sizes: np.ndarray) -> np.ndarray:
    """0 to size − 1, for each size in turn."""
    return np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
