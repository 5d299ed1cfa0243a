"""Events: an interval for each variable, read from a dict or from text."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError

_NUMBER = r"[-+−]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|inf)"
_OPERATOR = r"<=|>=|==|[<>=≤≥]"
_END = r"\s*(?:\Z|(?:,\s*(?i:and)\s|,|&&?|(?<=\s)(?i:and)\s)\s*(?=\S))"
_SPELLINGS = {"≤": "<=", "≥": ">=", "==": "="}
_MIRROR = str.maketrans("<>", "><")


@dataclass(frozen=True)
class Interval:
    """The values between two ends. A closed end includes the values tied at it."""

    lower: float = -math.inf
    upper: float = math.inf
    lower_closed: bool = True
    upper_closed: bool = True

    @property
    def is_exact(self) -> bool:
        """Whether it holds one value only."""
        return self.lower == self.upper and not self.is_empty

    @property
    def is_empty(self) -> bool:
        """Whether it holds no finite value."""
        if self.lower == self.upper:
            return not (self.lower_closed and self.upper_closed and math.isfinite(self.lower))
        return self.lower > self.upper

    @property
    def is_everything(self) -> bool:
        """Whether it sets no bound."""
        return self.lower == -math.inf and self.upper == math.inf

    def __and__(self, other: "Interval") -> "Interval":
        # Of two equal ends, the open one is the tighter.
        lower, lower_open = max((each.lower, not each.lower_closed) for each in (self, other))
        upper, upper_closed = min((each.upper, each.upper_closed) for each in (self, other))
        return Interval(lower, upper, not lower_open, upper_closed)

    def contains(self, values: ArrayLike) -> NDArray[np.bool_]:
        """Which values are inside. NaN never is."""
        x = np.asarray(values)
        above = x >= self.lower if self.lower_closed else x > self.lower
        return above & (x <= self.upper if self.upper_closed else x < self.upper)

    def label(self, name: str) -> str:
        """Such as "28 <= temperature < 29"."""
        lower, upper = (repr(float(end)).removesuffix(".0") for end in (self.lower, self.upper))
        after, before = ("<=" if end else "<" for end in (self.lower_closed, self.upper_closed))
        if self.is_exact:
            return f"{name} = {lower}"
        if self.lower == -math.inf:
            return f"{name} {before} {upper}"
        if self.upper == math.inf:
            return f"{name} {after.translate(_MIRROR)} {lower}"
        return f"{lower} {after} {name} {before} {upper}"


@dataclass(frozen=True)
class Event:
    """A rectangle: each variable lies in its interval. Both tuples are in the data's order."""

    names: tuple[str, ...]
    intervals: tuple[Interval, ...]

    @property
    def is_empty(self) -> bool:
        """Whether no row could satisfy it."""
        return any(interval.is_empty for interval in self.intervals)

    @property
    def label(self) -> str:
        """Such as "temperature = 28 and ozone >= 160"."""
        pairs = zip(self.names, self.intervals, strict=True)
        parts = [interval.label(name) for name, interval in pairs if not interval.is_everything]
        return " and ".join(parts) or "any values"

    def __and__(self, other: "Event") -> "Event":
        if self.names != other.names:
            raise InputError(f"The events have different variables: {self.names}, {other.names}.")
        pairs = zip(self.intervals, other.intervals, strict=True)
        return Event(self.names, tuple(mine & theirs for mine, theirs in pairs))

    def mask(self, rows: ArrayLike) -> NDArray[np.bool_]:
        """Which rows satisfy it. The last axis holds the variables."""
        columns = np.moveaxis(np.asarray(rows), -1, 0)
        pairs = zip(self.intervals, columns, strict=True)
        return np.all([interval.contains(column) for interval, column in pairs], axis=0)


EventLike = Event | str | Mapping[Any, Any]


def parse_event(event: EventLike, names: Sequence[str]) -> Event:
    """Read an event about the variables `names`, matched regardless of case and outer spaces.

    A dict gives each variable an exact value, or inclusive `(lower, upper)` bounds with None for
    no bound: `{"ozone": (160, None), "temperature": 28}`. Text holds comparisons joined by "and",
    "&" or ",": `"ozone>=160 and 28<=temperature<29"`.
    """
    if isinstance(event, Event):
        conditions = [
            (variable_index(name, names), interval)
            for name, interval in zip(event.names, event.intervals, strict=True)
        ]
    elif isinstance(event, str):
        conditions = _read_text(event, names)
    elif isinstance(event, Mapping) and event:
        conditions = [
            (variable_index(name, names), _read_bounds(name, bounds))
            for name, bounds in event.items()
        ]
    else:
        raise _malformed(event, names)
    intervals = [Interval()] * len(names)
    for index, interval in conditions:
        intervals[index] &= interval
        if intervals[index].is_empty:
            raise InputError(
                f"No value satisfies {intervals[index].label(names[index])}. "
                "Check the order of the bounds: the lower comes first."
            )
    return Event(tuple(names), tuple(intervals))


