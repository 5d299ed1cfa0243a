"""The check of fit: a model's counts against the record's, over quadrants of the plane.

Each variable is cut at round values, closer together towards its ends. A pair of cuts makes a 2 × 2
table, whose odds ratio is tested. That leaves the margins' own noise out of the comparison.
"""

import dataclasses
import math
from statistics import NormalDist
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._copulas.evaluation.masses import ROUGH, cdf_on
from ..._events.regions import Event, Interval
from ..._margins.base import Margin
from ..._margins.scales import half_steps, to_logits
from ..._records.censoring import just_beyond
from ..._records.record import Record
from ..dependence.pair import Pair
from ..distribution import Distribution
from ..outlines.lattice import Surface

_SHARES = np.array([0.5, 0.25, *(0.1 * 10 ** (-np.arange(12) / 2))])
_FEWEST = 5  # Rows on either side of a cut.
_SIZE = 0.05  # The chance of any false alarm, by Bonferroni's bound.
_NOTABLE = 1.5  # A smaller factor is not worth a warning, however many rows prove it.
_CDF_ERROR = 1e-6
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])

# The counts below both cuts, above the second only, above the first only, and above both.
Tables = Float[np.ndarray, "... 4"]


class Misfit(NamedTuple):
    event: Event
    expected: float
    observed: int


class Comparison(NamedTuple):
    cuts: list[Floats]  # For each variable, ascending. A value at a cut lies above it.
    expected: Float[np.ndarray, "cells cells"]
    observed: Float[np.ndarray, "cells cells"]
    misfits: list[Misfit]  # The worst that faces each corner, worst first.


def misfit_warnings(distribution: Distribution, record: Record) -> list[str]:
    misfits = compare(distribution, record).misfits
    clauses = [
        f"{_count(expected)} with {event.label}, but the record has {observed:,}"
        for event, expected, observed in misfits
    ]
    if not misfits:
        return []
    return [
        f"It does not fit the record. It expects {'; and '.join(clauses)}. Its probabilities in "
        "such regions are not to be trusted. wc.plot.misfit and the report show where it is out."
    ]


def _count(expected: float) -> str:
    shown = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
    return "1 row" if shown == "1" else f"{shown} rows"


def compare(distribution: Distribution, record: Record) -> Comparison:
    n, rows = len(record), record.placed
    cuts = [
        _settled(_cuts(x), margin, *column)
        for x, margin, column in zip(rows.T, distribution.margins, record.columns(), strict=True)
    ]
    expected = n * _cell_masses(distribution, cuts)
    # Blocks long enough to hold a spell of like rows, and many enough to show how they vary.
    block = np.arange(n) * max(round(math.sqrt(n) / 2), 2) // n
    cells = block, *(np.searchsorted(own, x, "right") for own, x in zip(cuts, rows.T, strict=True))
    shape = (block[-1] + 1, *expected.shape)
    counts = np.bincount(np.ravel_multi_index(cells, shape), record.weights, math.prod(shape))
    counts = counts.reshape(shape).astype(float)
    misfits = _misfits(distribution, cuts, _tables(expected), _tables(counts))
    return Comparison(cuts, expected, counts.sum(axis=0), misfits)


def _cuts(values: Floats) -> Floats:
    """Quantiles, each rounded as far as the distance to its neighbours allows."""
    ordered, n = np.sort(values), len(values)
    shares = _SHARES[n * _SHARES >= _FEWEST]
    exact = np.unique(ordered[(n * np.concatenate([shares, 1 - shares])).astype(int)])
    gaps = np.diff(exact, prepend=-np.inf, append=np.inf)
    room = np.minimum(np.minimum(gaps[:-1], gaps[1:]), ordered[-1] - ordered[0]) / 2
    digits = -np.floor(np.log10(room)).astype(int)
    cuts = np.unique([round(x, d) for x, d in zip(exact.tolist(), digits.tolist(), strict=True)])
    below, first = np.unique(np.searchsorted(ordered, cuts), return_index=True)
    return cuts[first][np.minimum(below, n - below) >= _FEWEST] + 0.0


def _settled(cuts: Floats, margin: Margin, values: Floats, flags: np.ndarray | None) -> Floats:
    """The cuts that the record settles. In a rounded tail they move to between two steps, and one
    is dropped if censored rows that may lie on either side could sway its counts."""
    if flags is None or not len(cuts):
        return cuts
    exact = np.sort(values[flags == 0])
    following = exact[np.searchsorted(exact, cuts).clip(max=len(exact) - 1)]
    reach = half_steps(margin, following)
    cuts = np.unique(np.where(reach > 0, [float(f"{x:.12g}") for x in following - reach], cuts))
    above, below = np.sort(values[flags > 0]), np.sort(values[flags < 0])
    unsure = np.searchsorted(above, cuts) + len(below) - np.searchsorted(below, cuts, "right")
    under = np.searchsorted(np.sort(just_beyond(values, flags)), cuts)
    smaller = np.minimum(under, len(values) - under)
    return cuts[(10 * unsure <= smaller) & (smaller >= _FEWEST)]


