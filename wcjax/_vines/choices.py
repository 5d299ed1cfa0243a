"""Choosing the copula of each of many pairs, whose fits are lanes of one search for each model."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import expit
from .._copulas.evaluation.conditionals import conditional_of
from .._copulas.families.archimedean import Independence
from .._inference.cross_validation import make_folds
from .._inference.data.samples import Sample, middles, scattered, weights_of
from .._inference.problem import Problem, make_problem
from .._inference.result import FitResult
from .._inference.selection.ranking import Ranking, in_order, plausible
from .._inference.selection.select import make_problems, scored_fits
from .._inference.starts import associations
from .._numerics.spans import log_odds
from .._runtime.batches import batches
from .._runtime.threads import thread_map

_EITHER_SIGN = ("gaussian", "student_t", "frank")
_ONE_SIGN = ("gumbel", "clayton", "joe", "coles_tawn")
SINGLES = (
    *_EITHER_SIGN,
    *(f"{name}{turn}" for name in _ONE_SIGN for turn in ("", "_90", "_180", "_270")),
)
BLENDS = ("gumbel+gaussian", "gumbel+gumbel_180", "gaussian+frank", "student_t+frank")
FIRST_SPLINE, LATER_SPLINE = "gumbel+spline", "spline"
_FEWEST_FOR_A_SPLINE = 500
_DEGREE, _MISFIT = 4, 26.0


class Choice(NamedTuple):
    """A pair's ranking, and its winner's held-out score less a charge for its parameters."""

    ranking: Ranking
    merit: float

    @property
    def fit(self) -> FitResult:
        return self.ranking.best


# The models to try next on a pair, from its data, its tree and the best fit so far.
Round = Callable[[Sample, int, FitResult], list[Problem]]


@dataclasses.dataclass(frozen=True)
class Chooser:
    rounds: Sequence[Round]

    def choose(self, samples: Sequence[Sample], level: int) -> list[Choice]:
        """For pairs of the tree with this many variables given."""
        return [own for batch in batches(samples, len) for own in self._choose(batch, level)]

    def strengths(self, samples: Sequence[Sample]) -> list[float]:
        """The held-out score of a Gaussian copula at the middles of each pair."""
        found = []
        for batch in batches(map(middles, samples), len):
            found += scored_fits(
                make_problem("gaussian"), batch, list(map(make_folds, batch)), False
            )
        return [sum(fit.held_out) for fit in found]

    def _choose(self, samples: list[Sample], level: int) -> list[Choice]:
        folds = list(map(make_folds, samples))
        fits = [[fit] for fit in scored_fits(make_problem("independence"), samples, folds, False)]

        def attempt(job: tuple[Problem, list[int]]) -> list[FitResult]:
            problem, pairs = job
            return scored_fits(
                problem, *([own[i] for i in pairs] for own in (samples, folds)), False
            )

        for candidates in self.rounds:
            jobs: dict[int, tuple[Problem, list[int]]] = {}
            for i, sample in enumerate(samples):
                for problem in candidates(sample, level, in_order(fits[i], "cv").best):
                    key = id(problem) + (i if problem.layout.spline else 0)
                    jobs.setdefault(key, (problem, []))[1].append(i)
            for (_, pairs), found in zip(jobs.values(), thread_map(attempt, jobs.values())):
                for i, fit in zip(pairs, found, strict=True):
                    fits[i].append(fit)
        rankings = [in_order(own, "cv") for own in fits]
        return [Choice(ranking, plausible(ranking)[0][1]) for ranking in rankings]


def chooser_for(models: Any) -> Chooser:
    if models is None:
        return Chooser([_singles, _blends, _splines])
    if isinstance(models, str) and models == "single":
        return Chooser([_singles])
    problems = make_problems(models, None, None)
    return Chooser([lambda *_: problems])


def _singles(sample: Sample, level: int, best: FitResult) -> list[Problem]:
    """Each family, in those of its rotations that have the sign of the pair's association."""
    turns = ("", "_180") if associations(middles(sample), (1, 1))[0] >= 0 else ("_90", "_270")
    return list(map(make_problem, (*_EITHER_SIGN, *(a + b for a in _ONE_SIGN for b in turns))))


def _blends(sample: Sample, level: int, best: FitResult) -> list[Problem]:
    return [] if isinstance(best.copula, Independence) else list(map(make_problem, BLENDS))


def _splines(sample: Sample, level: int, best: FitResult) -> list[Problem]:
    """A spline costs more than all the rest, so it is tried only where they leave something."""
    if len(sample) < _FEWEST_FOR_A_SPLINE or _misfit(sample, best) < _MISFIT:
        return []
    return [make_problem(LATER_SPLINE if level else FIRST_SPLINE)]


def _misfit(sample: Sample, fit: FitResult) -> float:
    """Neyman's smooth statistic for the independence of U and P(V ≤ v | U). If the model is right
    it is about χ², with `_DEGREE` squared degrees of freedom."""
    uv, weights = scattered(sample).clip(1e-12, 1 - 1e-12), weights_of(sample)
    x, y = log_odds(uv, 1 - uv).T
    residuals = 2 * expit([x, conditional_of(fit.copula, 0).level(x, y)]) - 1
    basis = np.polynomial.legendre.legvander(residuals, _DEGREE)[..., 1:]
    of_u, of_v = basis * np.sqrt(2 * np.arange(1, _DEGREE + 1) + 1)
    return float(np.sum(((of_u.T * weights) @ of_v) ** 2) / (weights @ weights))
