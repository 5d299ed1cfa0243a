"""From values and options to a margin."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError, warn
from .._recording import as_recorded, code_warnings
from .._records.censoring import Flags
from .._records.conditions import Conditions, Terms
from .._records.record import Record
from .base import Margin, Tail
from .empirical import EmpiricalMargin, empirical_margin, recording_step, tie_warnings
from .pareto.fit import FittedTail, checked_setting, fit_tail, fitted_tail, with_lower, with_tail
from .pareto.margin import GPDMargin, coarse_step, tails_of
from .scales import to_uniform
from .scipy_margin import ScipyMargin, scipy_margin
from .varying.margin import Nodes, VaryingMargin, reference_of, shift_of
from .varying.regression import fit_shift
from .varying.rounding import Cells, cells_of
from .varying.shift import Shift

Ends = Literal["upper", "lower", "both"]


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
            `tail="lower"`, 0.9 fits the GPD to the lowest tenth.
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
    body, settings = (
        empirical_margin(data, None, _facing(tail), name),
        _tail_settings(Settings("gpd", quantile, threshold, tail), name, data),
    )
    margin = _with_tails(body, settings, [0.0] * 2)
    if any(steps := list(map(coarse_step, tails_of(margin)))):
        margin = _with_tails(body, settings, steps)
    for message in [*code_warnings(data, name), *margin.warnings]:
        warn(message)
    return cast(GPDMargin, margin)


class Settings(NamedTuple):
    """`fit_joint`'s options for one margin."""

    kind: Any
    quantile: float
    threshold: Any
    tail: Ends


class MarginFit(NamedTuple):
    """All that a fitted margin holds besides its data."""

    tails: tuple[FittedTail, ...]
    shift: Shift | None


# Each tail's side, quantile and fixed threshold.
TailSettings = list[tuple[float, float, float | None]]


def make_margin(
    name: str,
    values: Floats,
    flags: Flags | None,
    settings: Settings,
    conditions: Conditions | None = None,
    weights: Floats | None = None,
) -> Margin:
    """`flags` is None if ties are to be midranks, and otherwise marks the censored values."""
    kind, threshold, tail = settings.kind, settings.threshold, _facing(settings.tail)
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
        return known_margin(kind, values, flags, tail, name)
    body = empirical_margin(values, flags, tail, name, weights)
    tails = [] if kind == "ranks" else _tail_settings(settings, name, values)
    if conditions is None:
        return _with_tails(body, tails, [0 if flags is None else None] * 2)
    cells = _cells(values, flags, tails)
    values, flags = cells.spread_out(values, flags)
    shift, averaged = fit_shift(values, flags, conditions, tails)
    reference = _with_tails(empirical_margin(averaged, flags, tail, name, weights), tails)
    return _varying(reference, shift, cells, conditions)


def _facing(tail: Ends) -> Tail:
    """The end that is at 1 on the copula's scale."""
    if tail not in get_args(Ends):
        raise InputError(f"tail must be 'upper' or 'lower', or 'both'; got {tail!r}.")
    return "upper" if tail == "both" else tail


def _tail_settings(settings: Settings, name: str, values: Floats) -> TailSettings:
    _, quantile, threshold, tail = settings
    quantile = checked_setting(quantile, "quantile", "between 0 and 1", 0, 1)
    sides = {"upper": [1.0], "lower": [-1.0], "both": [1.0, -1.0]}[tail]
    if tail == "both" and threshold is not None and np.shape(threshold) != (2,):
        raise InputError(f"With a GPD at each end, {name} takes two thresholds: (lower, upper).")
    thresholds = [threshold] * 2 if tail != "both" or threshold is None else threshold[::-1]
    checked = [
        None if own is None else checked_setting(own, "threshold", "finite", -math.inf, math.inf)
        for own in thresholds
    ]
    # An atom such as that of dry days is the end itself, and has no tail beyond it.
    if (
        tail == "both"
        and checked[1] is None
        and np.mean(values == values.min()) > (1 - quantile) / 2
    ):
        sides = sides[:1]
    return [(side, quantile, own) for side, own in zip(sides, checked, strict=False)]


def _with_tails(
    body: EmpiricalMargin,
    tails: TailSettings,
    steps: Sequence[float | None] = (0.0, 0.0),
    ends_at_zero: bool | None = None,
) -> Margin:
    parts = zip(_from_each_end(body), tails, steps, strict=False)
    fitted = [fit_tail(own, quantile, at, step) for own, (_, quantile, at), step in parts]
    return _joined(body, fitted, ends_at_zero)


def _from_each_end(body: EmpiricalMargin) -> tuple[EmpiricalMargin, EmpiricalMargin]:
    return body, dataclasses.replace(body, tail="lower")


def _joined(body: EmpiricalMargin, tails: list[GPDMargin], ends_at_zero: bool | None) -> Margin:
    """By default, the lower of two tails ends at zero if the data are all positive."""
    if len(tails) < 2:
        return tails[0] if tails else body
    is_positive = bool(body._knots[0] > 0)
    return with_lower(tails[0], tails[1], is_positive if ends_at_zero is None else ends_at_zero)


