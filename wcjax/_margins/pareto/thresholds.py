"""The thresholds that an automatic tail weighs, and their weights.

A low threshold has many excesses, but may take in values that are unlike the extreme ones. So each
is scored by how well it predicts the highest episodes when they are left out in turn (Northrop,
Attalides and Jonathan 2017), and marked down if its own excesses are not those of a GPD.
"""

import contextlib
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ..base import sign_of
from ..empirical import EmpiricalMargin, recording_step
from .exceedances import FEWEST_KINDS, MIN_EXCEEDANCES, between_steps, exceedances_of, outward
from .grid import Grid, Prior, ShapePrior, grid_of, stretched
from .likelihood import Excesses
from .limits import Limit
from .storms import Storms, likelihood_inflation, storm_gap, storms_beyond

FEWEST_EPISODES = 20
_WIDEST, _WIDEST_IF_SHORT = 0.2, 0.4  # Shares of the rows.
# These three were chosen on records and simulations other than those that judge them.
_USUAL_MISFIT, _MISFIT_COST, _CONFIDENCE = 0.5, 2.0, 0.5
_CUTS = np.sin(np.linspace(0, np.pi / 2, 34)[1:-1]) ** 2
_TAILS_A_BATCH = 8  # So that their arrays stay in the processor's cache.


class Candidate(NamedTuple):
    threshold: float  # Turned, like the values, so that high is extreme.
    share: float  # Of the rows, beyond it.
    storms: Storms
    inflation: float
    excesses: Excesses


@dataclasses.dataclass(frozen=True, eq=False)
class Candidates:
    """One end of a margin, with its thresholds in ascending order."""

    body: EmpiricalMargin
    step: float
    each: list[Candidate]


class Weighed(NamedTuple):
    """Each candidate's posterior, and its weight."""

    candidates: Candidates
    grid: Grid
    weights: Floats


def in_time(body: EmpiricalMargin) -> tuple[Floats, np.ndarray]:
    """Its values and flags in time order, turned so that high is extreme.

    A value that is only known to be under a limit is taken to be in no tail.
    """
    assert body._data is not None
    values, flags = (sign_of(body) * own for own in body._data.in_time)
    return np.where(flags < 0, values.min(), values), flags


def candidates_of(body: EmpiricalMargin, step: float | None, limit: Limit | None) -> Candidates:
    """From a fifth of the rows, halving while enough episodes are left.

    If `step` is None, it is found from the data.
    """
    (values, flags), series = outward(body), in_time(body)[0]
    is_exact = (flags == 0) & (True if limit is None else values != sign_of(body) * limit.value)
    exact, gap = values[is_exact], storm_gap(series)
    widest = min(max(_WIDEST, FEWEST_EPISODES / max(len(exact), 1)), _WIDEST_IF_SHORT)
    firsts = np.flatnonzero(np.diff(exact, prepend=-np.inf))  # Of each distinct value.
    # A tail starts at one of these, and must leave enough values, of enough kinds.
    starts = firsts[1 : max(len(firsts) - FEWEST_KINDS + 1, 2)]
    starts = starts[len(exact) - starts >= MIN_EXCEEDANCES]
    thresholds: dict[float, Storms] = {}
    wanted = len(exact) * widest
    while len(starts) and (not thresholds or wanted >= FEWEST_EPISODES):
        start = starts.take(starts.searchsorted(len(exact) - wanted), mode="clip")
        inner, outer = exact[start - 1], exact[start]
        step = recording_step(exact[start:]) if step is None else step
        threshold = between_steps(inner, outer, step) if step else (inner + outer) / 2
        storms = storms_beyond(series, threshold, gap)
        is_mostly_censored = 2 * (len(exact) - start) < len(storms.rows)
        if thresholds and (storms.number < FEWEST_EPISODES or is_mostly_censored):
            break
        thresholds[float(threshold)], wanted = storms, wanted / 2
    if not thresholds or len(exact) * widest < MIN_EXCEEDANCES - 0.5:
        raise InputError(
            f"Too few exceedances: {body.name} has {len(exact):,} exact values, of {len(firsts):,} "
            f"kinds, and a GPD needs {MIN_EXCEEDANCES} in its tail. Use rank margins or, if they "
            "are all peaks, quantile=0."
        )
    return _candidates(body, series, thresholds, step or 0.0, limit)


def one_candidate(
    body: EmpiricalMargin,
    threshold: float,
    step: float,
    limit: Limit | None,
    prior: Prior,
    inflation: float | None = None,
) -> Weighed:
    """The posterior at a threshold that the user chose. By default its episodes set `inflation`."""
    series, threshold = in_time(body)[0], sign_of(body) * threshold
    storms = storms_beyond(series, threshold, storm_gap(series))
    tail = _candidates(body, series, {float(threshold): storms}, step, limit)
    (own,) = tail.each
    grid = grid_of([own.excesses], np.array([inflation or own.inflation]), prior)
    return Weighed(tail, grid, np.ones(1))


def _candidates(
    body: EmpiricalMargin,
    series: Floats,
    thresholds: dict[float, Storms],
    step: float,
    limit: Limit | None,
) -> Candidates:
    shares = share_beyond(body, np.array(list(thresholds))).tolist()
    each = [
        Candidate(
            threshold,
            share,
            storms,
            likelihood_inflation(series, storms),
            exceedances_of(body, sign_of(body) * threshold, step, limit).intervals,
        )
        for (threshold, storms), share in zip(thresholds.items(), shares, strict=True)
    ]
    return Candidates(body, step, each)


