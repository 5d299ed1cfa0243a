"""From values and options to a margin."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError, warn
from .._recording import as_recorded, code_warnings
from .._records.censoring import Flags
from .._records.conditions import Conditions
from .._records.record import Record
from .base import Margin, Tail
from .empirical import EmpiricalMargin, empirical_margin, recording_step
from .pareto.fit import (
    FittedTail,
    automatic_tail,
    checked_quantile,
    fit_tail,
    fitted_tail,
    refitted_tail,
    rescaled_tail,
    with_lower,
    with_tail,
)
from .pareto.grid import ShapePrior
from .pareto.limits import UNLIMITED, Limit, Range
from .pareto.margin import GPDMargin, coarse_step, tails_of
from .scipy_margin import ScipyMargin, scipy_margin
from .settings import Ends, Settings, TailSetting, facing, range_of, settings_of, tail_settings
from .varying.margin import Nodes, VaryingMargin, all_year_of, reference_of, shift_of
from .varying.regression import fit_shift
from .varying.rounding import Cells, cells_of
from .varying.shift import Shift

_YEAR_NODES = 128


def fit_margin(
    values: ArrayLike,
    *,
    quantile: float = 0.9,
    threshold: Any = None,
    tail: Ends = "upper",
    name: str | None = None,
) -> GPDMargin:
    """Fit a margin that is empirical up to a threshold and a GPD beyond it.

    Missing values are dropped. Their count, and each of the margin's `warnings`, is issued as a
    `WcjaxWarning`. Rounding is allowed for if its step is over a tenth of the GPD's scale.

    Args:
        values: The observations of one variable.
        quantile: The share of the data that the threshold leaves out of the tail. With
            `tail="lower"`, 0.9 fits the GPD to the lowest tenth. 0 fits it to all the values.
        threshold: The threshold in the data's units. It takes the place of `quantile`.
        tail: "upper" if high values are the extreme ones, "lower" if low values are. "both"
            fits a GPD to each end; a `threshold` is then a pair, the lower first.
        name: The variable's name. By default a pandas Series' own, else "x".

    Returns:
        The margin, with its `threshold`, `shape` and `scale`.

    Raises:
        InputError: If the values are not one column of finite numbers, or too few are beyond the
            threshold.
    """
    if name is None:
        name = "x" if (own := getattr(values, "name", None)) is None else str(own)
    data = as_recorded(values, f"The {name} values")
    missing = np.isnan(data)
    if data.ndim == 1 and missing.any():
        warn(f"Dropped {missing.sum():,} of {data.size:,} {name} values, which are missing.")
        data = data[~missing]
    body = empirical_margin(data, None, facing(tail), name)
    settings = Settings("gpd", checked_quantile(quantile), threshold, tail)
    tails = tail_settings(settings, name, data, UNLIMITED)
    margin = _with_tails(body, tails, [0.0] * 2, bool(data.min() > 0))
    if any(steps := list(map(coarse_step, tails_of(margin)))):
        margin = _with_tails(body, tails, steps, bool(data.min() > 0))
    for message in [*code_warnings(data, name), *margin.warnings]:
        warn(message)
    return cast(GPDMargin, margin)


class MarginFit(NamedTuple):
    """All that a fitted margin holds besides its data."""

    tails: tuple[FittedTail, ...]
    shift: Shift | None
    limits: Range = UNLIMITED  # Of one that varies. A constant one's are in its tails.
    ends_at_zero: bool = True  # Whether the lower of two tails does, if the data are positive.
    all_year: "MarginFit | None" = None


class Draft(NamedTuple):
    """A margin that has yet to be given its tails."""

    body: Margin
    tails: Sequence[TailSetting] = ()
    step: float | None = 0.0  # None leaves it to the data.
    ends_at_zero: bool = False
    varying: tuple[Shift, Cells, Conditions, Floats | None] | None = None
    all_year: "Draft | None" = None

    def automatic_tails(self) -> dict[int, tuple[EmpiricalMargin, float | None, Limit | None]]:
        """What `weigh_together` takes for each, by its place in `tails`."""
        if self.all_year is not None:
            return self.all_year.automatic_tails()
        if not isinstance(self.body, EmpiricalMargin):
            return {}
        ends = enumerate(zip(_from_each_end(self.body), self.tails, strict=False))
        return {i: (body, self.step, own.limit) for i, (body, own) in ends if own.prior}

    def with_prior(self, end: int, prior: ShapePrior) -> "Draft":
        if self.all_year is not None:
            return self._replace(all_year=self.all_year.with_prior(end, prior))
        tails = [own._replace(prior=prior) if i == end else own for i, own in enumerate(self.tails)]
        return self._replace(tails=tails)

    def finished(self) -> Margin:
        if not isinstance(self.body, EmpiricalMargin):
            return self.body
        margin = _with_tails(self.body, self.tails, [self.step] * 2, self.ends_at_zero)
        if self.varying is None:
            return margin
        return _varying(margin, *self.varying, self.all_year.finished() if self.all_year else None)


def draft_margin(
    name: str,
    values: Floats,
    flags: Flags | None,
    settings: Settings,
    conditions: Conditions | None = None,
    weights: Floats | None = None,
) -> Draft:
    """`flags` is None if ties are to be midranks, and otherwise marks the censored values."""
    kind, threshold, tail = settings.kind, settings.threshold, facing(settings.tail)
    if isinstance(kind, Margin):
        raise InputError(
            f"fit_joint fits the margin of {name} itself, to the complete rows. In place of a "
            "fitted margin, give its settings as quantile=, threshold= and tail=."
        )
    if isinstance(kind, str) and kind not in ("gpd", "ranks"):
        raise InputError(
            f'margins must be "gpd", "ranks" or a frozen scipy.stats distribution; got {kind!r}.'
        )
    if flags is not None and flags.all():
        raise InputError(
            f"Every {name} value is censored, so its distribution cannot be estimated. It needs "
            "some exact values: check the flags, in which 0 means exact."
        )
    if threshold is not None and kind != "gpd":
        raise InputError(f"A threshold needs a GPD margin, which {name} does not have.")
    if not isinstance(kind, str):
        if settings.limits is not None:
            raise InputError(f"The distribution given for {name} has its own range, not limits=.")
        return Draft(known_margin(kind, values, flags, tail, name))
    body, limits = (
        empirical_margin(values, flags, tail, name, weights),
        range_of(settings, name, values),
    )
    tails = [] if kind == "ranks" else tail_settings(settings, name, values, limits)
    if conditions is None:
        if ends_at_zero := len(tails) == 2 and tails[1].limit == Limit(0.0, has_mass=False):
            tails[1] = tails[1]._replace(limit=None)
        return Draft(body, tails, 0 if flags is None else None, ends_at_zero)
    # The tails are those of average conditions, so it is the cells that keep to the limits.
    tails = [own._replace(limit=None) for own in tails]
    cells = _cells(values, flags, tails, UNLIMITED if settings.limits is None else limits)
    values, flags = cells.spread_out(values, flags)
    shift, averaged = fit_shift(values, flags, conditions, [own[:3] for own in tails])

    def draft_of(real: Floats) -> Draft:
        return Draft(
            empirical_margin(real, flags, tail, name, weights), tails, 0.0, bool(real.min() > 0)
        )

    # Covariates may reach far, and the model then says more of the tail than the record alone can.
    is_seasonal = conditions.terms.season is not None and not conditions.terms.covariates
    is_automatic = bool(tails) and all(own.prior for own in tails)
    draft = draft_of(averaged)._replace(varying=(shift, cells, conditions, weights))
    if not (is_seasonal and is_automatic):
        return draft
    # The reference then only shares the tail out, and a low threshold keeps that smooth.
    plain = [own._replace(prior=None) for own in tails]
    return draft._replace(tails=plain, all_year=draft_of(values))


def _with_tails(
    body: EmpiricalMargin,
    tails: Sequence[TailSetting],
    steps: Sequence[float | None],
    ends_at_zero: bool,
) -> Margin:
    fitted = [
        fit_tail(end, own.quantile, own.threshold, step, own.limit)
        if own.prior is None
        else automatic_tail(end, own.prior, step, own.limit)
        for end, own, step in zip(_from_each_end(body), tails, steps, strict=False)
    ]
    return _joined(body, fitted, ends_at_zero)


def _from_each_end(body: EmpiricalMargin) -> tuple[EmpiricalMargin, EmpiricalMargin]:
    return body, dataclasses.replace(body, tail="lower")


def _joined(body: EmpiricalMargin, tails: list[GPDMargin], ends_at_zero: bool) -> Margin:
    """`ends_at_zero` is for the lower of two tails."""
    if len(tails) < 2:
        return tails[0] if tails else body
    return with_lower(tails[0], tails[1], ends_at_zero)


def _cells(
    values: Floats, flags: Flags | None, tails: Sequence[TailSetting], limits: Range
) -> Cells:
    exact, body = values if flags is None else values[flags == 0], [-math.inf, math.inf]
    for side, quantile, threshold, _, _ in tails:
        body[side > 0] = (
            side * np.quantile(side * exact, quantile) if threshold is None else threshold
        )
    return cells_of(exact, (body[0], body[1])).within(limits)


def _varying(
    reference: Margin,
    shift: Shift,
    cells: Cells,
    conditions: Conditions,
    weights: Floats | None,
    all_year: Margin | None,
) -> Margin:
    nodes, year = Nodes(conditions.matrix, conditions.counts / len(conditions.kind)), None
    if all_year is not None:
        year = Nodes(
            conditions.typical(_YEAR_NODES, weights), np.full(_YEAR_NODES, 1 / _YEAR_NODES)
        )
    return VaryingMargin(
        reference=reference,
        all_year=all_year,
        _shift=shift,
        _cells=cells,
        _terms=conditions.terms,
        _nodes=nodes,
        _year=year,
    )


def known_margin(frozen: Any, values: Floats, flags: Flags | None, tail: Tail, name: str) -> Margin:
    step = 0.0 if flags is None else recording_step(values[flags == 0])
    return scipy_margin(frozen, tail, name, step)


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
        ends = zip(_from_each_end(body), known.tails, strict=False)
        tails = [
            (rescaled_tail if is_quick or own.prior else refitted_tail)(end, own)
            for end, own in ends
        ]
        return _joined(body, tails, known.ends_at_zero)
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
        tails = list(map(with_tail, _from_each_end(body), known.tails))
        return _joined(body, tails, known.ends_at_zero and bool(body._knots[0] > 0))
    cells = _cells(values, flags, settings_of(known.tails, body.tail), known.limits)
    values, flags = cells.spread_out(values, flags)

    def constant(real: Floats, fit: MarginFit) -> Margin:
        own = empirical_margin(real, flags, body.tail, body.name, weights)
        return restored(own, real, flags, None, fit)

    reference = constant(known.shift.rows_to_average(values, conditions), known)
    all_year = None if known.all_year is None else constant(values, known.all_year)
    return _varying(reference, known.shift, cells, conditions, weights, all_year)