class Query(NamedTuple):
    """An event, and the condition under which its probability is wanted."""

    event: Event
    given: Event | None

    @property
    def label(self) -> str:
        """Such as "P(ozone >= 160 | temperature = 28)"."""
        return f"P({self.event.label}{f' | {self.given.label}' if self.given else ''})"


def parse_query(
    query: EventLike | tuple[EventLike, EventLike | None], names: Sequence[str]
) -> Query:
    """Read an event, a pair (event, given), or text with "given" or "|" between the two."""
    if isinstance(query, tuple) and len(query) == 2:
        event, given = query
        return Query(
            parse_event(event, names), None if given is None else parse_event(given, names)
        )
    failure = None
    # A variable's name may hold either separator, so each place is tried.
    for mark in re.finditer(r"\||\sgiven\s", query) if isinstance(query, str) else ():
        try:
            return parse_query((mark.string[: mark.start()], mark.string[mark.end() :]), names)
        except InputError as error:
            failure = error
    try:
        return Query(parse_event(cast(EventLike, query), names), None)
    except InputError as error:
        raise failure or error from None


def variable_index(name: object, names: Sequence[str]) -> int:
    """The position of `name` among `names`, regardless of case and outer spaces."""
    fold = _folding(names)
    known = [fold(each) for each in names]
    if fold(str(name)) not in known:
        choices = " and ".join(repr(each) for each in names)
        raise InputError(f"Unknown variable {name!r}. The variables are {choices}.")
    return known.index(fold(str(name)))


def _folding(names: Sequence[str]) -> Callable[[str], str]:
    """The most forgiving spelling that still tells the names apart, such as "T" and "t"."""

    def trimmed(text: str) -> str:
        return unicodedata.normalize("NFC", text).strip()

    def caseless(text: str) -> str:
        return trimmed(text).casefold()

    for fold in (caseless, trimmed):
        if len({fold(name) for name in names}) == len(names):
            return fold
    raise InputError(f"The variables need different names; got {list(names)}.")


def _read_bounds(name: object, bounds: Any) -> Interval:
    if isinstance(bounds, Interval):
        return bounds

    def read(end: Any, absent: float) -> float:
        if end is None:
            return absent
        is_number = np.isscalar(end) or getattr(end, "shape", None) == ()
        return float(end) if is_number and np.asarray(end).dtype.kind in "iuf" else math.nan

    is_pair = isinstance(bounds, tuple | list) or getattr(bounds, "ndim", 0) == 1
    if is_pair and len(bounds) == 2:
        first, second = bounds
        lower, upper = read(first, -math.inf), read(second, math.inf)
    else:
        lower = upper = read(bounds, math.nan)
    if math.isnan(lower) or math.isnan(upper):
        raise InputError(
            f"The event needs a number for {name!r}, or a pair (lower, upper) with None for no "
            f"bound; got {bounds!r}."
        )
    return Interval(lower, upper)


def _read_text(text: str, names: Sequence[str]) -> list[tuple[int, Interval]]:
    # Matching the known names, not splitting the text, lets a name hold any character.
    fold = _folding(names)
    known = "|".join(re.escape(name) for name in sorted(map(fold, names), key=len, reverse=True))
    pattern, rest, conditions = _condition_pattern(known), fold(text), []
    while match := pattern.match(rest):
        left, right = (_SPELLINGS.get(sign, sign) for sign in match.group("left", "right"))
        if not (left or right) or (left and right and (left[0] != right[0] or left == "=")):
            break
        index = variable_index(match["name"], names)
        if left:
            conditions.append((index, _comparison(left.translate(_MIRROR), match["before"])))
        if right:
            conditions.append((index, _comparison(right, match["after"])))
        rest = rest[match.end() :]
        if not rest:
            return conditions
    # A sound comparison with another name earns the more helpful error.
    match = _condition_pattern(r"[^<>=≤≥!\s](?:[^<>=≤≥!]{0,200}?[^<>=≤≥!\s])??").match(rest)
    if match and (match["left"] or match["right"]):
        variable_index(match["name"], names)
    raise _malformed(text, names)


def _condition_pattern(name: str) -> re.Pattern[str]:
    """[number operator] name [operator number], then a separator or the end."""
    return re.compile(
        rf"(?:(?P<before>{_NUMBER})\s*(?P<left>{_OPERATOR})\s*)??"
        rf"(?P<quote>[\"'`]?)(?P<name>{name})(?P=quote)"
        rf"(?:\s*(?P<right>{_OPERATOR})\s*(?P<after>{_NUMBER}))?{_END}"
    )


def _comparison(operator: str, number: str) -> Interval:
    value = float(number.replace("−", "-"))
    if operator == "=":
        return Interval(value, value)
    if operator.startswith(">"):
        return Interval(lower=value, lower_closed=operator == ">=")
    return Interval(upper=value, upper_closed=operator == "<=")


def _malformed(event: object, names: Sequence[str]) -> InputError:
    first, last = names[0], names[-1]
    return InputError(
        f"Cannot read the event {event!r}. Write comparisons such as '{last}>=160', "
        f"'28<={first}<=29' or '{first}=28.5', joined by 'and'; in Python, a dict such as "
        f"{{{last!r}: (160, None)}} also works."
    )