def share_beyond(body: EmpiricalMargin, turned: Floats) -> Floats:
    is_upper = body.tail == "upper"
    return body._split(sign_of(body) * turned, inclusive=is_upper)[is_upper]


def weighed_once(body: EmpiricalMargin, step: float | None, limit: Limit | None) -> Weighed:
    """The result stays with the margin's data."""
    if (body.tail, step, limit) not in _memory(body):
        _weigh([(candidates_of(body, step, limit), step, limit)])
    return _memory(body)[body.tail, step, limit]


def weigh_together(tails: Iterable[tuple[EmpiricalMargin, float | None, Limit | None]]) -> None:
    """Do the work of `weighed_once` for many, as lanes. Any that it would refuse is passed over."""
    batch = []
    for body, step, limit in tails:
        with contextlib.suppress(InputError):
            batch.append((candidates_of(body, step, limit), step, limit))
        if len(batch) == _TAILS_A_BATCH:
            _weigh(batch)
            batch = []
    if batch:
        _weigh(batch)


def _memory(body: EmpiricalMargin) -> dict[Any, Weighed]:
    assert body._data is not None
    return body._data.memory


def _weigh(batch: Sequence[tuple[Candidates, float | None, Limit | None]]) -> None:
    lanes = [candidate for tail, _, _ in batch for candidate in tail.each]
    inflations = np.array([lane.inflation for lane in lanes])
    grid = grid_of([lane.excesses for lane in lanes], inflations, ShapePrior())
    masses, start = grid.masses(ShapePrior()), 0
    for tail, step, limit in batch:
        own = slice(start, start := start + len(tail.each))
        part = Grid(*(array[own] for array in grid))
        merits = _scores(tail, part, masses[own]) - _penalties(tail, part, masses[own])
        weights = np.exp(_CONFIDENCE * (merits - merits.max()))
        weighed = Weighed(tail, part, weights / weights.sum())
        for known in (step, tail.step):
            _memory(tail.body)[tail.body.tail, known, limit] = weighed


def _scores(tail: Candidates, grid: Grid, masses: Floats) -> Floats:
    """Each one's log predictive density of the highest threshold's episodes, and of their number.

    Dividing the posterior by an episode's likelihood leaves that episode out.
    """
    top, (series, flags) = tail.each[-1], in_time(tail.body)
    thresholds, shares = np.array([own[:2] for own in tail.each]).T[:, :, None, None]
    firsts, slopes = top.storms.firsts, grid.slopes[..., None]
    is_exact = flags[top.storms.rows] == 0
    lengths = stretched(series[top.storms.rows] - thresholds, slopes)
    # These have the axes (candidates, slopes, scales, episodes).
    total, of_exact = (
        np.add.reduceat(own, firsts, axis=-1)[:, :, None] for own in (lengths, lengths * is_exact)
    )
    exact, scales = np.add.reduceat(is_exact * 1.0, firsts), grid.scales[..., None]
    logs = (-total / scales - slopes[..., None] * of_exact - exact * np.log(scales)) / top.inflation
    with np.errstate(divide="ignore"):
        ratios = np.log(masses)[..., None] - logs
    highest = ratios.max(axis=(1, 2), keepdims=True)
    left_out = -highest[:, 0, 0] - np.log(np.exp(ratios - highest).sum(axis=(1, 2)))
    reach = (masses * np.exp(-stretched(top.threshold - thresholds, slopes) / grid.scales)).sum(
        axis=(1, 2)
    )
    of_number = len(top.storms.rows) * (np.log(shares.ravel()) - shares.ravel() * reach / top.share)
    return left_out.sum(axis=1) + of_number / top.inflation


def _penalties(tail: Candidates, grid: Grid, masses: Floats) -> Floats:
    """For any excess of each one's Anderson–Darling statistic over its usual value."""
    values, flags = outward(tail.body)
    exact = values[flags == 0]
    thresholds, shares = np.array([own[:2] for own in tail.each]).T[:, :, None]
    starts = exact.searchsorted(thresholds, "right")
    inner = exact[(starts + _CUTS * (len(exact) - starts)).astype(int)]
    cuts = (inner + exact.take(exact.searchsorted(inner, "right"), mode="clip")) / 2
    seen = share_beyond(tail.body, cuts) / shares

    slopes = (masses.sum(axis=2) * grid.slopes).sum(axis=1, keepdims=True)
    scales = (masses * grid.scales).sum(axis=(1, 2))[:, None]
    distances = anderson_darling(seen, np.exp(-stretched(cuts - thresholds, slopes) / scales))
    rows = np.array([own.excesses.counts.sum() / own.inflation for own in tail.each])
    return _MISFIT_COST * np.maximum(rows * distances - _USUAL_MISFIT, 0.0)


def anderson_darling(seen: Floats, expected: Floats) -> Floats:
    """For one row, from the shares of a tail that pass some rising cuts on the last axis."""
    variances = np.where((seen > 0) & (seen < 1), seen * (1 - seen), np.inf)
    return ((seen - expected) ** 2 / variances * -np.diff(seen, prepend=1.0)).sum(axis=-1)
