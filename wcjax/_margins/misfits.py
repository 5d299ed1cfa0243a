"""A fitted tail against its own exceedances: a lone spike, a second population, or a misfit.

Rows count for as little as their episodes leave them. A fault must be both clear and large, so
that a sound record is seldom warned of.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._records.record import Record
from .base import Margin
from .empirical import EmpiricalMargin, empirical_margin, recording_step
from .fit import draft_margin
from .parameters import predictive
from .pareto.likelihood import IRREGULAR_SHAPE
from .pareto.margin import GPDMargin, tails_of
from .pareto.storms import Storms, likelihood_inflation, storm_gap, storms_beyond
from .pareto.thresholds import anderson_darling, in_time, share_beyond
from .settings import Settings
from .varying.margin import VaryingMargin, all_year_of, reference_of

_MOST_SPIKES, _SPIKE_GAP, _SPIKE_CHANCE = 3, 1.3, 0.003
_SUGGESTIVE, _CLEAR = 2.0, 3.3  # In standard errors.
_NOTABLE, _POOR_FIT = 1.5, 2.0  # A ratio of counts, and an Anderson–Darling statistic.
_BINS, _FEWEST_EPISODES = 10, 12
_CUTS = np.append(np.geomspace(1e-6, 0.1, 24, endpoint=False), np.linspace(0.1, 1, 24))


@dataclasses.dataclass(frozen=True)
class _End:
    """One end of one variable, as it was fitted."""

    margin: Margin
    tail: GPDMargin
    record: Record
    axis: int
    settings: Settings

    @property
    def side(self) -> int:
        return 1 if self.tail.tail == "upper" else -1

    @property
    def beyond(self) -> str:
        return "above" if self.side > 0 else "below"

    @property
    def design(self) -> tuple[float, str]:
        """The probability for a row at which fits are compared, and its name."""
        exposure, rows = self.record.exposure, 10 ** math.ceil(math.log10(3 * len(self.record)))
        if exposure is None:
            return 1 / rows, f"the level of one row in {rows:,}"
        return min(1 / (100 * exposure.per_year), 0.5), "the 100-year level (counting rows)"

    def level(self, margin: Margin) -> float:
        return float(margin._quantile(np.asarray(self.design[0]), is_above=self.side > 0))

    def chance(self, margin: Margin, turned: Floats) -> Floats:
        return margin._split(self.side * turned, inclusive=self.side > 0)[self.side > 0]

    def refitted(self, rows: np.ndarray, automatic: bool) -> Margin:
        settings, record = self.settings, self.record.resampled(rows)
        if automatic:
            settings = settings._replace(quantile="auto", threshold=None)
        column = record.columns()[self.axis]
        name = self.margin.name
        return draft_margin(name, *column, settings, record.conditions, record.weights).finished()


class _Series(NamedTuple):
    values: Floats  # In time order, and turned so that high ones are extreme.
    exact: Floats  # Those that are not censored, in ascending order.
    step: float  # That they were rounded to, or 0.
    gap: float
    top: Storms  # The fewest that are enough to tell their size.

    @property
    def peaks(self) -> Floats:
        """Of the highest episodes, the highest first."""
        return np.sort(np.maximum.reduceat(self.values[self.top.rows], self.top.firsts))[::-1]

    def inflation(self, level: float) -> float:
        """Of the variance of the count beyond this level."""
        if level >= self.values[self.top.rows].min():
            return self.top.count_inflation
        return storms_beyond(self.values, level, self.gap).count_inflation


def tail_warnings(margin: Margin, record: Record, axis: int, settings: Settings) -> list[str]:
    """At most one for each end, since a spike or a second population explains a misfit."""
    found: list[str] = []
    for tail in tails_of(all_year_of(margin) or reference_of(margin)):
        if tail.shape <= IRREGULAR_SHAPE and tail._ends_naturally:
            continue  # Its levels all lie close to its limit, whatever its form.
        end = _End(margin, tail, record, axis, settings)
        body = tail._body
        if isinstance(margin, VaryingMargin):  # It must give the year as a whole its tail.
            body = empirical_margin(*record.columns()[axis], tail.tail, tail.name, record.weights)
        series = _series(body, tail.step)
        checks = _spikes(end, series), _second_population(end, series), _misfits(end, series, body)
        found += itertools.islice(itertools.chain(*checks), 1)
    return found


def _series(body: EmpiricalMargin, step: float) -> _Series:
    values, flags = in_time(body)
    gap, ordered, rows = storm_gap(values), np.sort(values), 2 * _FEWEST_EPISODES
    exact = np.sort(values[flags == 0]) if flags.any() else ordered
    step = step or recording_step(exact[-len(exact) // 5 :])
    while True:
        level = np.nextafter(ordered[-min(rows, len(values))], -np.inf)
        top = storms_beyond(values, level, gap)
        if top.number >= _FEWEST_EPISODES or (rows := 2 * rows) > len(values) / 4:
            return _Series(values, exact, step, gap, top)


def _spikes(end: _End, series: _Series) -> Iterator[str]:
    """The highest few episodes, if they stand apart and a fit to the rest rules them out."""
    peaks = series.peaks
    if len(peaks) < 2 * _MOST_SPIKES + 2:
        return
    gaps = -np.diff(peaks)[:_MOST_SPIKES]
    count = int(gaps.argmax()) + 1
    if gaps.max() <= _SPIKE_GAP * (peaks[count] - peaks[-1]):
        return
    rows = np.flatnonzero(series.values > peaks[count] + gaps.max() / 2)
    kept = np.delete(np.arange(len(series.values)), rows)
    try:
        usual = end.refitted(kept, automatic=True)
        without = usual if end.tail._prior else end.refitted(kept, automatic=False)
    except InputError:
        return
    expected = len(kept) * float(end.chance(predictive(usual), peaks[count - 1]))
    if expected > count * _SPIKE_CHANCE:
        return
    worst = int(rows[series.values[rows].argmax()])
    others = f", with {len(rows) - 1:,} more like it," if len(rows) > 1 else ""
    yield (
        f"The {end.tail.name} value {end.side * peaks[0]:g} {_place(end.record, worst)}{others} is "
        f"a lone spike: no other passes {end.side * peaks[count]:g}, and the rest of the record "
        f"all but rules it out. With it, {end.design[1]} is {end.level(end.margin):.4g}; without "
        f"it, {end.level(without):.4g}. If it is an error or a code, drop it. If it is real, the "
        "record is too short for its kind of event."
    )


def _place(record: Record, row: int) -> str:
    """As the user gave it."""
    position = row if record.order is None else int(record.order[row])
    position = int(
        np.delete(np.arange(len(record) + len(record.dropped)), record.dropped)[position]
    )
    if record.dates is None:
        return f"in row {position} (counting from 0)"
    date = str(np.datetime_as_string(record.dates[row], "auto")).replace("T", " ")
    return f"on {date} (row {position}, counting from 0)"


def _second_population(end: _End, series: _Series) -> Iterator[str]:
    """Counts in even bins that fall, and then clearly rise again."""
    values, peaks = series.exact, series.peaks
    start = values[int(0.8 * len(values))]
    values, stop = values[values > start], peaks[min(2, len(peaks) - 1)]
    if end.tail._limit is not None:
        values = values[values != end.side * end.tail._limit.value]
    if len(values) < 100 or stop <= start:
        return
    # Bins hold whole numbers of steps, and two or more, so that rounding makes no bumps.
    step, width = series.step, (stop - start) / _BINS
    if step:
        start, width = values.min() - step / 2, step * max(math.ceil(width / step), 2)
    counts = np.bincount(((values - start) / width).astype(int), minlength=_BINS)[: _BINS + 1]
    troughs = np.minimum.accumulate(counts)
    for peak in np.flatnonzero((counts > 2 * troughs + 10) & (2 * troughs < counts[0])):
        dip = start + width * (counts[:peak].argmin() + 0.5)
        storms = storms_beyond(series.values, dip, series.gap)
        in_bin = (series.values[storms.rows] - start) // width == peak
        sizes = np.bincount(storms.episode[in_bin])
        variance = (counts[peak] + troughs[peak]) * (sizes @ sizes) / max(sizes.sum(), 1)
        if counts[peak] - troughs[peak] > (_CLEAR + 0.5) * math.sqrt(variance):
            yield (
                f"The {end.tail.name} values {end.beyond} about {end.side * dip:.4g} look like a "
                f"second population, or a cap: their numbers rise again there. They are "
                f"{len(storms.rows):,} rows, in {storms.number:,} episodes. "
                + _consequence(end, dip)
            )
            return


def _consequence(end: _End, dip: float = -math.inf) -> str:
    level = f"{end.design[1]} is {end.level(end.margin):.4g}"
    if end.tail._prior is None:
        try:
            other = end.level(end.refitted(np.arange(len(end.record)), automatic=True))
        except InputError:
            return "Its far levels are not to be trusted. Try another threshold."
        return f'At this threshold, {level}; with quantile="auto" it is {other:.4g}.'
    if math.isfinite(dip) and end.side * end.tail.threshold >= dip and end.margin is end.tail:
        return f"The tail is fitted to those alone, and {level}. Check that they are real."
    if isinstance(end.margin, VaryingMargin):
        return f"So {level}, but may be far out. Compare a fit that does not vary."
    return f"So {level}, but may be far out. See how it moves in threshold_table."


def _misfits(end: _End, series: _Series, body: EmpiricalMargin) -> Iterator[str]:
    """A count beyond some level that is far from the model's.

    It must be clear by itself, as a Poisson count of episodes; or be backed by the Anderson–Darling
    statistic of the whole tail.
    """
    exact, rows = series.exact, len(series.values)
    is_varying = isinstance(end.margin, VaryingMargin)
    beyond = min(max(rows // 10, 2) if is_varying else end.tail.exceedances, len(exact))
    inner = np.unique(exact[-np.ceil(beyond * _CUTS).astype(int)])
    outer = exact.take(exact.searchsorted(inner, "right"), mode="clip")
    cuts = np.maximum((inner + outer) / 2, inner + series.step / 2)
    seen, expected = rows * share_beyond(body, cuts), rows * end.chance(end.margin, cuts)
    with np.errstate(divide="ignore", invalid="ignore"):
        deviances = 2 * (np.where(seen > 0, seen * np.log(seen / expected), 0.0) - seen + expected)
    is_far = np.maximum(seen, expected) > _NOTABLE * np.minimum(seen, expected)
    suspects = np.flatnonzero(is_far & (deviances > _SUGGESTIVE**2))
    evidence = {i: deviances[i] / series.inflation(cuts[i]) / _unevenness(end) for i in suspects}
    strongest = max(evidence.values(), default=0.0)
    if strongest <= _SUGGESTIVE**2:
        return
    storms = storms_beyond(series.values, cuts[0], series.gap)
    statistic = 0.0
    if storms.number and expected[0]:
        independent = seen[0] / likelihood_inflation(series.values, storms) / _unevenness(end)
        statistic = independent * anderson_darling(seen / seen[0], expected / expected[0])
    if strongest > _CLEAR**2 or statistic > _POOR_FIT:
        i = max(evidence, key=evidence.__getitem__)
        yield (
            f"The {end.tail.tail} tail of {end.tail.name} does not fit its own exceedances: it "
            f"expects {expected[i]:,.{int(expected[i] < 10)}f} rows {end.beyond} "
            f"{end.side * cuts[i]:.4g}, and the record has {seen[i]:,.0f}. {_consequence(end)}"
        )


def _unevenness(end: _End) -> float:
    weights = end.record.weights
    return 1.0 if weights is None else float(np.mean(weights**2))
