"""Rows merged into weighted cells, so that a search costs the same whatever n is."""

import math

import numpy as np
from jaxtyping import Int

from .samples import Rows, distinct_columns, joined_rows, remembered

_FEWEST_FOR_SPREAD = 1024  # With fewer points, finer cells are worth more than their spread.


@remembered
def merge(rows: Rows, most: int) -> Rows:
    """About this many weighted rows, or fewer, that stand for these."""
    if len(rows.weights) <= most:
        return rows
    if rows.spans is None:
        return _merge_points(rows, most)
    side = 8 / math.sqrt(most)
    is_wide = rows.spans[:, 1] - rows.spans[:, 0] > side
    narrow = rows.where(~is_wide.any(axis=0))
    points = _merge_points(Rows(narrow.logits, narrow.weights), most)
    if not is_wide.any():
        return points
    spans = np.where(is_wide[:, None], rows.spans, rows.logits[:, None])
    wide = _merge_wide(
        Rows(rows.logits, rows.weights, spans).where(is_wide.any(axis=0)), side, most
    )
    return joined_rows([points, wide])


def _merge_wide(rows: Rows, side: float, most: int) -> Rows:
    """Rectangles whose ends all fall in the same steps become their mean."""
    ends = np.reshape(rows.spans, (4, -1))  # type: ignore[arg-type]
    while len((found := distinct_columns(np.rint(ends / side)))[0]) > most // 2:
        side *= 1.5
    mass = np.bincount(found[1], rows.weights)
    means = np.array(
        [np.bincount(found[1], rows.weights * own) / mass for own in (*rows.logits, *ends)]
    )
    return Rows(means[:2], mass, means[2:].reshape(2, 2, -1))


def _merge_points(rows: Rows, most: int) -> Rows:
    """Each cell gives its centre of mass or, if points can be spared, four with its covariance."""
    if len(rows.weights) <= most:
        return rows
    with_spread = most >= _FEWEST_FOR_SPREAD
    cell, used = _cells(rows, most // 4 if with_spread else most)
    mass = np.bincount(cell, rows.weights)[used]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, rows.weights * values)[used] / mass

    x, y = rows.logits
    centre = np.stack([mean(x), mean(y)])
    if not with_spread:
        return Rows(centre, mass)
    # A Cholesky factor that starts along the diagonal, so that rows on it stay there.
    along, across, (middle, offset) = x + y, x - y, _turned(centre)
    first = np.sqrt(np.maximum(mean(along * along) - middle**2, 0))
    slant = (mean(along * across) - middle * offset) / (first + 1e-5)
    second = np.sqrt(np.maximum(mean(across * across) - offset**2 - slant**2, 0))
    moves = [_turned(np.stack([first, slant + sign * second])) / 2 for sign in (1, -1)]
    points = np.hstack([centre + sign * move for move in moves for sign in (1, -1)])
    return Rows(points, np.tile(mass / 4, 4))


def _turned(points: np.ndarray) -> np.ndarray:
    return np.stack([points[0] + points[1], points[0] - points[1]])


def _cells(rows: Rows, most: int) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " cells"]]:
    """Each row's cell, and the cells that hold any.

    The cells are equal on the logit scale, so the crowded middle merges and the corners keep their
    rows. They lie along the diagonals, where a copula's ridges are, and narrow as the rows do.
    """
    turned = _turned(rows.logits)
    turned /= np.sqrt((turned * turned).mean(axis=1, keepdims=True)) + 1e-3
    turned = turned.clip(-12, 12)
    # About the side at which a typical sample fills that many cells.
    side = math.sqrt(10 * (1 + math.log(len(rows.weights) / most)) / most)
    while True:
        half = math.ceil(12 / side)
        along, across = np.rint(turned / side) + half
        cell = (along * (2 * half + 1) + across).astype(int)
        used = np.flatnonzero(np.bincount(cell))
        if len(used) <= most:
            return cell, used
        side *= 1.01 * (len(used) / most) ** 0.7
