"""Cross-validation on blocks of rows, so that serial dependence does not flatter a fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .data.samples import Rows, Sample, as_rows
from .likelihood.constant import condensed, log_likelihood
from .optimise.loop import Terms
from .optimise.multistart import search
from .problem import Problem

FOLDS, _BLOCKS = 10, 30


class Folds(NamedTuple):
    training: list[Rows]
    held_out: list[Rows]


def make_folds(uv: Sample, count: int = FOLDS) -> Folds:
    """The record is cut into equal blocks, which are dealt to the folds in turn."""
    fold = np.arange(len(uv)) * min(_BLOCKS, len(uv)) // len(uv) % count
    training = [condensed(as_rows(uv[fold != i])) for i in range(count)]
    return Folds(training, [as_rows(uv[fold == i]) for i in range(count)])


def rough_terms(problem: Problem, folds: Folds) -> Terms:
    """For a fit that is only scored. What it leaves ungained is far inside the score's error."""
    n = sum(rows.weights.sum() for rows in folds.held_out)
    slack = max(0.02, 5e-6 * n) if problem.layout.spline else 1e-3
    return problem.terms._replace(slack=slack, optimizer=None)


def held_out_scores(
    problem: Problem, folds: Sequence[Folds], starts: Sequence[np.ndarray]
) -> Float[np.ndarray, "datasets folds"]:
    """Each fold's log-likelihood under a refit to the others of its data set, from that one's
    start. −∞ where that fails. The folds of all the data sets are lanes of one search."""
    training, held_out = (
        [rows for own in side for rows in own] for side in zip(*folds, strict=True)
    )
    count = len(folds[0].training)
    if not problem.declared:
        return np.reshape([log_likelihood(problem.copula, rows) for rows in held_out], (-1, count))
    # Only a spline's terms depend on its data, and it comes alone, as its penalty is its own.
    terms, lanes = rough_terms(problem, folds[0]), [[own] for own in starts for _ in range(count)]
    peaks = search(problem.likelihood(training, rough=True), terms, lanes)
    scores = []
    for first in range(0, len(peaks), count):
        own, rows = peaks[first : first + count], held_out[first : first + count]
        ends, grid = [peak.ascent.links for peak in own], max(peak.grid for peak in own)
        found = problem.likelihood(rows, rough=True).log_likelihoods(ends, grid)
        is_sound = np.isfinite(found + [peak.ascent.height for peak in own])
        scores.append(np.where(is_sound, found, -np.inf))
    return np.array(scores)
