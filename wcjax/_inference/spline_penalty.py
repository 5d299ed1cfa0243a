"""Choosing a spline's size from the number of rows, and its penalty by cross-validation."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._copulas.families.spline import knots, size_for
from .cross_validation import FOLDS, held_out_scores, make_folds, rough_terms
from .data.samples import Sample, as_rows, middles
from .likelihood.constant import condensed
from .optimise.loss import Box
from .optimise.multistart import search
from .problem import Problem, resized
from .starts import associations, start_for

# A penalty is ten to a power. At the stiffest, a spline alone is all but a Gaussian copula.
_STIFFEST, _LOOSEST = 2, -7
_FEW_FOLDS = 2
_HOPELESS = 10.0  # A fall in the held-out score that a weaker penalty will not make up.


class _Trial(NamedTuple):
    score: float
    power: float
    links: np.ndarray


def tuned(problem: Problem, uv: Sample) -> Problem:
    """The problem with its penalty, and a start near its peak.

    The penalty is relaxed a step at a time, with a blend's tail kept in its corner: against a stiff
    spline it would take the whole square and never give it back. Then the tail is let go, and the
    penalty moved either way for as long as that helps.
    """
    if problem.given_start is None:
        problem = resized(problem, size_for(len(uv)))
    folds = make_folds(uv, _FEW_FOLDS if problem.is_hurried else FOLDS)
    span = problem.layout.span(problem.layout.is_blend)
    whole = problem.likelihood([condensed(as_rows(uv))], rough=True)

    def walk(problem: Problem, powers: Iterable[float], starts: list[Any]) -> Iterator[_Trial]:
        for power in powers:
            own = dataclasses.replace(problem, penalty=10.0**power)
            (peak,) = search(whole, rough_terms(own, folds), [starts])
            starts = [peak.ascent.links]
            yield _Trial(held_out_scores(own, [folds], starts).sum(), power, starts[0])

    start = _start(problem, uv)
    held = Box(start.copy(), start.copy())
    held.lower[span], held.upper[span] = problem.box.of(span)
    powers = range(_STIFFEST, _LOOSEST - 1, -1)
    best = _peak_of(walk(dataclasses.replace(problem, box=held), powers, [start]))
    if problem.layout.is_blend:
        starts = problem.starts(uv)
        for chosen in starts[problem.given_start is not None :]:
            chosen[span] = best.links[span]
        first = best = next(walk(problem, [best.power], [best.links, *starts]))
        for end, step in ((_STIFFEST, 1), (_LOOSEST, -1)):
            onward = np.arange(first.power + step, end + step / 10, step)
            for trial in walk(problem, onward if best is first else [], [first.links]):
                if not trial.score > best.score:
                    break
                best = trial
    return dataclasses.replace(
        problem, penalty=10.0 ** float(best.power), given_start=best.links, chosen_starts=0
    )


def _peak_of(trials: Iterator[_Trial]) -> _Trial:
    """The best of as many as are worth making, with its power at the peak of a parabola."""
    made, place = [], 0
    for trial in trials:
        made.append(trial)
        place = int(np.argmax([own.score for own in made]))
        if len(made) - place > 2 or trial.score < made[place].score - _HOPELESS:
            break
    best = made[place]
    if 0 < place < len(made) - 1:
        stiffer, looser = (best.score - made[place + side].score for side in (-1, 1))
        if 0 < looser + stiffer < math.inf:
            return best._replace(power=best.power + (looser - stiffer) / (looser + stiffer) / 2)
    return best


def _start(problem: Problem, uv: Sample) -> np.ndarray:
    """A Gaussian copula for the surface, under a tail that has almost no weight."""
    layout, tau = problem.layout, associations(middles(uv), problem.layout.signs)[0]
    links = start_for(problem.declared, layout, (max(tau, 0.05), 0.0, 0.005))
    span, rho = layout.span(layout.is_blend), min(max(math.sin(math.pi / 2 * tau), -0.9), 0.9)
    z = knots(math.isqrt(span.stop - span.start))
    surface = rho * (2 * z * z[:, None] - rho * (z**2 + z[:, None] ** 2)) / (2 - 2 * rho**2)
    links[span] = surface.ravel()
    return problem.box.nearest(links)
