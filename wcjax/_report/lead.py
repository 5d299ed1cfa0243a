"""The top of the report: what to design for, and how sure that is."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from .._assessment.bootstrap.result import Bootstrap, Estimate, outlined, period_of, probabilities
from .._errors import InputError, warn
from .._events.parser import Query
from .._joint.model import JointModel, averaging_in_words
from .._joint.parts import periods_of, record_of
from .._joint.return_levels import levels_of
from .._joint.return_periods import check_counting, counts_episodes, rows_a_year, years_watched
from .._margins.end_points import is_empirical
from ..plot._design import draw_outlines
from .page import element, figures, side_by_side, table

_YEARS, _ROWS = (1, 10, 100), (100, 1000, 10_000)
CHI_LEVELS = (0.99, 0.999, 0.9999)
_LEVEL = CHI_LEVELS[0]  # In the opening sentences.


class Counting(NamedTuple):
    """How the report's periods are measured."""

    per_year: float | None  # None if they are in rows.
    episodes: Any

    @property
    def unit(self) -> str:
        return "rows" if self.per_year is None else "years"

    def in_words(self) -> str:
        if self.per_year is None:
            return (
                "Periods are in rows, as the data have no dates. For years, give the rows in a "
                "year as --per-year, or as per_year= in Python."
            )
        rate = f"A year has {self.per_year:,.0f} rows."
        if not counts_episodes(self.episodes):
            return f"{rate} Each row counts as an event."
        pause = f"{self.episodes} rows" if type(self.episodes) is int else self.episodes
        gap = "" if self.episodes is True else f", until a pause of over {pause}"
        return f"{rate} A spell of extreme rows counts as one event{gap}."


def counting_for(joint: JointModel, per_year: float | None, episodes: Any) -> Counting:
    """By default, spells count once if the extremes come in spells and the record can size them."""
    record, periods = record_of(joint), periods_of(joint)
    if per_year is None and record.exposure is not None:
        per_year = rows_a_year(record, None, "periods in years")
    check_counting(record, per_year, episodes)
    if episodes is None and per_year is not None and periods.is_clustered():
        with contextlib.suppress(InputError):
            if len(joint.names) != 2:
                levels_of(periods, joint.names[0], max(_YEARS), per_year, True, None)
            else:
                periods.curve(max(_YEARS), per_year, 3, True, "and")
            episodes = True
    return Counting(per_year, episodes)


def lead(joint: JointModel, refits: Bootstrap | None, counting: Counting) -> tuple[str, str]:
    """The opening, and any contours for later in the page. The replicates are visited once."""
    periods, curves, contours = periods_of(joint), {}, {}
    is_closed = not any(
        is_empirical(margin, -1) and margin.ppf(0.0) != 0 for margin in joint.margins.values()
    )
    for period in _ROWS if counting.per_year is None else _YEARS:
        with contextlib.suppress(InputError):  # A year of annual maxima is too short.
            curves[period] = periods.curve(period, counting.per_year, 41, counting.episodes, "and")
            if is_closed and counting.per_year is not None:
                contours[period] = periods.contour(period, counting.per_year, 91, "iform")
    found = iter(outlined(refits or joint, [*curves.values(), *contours.values()]))
    designs, loops = ({period: next(found) for period in own} for own in (curves, contours))
    sentences = (
        [_design_sentence(joint, designs, counting), _dependence(joint, refits)] if designs else []
    )
    rows = [[f"once in ({counting.unit})", *joint.names]]
    rows += [
        [f"{period:,}", *(_value(own, name) for name in joint.names)]
        for period, own in designs.items()
    ]
    meaning = (
        "Both variables pass any point of a curve once in its period, on average. The design event "
        "is the most likely such point."
    )
    notes = small_print(joint, refits, counting, meaning, "Bands and brackets")
    picture = partial(draw_outlines, joint, designs, f"return period ({counting.unit})")
    opening = side_by_side(
        element("p", *sentences) + table(rows) + notes,
        figures((picture, "The data, the return curves and their design events."))
        if designs
        else "",
    )
    caption = "IFORM contours. They count rows, not spells."
    picture = partial(draw_outlines, joint, loops, "IFORM contour (years)")
    return opening, element("h2", "Design contours") + figures((picture, caption)) if loops else ""


