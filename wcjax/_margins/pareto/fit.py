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
from .exceedances import FEWEST_KINDS, MIN_EXCEEDANCES, between_steps, exceedances_of, outward
from .grid import ShapePrior, stretched
from .likelihood import Excesses
from .limits import Limit
from .margin import GPDMargin, beyond_in_words
from .posterior import Posterior
from .thresholds import share_beyond, weighed_once


class FittedTail(NamedTuple):
    """All that a `GPDMargin` holds besides its data."""

    quantile: float
    threshold: float
    threshold_is_fixed: bool
    shape: float
    scale: float
    step: float = 0.0
    prior: ShapePrior | None = None  # If it is automatic.
    limit: Limit | None = None


def fit_tail(
    body: EmpiricalMargin,
    quantile: float = 0.9,
    threshold: float | None = None,
    step: float | None = 0.0,
    limit: Limit | None = None,
) -> GPDMargin:
    """A `threshold` takes the place of `quantile`. If `step` is None, it is found from the data."""
    quantile, sign = checked_quantile(quantile), sign_of(body)
    values, flags = outward(body)
    exact = values[(flags == 0) & (True if limit is None else values != sign * limit.value)]
    if threshold is None and not quantile:
        step = recording_step(exact) if step is None else step
        # The least of n exponential excesses is, on average, their mean over n.
        start = values[0] - max(step / 2, np.mean(values - values[0]) / (len(values) - 1))
    elif threshold is None:
        start = _first_threshold(body, exact, quantile, step != 0 or body._takes_intervals)
    else:
        start = sign * checked_setting(threshold, "threshold", "finite", -math.inf, math.inf)
    if step is None:
        step = recording_step(exact[exact > start])
    if step and exact[0] <= start < exact[-1]:
        inner, outer = exact[np.searchsorted(exact, start, "right") + np.array([-1, 0])]
        start = between_steps(inner, outer, step)
    place = float(sign * start) + 0.0
    tail = FittedTail(quantile, place, threshold is not None, math.nan, math.nan, step, None, limit)
    return _margin(body, tail._replace(**_checked_excesses(body, tail).fitted()._asdict()))


def automatic_tail(
    body: EmpiricalMargin, prior: ShapePrior, step: float | None, limit: Limit | None
) -> GPDMargin:
    """The middle of the posterior over thresholds. If `step` is None, it is found from the data."""
    posterior = Posterior(weighed_once(body, step, limit), prior)
    chosen, step = posterior.chosen, posterior.weighed.candidates.step
    place = sign_of(body) * chosen.threshold + 0.0
    tail = FittedTail(1 - chosen.share, place, False, *posterior.best, step, prior, limit)
    return with_tail(body, tail)


def refitted_tail(body: EmpiricalMargin, like: FittedTail) -> GPDMargin:
    threshold = like.threshold if like.threshold_is_fixed else None
    return fit_tail(body, like.quantile, threshold, like.step, like.limit)


def rescaled_tail(body: EmpiricalMargin, like: FittedTail) -> GPDMargin:
    """A replicate's tail, with the real one's threshold and shape / scale.

    That serves to rank the rows, and the replicate's own GPD is drawn afterwards.
    """
    excesses = exceedances_of(body, like.threshold, like.step, like.limit).intervals
    if not (count := excesses.counts[np.isfinite(excesses.high)].sum()):
        raise InputError(f"No {body.name} value is {beyond_in_words(body.tail, like.threshold)}.")
    reach = excesses.middles.max() * (1 + 1 / excesses.counts.sum())
    slope = max(like.shape / like.scale, -1 / reach) or 1e-100
    scale = float(excesses.counts @ stretched(excesses.middles, np.asarray(slope)) / count)
    return _margin(body, like._replace(shape=slope * scale, scale=scale))


def with_tail(body: EmpiricalMargin, tail: FittedTail) -> GPDMargin:
    """The margin that gave this `fitted_tail`, without fitting it again."""
    checked_quantile(tail.quantile)
    excesses = _checked_excesses(body, tail)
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
        margin._prior,
        margin._limit,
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
        _prior=tail.prior,
        _limit=tail.limit,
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
    if may_be_coarse and np.count_nonzero(np.diff(exact[exact > start])) + 1 < FEWEST_KINDS:
        kinds, counts = np.unique(exact, return_counts=True)
        # An atom at the very end is a cap, which no GPD describes.
        if 2 * counts[-1] <= counts[-FEWEST_KINDS:].sum():
            start = float(kinds[max(len(kinds) - FEWEST_KINDS - 1, 0)])
    return start


def _checked_excesses(body: EmpiricalMargin, tail: FittedTail) -> Excesses:
    exact, _, count, intervals = exceedances_of(body, tail.threshold, tail.step, tail.limit)
    name, beyond = body.name, beyond_in_words(body.tail, tail.threshold)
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
    if tail.quantile and share_beyond(body, np.asarray(sign_of(body) * tail.threshold)) == 1:
        raise InputError(
            f"Every {name} value is {beyond}. Use one within the range of the data or, if they "
            "are all peaks over it, add quantile=0."
        )
    return intervals


def checked_quantile(quantile: object) -> float:
    """0 leaves all the data to the tail."""
    return checked_setting(quantile, "quantile", "between 0 and 1", -1e-300, 1)


def checked_setting(value: object, name: str, rule: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be a number, {rule}; got {value!r}.")
    return float(value)
