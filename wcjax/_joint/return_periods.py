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
from .._errors import InputError, warn
from .._events.parser import variable_index
from .._events.regions import Event, Interval, Region
from .._inference.data.samples import middles
from .._limits import checked_count
from .._margins.base import Margin, Tail, checked_tail
from .._margins.empirical import empirical_margin
from .._margins.parameters import gpds_of
from .._margins.recorded_rows import on_copula_scale
from .._margins.scales import from_logits, to_uniform
from .._numerics.spans import Span, log_odds
from .._records.copies import Copies
from .._records.coverage import coverage_doubts, duration_in_words
from .._records.cycles import DAYS_A_YEAR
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
_TOO_SHORT = "That period is about as short as an episode. Use a longer one."


class Outline(NamedTuple):
    """A curve or a contour of so many `points`, and the probability a row at even steps along it.

    Those steps do not depend on `points`, so that nothing but the detail does.
    """

    kind: Any
    probabilities: Floats
    points: int
    spells: Any = None  # With episodes: their series, and the event at the curve's middle.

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


class Levels(NamedTuple):
    """Return levels of one variable, as the probabilities of one row."""

    axis: int
    side: int  # 1 for the margin's extreme end, and −1 for the other.
    probabilities: Floats

    def logits(self) -> Floats:
        return -self.side * log_odds(self.probabilities, 1 - self.probabilities)


