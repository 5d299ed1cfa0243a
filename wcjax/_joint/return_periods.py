"""From periods in years, rows or episodes to the probability of one row, and back."""

import functools
import itertools
import math
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple, get_args

import numpy as np

from .._arrays import Floats
from .._chronology import DAYS_A_YEAR, duration_in_words
from .._errors import InputError, warn
from .._events.regions import Event, Interval, Region
from .._inference.data.samples import middles
from .._limits import checked_count
from .._margins.base import Margin
from .._margins.empirical import empirical_margin
from .._margins.parameters import gpds_of
from .._margins.recorded_rows import on_copula_scale
from .._margins.scales import to_uniform
from .._numerics.spans import Span
from .._records.copies import Copies
from .._records.coverage import coverage_doubts
from .._records.episodes import CLUSTERING, Boxes, EpisodeLength, Series, series_of
from .._records.record import Record
from .._runtime.programs import is_traced
from .._runtime.pytrees import namespace, on_host
from .distribution import span_of
from .outlines.contours import Method, contour_logits
from .outlines.lattice import Surface
from .outlines.return_curves import Kind, curve_logits, most_likely

_ROUNDS, _PROBES = 3, 11
# Enough points for the chords between them to follow a curve, and a contour.
_OPEN_POINTS, _CLOSED_POINTS = 41, 181
_RAREST = 1e-15
_FAR = 100  # In lengths of the record.
TOO_SHORT = "That period is about as short as an episode. Use a longer one."


