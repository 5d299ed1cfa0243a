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
from .._inference.selection.select import make_problems, scored_fits
from .._runtime.batches import batches
from .._runtime.threads import thread_map
from .candidates import Question, Round, blends, families, splines

# A model's share of a mixture falls by e for each so many units of held-out score that it trails.
_TEMPERATURE, _MOST_MIXED = 5.0, 5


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
            fits += self._fits(gaussian, batch, self._folds(batch))
        return [sum(fit.held_out) for fit in fits]

    def _search(self, questions: list[Question]) -> list[list[FitResult]]:
        """Each question's fits."""
        samples = [question.sample for question in questions]
        folds = self._folds(samples)
        fits = [[fit] for fit in self._fits(make_problem("independence"), samples, folds)]

        def run(job: tuple[Problem, list[int]]) -> Iterable[tuple[int, FitResult]]:
            problem, numbers = job
            own = [samples[i] for i in numbers], folds and [folds[i] for i in numbers]
            return zip(numbers, self._fits(problem, *own), strict=True)

        for candidates in self.rounds:
            jobs: dict[Any, tuple[Problem, list[int]]] = {}
            for i, question in enumerate(questions):
                for problem in candidates(question, in_order(fits[i], "cv").best.copula):
                    # A spline fills a launch by itself, so each of its pairs takes a thread.
                    key = id(problem), i if problem.layout.spline else None
                    jobs.setdefault(key, (problem, []))[1].append(i)
            for found in thread_map(run, jobs.values()):
                for i, fit in found:
                    fits[i].append(fit)
        return fits

    def _folds(self, samples: Sequence[Sample]) -> list[Folds]:
        return list(map(make_folds, samples)) if self.cross_validates else []

    def _fits(
        self, problem: Problem, samples: Sequence[Sample], folds: list[Folds]
    ) -> list[FitResult]:
        fits = scored_fits(problem, samples, folds, standard_errors=False)
        if self.cross_validates:
            return fits
        return [
            dataclasses.replace(fit, held_out=(-fit.aic / 2 / FOLDS,) * FOLDS)
            if fit.status != "failed"
            else fit
            for fit in fits
        ]

    def _choice(self, fits: list[FitResult]) -> Choice:
        ranking = in_order(fits, "cv")
        is_mixed = self.mixes and not isinstance(ranking.best.copula, Independence)
        used, merits = zip(*plausible(ranking)[: _MOST_MIXED if is_mixed else 1], strict=True)
        shares = np.exp((np.array(merits) - max(merits)) / _TEMPERATURE)
        copula = mixed(shares / shares.sum(), (fit.copula for fit in used))
        return Choice(copula, merits[0], ranking, used)


def chooser_for(models: Any) -> Chooser:
    if models is None:
        return Chooser([families, blends, splines], mixes=True)
    if isinstance(models, str) and models == "single":
        return Chooser([families])
    problems = make_problems(models, None, None)
    return Chooser([lambda *_: problems])
