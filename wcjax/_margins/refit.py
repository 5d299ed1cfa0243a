"""A margin like a fitted one: refitted to a replicate, or restored from what was saved."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

from .._arrays import Floats
from .._records.censoring import Flags
from .._records.conditions import Conditions
from .._records.record import Record
from .base import Margin
from .empirical import EmpiricalMargin, empirical_margin
from .fit import cells_for, from_each_end, joined, varying_margin
from .pareto.fit import (
    FittedTail,
    fitted_tail,
    refitted_tail,
    rescaled_tail,
    with_tail,
)
from .pareto.limits import UNLIMITED, Range
from .pareto.margin import tails_of
from .scipy_margin import ScipyMargin
from .settings import settings_of
from .varying.margin import VaryingMargin, all_year_of, reference_of, shift_of
from .varying.regression import fit_shift
from .varying.rounding import Cells
from .varying.shift import Shift


class MarginFit(NamedTuple):
    """All that a fitted margin holds besides its data."""

    tails: tuple[FittedTail, ...]
    shift: Shift | None
    limits: Range = UNLIMITED  # Of one that varies. A constant one's are in its tails.
    ends_at_zero: bool = True  # Whether the lower of two tails does, if the data are positive.
    all_year: "MarginFit | None" = None


def margin_fit(margin: Margin) -> MarginFit:
    gpds = tails_of(reference_of(margin))
    limits = margin._cells.limits if isinstance(margin, VaryingMargin) else UNLIMITED
    ends_at_zero = any(gpd._ends_at_zero for gpd in gpds)
    all_year = None if (own := all_year_of(margin)) is None else margin_fit(own)
    return MarginFit(
        tuple(map(fitted_tail, gpds)), shift_of(margin), limits, ends_at_zero, all_year
    )


def refit(
    like: Margin,
    values: Floats,
    flags: Flags | None = None,
    conditions: Conditions | None = None,
    real: tuple[Floats, Flags] | None = None,
    weights: Floats | None = None,
    is_quick: bool = False,
) -> Margin:
    """The same kind of margin, with the same settings, on new data. It issues no warning.

    `real` is what `Cells.spread_out` makes of the values, if that is known. `is_quick` only
    rescales a plain tail, as an automatic one always is.
    """
    if isinstance(like, ScipyMargin):
        return like
    known = margin_fit(like)
    if not isinstance(like, VaryingMargin) or conditions is None:
        body = empirical_margin(values, flags, like.tail, like.name, weights)
        ends = zip(from_each_end(body), known.tails, strict=False)
        tails = [
            (rescaled_tail if is_quick or own.prior else refitted_tail)(end, own)
            for end, own in ends
        ]
        return joined(body, tails, known.ends_at_zero)
    values, flags = real or like._cells.spread_out(values, flags)
    settings = [own[:3] for own in settings_of(known.tails, like.tail)]
    shift, averaged = fit_shift(values, flags, conditions, settings, like._shift)
    return dataclasses.replace(
        like,
        reference=refit(
            like.reference, averaged, flags, weights=weights, is_quick=bool(like.all_year)
        ),
        all_year=like.all_year and refit(like.all_year, values, flags, weights=weights),
        _shift=shift,
    )


def refitted(margins: Sequence[Margin], record: Record) -> list[Margin]:
    """Margins like these, fitted to this record."""
    found = []
    for axis, (like, column) in enumerate(zip(margins, record.columns(), strict=True)):
        real = None
        if isinstance(like, VaryingMargin) and record.is_resample:
            values, flags = _spread_out(like._cells, record.source, axis)
            real = values[record.origin], flags[record.origin]
        found.append(refit(like, *column, record.conditions, real, record.weights))
    return found


@functools.lru_cache(maxsize=4)
def _spread_out(cells: Cells, record: Record, axis: int) -> tuple[Floats, Flags]:
    """Once for all of a record's resamples, whose copies of a row then share its place."""
    return cells.spread_out(*record.columns()[axis])


def restored(
    body: EmpiricalMargin,
    values: Floats,
    flags: Flags | None,
    conditions: Conditions | None,
    known: MarginFit,
    weights: Floats | None = None,
) -> Margin:
    """The margin that gave `known`, from the data that it was fitted to."""

    if known.shift is None or conditions is None:
        tails = list(map(with_tail, from_each_end(body), known.tails))
        return joined(body, tails, known.ends_at_zero and bool(body._knots[0] > 0))
    cells = cells_for(values, flags, settings_of(known.tails, body.tail), known.limits)
    values, flags = cells.spread_out(values, flags)

    def constant(real: Floats, fit: MarginFit) -> Margin:
        own = empirical_margin(real, flags, body.tail, body.name, weights)
        return restored(own, real, flags, None, fit)

    reference = constant(known.shift.rows_to_average(values, conditions), known)
    all_year = None if known.all_year is None else constant(values, known.all_year)
    return varying_margin(reference, known.shift, cells, conditions, weights, all_year)