class Outline(NamedTuple):
    """A curve or a contour of so many `points`, and the probability a row at even steps along it.

    Those steps do not depend on `points`, so that nothing but the detail does.
    """

    kind: Any
    probabilities: Floats
    points: int
    spells: tuple[Series, Boxes] | None = (
        None  # With episodes: their series, and the event at the curve's middle.
    )

    @property
    def is_closed(self) -> bool:
        return self.kind in get_args(Method)

    @property
    def middle(self) -> float:
        return float(self.probabilities[len(self.probabilities) // 2])

    def smooth(self) -> "Outline":
        return self._replace(
            points=max(self.points, _CLOSED_POINTS if self.is_closed else _OPEN_POINTS)
        )

    def logits(self, surface: Surface) -> Floats:
        if self.is_closed:
            return contour_logits(surface, self.kind, self.probabilities[0], self.points)
        old, new = (np.linspace(0, 1, n) for n in (len(self.probabilities), self.points))
        return curve_logits(surface, self.kind, np.interp(new, old, self.probabilities))

    def design_event(self, surface: Surface, logits: Floats) -> Floats:
        """Its logits, given the curve's. Chords between fewer points would cut the corner."""
        if self.points != _OPEN_POINTS:
            logits = self._replace(points=_OPEN_POINTS).logits(surface)
        return most_likely(surface, logits, self.probabilities.min())


class Periods:
    """Converts return periods to probabilities per row and back, allowing for clustering.

    `margins` are those that were fitted to the record, and `surface` is the model that is asked.
    """

    def __init__(self, record: Record, margins: Sequence[Margin], surface: Surface) -> None:
        self.record, self.margins, self._surface = record, margins, surface
        self.names = tuple(margin.name for margin in margins)

    def of_a_row(self, event: Region, probability: Any, per_year: Any, episodes: Any) -> Any:
        """The event's return period is this over its probability. Both may be traced."""
        rate = _rate(self.record, per_year, episodes)
        if not is_traced(probability) and probability:
            self.warn_if_far(probability, rate if _is_in_years(per_year, episodes) else None)
        if not counts_episodes(episodes):
            if not is_traced(probability) and probability:
                self.warn_if_clustered(self.boxes(event))
            return 1 / rate
        series, xp = self.series(episodes, rate), namespace(probability)

        def length_of(ends: Floats) -> EpisodeLength:
            intervals = tuple(Interval(*pair) for pair in ends.tolist())
            return series.episode_length(self.boxes(Event(event.names, intervals)))

        if isinstance(event, Event) and event.is_traced:
            # It is a count in the record, so it moves with the bounds only in steps.
            ends = xp.array([[interval.lower, interval.upper] for interval in event.intervals])
            length = EpisodeLength(*on_host(length_of, (3,), ends))
        else:
            length = series.episode_length(self.boxes(event))
        return length.rows(xp.maximum(probability, _RAREST)) / rate

    def lengthening(
        self, event: Region, probability: float, per_year: Any, episodes: Any, copies: Copies
    ) -> Floats:
        """How many times as long the event's episodes are in each replicate as in the record."""
        with warnings.catch_warnings(action="ignore"):  # `of_a_row` gives them.
            series = self.series(episodes, _rate(self.record, per_year, episodes))
            return series.lengthening(self.boxes(event), max(probability, _RAREST), copies)

    def curve(self, period: Any, per_year: Any, points: Any, episodes: Any, kind: Kind) -> Outline:
        self._require_two("A return curve")
        if kind not in get_args(Kind):
            raise InputError(f'kind must be "and", "or" or "kendall"; got {kind!r}.')
        rate = _rate(self.record, per_year, episodes)
        probability = probability_of(period, rate, 1)
        self.warn_if_far(probability, rate if _is_in_years(per_year, episodes) else None)
        count, along = checked_count(points, "points", 10**4, 3), np.linspace(-1, 1, _OPEN_POINTS)
        wanted = np.full(len(along), probability)
        if not counts_episodes(episodes):
            self.warn_if_clustered([[Span(-math.log(probability))] * 2])
            return Outline(kind, wanted, count)
        series, some = self.series(episodes, rate), np.linspace(-1, 1, _PROBES)
        for _ in range(_ROUNDS):
            levels = np.interp(some, along, wanted)
            corners = curve_logits(self._surface, kind, levels)
            if kind == "kendall":  # Its event is the whole region beyond it.
                sizes = [
                    series.episode_length([[Span(x), Span(y)] for x, y in corners]).rows(levels[0])
                ] * _PROBES
            else:
                sizes = [
                    series.episode_length(_beyond(corner, kind)).rows(level)
                    for corner, level in zip(corners, levels, strict=True)
                ]
            # Episodes are few, so their length is smoothed along the curve.
            wanted = probability * np.exp(
                np.polyval(np.polyfit(some, np.log(sizes), 2), along)
            ).clip(1)
            if wanted.max() >= 0.5:
                raise InputError(TOO_SHORT)
        middle = _beyond(corners[_PROBES // 2], kind)
        return Outline(kind, wanted, count, (series, middle))

    def contour(self, years: Any, per_year: Any, points: Any, method: Method) -> Outline:
        self._require_two("A contour")
        if method not in get_args(Method):
            raise InputError(f'method must be "iform", "isorm" or "density"; got {method!r}.')
        rate = rows_a_year(self.record, per_year, "a contour's time step")
        probability = probability_of(years, rate, 2)
        self.warn_if_far(probability, rate)
        return Outline(method, np.array([probability]), checked_count(points, "points", 10**4, 5))

    def is_clustered(self) -> bool:
        """Whether a pair's joint extremes come in spells or, in other models, any variable's."""
        rare, count = Span(math.log(len(self.record))), len(self.margins)
        alone = ([rare if j == i else Span() for j in range(count)] for i in range(count))
        return any(
            self.series(True).clusters([box]) for box in ([[rare] * 2] if count == 2 else alone)
        )

    def _require_two(self, subject: str) -> None:
        if len(self.margins) != 2:
            raise not_a_pair(subject, self.names)

    def warn_if_far(self, probability: float, rate: float | None) -> None:
        """`rate` is None if the period is in rows."""
        rows = len(self.record)
        if rows * probability * _FAR < 0.999 and gpds_of(self.margins):
            length = (
                f"{rows:,} rows"
                if rate is None
                else f"{years_watched(self.record, rate):.3g} years"
            )
            warn(
                f"This period is far beyond the record: over {_FAR} times its {length}. The answer "
                "rests on the form of the tail more than on the data, and may be far out. Give its "
                "interval, and design to predictive()."
            )

    @functools.cached_property
    def _ranks(self) -> list[Margin] | None:
        """Episodes are of the values as they came, with any season left in."""
        if self.record.conditions is None:
            return None
        pairs = zip(self.record.placed.T, self.margins, strict=True)
        return [empirical_margin(x, None, margin.tail, margin.name) for x, margin in pairs]

    def boxes(self, event: Region) -> Boxes:
        return [
            list(itertools.starmap(self._span, enumerate(box.intervals))) for box in event.boxes
        ]

    def _span(self, axis: int, interval: Interval) -> Span:
        span, far = span_of(self.margins[axis], interval), -math.log(_RAREST)
        if self._ranks:
            ranked, edge = span_of(self._ranks[axis], interval), math.log(len(self.record) + 1)
            span = Span(
                max(span.low, edge) if ranked.low == math.inf else ranked.low,
                min(span.high, -edge) if ranked.high == -math.inf else ranked.high,
            )
        return Span(min(span.low, far), max(span.high, -far))

    @functools.cached_property
    def _points(self) -> Floats:
        if self._ranks is None:
            return middles(on_copula_scale(self.record, self.margins))
        return np.column_stack(list(map(to_uniform, self._ranks, self.record.placed.T)))

    def series(self, episodes: Any, per_year: float | None = None) -> Series:
        return series_of(self.record, self._points, episodes, per_year)

    def warn_if_clustered(self, boxes: Boxes) -> None:
        if self.series(True).clusters(boxes):
            warn(CLUSTERING)


def not_a_pair(subject: str, names: Sequence[str]) -> InputError:
    if len(names) == 1:
        return InputError(
            f"{subject} needs two variables, and this model has only {names[0]}. For one, use "
            "return_level and return_period."
        )
    return InputError(
        f"{subject} needs two variables, and this model has {len(names)}. Take two of them, with "
        f"pair({names[0]!r}, {names[1]!r})."
    )


def years_watched(record: Record, per_year: float) -> float:
    years, exposure = len(record) / per_year, record.exposure
    if exposure is not None and exposure.counts_absent_rows(per_year):
        years *= exposure.schedule.durations.mean() / exposure.schedule.step
    return years


def check_counting(record: Record, per_year: Any, episodes: Any) -> None:
    """Raise now what a later question would."""
    _rate(record, per_year, episodes)
    if counts_episodes(episodes):
        series_of(record, np.full(record.rows.shape, 0.5), episodes)


def _rate(record: Record, per_year: Any, episodes: Any) -> float:
    return rows_a_year(record, per_year, counts_episodes(episodes) and "the years between episodes")


def rows_a_year(record: Record, given: Any, purpose: Any) -> float:
    """Without a `purpose`, a period is in rows by default."""
    if given is not None:
        return _positive(given, "per_year")
    if not purpose:
        return 1.0
    if record.dates is None:
        raise InputError(
            f"The rows have no dates, so give per_year= for {purpose}, or fit data that have a "
            "date column or index."
        )
    if record.exposure is None:
        raise InputError("All the rows have one date, so give per_year= for the rows in a year.")
    for message in coverage_doubts(record.exposure):
        warn(message)
    return record.exposure.per_year


def curve_period(
    record: Record, period: Any, years: Any, per_year: Any, episodes: Any
) -> tuple[Any, Any]:
    """`return_curve`'s `period` and `per_year`, whichever way it was asked."""
    if (period is None) == (years is None):
        raise InputError("Give the return period once, as in return_curve(years=50).")
    if years is not None:
        return years, rows_a_year(record, per_year, "a period in years")
    if per_year is None and not counts_episodes(episodes) and record.exposure is not None:
        days = _positive(period, "period") / record.exposure.per_year * DAYS_A_YEAR
        warn(
            f"This period is {period:,.10g} rows, which is {duration_in_words(days)}. For "
            f"{period:,.10g} years, give years={period:.10g}."
        )
    return period, per_year


def counts_episodes(episodes: Any) -> bool:
    return episodes is not None and episodes is not False


def _is_in_years(per_year: Any, episodes: Any) -> bool:
    return per_year is not None or counts_episodes(episodes)


def _beyond(corner: Floats, kind: Kind) -> Boxes:
    x, y = corner
    return [[Span(x), Span(y)]] if kind == "and" else [[Span(x), Span()], [Span(), Span(y)]]


def probability_of(period: Any, rate: float, fewest: int) -> float:
    if not fewest < (rows := _positive(period, "period") * rate) < math.inf:
        raise InputError(
            f"A return period must be longer than {'one row' if fewest == 1 else 'two rows'}; got "
            f"{rows:g} rows. Use a longer period, or check per_year=."
        )
    return 1 / rows


def _positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number; got {value!r}.")
    return float(value)