def small_print(
    joint: JointModel, refits: Bootstrap | None, counting: Counting, meaning: str, marks: str
) -> str:
    """What a table of design values means. `marks` names the things that show its intervals."""
    sentences = [
        meaning,
        f"{marks} are 95% intervals."
        if refits
        else "There is no bootstrap, so nothing here says how sure these are.",
        counting.in_words(),
    ]
    if record_of(joint).conditions:
        sentences.append(f"Answers are {averaging_in_words(joint)}.")
    return element("small", " ".join(sentences))


def _value(design: Estimate, name: str, row: int | None = None) -> str:
    """At the design event or a row of the curve.

    It has about three figures of the curve's range, or of its own size if that is far smaller.
    """
    value, *ends = (
        (own.attrs["design_event"] if row is None else own.iloc[row])[name]
        for own in design
        if own is not None
    )
    curve, size = design.estimate[name], max(map(abs, [value, *ends]))
    digits = max(2 - math.floor(math.log10(min(curve.max() - curve.min(), 3 * size) or 1.0)), 0)
    return f"{value:,.{digits}f}" + (
        f" ({min(ends):,.{digits}f} to {max(ends):,.{digits}f})" if ends else ""
    )


def _design_sentence(joint: JointModel, designs: dict[int, Estimate], counting: Counting) -> str:
    period = max(designs)

    def beyond(name: str, row: int | None = None) -> str:
        side = "above" if joint.margins[name].tail == "upper" else "below"
        return f"{name} {side} {_value(designs[period], name, row)}"

    # The likeliest pair may be mild in one variable, so the curve's ends are given too.
    first, second = map(beyond, joint.names)
    alone = " and ".join(map(beyond, joint.names, (-1, 0)))
    length = years_watched(record_of(joint), counting.per_year or 1)
    return (
        f"Once in {period:,} {counting.unit}, on average, expect {first} together with {second}. "
        f"Each on its own, expect {alone}. "
        f"The record holds {length:,.{int(length < 10)}f} {counting.unit} of data."
    )


def _dependence(joint: JointModel, refits: Bootstrap | None) -> str:
    # At all the page's levels, so that one table of each replicate serves them.
    found = refits.chi(CHI_LEVELS) if refits else [joint.copula.chi(CHI_LEVELS)]
    chi, *ends = (float(own[0]) for own in found)
    low, high = ends or (chi, chi)
    verdict = (
        "Extremes often occur together" if low > 0.2
        else "Extremes occur together more than by chance" if low > 2 * (1 - _LEVEL)
        else "Extremes seldom occur together" if high < 0.1
        else "It is unclear whether extremes occur together"
    )  # fmt: skip
    given = " for its conditions" if record_of(joint).conditions else ""
    interval = f" ({low:.0%} to {high:.0%})" if ends else ""
    return (
        f"{verdict}: when one variable is in its most extreme 1%{given}, so is the other "
        f"{chi:.0%} of the time{interval}, against 1% by chance."
    )


def questions(
    joint: JointModel, refits: Bootstrap | None, counting: Counting, queries: Sequence[Query]
) -> Iterator[str]:
    if not queries:
        return
    found = (
        probabilities(refits, queries)
        if refits
        else [Estimate(*[joint.probability(*own)] * 3) for own in queries]
    )

    def shown(estimate: Estimate) -> str:
        value, lower, upper = (
            "never" if x == math.inf else f"{float(f'{x:.3g}'):,.10g}" for x in estimate
        )
        return f"{value} ({lower} to {upper})" if refits else value

    rows = [["", "probability in one row", f"once in ({counting.unit})"]]
    for query, estimate in zip(queries, found, strict=True):
        period = "-"
        try:
            if query.given is None:
                period = shown(
                    period_of(refits, query.event, *counting)
                    if refits
                    else Estimate(*[joint.return_period(query.event, **counting._asdict())] * 3)
                )
        except InputError as error:
            warn(f"{query.label} has no return period. {error}")
        rows.append([query.label, shown(estimate), period])
    yield element("h2", "Your questions") + table(rows)
