"""The models that are tried on a pair, in rounds, each of which sees the best fit so far."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .._arrays import expit
from .._copulas.base import Copula
from .._copulas.conditionals import conditional_of
from .._copulas.families.archimedean import Independence
from .._inference.data.samples import Sample, middles, scattered, weights_of
from .._inference.problem import Problem, make_problem, problem_of
from .._inference.selection.ranking import Ranking, plausible
from .._inference.starts import associations
from .._numerics.spans import log_odds
from .structure import Piece

_EITHER_SIGN = ("gaussian", "student_t", "frank")
_ONE_SIGN = ("gumbel", "clayton", "joe", "coles_tawn")
_BLENDS = ("gumbel+gaussian", "student_t+frank", "frank+gaussian")
# A spline alone has the far corners of independence, which would not do in the first tree.
_FIRST_SPLINE, _LATER_SPLINE = "gumbel+spline", "spline"
_FEWEST_FOR_A_SPLINE = 200
_DEGREE, _MISFIT = 4, 22.0  # A right model has more misfit than this about one time in ten.
_MOST_RIVALS = 6


class Question(NamedTuple):
    """A piece of a vine that needs a copula, and its data."""

    piece: Piece
    sample: Sample


Round = Callable[[Question, Copula], list[Problem]]


def families(question: Question, best: Copula) -> list[Problem]:
    """Each single family, in those rotations that have the sign of the pair's association."""
    is_positive = associations(middles(question.sample), (1, 1))[0] >= 0
    turns = ("", "_180") if is_positive else ("_90", "_270")
    names = (*_EITHER_SIGN, *(name + turn for name in _ONE_SIGN for turn in turns))
    return list(map(_from_one_start, names))


def blends(question: Question, best: Copula) -> list[Problem]:
    return [] if isinstance(best, Independence) else list(map(make_problem, _BLENDS))


def splines(question: Question, best: Copula) -> list[Problem]:
    """A spline costs more than all the rest, so it is tried only where they leave something."""
    if len(question.sample) < _FEWEST_FOR_A_SPLINE or _misfit(question.sample, best) < _MISFIT:
        return []
    return [make_problem(_LATER_SPLINE if question.piece.edge.given else _FIRST_SPLINE)]


def rivals_from(rankings: Mapping[Piece, Ranking], otherwise: Round) -> Round:
    """For a resample: the models that the record left open, from their estimates and penalties."""
    problems: dict[Piece, list[Problem]] = {}

    def rivals(question: Question, best: Copula) -> list[Problem]:
        if (piece := question.piece) not in rankings:
            return otherwise(question, best)
        if piece not in problems:
            fits = [fit for fit, _ in plausible(rankings[piece]) if fit.n_parameters]
            problems[piece] = [problem_of(fit) for fit in fits[:_MOST_RIVALS]]
        return problems[piece]

    return rivals


@functools.cache
def _from_one_start(name: str) -> Problem:
    """A single family has one peak."""
    return make_problem(name, starts=1)


def _misfit(sample: Sample, copula: Copula) -> float:
    """Neyman's smooth statistic for the independence of U and P(V ≤ v | U). If the copula is right
    it is about χ², with up to `_DEGREE` squared degrees of freedom."""
    uv, weights = scattered(sample).clip(1e-12, 1 - 1e-12), weights_of(sample)
    x, y = log_odds(uv, 1 - uv).T
    residuals = 2 * expit([x, conditional_of(copula, 0).level(x, y)]) - 1
    basis = np.polynomial.legendre.legvander(residuals, _DEGREE)[..., 1:]
    of_u, of_v = basis * np.sqrt(2 * np.arange(1, _DEGREE + 1) + 1)
    return float(np.sum(((of_u.T * weights) @ of_v) ** 2) / (weights @ weights))
