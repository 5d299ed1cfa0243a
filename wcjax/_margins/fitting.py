"""From values and options to a margin."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError, warn
from .._recording import as_recorded, code_warnings
from .base import Margin, Tail
from .censored import Flags, empirical_margin
from .empirical import EmpiricalMargin, tie_warnings
from .known import ScipyMargin
from .scales import to_uniform
from .tailed import FittedTail, GPDMargin, coarse_step, fitted_tail, recording_step, with_tail


def fit_margin(
    values: ArrayLike,
    *,
    quantile: float = 0.9,
    threshold: float | None = None,
    tail: Tail = "upper",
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
        tail: "upper" if high values are the extreme ones, "lower" if low values are.
        name: The variable's name. By default a pandas Series' own, else "x".
    """
    if name is None:
        name = "x" if (own := getattr(values, "name", None)) is None else str(own)
    data = as_recorded(values, f"The {name} values")
    missing = np.isnan(data)
    if data.ndim == 1 and missing.any():
        warn(f"Dropped {missing.sum():,} of {data.size:,} {name} values, which are missing.")
        data = data[~missing]
    body = EmpiricalMargin(data, tail=tail, name=name)
    margin = GPDMargin(body, quantile=quantile, threshold=threshold)
    if step := coarse_step(margin):
        margin = GPDMargin(body, quantile=quantile, threshold=threshold, step=step)
    for message in [*code_warnings(data, name), *margin.warnings]:
        warn(message)
    return margin


class Settings(NamedTuple):
    """`fit_joint`'s options for one margin."""

    kind: Any
    quantile: float
    threshold: float | None
    tail: Tail


def make_margin(name: str, values: Floats, flags: Flags | None, settings: Settings) -> Margin:
    """`flags` is None if ties are to be midranks, and otherwise marks the censored values."""
    kind, quantile, threshold, tail = settings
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
    if kind == "ranks":
        return body
    return GPDMargin(
        body, quantile=quantile, threshold=threshold, step=0 if flags is None else None
    )


def body_of(values: ArrayLike, flags: Flags | None, tail: Tail, name: str) -> EmpiricalMargin:
    body = empirical_margin(values, flags, tail, name)
    body._takes_intervals = flags is not None
    return body


def known_margin(frozen: Any, values: Floats, flags: Flags | None, tail: Tail, name: str) -> Margin:
    step = 0.0 if flags is None else recording_step(values[flags == 0])
    margin = ScipyMargin(frozen, tail=tail, name=name, step=step)
    margin._takes_intervals = flags is not None
    return margin


def refit(
    like: Margin, values: ArrayLike, flags: Flags | None = None, tail: FittedTail | None = None
) -> Margin:
    """The same kind of margin, with the same settings, on new data. It issues no warning.

    `tail` is that of an earlier refit to these data, which need not then be fitted again.
    """
    if isinstance(like, ScipyMargin):
        return like
    body = body_of(values, flags, like.tail, like.name)
    if (own := fitted_tail(like)) is None:
        return body
    if tail is not None:
        return with_tail(body, tail)
    threshold = own.threshold if own.threshold_is_fixed else None
    return GPDMargin(body, quantile=own.quantile, threshold=threshold, step=own.step)


def margin_warnings(margin: Margin, values: Floats, flags: Flags | None) -> list[str]:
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
