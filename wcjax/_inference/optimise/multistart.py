"""From starts to the highest peak: race on a rough likelihood, and finish on an exact one."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..likelihood.constant import Likelihood, Resolution, Step
from . import loop
from .loop import Goal, Job, Terms, terms_within
from .loss import Box
from .trust_region import Ascent, begin

# In units of log-likelihood. A gap of 1e-6 is about a thousandth of a standard error.
_EXACT, _NEARLY, _SAME_PEAK = 1e-6, 5e-5, 1e-3
_MOST_EVALUATIONS, _MOST_ROUGH_EVALUATIONS = 300, 40


class Peak(NamedTuple):
    ascent: Ascent  # Its height is −∞ if no start was finite.
    evaluations: int
    doubt: float  # How far out the height may be, if the finest grid was not enough.
    curvature: np.ndarray | None
    grid: int  # The finest that it took, as a place in `GRIDS`.


@dataclasses.dataclass
class _Progress:
    """How far the search of one data set has come."""

    dataset: int
    step: Step
    rivals: list[Ascent]  # The best first.
    spare: list[Ascent]  # The starts, until they have been tried on the rows themselves.
    reached: Resolution | None = None
    evaluations: int = 0
    doubt: float = 0.0


def search(
    likelihood: Likelihood,
    terms: Terms,
    starts: Sequence[Sequence[np.ndarray]],
    with_curvature: bool = False,
) -> list[Peak]:
    """The highest peak found for each data set, from its starts."""
    loop.prepare(likelihood, len(terms.box.lower))
    states = [[begin(terms.box.nearest(start)) for start in points] for points in starts]
    searches = [
        _Progress(i, likelihood.first(i, len(begun)), begun, begun)
        for i, begun in enumerate(states)
    ]
    while waiting := [own.step.resolution for own in searches if own.step.resolution]:
        # The roughest first, so that the others wait to share their launches with it.
        resolution = min(waiting, key=lambda level: (level.grid, not level.cells, level.nodes))
        due = [own for own in searches if own.step.resolution == resolution]
        _climb(likelihood, terms, resolution, due)

    # The coarser of two grids that agree is ample for a Hessian.
    ample = {
        own.dataset: own.reached._replace(grid=max(own.reached.grid - 1, 1))
        for own in searches
        if with_curvature and own.reached and np.isfinite(own.rivals[0].height)
    }
    curvatures: dict[int, np.ndarray] = {}
    for resolution in set(ample.values()):
        peaks = [(i, searches[i].rivals[0]) for i in ample if ample[i] == resolution]
        found = loop.curvatures(likelihood, peaks, resolution, terms.box)
        curvatures.update(zip((i for i, _ in peaks), found, strict=True))
    return [
        Peak(
            own.rivals[0],
            own.evaluations,
            own.doubt,
            curvatures.get(own.dataset),
            (own.reached or Resolution()).grid,
        )
        for own in searches
    ]


def height_at(likelihood: Likelihood, links: np.ndarray, terms: Terms | None = None) -> float:
    """The first data set's log-likelihood at a point, as exact as a peak's, less any penalty."""
    box = Box(links, links)
    held = terms_within(box) if terms is None else terms._replace(box=box)
    return float(search(likelihood, held, [[links]])[0].ascent.height)


def _climb(
    likelihood: Likelihood, terms: Terms, resolution: Resolution, due: list[_Progress]
) -> None:
    """Take these searches' rivals to their peaks at this resolution, and decide what follows."""
    jobs = [
        Job(own.dataset, state, own.step.margin)
        for own in due
        for state in _restarts(likelihood, terms.box, resolution, own)
    ]
    goal = _goal(resolution, due[0].reached, likelihood.layout.is_blend)
    goal = goal._replace(tolerance=max(goal.tolerance, terms.slack))
    if likelihood.is_costly(due[0].dataset, resolution) or likelihood.layout.spline:
        goal = goal._replace(looks=(1,))
    remaining = iter(loop.climb(likelihood, jobs, resolution, terms, goal))
    for own in due:
        ends, before = list(itertools.islice(remaining, len(own.rivals))), own.rivals[0].height
        last = own.reached or resolution
        own.evaluations += sum(int(end.evaluations) for end in ends)
        own.rivals, own.reached, own.step = _rivals(ends, own.step.margin), resolution, Step(None)
        if np.isfinite((best := own.rivals[0]).height):
            gain = best.height - before
            own.step = likelihood.after(own.dataset, resolution, last, best.links, gain)
            own.doubt = max(own.doubt, own.step.doubt)
        elif own.spare:
            # Where a density vanishes, merged rows can fall on the other side from the real ones.
            own.rivals, own.spare, own.reached = own.spare, [], None
            own.step = Step(Resolution(max(resolution.grid, 1)), 1.0)


def _goal(resolution: Resolution, last: Resolution | None, is_blend: bool) -> Goal:
    """The looks follow the steps that such a climb usually takes. They do not affect its end."""
    if resolution.grid == 0:
        return Goal(_SAME_PEAK, _MOST_ROUGH_EVALUATIONS, (8, 2, 2, 2, 2, 3, 4, 6))
    first = 1 if last and last.cells == resolution.cells else 3
    is_passing = is_blend and resolution.grid == 1  # A finer grid always follows.
    tolerance = _SAME_PEAK if resolution.cells else _NEARLY if is_passing else _EXACT
    return Goal(tolerance, _MOST_EVALUATIONS, (first, 1, 1, 2, 4, 8))


def _restarts(
    likelihood: Likelihood, box: Box, resolution: Resolution, own: _Progress
) -> list[Ascent]:
    """Before a costly climb, the Hessian on merged rows is cheap and saves most of its steps."""
    if own.reached is None:
        return own.rivals
    if not (own.reached.cells and likelihood.is_costly(own.dataset, resolution)):
        return [begin(_onward(peak), peak.secants) for peak in own.rivals]
    peaks = [(own.dataset, peak) for peak in own.rivals]
    curvatures = loop.curvatures(likelihood, peaks, own.reached._replace(grid=1), box)
    states = []
    for peak, curvature in zip(own.rivals, curvatures, strict=True):
        known = np.where(np.isnan(curvature), np.diag(np.diag(peak.information)), curvature)
        is_peaked = np.isfinite(known).all() and np.linalg.eigvalsh(known)[0] > 0
        learnt = {"known": known} if is_peaked else {"secants": peak.secants}
        states.append(begin(_onward(peak), **learnt))
    return states


def _onward(peak: Ascent) -> np.ndarray:
    """The step that a converged ascent had in hand is short, sound and free."""
    is_short = peak.remaining < _SAME_PEAK and np.abs(peak.pending - peak.links).max() < 0.05
    return peak.pending if is_short else peak.links


def _rivals(peaks: list[Ascent], margin: float) -> list[Ascent]:
    """The best peak, then the distinct ones that a more exact likelihood might put ahead of it."""
    best, *others = sorted(peaks, key=lambda peak: -peak.height)
    kept = [best]
    for peak in others:
        if best.height - margin < peak.height < kept[-1].height - _SAME_PEAK:
            kept.append(peak)
    return kept
