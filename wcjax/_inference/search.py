"""From starts to the highest peak: race on a rough likelihood, and finish on an exact one."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import engine
from .engine import Goal, Job, Terms
from .likelihood import Likelihood, Resolution, Step
from .optimiser import Ascent, begin

# In units of log-likelihood. A gap of 1e-6 is about a thousandth of a standard error.
_EXACT = 1e-6
_MOST_EVALUATIONS, _MOST_ROUGH_EVALUATIONS = 300, 40
_SAME_PEAK = 1e-3


class Peak(NamedTuple):
    ascent: Ascent  # Its height is −∞ if no start was finite.
    evaluations: int
    doubt: float  # How far out the height may be, if the finest grid was not enough.
    curvature: np.ndarray | None


def search(
    likelihood: Likelihood,
    terms: Terms,
    starts: Sequence[Sequence[np.ndarray]],
    with_curvature: bool = False,
) -> list[Peak]:
    """The highest peak found for each data set, from its starts."""
    count = len(starts)
    engine.prepare(likelihood, likelihood.shapes(), len(terms.box.lower))
    contenders = [[begin(np.clip(start, *terms.box)) for start in own] for own in starts]
    steps = [likelihood.first(i) for i in range(count)]
    evaluations, heights = [0] * count, [np.inf] * count
    visited: list[list[Resolution]] = [[] for _ in range(count)]
    peaks: dict[int, Ascent] = {}
    while waiting := [(step.resolution, i) for i, step in enumerate(steps) if step.resolution]:
        resolution = min(waiting, key=lambda pair: (pair[0].grid, not pair[0].cells))[0]
        due = [i for own, i in waiting if own == resolution]
        jobs = [Job(i, state, steps[i].margin) for i in due for state in contenders[i]]
        goal = _goal(resolution, is_first=not visited[due[0]])
        ends = collections.defaultdict(list)
        for job, end in zip(
            jobs, engine.climb(likelihood, jobs, resolution, terms, goal), strict=True
        ):
            ends[job.dataset].append(end)
            evaluations[job.dataset] += int(end.evaluations)
        for i in due:
            rivals = _rivals(ends[i], steps[i].margin)
            best = peaks[i] = rivals[0]
            contenders[i] = [begin(peak.links, peak.secants) for peak in rivals]
            steps[i] = Step(None)
            if np.isfinite(best.height):
                steps[i] = likelihood.after(i, resolution, best.links, best.height - heights[i])
            heights[i] = best.height
            visited[i].append(resolution)

    curvatures: dict[int, np.ndarray] = {}
    if with_curvature:
        # The coarser of two grids that agree is ample for a Hessian.
        ample = {
            i: own[-1]._replace(grid=max(own[-1].grid - 1, 1))
            for i, own in enumerate(visited)
            if np.isfinite(heights[i])
        }
        for resolution in set(ample.values()):
            due = [i for i in ample if ample[i] == resolution]
            found = engine.curvatures(
                likelihood, [(i, peaks[i]) for i in due], resolution, terms.box
            )
            curvatures.update(zip(due, found, strict=True))
    return [Peak(peaks[i], evaluations[i], steps[i].doubt, curvatures.get(i)) for i in range(count)]


def _goal(resolution: Resolution, is_first: bool) -> Goal:
    if resolution.cells or not resolution.grid:
        return Goal(_SAME_PEAK, _MOST_ROUGH_EVALUATIONS, 8 if is_first else 3)
    return Goal(_EXACT, _MOST_EVALUATIONS, 4 if resolution.grid == 1 else 1)


def _rivals(peaks: list[Ascent], margin: float) -> list[Ascent]:
    """The best peak, then the distinct ones that a more exact likelihood might put ahead of it."""
    best, *others = sorted(peaks, key=lambda peak: -peak.height)
    kept = [best]
    for peak in others:
        if best.height - margin < peak.height < kept[-1].height - _SAME_PEAK:
            kept.append(peak)
    return kept