def _cell_masses(distribution: Distribution, cuts: list[Floats]) -> Floats:
    orders = [slice(None, None, 1 if own.tail == "upper" else -1) for own in distribution.margins]
    logits = (
        to_logits(margin, own[order], inclusive=False)
        for margin, own, order in zip(distribution.margins, cuts, orders, strict=True)
    )
    if distribution.is_average:
        return Surface(distribution, rough=True).lattice(0.05).between(*logits)[*orders]
    x, y = (np.concatenate([[-np.inf], own, [np.inf]]) for own in logits)
    cdf = cdf_on(cast(Pair, distribution.dependence).copula, x, y, _CDF_ERROR)
    return np.diff(np.diff(cdf, axis=0), axis=1).clip(0)[*orders]


def _tables(cells: Float[np.ndarray, "... cells cells"]) -> Tables:
    below = cells.cumsum(axis=-1).cumsum(axis=-2)
    both, first, second = below[..., :-1, :-1], below[..., :-1, -1:], below[..., -1:, :-1]
    neither = below[..., -1:, -1:] - first - second + both
    return np.stack([both, first - both, second - both, neither], axis=-1).clip(0)


def _misfits(
    distribution: Distribution, cuts: list[Floats], expected: Tables, by_block: Tables
) -> list[Misfit]:
    if not expected.size:
        return []
    observed, inflation = by_block.sum(axis=0), _inflation(by_block)
    critical = NormalDist().inv_cdf(_SIZE / 2 / inflation.size) ** 2
    names, found = tuple(margin.name for margin in distribution.margins), []
    evidence = _evidence(expected, observed) / inflation[..., None]
    rough = dataclasses.replace(distribution, tolerance=ROUGH)
    for corner in range(4):
        i, j = np.unravel_index(evidence[..., corner].argmax(), inflation.shape)
        if evidence[i, j, corner] <= critical:
            continue
        # The rough masses only screen. What is reported is confirmed with the model's own.
        sides = zip((cuts[0][i], cuts[1][j]), divmod(corner, 2), strict=True)
        event = Event(names, tuple(_side(float(cut), is_above) for cut, is_above in sides))
        count = observed[i, j].sum() * float(rough.probability(event))
        table = expected[i, j] + _SIGNS * _SIGNS[corner] * (count - expected[i, j, corner])
        strength = _evidence(table.clip(0), observed[i, j])[corner] / inflation[i, j]
        if strength > critical:
            found.append((strength, Misfit(event, count, round(observed[i, j, corner]))))
    return [misfit for _, misfit in sorted(found, key=lambda pair: -pair[0])]


def _side(cut: float, is_above: int) -> Interval:
    return Interval(lower=cut) if is_above else Interval(upper=cut, upper_closed=False)


def _evidence(expected: Tables, observed: Tables) -> Tables:
    """The deviance of the model's odds ratio, put on the quadrant that is out by the largest
    factor if that is notable. The others get 0."""
    odds = np.exp(np.log(np.maximum(expected, 1e-6)) @ _SIGNS)
    # Moving rows within a table keeps its margins. The number that gives it these odds solves a
    # quadratic.
    a, b, c, d = np.moveaxis(observed, -1, 0)
    linear, constant = a + d + odds * (b + c) + 1e-300, a * d - odds * b * c
    root = np.sqrt(np.maximum(linear**2 - 4 * (1 - odds) * constant, 0.0))
    fitted = np.maximum(observed - (2 * constant / (linear + root))[..., None] * _SIGNS, 1e-12)
    deviance = 2 * (observed * np.log(np.maximum(observed, 1) / fitted)).sum(axis=-1, keepdims=True)
    factors = np.minimum(
        *(np.abs(np.log((observed + 1) / (own + 1))) for own in (fitted, expected))
    )
    is_worst = factors == factors.max(axis=-1, keepdims=True)
    return deviance * (is_worst & (factors > math.log(_NOTABLE)))


def _inflation(by_block: Tables) -> Floats:
    """How many times more each table varies than it would with independent rows.

    That is read from how its log odds ratio varies between blocks. A quadrant with few rows cannot
    show how they would cluster, so the lesser clustering of its two margins is a floor.
    """
    totals = by_block.sum(axis=0)
    shares, blocks = (
        by_block.sum(axis=-1, keepdims=True) / totals.sum(axis=-1, keepdims=True),
        len(by_block),
    )
    excess = by_block - shares * totals

    def ratio(weights: Floats) -> Floats:
        between = ((excess * weights).sum(axis=-1) ** 2).sum(axis=0) * blocks / (blocks - 1)
        mean = (totals * weights).sum(axis=-1) / totals.sum(axis=-1)
        return between / (totals * (weights - mean[..., None]) ** 2).sum(axis=-1)

    margins = np.minimum(ratio(np.array([0.0, 0, 1, 1])), ratio(np.array([0.0, 1, 0, 1])))
    return np.maximum(np.maximum(ratio(_SIGNS / np.maximum(totals, 1)), margins), 1.0)
