"""The report's return levels, which open it unless there are just two variables."""

import contextlib
import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

from .. import plot
from .._assessment.bootstrap.result import Bootstrap
from .._errors import InputError
from .._joint.model import JointModel
from .._joint.parts import record_of
from .._joint.return_periods import years_watched
from .._margins.parameters import gpds_of
from .._printing import in_a_list
from .lead import Counting, small_print
from .page import element, figures, side_by_side, table

_YEARS, _ROWS = (1, 10, 50, 100), (100, 1000, 10_000)


def level_lead(joint: JointModel, refits: Bootstrap | None, counting: Counting) -> str:
    """It has each variable's own levels, and leads with the first's."""
    options, averaged, names = _options(counting), joint.predictive(), joint.names
    rows = [["variable", f"once in ({counting.unit})", "predictive level", "best estimate"]]
    periods = _ROWS if counting.per_year is None else _YEARS
    for name, period in itertools.product(
        names, periods if len(names) == 1 else (periods[1], periods[-1])
    ):
        with contextlib.suppress(InputError):  # A year of annual maxima is too short.
            found: Any = (refits or joint).return_level(name, period, **options)
            best, *ends = map(_rounded, found if refits else [found])
            interval = " ({} to {})".format(*ends) if ends else ""
            design = _rounded(averaged.return_level(name, period, **options))
            rows.append([name, f"{period:,}", design, best + interval])
    if len(rows) == 1:
        return element("p", "The record is too short, or its rows too far apart, for a level.")
    longest, length = rows[-1][1], years_watched(record_of(joint), counting.per_year or 1)
    levels = [
        f"{name} {'above' if joint.margins[name].tail == 'upper' else 'below'} {design}"
        for name, period, design, _ in rows[1:]
        if period == longest
    ]
    sentence = (
        f"Once in {longest} {counting.unit}, on average, expect {in_a_list(levels)}"
        f"{'' if len(names) == 1 else ', each on its own'}. That allows for what a record of "
        f"{length:,.{int(length < 10)}f} {counting.unit} leaves open."
    )
    if len(names) == 1:
        sentence, rows = (
            f"{sentence} The best estimate is {rows[-1][3]}.",
            [row[1:] for row in rows],
        )
    meaning = (
        "Design to the predictive level. A best estimate is as likely to be too mild as too "
        "severe, so it is passed more often than its period says."
    )
    notes = small_print(joint, refits, counting, meaning, "The band and the brackets")
    text = element("p", sentence) + table(rows) + notes
    if len(names) == 1:
        return side_by_side(text, figures(_level_figure(joint, refits, names[0], counting)))
    caption = "The vine. A thicker line joins a more strongly dependent pair."
    return side_by_side(text, figures((partial(plot.trees, joint), caption)))


def _level_figure(
    joint: JointModel, refits: Bootstrap | None, name: str, counting: Counting
) -> tuple[Any, str]:
    def draw(ax: Any) -> None:
        plot.return_levels(refits or joint, name, **_options(counting), ax=ax)
        if counting.per_year is None:
            ax.set_xlabel("return period (rows)")

    return draw, "Return levels. The record's own extremes should follow the best estimate."


def level_figures(
    joint: JointModel, refits: Bootstrap | None, name: str, counting: Counting
) -> Iterator[tuple[Any, str]]:
    """For a variable's own section, if it has a tail and the record can size its episodes."""
    if not gpds_of([joint.margins[name]]) or counting.per_year is None:
        return
    try:
        joint.threshold_table(name, _YEARS[-1], **_options(counting))
    except InputError:
        return
    if joint.fit is not None:
        yield _level_figure(joint, refits, name, counting)
    yield (
        partial(plot.threshold_levels, joint, name, _YEARS[-1], **_options(counting)),
        f"The {_YEARS[-1]}-year level from each threshold, with its 95% interval. A larger dot "
        "predicts the highest episodes better, and the dashed line is the model's level.",
    )


def _options(counting: Counting) -> dict[str, Any]:
    return {"per_year": counting.per_year or 1.0, "episodes": counting.episodes}


def _rounded(level: float) -> str:
    """Three figures, but every whole one."""
    return f"{level:,.0f}" if abs(level) >= 1000 else f"{level:#.{3 + (abs(level) >= 100)}g}"
