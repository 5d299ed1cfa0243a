"""The episodes that a tail's rows come in, and how many rows say as much as one independent row.

Every function takes values that are in time order, and turned so that high ones are extreme.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from ..._arrays import Floats

_FEWEST_TO_MEASURE = 8  # With fewer episodes, a run of rows is taken to say as much as one.


class Storms(NamedTuple):
    """The rows beyond a threshold."""

    rows: Int[np.ndarray, " exceedances"]
    episode: Int[np.ndarray, " exceedances"]  # Each row's, from 0.

    @property
    def number(self) -> int:
        return int(self.episode[-1]) + 1 if len(self.rows) else 0

    @property
    def firsts(self) -> np.ndarray:
        """Where among `rows` each episode starts."""
        return np.flatnonzero(np.diff(self.episode, prepend=-1))

    @property
    def count_inflation(self) -> float:
        """How many times the variance of their count is that of independent rows."""
        sizes = np.bincount(self.episode)
        return float(sizes @ sizes / len(self.rows))


def storm_gap(values: Floats) -> float:
    """The longest pause within an episode, in rows: twice the mean run of the highest tenth."""
    steps = np.diff(values)
    if (steps >= 0).all() or (steps <= 0).all():
        return 0.0  # Sorted values have lost their order in time.
    place = int(0.9 * len(values))
    rows = np.flatnonzero(values >= np.partition(values, place)[place])
    if len(rows) > len(values) / 5:  # That value is an atom, as no rain is.
        higher = rows[values[rows] > values[rows].min()]
        rows = higher if len(higher) else rows
    return 2 * len(rows) / (1 + np.count_nonzero(np.diff(rows) > 1))


def storms_beyond(values: Floats, threshold: float, gap: float) -> Storms:
    rows = np.flatnonzero(values > threshold)
    episode = np.zeros(len(rows), int)
    np.cumsum(rows[1:] - rows[:-1] > gap, out=episode[1:])
    return Storms(rows, episode)


def likelihood_inflation(values: Floats, storms: Storms) -> float:
    """How many times the variance of a GPD's estimates is that for independent rows.

    It compares the scores of the scale and the shape, summed by episode, with the same scores row
    by row (Fawcett and Walshaw 2007). They come from ranks, so a poor fit does not pass for
    dependence.
    """
    beyond = values[storms.rows]
    if storms.number < _FEWEST_TO_MEASURE:
        runs = 1 + np.count_nonzero(np.diff(storms.rows) > 1)
        return max(len(beyond) / runs * (1 - len(beyond) / len(values)), 1.0)
    ratio: Any = 0.0
    for score in rank_scores(beyond):
        sums = np.bincount(storms.episode, score)
        ratio += sums @ sums / (score @ score) / 2
    return max(float(ratio), 1.0)


def rank_scores(beyond: Floats) -> tuple[Floats, Floats]:
    """Each exceedance's score for the scale, and for the shape given the scale."""
    ordered = np.sort(beyond)
    ranks = (ordered.searchsorted(beyond, "left") + ordered.searchsorted(beyond, "right")) / 2
    exponential = -np.log1p(-ranks / len(beyond))
    return exponential - 1, exponential * (exponential / 2 - 2) + 1
