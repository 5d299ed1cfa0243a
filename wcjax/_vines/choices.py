"""Choosing the copulas of many pairs, whose fits are lanes of one search for each model."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._copulas.base import Copula
from .._copulas.families.archimedean import Independence
from .._copulas.mixture import mixed
from .._inference.cross_validation import FOLDS, Folds, make_folds
from .._inference.data.samples import Boxes, Sample, middles, weights_of
from .._inference.problem import Problem, make_problem
from .._inference.result import FitResult
from .._inference.selection.ranking import Ranking, in_order, plausible
from .._inference.selection.select import attempted_fits, make_problems, validated
from .._runtime.batches import batches
from .._runtime.threads import thread_map
from .candidates import Question, Round, blends, families, splines

# A model's share of a mixture falls by e for each so many units of held-out score that it trails.
_TEMPERATURE, _MOST_MIXED = 5.0, 5
_HOPELESS, _FLATTERY = 3 * _TEMPERATURE, 3.0  # The second is a parameter's, in clustered rows.


class Choice(NamedTuple):
    copula: Copula
    merit: float  # The winner's held-out score, less a charge for its parameters.
    ranking: Ranking
    used: tuple[FitResult, ...]  # The fits that make up the copula.


@dataclasses.dataclass(frozen=True)
class Chooser:
    """Independence is always a candidate."""

    rounds: Sequence[Round]
    mixes: bool = False  # Whether to average the models that the data cannot tell apart.
    cross_validates: bool = True  # Otherwise Akaike's estimate stands for the held-out score.

    def plain(self) -> "Chooser":
        """With its first round alone, and no mixtures."""
        return dataclasses.replace(self, rounds=self.rounds[:1], mixes=False)

    def choose(self, questions: Iterable[Question]) -> list[Choice]:
        filled = batches(questions, lambda question: len(question.sample))
        return [self._choice(fits) for batch in filled for fits in self._search(batch)]

    def strengths(self, samples: Iterable[Sample]) -> list[float]:
        """The held-out score of a Gaussian copula on each pair, with intervals at their middles."""
        gaussian, fits = make_problem("gaussian"), []
        for batch in batches((Boxes(middles(uv), None, weights_of(uv)) for uv in samples), len):
            fits += self._scored(attempted_fits(gaussian, batch, False), self._folds(batch))
        return [sum(fit.held_out) for fit in fits]

    def _search(self, questions: list[Question]) -> list[list[FitResult]]:
        """Each question's fits. Those that are far behind get no held-out score."""
        samples = [question.sample for question in questions]
        folds, points = self._folds(samples), list(map(middles, samples))
        # Independence scores 0 on any rows, so it needs neither their intervals nor their folds.
        independent = self._scored(attempted_fits(make_problem("independence"), points, False), [])
        fits = [[fit] for fit in independent]

        def fitted(problem: Problem, numbers: list[int]) -> dict[int, FitResult]:
            hurried = dataclasses.replace(problem, is_hurried=True)
            found = attempted_fits(hurried, [samples[i] for i in numbers], False)
            return dict(zip(numbers, found, strict=True))

        def scored(found: dict[int, FitResult]) -> dict[int, FitResult]:
            close = [i for i, fit in found.items() if fit.log_likelihood > bars[i]]
            own = self._scored([found[i] for i in close], folds and [folds[i] for i in close])
            return found | dict(zip(close, own, strict=True))

        for candidates in self.rounds:
            bests = [in_order(own, "cv").best for own in fits]
            jobs = _jobs(map(candidates, questions, (best.copula for best in bests)))
            by_model = list(thread_map(lambda job: fitted(*job), jobs))
            bars = [
                _bar([best, *(found[i] for found in by_model if i in found)])
                for i, best in enumerate(bests)
            ]
            for found in thread_map(scored, by_model):
                for i, fit in found.items():
                    fits[i].append(fit)
        return fits

    def _folds(self, samples: Sequence[Sample]) -> list[Folds]:
        return list(map(make_folds, samples)) if self.cross_validates else []

    def _scored(self, fits: list[FitResult], folds: list[Folds]) -> list[FitResult]:
        if folds:
            return validated(fits, folds)
        return [dataclasses.replace(fit, held_out=(-fit.aic / 2 / FOLDS,) * FOLDS) for fit in fits]

    def _choice(self, fits: list[FitResult]) -> Choice:
        ranking = in_order(fits, "cv")
        is_mixed = self.mixes and not isinstance(ranking.best.copula, Independence)
        used, merits = zip(*plausible(ranking)[: _MOST_MIXED if is_mixed else 1], strict=True)
        shares = np.exp((np.array(merits) - max(merits)) / _TEMPERATURE)
        copula = mixed(shares / shares.sum(), (fit.copula for fit in used))
        return Choice(copula, merits[0], ranking, used)


def _jobs(candidates: Iterable[list[Problem]]) -> list[tuple[Problem, list[int]]]:
    """Each model, with the numbers of the questions that want it. A spline takes one at a time."""
    jobs: dict[Any, tuple[Problem, list[int]]] = {}
    for number, problems in enumerate(candidates):
        for problem in problems:
            key = id(problem), number if problem.layout.spline else None
            jobs.setdefault(key, (problem, []))[1].append(number)
    return list(jobs.values())


def _bar(fits: list[FitResult]) -> float:
    """The log-likelihood below which a fit could earn no share, however well it held out."""
    sound = (fit for fit in fits if fit.status != "failed" and not fit.collapsed)
    return max(fit.log_likelihood - _FLATTERY * fit.n_parameters for fit in sound) - _HOPELESS


def chooser_for(models: Any) -> Chooser:
    if models is None:
        return Chooser([families, blends, splines], mixes=True)
    if isinstance(models, str) and models == "single":
        return Chooser([families])
    problems = make_problems(models, None, None)
    return Chooser([lambda *_: problems])