class Periods:
    """Converts return periods to probabilities per row and back, allowing for clustering.

    `margins` are those that were fitted to the record, and `surface` is the model that is asked.
    """

    def __init__(self, record: Record, margins: Sequence[Margin], surface: Surface) -> None:
        self._record, self._margins, self._surface = record, margins, surface

    def of_a_row(self, event: Region, probability: Any, per_year: Any, episodes: Any) -> Any:
        """The event's return period is this over its probability. Both may be traced."""
        rate = _rate(self._record, per_year, episodes)
        if not is_traced(probability) and probability:
            self._warn_if_far(probability, rate if per_year or counts_episodes(episodes) else None)
        if not counts_episodes(episodes):
            if not is_traced(probability) and probability:
                self._warn_if_clustered(self._boxes(event))
            return 1 / rate
        series, xp = self._series(episodes, rate), namespace(probability)

        def length_of(ends: Floats) -> EpisodeLength:
            intervals = tuple(Interval(*pair) for pair in ends.tolist())
            return series.episode_length(self._boxes(Event(event.names, intervals)))

        if isinstance(event, Event) and event.is_traced:
            # It is a count in the record, so it moves with the bounds only in steps.
            ends = xp.array([[interval.lower, interval.upper] for interval in event.intervals])
            length = EpisodeLength(*on_host(length_of, (3,), ends))
        else:
            length = series.episode_length(self._boxes(event))
        return length.rows(xp.maximum(probability, _RAREST)) / rate

    def lengthening(
        self, event: Region, probability: float, per_year: Any, episodes: Any, copies: Copies
    ) -> Floats:
        """How many times as long the event's episodes are in each replicate as in the record."""
        with warnings.catch_warnings(action="ignore"):  # `of_a_row` has given them.
            series = self._series(episodes, _rate(self._record, per_year, episodes))
            return lengthening(series, self._boxes(event), max(probability, _RAREST), copies)

    def levels(
        self,
        names: tuple[str, ...],
        variable: str,
        years: Any,
        per_year: Any,
        episodes: Any,
        tail: Tail | None,
        copies: Copies | None = None,
    ) -> Levels:
        """With `copies` and `episodes`, the probabilities have a leading axis of replicates."""
        axis = variable_index(variable, names)
        margin = self._margins[axis]
        side = 1 if checked_tail(tail or margin.tail) == margin.tail else -1
        rate = rows_a_year(self._record, per_year, "a return level")
        periods = np.asarray(years, object)
        if not periods.size:
            raise InputError("Give at least one return period, in years.")
        rates = np.array([_probability(own, rate, 1) for own in periods.flat])
        self._warn_if_far(rates.min(), rate)

        def boxes(probability: float) -> Boxes:
            level = from_logits(margin, Levels(axis, side, np.asarray(probability)).logits())
            is_upper = (side > 0) == (margin.tail == "upper")
            passed = (
                Interval(float(level), lower_closed=False)
                if is_upper
                else Interval(upper=float(level), upper_closed=False)
            )
            sides = (passed if i == axis else Interval() for i in range(len(names)))
            return self._boxes(Event(names, tuple(sides)))

        def with_episodes(series: Series, wanted: float) -> Floats:
            # The length is counted at the level, which in turn depends on the length.
            found = wanted
            for _ in range(_ROUNDS + 1):
                event, last = boxes(found), found
                found = float(series.episode_length(event).probability(wanted))
                if found >= 0.5:
                    raise InputError(_TOO_SHORT)
                if abs(found / last - 1) < 1e-3:
                    break
            factors = 1.0 if copies is None else lengthening(series, event, found, copies)
            return np.minimum(found * factors, 0.5)

        if counts_episodes(episodes):
            series = self._series(episodes, rate)
            found = np.stack([with_episodes(series, own) for own in rates], axis=-1)
        else:
            self._warn_if_clustered(boxes(rates.min()))
            found = rates
        return Levels(axis, side, found.reshape(found.shape[:-1] + periods.shape))

    def curve(self, period: Any, per_year: Any, points: Any, episodes: Any, kind: Kind) -> Outline:
        self._require_two("A return curve")
        if kind not in get_args(Kind):
            raise InputError(f'kind must be "and", "or" or "kendall"; got {kind!r}.')
        rate = _rate(self._record, per_year, episodes)
        probability = _probability(period, rate, 1)
        self._warn_if_far(probability, rate if per_year or counts_episodes(episodes) else None)
        count, along = checked_count(points, "points", 10**4, 3), np.linspace(-1, 1, _OPEN_POINTS)
        wanted = np.full(len(along), probability)
        if not counts_episodes(episodes):
            self._warn_if_clustered([[Span(-math.log(probability))] * 2])
            return Outline(kind, wanted, count)
        series, some = self._series(episodes, rate), np.linspace(-1, 1, _PROBES)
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
                raise InputError(_TOO_SHORT)
        middle = _beyond(corners[_PROBES // 2], kind)
        return Outline(kind, wanted, count, (series, middle))

    def contour(self, years: Any, per_year: Any, points: Any, method: Method) -> Outline:
        self._require_two("A contour")
        if method not in get_args(Method):
            raise InputError(f'method must be "iform", "isorm" or "density"; got {method!r}.')
        rate = rows_a_year(self._record, per_year, "a contour's time step")
        probability = _probability(years, rate, 2)
        self._warn_if_far(probability, rate)
        return Outline(method, np.array([probability]), checked_count(points, "points", 10**4, 5))

    def is_clustered(self) -> bool:
        return self._series(True).clusters(
            [[Span(math.log(len(self._record)))] * len(self._margins)]
        )

    def _require_two(self, subject: str) -> None:
        if len(self._margins) != 2:
            raise InputError(
                f"{subject} needs two variables, and this model has only {self._margins[0].name}. "
                "For one, use return_level."
            )

    def _warn_if_far(self, probability: float, rate: float | None) -> None:
        """`rate` is None if the period is in rows."""
        rows = len(self._record)
        if rows * probability * _FAR < 0.999 and gpds_of(self._margins):
            length = f"{rows:,} rows" if rate is None else f"{rows / rate:.3g} years"
            warn(
                f"This period is far beyond the record: over {_FAR} times its {length}. The answer "
                "rests on the form of the tail more than on the data, and may be far out. Give its "
                "interval, and design to predictive()."
            )

    @functools.cached_property
    def _ranks(self) -> list[Margin] | None:
        """Episodes are of the values as they came, with any season left in."""
        if self._record.conditions is None:
            return None
        pairs = zip(self._record.placed.T, self._margins, strict=True)
        return [empirical_margin(x, None, margin.tail, margin.name) for x, margin in pairs]

    def _boxes(self, event: Region) -> Boxes:
        return [
            list(itertools.starmap(self._span, enumerate(box.intervals))) for box in event.boxes
        ]

    def _span(self, axis: int, interval: Interval) -> Span:
        span, far = span_of(self._margins[axis], interval), -math.log(_RAREST)
        if self._ranks:
            ranked, edge = span_of(self._ranks[axis], interval), math.log(len(self._record) + 1)
            span = Span(
                max(span.low, edge) if ranked.low == math.inf else ranked.low,
                min(span.high, -edge) if ranked.high == -math.inf else ranked.high,
            )
        return Span(min(span.low, far), max(span.high, -far))

    @functools.cached_property
    def _points(self) -> Floats:
        if self._ranks is None:
            return middles(on_copula_scale(self._record, self._margins))
        return np.column_stack(list(map(to_uniform, self._ranks, self._record.placed.T)))

    def _series(self, episodes: Any, per_year: float | None = None) -> Series:
        return series_of(self._record, self._points, episodes, per_year)

    def _warn_if_clustered(self, boxes: Boxes) -> None:
        if self._series(True).clusters(boxes):
            warn(CLUSTERING)


def lengthening(series: Series, boxes: Boxes, probability: float, copies: Copies) -> Floats:
    own, real = (series.episode_length(boxes, each).rows(probability) for each in (copies, None))
    return own / real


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


def _beyond(corner: Floats, kind: Kind) -> Boxes:
    x, y = corner
    return [[Span(x), Span(y)]] if kind == "and" else [[Span(x), Span()], [Span(), Span(y)]]


def _probability(period: Any, rate: float, fewest: int) -> float:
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
