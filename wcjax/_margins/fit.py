"""From values and options to a margin."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError, warn
from .._recording import as_recorded, code_warnings
from .._records.conditions import Conditions, Terms
from .base import Margin, Tail
from .censored import Flags, empirical_margin
from .empirical import EmpiricalMargin, tie_warnings
from .pareto.margin import (
    FittedTail,
    GPDMargin,
    checked_setting,
    coarse_step,
    fitted_tail,
    recording_step,
    reversed_body,
    tails_of,
    with_lower,
    with_tail,
)
from .scales import to_uniform
from .scipy_margin import ScipyMargin
from .varying.margin import Nodes, VaryingMargin, reference_of, shift_of
from .varying.regression import Shift, fit_shift
from .varying.rounding import Cells, cells_of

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
    """
    if name is None:
        name = "x" if (own := getattr(values, "name", None)) is None else str(own)
    data = as_recorded(values, f"The {name} values")
    missing = np.isnan(data)
    if data.ndim == 1 and missing.any():
        warn(f"Dropped {missing.sum():,} of {data.size:,} {name} values, which are missing.")
        data = data[~missing]
    body, settings = (
        EmpiricalMargin(data, tail=_facing(tail), name=name),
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
    body = body_of(values, flags, tail, name)
    tails = [] if kind == "ranks" else _tail_settings(settings, name, values)
    if conditions is None:
        return _with_tails(body, tails, [0 if flags is None else None] * 2)
    cells = _cells(values, flags, tails)
    real = cells.spread_out(values, flags)
    shift = fit_shift(*real, conditions, tails)
    reference = _with_tails(_average_body(body, *real, conditions, shift), tails)
    return VaryingMargin(reference, shift, cells, conditions.terms, _every_node(conditions))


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
    body: EmpiricalMargin, tails: TailSettings, steps: Sequence[float | None] = (0.0, 0.0)
) -> Margin:
    parts = zip((body, reversed_body(body)), tails, steps, strict=False)
    return _joined(
        body,
        [GPDMargin(own, quantile=q, threshold=at, step=step) for own, (_, q, at), step in parts],
    )


def _joined(body: Margin, tails: list[GPDMargin]) -> Margin:
    return with_lower(*tails) if len(tails) == 2 else tails[0] if tails else body


def _cells(values: Floats, flags: Flags | None, tails: TailSettings) -> Cells:
    exact, body = values if flags is None else values[flags == 0], [-math.inf, math.inf]
    for side, quantile, threshold in tails:
        body[side > 0] = (
            side * np.quantile(side * exact, quantile) if threshold is None else threshold
        )
    return cells_of(exact, (body[0], body[1]))


def _average_body(
    like: Margin, values: Floats, flags: Flags, conditions: Conditions, shift: Shift
) -> EmpiricalMargin:
    """The empirical margin of what the values would have been under average conditions."""
    moves = shift.moves(conditions.matrix).take(conditions.kind, axis=1)
    return body_of(shift.to_average(values, moves), flags, like.tail, like.name)


def _every_node(conditions: Conditions) -> Nodes:
    return Nodes(conditions.matrix, conditions.counts / len(conditions.kind))


def body_of(values: ArrayLike, flags: Flags | None, tail: Tail, name: str) -> EmpiricalMargin:
    body = empirical_margin(values, flags, tail, name)
    body._takes_intervals = flags is not None
    return body


def known_margin(frozen: Any, values: Floats, flags: Flags | None, tail: Tail, name: str) -> Margin:
    step = 0.0 if flags is None else recording_step(values[flags == 0])
    margin = ScipyMargin(frozen, tail=tail, name=name, step=step)
    margin._takes_intervals = flags is not None
    return margin


def margin_fit(margin: Margin) -> MarginFit:
    return MarginFit(tuple(map(fitted_tail, tails_of(reference_of(margin)))), shift_of(margin))


def refit(
    like: Margin,
    values: ArrayLike,
    flags: Flags | None = None,
    conditions: Conditions | None = None,
    known: MarginFit | None = None,
) -> Margin:
    """The same kind of margin, with the same settings, on new data. It issues no warning.

    `known` is the result of an earlier refit to these data, which need not then be fitted again.
    """
    if isinstance(like, ScipyMargin):
        return like
    own, values = margin_fit(like), np.asarray(values, float)
    tails = _settings_of(own, like.tail)
    if not isinstance(like, VaryingMargin) or conditions is None:
        return _completed(body_of(values, flags, like.tail, like.name), own, known)
    real = like._cells.spread_out(values, flags)
    shift = (known and known.shift) or fit_shift(*real, conditions, tails, own.shift)
    reference = _completed(_average_body(like, *real, conditions, shift), own, known)
    return VaryingMargin(reference, shift, like._cells, like._terms, like._nodes)


def restored(
    body: EmpiricalMargin,
    values: Floats,
    flags: Flags | None,
    conditions: Conditions | None,
    known: MarginFit,
) -> Margin:
    """The margin that gave `known`, from the data that it was fitted to."""
    if known.shift is None or conditions is None:
        return _completed(body, known, known)
    cells = _cells(values, flags, _settings_of(known, body.tail))
    body = _average_body(body, *cells.spread_out(values, flags), conditions, known.shift)
    reference = _completed(body, known, known)
    return VaryingMargin(reference, known.shift, cells, conditions.terms, _every_node(conditions))


def _settings_of(fit: MarginFit, facing: Tail) -> TailSettings:
    sides = (1.0, -1.0) if facing == "upper" else (-1.0,)
    pairs = zip(sides, fit.tails, strict=False)
    return [(side, t.quantile, t.threshold if t.threshold_is_fixed else None) for side, t in pairs]


def _completed(body: EmpiricalMargin, like: MarginFit, known: MarginFit | None) -> Margin:
    if known is None:
        return _with_tails(body, _settings_of(like, body.tail), [own.step for own in like.tails])
    return _joined(body, list(map(with_tail, (body, reversed_body(body)), known.tails)))


def margin_notes(margin: Margin, settings: Settings, terms: Terms | None) -> tuple[str, ...]:
    if isinstance(margin, ScipyMargin):
        return (f"The distribution given for {margin.name} does not vary.",) * bool(terms)
    is_short = settings.tail == "both" and len(tails_of(reference_of(margin))) == 1
    return (
        f"So many {margin.name} values are at their lowest that there is no lower tail.",
    ) * is_short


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
    return [
        f"{share:.0%} of the {margin.name} values are {value:g}, but a margin that varies gives "
        f"that value only {mass:.0%}. Its probabilities near there are not to be trusted."
    ] * bool(share - mass > max(0.05, share / 3))
