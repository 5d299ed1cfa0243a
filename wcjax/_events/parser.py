"""Reading an event from a dict or from text. Nothing in it is ever evaluated."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from .._errors import InputError
from .._printing import in_a_list
from .._runtime.programs import is_traced
from .regions import MIRROR, Either, Event, Interval, Region, union

_NUMBER = r"[-+−]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|inf)"
_OPERATOR = r"<=|>=|==|[<>=≤≥]"
_WORD = r"(?<=[\s)])(?i:{})(?=[\s(])"
_END = rf"(?=\s*(?:\Z|[,&)]|{_WORD.format('and|or')}))"
_AND = re.compile(rf"\s*(?:,\s*(?i:and)(?=[\s(])|,|&&?|{_WORD.format('and')})\s*")
_OR = re.compile(rf"\s*{_WORD.format('or')}\s*")
_OPEN, _CLOSE = re.compile(r"\(\s*"), re.compile(r"\s*\)")
_ANY_NAME = r"[^<>=≤≥!\s(](?:[^<>=≤≥!]{0,200}?[^<>=≤≥!\s])??"
_DEEPEST = 20
_SPELLINGS = {"≤": "<=", "≥": ">=", "==": "="}


EventLike = Region | str | Mapping[Any, Any]


def parse_event(event: EventLike, names: Sequence[str]) -> Region:
    """Read an event about the variables `names`, matched regardless of case and outer spaces.

    A dict gives each variable an exact value, or inclusive `(lower, upper)` bounds with None for
    no bound: `{"ozone": (160, None), "temperature": 28}`. Text holds comparisons joined by "and"
    (also "&" or ",") and "or", with brackets: `"ozone>=160 and (temperature<5 or temperature>28)"`.
    """
    if isinstance(event, str):
        return _Parser(event, names).whole()
    if isinstance(event, Either):
        return union(names, [parse_event(box, names) for box in event.boxes])
    if isinstance(event, Event):
        conditions = [
            (variable_index(name, names), interval)
            for name, interval in zip(event.names, event.intervals, strict=True)
        ]
    elif isinstance(event, Mapping) and event:
        conditions = [
            (variable_index(name, names), _read_bounds(name, bounds))
            for name, bounds in event.items()
        ]
    else:
        raise _malformed(event, names)
    return _box(conditions, names)


def _box(conditions: list[tuple[int, Interval]], names: Sequence[str]) -> Event:
    intervals: dict[int, Interval] = {}
    for index, interval in conditions:
        intervals[index] = intervals[index] & interval if index in intervals else interval
        if intervals[index].is_empty:
            raise InputError(
                f"No value satisfies {intervals[index].label(names[index])}. "
                "Check the order of the bounds: the lower comes first."
            )
    return Event(tuple(names), tuple(intervals.get(i, Interval()) for i in range(len(names))))


class Query(NamedTuple):
    """An event, and the condition under which its probability is wanted."""

    event: Region
    given: Region | None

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
        choices = in_a_list(list(map(repr, names)))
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

    def read(end: Any, absent: float) -> Any:
        if end is None:
            return absent
        if is_traced(end) and getattr(end, "shape", None) == ():
            return 1.0 * end
        is_number = np.isscalar(end) or getattr(end, "shape", None) == ()
        return float(end) if is_number and np.asarray(end).dtype.kind in "iuf" else math.nan

    is_pair = isinstance(bounds, tuple | list) or getattr(bounds, "ndim", 0) == 1
    if is_pair and len(bounds) == 2:
        first, second = bounds
        lower, upper = read(first, -math.inf), read(second, math.inf)
    else:
        lower = upper = read(bounds, math.nan)
    if any(isinstance(end, float) and math.isnan(end) for end in (lower, upper)):
        raise InputError(
            f"The event needs a number for {name!r}, or a pair (lower, upper) with None for no "
            f"bound; got {bounds!r}."
        )
    return Interval(lower, upper)


class _Parser:
    """Recursive descent, in which "and" binds more tightly than "or"."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        # Matching the known names, not splitting the text, lets a name hold any character.
        fold = _folding(names)
        known = "|".join(map(re.escape, sorted(map(fold, names), key=len, reverse=True)))
        self.given, self.names, self.text, self.place = text, names, fold(text), 0
        self.condition = _condition_pattern(known)

    def whole(self) -> Region:
        region = self._any(0)
        if self.place < len(self.text):
            raise _malformed(self.given, self.names)
        return region

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.place):
            self.place = match.end()
        return match

    def _any(self, depth: int) -> Region:
        region = self._all(depth)
        while self._take(_OR):
            region = union(self.names, [region, self._all(depth)])
        return region

    def _all(self, depth: int) -> Region:
        region = self._one(depth)
        while self._take(_AND):
            other = self._one(depth)
            if (both := region & other).is_empty:
                raise InputError(
                    f"No value satisfies both {region.label} and {other.label}. Check the "
                    'bounds, or join them with "or".'
                )
            region = both
        return region

    def _one(self, depth: int) -> Region:
        if match := self._take(self.condition):
            return self._bounds(match)
        if depth < _DEEPEST and self._take(_OPEN):
            region = self._any(depth + 1)
            if self._take(_CLOSE):
                return region
        # A sound comparison with another name earns the more helpful error.
        elif (match := self._take(_condition_pattern(_ANY_NAME))) and any(
            match.group("left", "right")
        ):
            variable_index(match["name"], self.names)
        raise _malformed(self.given, self.names)

    def _bounds(self, match: re.Match[str]) -> Event:
        left, right = (_SPELLINGS.get(sign, sign) for sign in match.group("left", "right"))
        if not (left or right) or (left and right and (left[0] != right[0] or left == "=")):
            raise _malformed(self.given, self.names)
        intervals = [_comparison(left.translate(MIRROR), match["before"])] if left else []
        intervals += [_comparison(right, match["after"])] if right else []
        index = variable_index(match["name"], self.names)
        return _box([(index, interval) for interval in intervals], self.names)


def _condition_pattern(name: str) -> re.Pattern[str]:
    """[number operator] name [operator number], before a separator or the end."""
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
        f"'28<={first}<=29' or '{first}=28.5', joined by 'and' and 'or', with matching brackets; "
        f"in Python, a dict such as {{{last!r}: (160, None)}} also works."
    )
