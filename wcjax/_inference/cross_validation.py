"""Cross-validation on blocks of rows, so that serial dependence does not flatter a fit."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .data.samples import Rows, Sample, as_rows
from .likelihood.constant import condensed, log_likelihood
from .optimise.loop import Terms
from .optimise.multistart import search
from .problem import Problem

FOLDS, _BLOCKS_A_FOLD = 10, 3

Scores = Float[np.ndarray, " folds"]


class Folds(NamedTuple):
    training: list[Rows]
    held_out: list[Rows]


def make_folds(uv: Sample) -> Folds:
    """The record is cut into equal blocks, which are dealt to the folds in turn."""
    fold = np.arange(len(uv)) * min(FOLDS * _BLOCKS_A_FOLD, len(uv)) // len(uv) % FOLDS
    training = [condensed(as_rows(uv[fold != i])) for i in range(FOLDS)]
    return Folds(training, [as_rows(uv[fold == i]) for i in range(FOLDS)])


def rough_terms(problem: Problem, folds: Folds) -> Terms:
    """For a fit that is only scored. What it leaves ungained is far inside the score's error."""
    n = sum(rows.weights.sum() for rows in folds.held_out)
    slack = max(0.02, 5e-6 * n) if problem.layout.spline else 1e-3
    return problem.terms._replace(slack=slack, optimizer=None)


def held_out_scores(problem: Problem, folds: Folds, start: np.ndarray) -> Scores:
    """Each fold's log-likelihood under a refit to the others, from `start`. −∞ where that fails."""
    if not problem.declared:
        return np.array([log_likelihood(problem.copula, rows) for rows in folds.held_out])
    terms = rough_terms(problem, folds)
    peaks = search(problem.likelihood(folds.training, rough=True), terms, [[start]] * FOLDS)
    ends, grid = [peak.ascent.links for peak in peaks], max(peak.grid for peak in peaks)
    scores = problem.likelihood(folds.held_out, rough=True).log_likelihoods(ends, grid)
    is_sound = np.isfinite(scores + [peak.ascent.height for peak in peaks])
    return np.where(is_sound, scores, -np.inf)