def _cells(values: Floats, flags: Flags | None, tails: TailSettings) -> Cells:
    exact, body = values if flags is None else values[flags == 0], [-math.inf, math.inf]
    for side, quantile, threshold in tails:
        body[side > 0] = (
            side * np.quantile(side * exact, quantile) if threshold is None else threshold
        )
    return cells_of(exact, (body[0], body[1]))


def _varying(reference: Margin, shift: Shift, cells: Cells, conditions: Conditions) -> Margin:
    nodes = Nodes(conditions.matrix, conditions.counts / len(conditions.kind))
    return VaryingMargin(
        reference=reference, _shift=shift, _cells=cells, _terms=conditions.terms, _nodes=nodes
    )


def known_margin(frozen: Any, values: Floats, flags: Flags | None, tail: Tail, name: str) -> Margin:
    step = 0.0 if flags is None else recording_step(values[flags == 0])
    return scipy_margin(frozen, tail, name, step)


def margin_fit(margin: Margin) -> MarginFit:
    return MarginFit(tuple(map(fitted_tail, tails_of(reference_of(margin)))), shift_of(margin))


def refit(
    like: Margin,
    values: Floats,
    flags: Flags | None = None,
    conditions: Conditions | None = None,
    real: tuple[Floats, Flags] | None = None,
    weights: Floats | None = None,
) -> Margin:
    """The same kind of margin, with the same settings, on new data. It issues no warning.

    `real` is what `Cells.spread_out` makes of the values, if that is known.
    """
    if isinstance(like, ScipyMargin):
        return like
    settings, gpds = _settings_of(margin_fit(like), like.tail), tails_of(reference_of(like))
    steps, ends_at_zero = [gpd.step for gpd in gpds], any(gpd._ends_at_zero for gpd in gpds)
    if not isinstance(like, VaryingMargin) or conditions is None:
        body = empirical_margin(values, flags, like.tail, like.name, weights)
        return _with_tails(body, settings, steps, ends_at_zero)
    values, flags = real or like._cells.spread_out(values, flags)
    shift, averaged = fit_shift(values, flags, conditions, settings, like._shift)
    body = empirical_margin(averaged, flags, like.tail, like.name, weights)
    reference = _with_tails(body, settings, steps, ends_at_zero)
    return dataclasses.replace(like, reference=reference, _shift=shift)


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

    def completed(body: EmpiricalMargin) -> Margin:
        return _joined(body, list(map(with_tail, _from_each_end(body), known.tails)), None)

    if known.shift is None or conditions is None:
        return completed(body)
    cells = _cells(values, flags, _settings_of(known, body.tail))
    values, flags = cells.spread_out(values, flags)
    averaged = known.shift.rows_to_average(values, conditions)
    average = empirical_margin(averaged, flags, body.tail, body.name, weights)
    return _varying(completed(average), known.shift, cells, conditions)


def _settings_of(fit: MarginFit, facing: Tail) -> TailSettings:
    sides = (1.0, -1.0) if facing == "upper" else (-1.0,)
    pairs = zip(sides, fit.tails, strict=False)
    return [(side, t.quantile, t.threshold if t.threshold_is_fixed else None) for side, t in pairs]


def margin_notes(margin: Margin, settings: Settings, terms: Terms | None) -> tuple[str, ...]:
    if isinstance(margin, ScipyMargin):
        return (f"The distribution given for {margin.name} does not vary.",) if terms else ()
    if settings.tail == "both" and len(tails_of(reference_of(margin))) == 1:
        return (f"So many {margin.name} values are at their lowest that there is no lower tail.",)
    return ()


def margin_warnings(margin: Margin, values: Floats, flags: Flags | None) -> list[str]:
    if isinstance(margin, VaryingMargin):
        return [
            *margin.warnings,
            *_lost_atom(margin, values if flags is None else values[flags == 0]),
        ]
    if not isinstance(margin, ScipyMargin):
        return margin.warnings
    found = tie_warnings(values, margin.name) if flags is None else []
    exact = values if flags is None else values[flags == 0]
    ranks = to_uniform(empirical_margin(values, flags, margin.tail, margin.name), exact)
    distance = np.abs(to_uniform(margin, exact) - ranks).max()
    # Chance alone exceeds 2/√n about once in 1,500 independent samples.
    if distance > max(0.05, 2 / math.sqrt(len(values))):
        found.append(
            f"The distribution given for {margin.name} is up to {distance:.2f} away from that of "
            "the data, which distorts the copula. Check its parameters, or use a fitted margin."
        )
    return found


def _lost_atom(margin: VaryingMargin, values: Floats) -> list[str]:
    """Only the two ends can keep a pile of values while the rest of the distribution moves."""
    distinct, counts = np.unique(values, return_counts=True)
    value, share = distinct[counts.argmax()], counts.max() / len(values)
    mass = np.subtract(*(margin._split(value, inclusive=own)[0] for own in (True, False)))
    if share - mass <= max(0.05, share / 3):
        return []
    return [
        f"{share:.0%} of the {margin.name} values are {value:g}, but a margin that varies gives "
        f"that value only {mass:.0%}. Its probabilities near there are not to be trusted."
    ]
