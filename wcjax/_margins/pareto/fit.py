"""Putting a GPD tail on an empirical margin: its threshold, its fit and its checks."""

import dataclasses
import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ..base import sign_of
from ..empirical import EmpiricalMargin, recording_step
from .distribution import GeneralisedPareto
from .exceedances import exceedances_of, outward
from .likelihood import Excesses
from .margin import GPDMargin, beyond_in_words

MIN_EXCEEDANCES = 10
_FEWEST_KINDS = 3


class FittedTail(NamedTuple):
    """All that a `GPDMargin` holds besides its data."""

    quantile: float
    threshold: float
    threshold_is_fixed: bool
    shape: float
    scale: float
    step: float = 0.0


def fit_tail(
    body: EmpiricalMargin,
    quantile: float = 0.9,
    threshold: float | None = None,
    step: float | None = 0.0,
) -> GPDMargin:
    """A `threshold` takes the place of `quantile`. If `step` is None, it is found from the data."""
    quantile, sign = checked_setting(quantile, "quantile", "between 0 and 1", 0, 1), sign_of(body)
    values, flags = outward(body)
    exact = values[flags == 0]
    if threshold is None:
        start = _first_threshold(body, exact, quantile, step != 0 or body._takes_intervals)
    else:
        start = sign * checked_setting(threshold, "threshold", "finite", -math.inf, math.inf)
    if step is None:
        step = recording_step(exact[exact > start])
    if step and exact[0] <= start < exact[-1]:
        inner, outer = exact[np.searchsorted(exact, start, "right") + np.array([-1, 0])]
        start = max(outer - step / 2, min(inner + step / 2, (inner + outer) / 2))
    place = float(sign * start) + 0.0
    gpd = _checked_excesses(body, place, step).fitted()
    return _margin(body, FittedTail(quantile, place, threshold is not None, *gpd, step))


def with_tail(body: EmpiricalMargin, tail: FittedTail) -> GPDMargin:
    """The margin that gave this `fitted_tail`, without fitting it again."""
    checked_setting(tail.quantile, "quantile", "between 0 and 1", 0, 1)
    excesses = _checked_excesses(body, tail.threshold, tail.step)
    if not math.isfinite(excesses.log_likelihood(GeneralisedPareto(tail.shape, tail.scale))):
        raise InputError("Its data lie beyond the end of its tail.")
    return _margin(body, tail)


def fitted_tail(margin: GPDMargin) -> FittedTail:
    return FittedTail(
        margin._asked_quantile,
        float(margin.threshold),
        margin._threshold_is_fixed,
        float(margin.shape),
        float(margin.scale),
        margin.step,
    )


def with_lower(upper: GPDMargin, lower: GPDMargin, ends_at_zero: bool) -> GPDMargin:
    """A GPD at each end."""
    if lower.threshold >= upper.threshold:
        raise InputError(
            f"The two tails of {upper.name} overlap, as they start at {lower.threshold:g} and "
            f"{upper.threshold:g}. Use more extreme thresholds."
        )
    return dataclasses.replace(upper, lower=dataclasses.replace(lower, _ends_at_zero=ends_at_zero))


def _margin(body: EmpiricalMargin, tail: FittedTail) -> GPDMargin:
    # NumPy's floats are Python's too, but JAX and Equinox take them for arrays.
    return GPDMargin(
        threshold=np.float64(tail.threshold),
        shape=np.float64(tail.shape),
        scale=np.float64(tail.scale),
        _body=body,
        step=tail.step,
        _asked_quantile=tail.quantile,
        _threshold_is_fixed=tail.threshold_is_fixed,
    )


def _first_threshold(
    body: EmpiricalMargin, exact: Floats, quantile: float, may_be_coarse: bool
) -> float:
    """The quantile, lowered until it leaves exact values of enough kinds for two parameters."""
    start, sign = float(np.quantile(exact, quantile)), sign_of(body)
    if not body._has_equal_rows:
        # Just short of the quantile, so that rounding does not decide a tie.
        level = np.asarray(quantile - 1e-12)
        estimate = sign * float(body._quantile(level, is_above=sign < 0))
        start = min(start, estimate) if exact.size < body._size else estimate
    if may_be_coarse and np.count_nonzero(np.diff(exact[exact > start])) + 1 < _FEWEST_KINDS:
        kinds, counts = np.unique(exact, return_counts=True)
        # An atom at the very end is a cap, which no GPD describes.
        if 2 * counts[-1] <= counts[-_FEWEST_KINDS:].sum():
            start = float(kinds[max(len(kinds) - _FEWEST_KINDS - 1, 0)])
    return start


def _checked_excesses(body: EmpiricalMargin, threshold: float, step: float) -> Excesses:
    exact, _, count, intervals = exceedances_of(body, threshold, step)
    name, beyond = body.name, beyond_in_words(body.tail, threshold)
    if exact.size < MIN_EXCEEDANCES:
        raise InputError(
            f"Too few exceedances: {exact.size} {name} values are {beyond}, and a GPD needs "
            f"{MIN_EXCEEDANCES}. Use a less extreme threshold, or rank margins. If the values stop "
            "at a limit, mark those as censored."
        )
    if exact[0] == exact[-1]:
        raise InputError(
            f"The {count:,} {name} values {beyond} are all equal, so no GPD can be fitted. Use a "
            "less extreme threshold, or rank margins."
        )
    is_upper = body.tail == "upper"
    if body._split(np.asarray(threshold), inclusive=is_upper)[not is_upper] == 0:
        raise InputError(f"Every {name} value is {beyond}. Use one within the range of the data.")
    return intervals


def checked_setting(value: object, name: str, rule: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be a number, {rule}; got {value!r}.")
    return float(value)
