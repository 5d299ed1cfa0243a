"""From starts to the highest peak, on grids refined until they agree."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .data import Uniform
from .engines import Engine
from .likelihood import BLOCKS, GRIDS, Layout
from .optimiser import Ascent, Box, begin
from .problem import Problem

# In units of log-likelihood. A gap of 1e-6 is about a thousandth of a standard error.
_SEARCH_TOLERANCE, _FINAL_TOLERANCE = 1e-7, 1e-6
_SAME_PEAK = 1e-3
_RIVAL_ON_COARSE_GRID, _RIVAL_ON_SUBSAMPLE = 1.0, 10.0

EngineType = Callable[[Layout, Box, Sequence[Uniform]], Engine]


class Peak(NamedTuple):
    ascent: Ascent
    evaluations: int
    grid_change: float  # How much the last refinement moved the log-likelihood.
    curvature: np.ndarray | None


def grid_tolerance(n: int) -> float:
    """How closely two grids must agree. The finer one is then far better than that."""
    return max(0.05, 1e-5 * n)


def search(
    problem: Problem, datasets: Sequence[Uniform], engine_type: EngineType, with_curvature: bool
) -> list[Peak]:
    """The highest peak found for each data set. Its value is −∞ if no start was finite."""
    evaluations = [0] * len(datasets)

    def climb(
        engine: Engine, states: dict[int, list[Ascent]], level: int, margin: float
    ) -> dict[int, list[Ascent]]:
        jobs = [(i, state) for i, own in states.items() for state in own]
        tolerance = _FINAL_TOLERANCE if level else _SEARCH_TOLERANCE
        peaks: dict[int, list[Ascent]] = {i: [] for i in states}
        for (i, _), peak in zip(jobs, engine.climb(jobs, GRIDS[level], tolerance), strict=True):
            peaks[i].append(peak)
            evaluations[i] += int(peak.evaluations)
        return {i: _rivals(own, margin) for i, own in peaks.items()}

    states = {i: [begin(start) for start in problem.starts(uv)] for i, uv in enumerate(datasets)}
    if large := {i: states[i] for i, uv in enumerate(datasets) if len(uv) > 2 * BLOCKS[-1]}:
        engine = engine_type(problem.layout, problem.box, list(map(_subsample, datasets)))
        for i, own in climb(engine, large, 0, _RIVAL_ON_SUBSAMPLE).items():
            states[i] = [begin(peak.links) for peak in own]

    engine = engine_type(problem.layout, problem.box, datasets)
    with engine.preparing_curvatures() if with_curvature else contextlib.nullcontext():
        peaks = climb(engine, states, 0, _RIVAL_ON_COARSE_GRID)
    levels, changes = dict.fromkeys(peaks, 0), dict.fromkeys(peaks, 0.0)
    unsettled = [i for i in peaks if problem.layout.is_blend and np.isfinite(_height(peaks[i][0]))]
    for level in range(1, len(GRIDS)):
        states = {i: [begin(peak.links, peak.secants) for peak in peaks[i]] for i in unsettled}
        for i, own in climb(engine, states, level, 0.0).items():
            changes[i] = abs(_height(own[0]) - _height(peaks[i][0]))
            peaks[i], levels[i] = own, level - 1
        unsettled = [i for i in unsettled if grid_tolerance(len(datasets[i])) < changes[i] < np.inf]

    # The coarser of two grids that agree is ample for a Hessian.
    curvatures: dict[int, np.ndarray] = {}
    for level in set(levels.values()) if with_curvature else ():
        chosen = [i for i in peaks if levels[i] == level]
        found = engine.curvatures([(i, peaks[i][0].links) for i in chosen], GRIDS[level])
        curvatures.update(zip(chosen, found, strict=True))
    return [Peak(peaks[i][0], evaluations[i], changes[i], curvatures.get(i)) for i in peaks]


def _height(peak: Ascent) -> float:
    return float(peak.best.value)


def _rivals(peaks: list[Ascent], margin: float) -> list[Ascent]:
    """The best peak, then the distinct ones that a more exact likelihood might put ahead of it."""
    best, *others = sorted(peaks, key=_height, reverse=True)
    kept = [best]
    for peak in others:
        if _height(best) - margin < _height(peak) < _height(kept[-1]) - _SAME_PEAK:
            kept.append(peak)
    return kept


def _subsample(uv: Uniform) -> Uniform:
    size = min(len(uv), BLOCKS[-1])
    return uv[np.random.default_rng(0).choice(len(uv), size, replace=False)]
