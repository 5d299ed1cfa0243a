"""The margin that is empirical up to a threshold, and a GPD beyond it."""

import copy
import functools
import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ..base import Margin
from ..empirical import EmpiricalMargin
from .distribution import IRREGULAR_SHAPE, GeneralisedPareto, fit_gpd
from .likelihood import Excesses

MIN_EXCEEDANCES = 10
_FEW_EXCEEDANCES = 30
_FEWEST_KINDS = 3
_COARSE_STEP = 0.1  # Of the scale.
_NEAR_ZERO = 0.01  # Of a lower tail's mass. It was chosen on simulated series.


class FittedTail(NamedTuple):
    """All that a `GPDMargin` holds besides its data."""

    quantile: float
    threshold: float
    threshold_is_fixed: bool
    shape: float
    scale: float
    step: float = 0.0


class _PowerLaw(NamedTuple):
    """P(X ≤ x) = share · (x / start)^power, below `start`."""

    start: float
    share: float
    power: float

    def cdf(self, x: Floats) -> Floats:
        return self.share * np.clip(x / self.start, 0.0, 1.0) ** self.power

    def ppf(self, probability: Floats) -> Floats:
        return self.start * np.minimum(probability / self.share, 1.0) ** (1 / self.power)


class GPDMargin(Margin):
    """Empirical up to a threshold, and a generalised Pareto distribution (GPD) beyond it.

    If k of the n observations lie strictly beyond the threshold, a distance y beyond it is passed
    with probability (k/n) (1 + shape · y / scale)^(−1/shape). Values tied at the threshold
    belong to the empirical part, so the two parts join whatever the ties.

    With rounded data the tail describes the values before rounding. It starts halfway between two
    recorded values, and each excess counts as the interval that rounds to it.

    Attributes:
        threshold: Where the tail starts, in the data's units.
        exceedances: k.
        step: The rounding that the fit allowed for, or 0.
        lower: With a GPD at each end, the margin that has the lower one. Otherwise None.
    """

    def __init__(
        self,
        body: EmpiricalMargin,
        *,
        quantile: float = 0.9,
        threshold: float | None = None,
        gpd: GeneralisedPareto | None = None,
        step: float | None = 0.0,
    ) -> None:
        """Fit the tail of `body`, unless `gpd` is the result of an earlier fit.

        If `step` is None, it is found from the data.
        """
        super().__init__(body.tail, body.name)
        self._body, self._takes_intervals = body, body._takes_intervals
        self.lower: GPDMargin | None = None
        self._near_zero: _PowerLaw | None = None
        self._sign = 1.0 if self.tail == "upper" else -1.0
        self._quantile = checked_setting(quantile, "quantile", "between 0 and 1", 0, 1)
        self._threshold_is_fixed = threshold is not None
        outward, flags = ((self._sign * own)[:: int(self._sign)] for own in body._recorded())
        exact = outward[flags == 0]
        if threshold is None:
            start = self._first_threshold(exact, step != 0 or self._takes_intervals)
        else:
            start = self._sign * checked_setting(
                threshold, "threshold", "finite", -math.inf, math.inf
            )
        self.step = recording_step(exact[exact > start]) if step is None else step
        if self.step and gpd is None and exact[0] <= start < exact[-1]:
            inner, outer = exact[np.searchsorted(exact, start, "right") + np.array([-1, 0])]
            start = max(outer - self.step / 2, min(inner + self.step / 2, (inner + outer) / 2))
        self.threshold = float(self._sign * start) + 0.0
        self._excesses = exact[exact > start] - start
        is_censored = (flags != 0) & (outward > start)
        self.exceedances = self._excesses.size + int((is_censored & (flags > 0)).sum())
        shares = body._split(np.asarray(self.threshold), inclusive=self.tail == "upper")
        self._body_share, self._tail_share = map(float, shares[:: int(self._sign)])
        self._check_excesses()
        self._limits = outward[is_censored] - start, flags[is_censored]
        if gpd is None:
            gpd = fit_gpd(self._excesses) if self._intervals is None else self._intervals.fitted()
        self._gpd = gpd

    def _first_threshold(self, exact: Floats, may_be_coarse: bool) -> float:
        """The quantile, lowered until it leaves exact values of enough kinds for two parameters."""
        start = float(np.quantile(exact, self._quantile))
        if exact.size < self._body._values.size:
            quantile = self._body.ppf if self.tail == "upper" else self._body.isf
            start = min(start, self._sign * float(quantile(self._quantile)))
        if may_be_coarse and np.count_nonzero(np.diff(exact[exact > start])) + 1 < _FEWEST_KINDS:
            kinds, counts = np.unique(exact, return_counts=True)
            # An atom at the very end is a cap, which no GPD describes.
            if 2 * counts[-1] <= counts[-_FEWEST_KINDS:].sum():
                start = float(kinds[max(len(kinds) - _FEWEST_KINDS - 1, 0)])
        return start

    @functools.cached_property
    def _intervals(self) -> Excesses | None:
        """The excesses and those of the censored rows' limits, unless all are exact."""
        limits, flags = self._limits
        if not (self.step or limits.size):
            return None
        values, counts = np.unique(self._excesses, return_counts=True)
        above, many = np.unique(limits[flags > 0], return_counts=True)
        below, some = np.unique(limits[flags < 0], return_counts=True)
        # A value under a limit in the tail is in the tail itself only with some chance.
        reached = self._body._split(
            self.threshold + self._sign * below, inclusive=self.tail != "upper"
        )
        chance = 1 - self._body_share / reached[self.tail != "upper"]
        return Excesses(
            np.concatenate([np.maximum(values - self.step / 2, 0), above, 0 * below]),
            np.concatenate([values + self.step / 2, above + np.inf, below]),
            np.concatenate([counts, many, some * chance]),
        )

    def __repr__(self) -> str:
        return (
            f"<GPD margin of {self.name}: {self.exceedances:,} values {self._beyond}, "
            f"shape {self.shape:.4g}, scale {self.scale:.4g}>"
        )

    @property
    def shape(self) -> float:
        """The GPD's shape: negative for a finite end point, positive for a heavy tail."""
        return self._gpd.shape

    @property
    def scale(self) -> float:
        """The GPD's scale, in the data's units."""
        return self._gpd.scale

    @property
    def log_likelihood(self) -> float:
        """The GPD's log-likelihood of the excesses."""
        if self._intervals is not None:
            return self._intervals.log_likelihood(self._gpd)
        return self._gpd.log_likelihood(self._excesses)

    @property
    def standard_errors(self) -> dict[str, float]:
        """Of "shape" and "scale", for independent data. NaN if the shape is −0.5 or less."""
        shape, scale = np.sqrt(np.diag(self._covariance())).tolist()
        return {"shape": shape, "scale": scale}

    @property
    def warnings(self) -> list[str]:
        found = self._inner.warnings
        if self.exceedances < _FEW_EXCEEDANCES:
            found.append(
                f"Only {self.exceedances} {self.name} values are {self._beyond}, so the GPD tail "
                "is poorly determined. Try a less extreme threshold."
            )
        if self._tail_share > 0.6:
            found.append(
                f"{self._tail_share:.0%} of the {self.name} values are {self._beyond}, too many "
                "for a tail. For either tail, quantile=0.9 leaves the most extreme tenth."
            )
        if 2 * self._excesses.size < self.exceedances:
            found.append(
                f"Most of the {self.name} values {self._beyond} are censored, so its tail "
                "beyond their limits rests on little. Use a less extreme threshold."
            )
        if not self._takes_intervals and (step := coarse_step(self)):
            found.append(
                f"The {self.name} values {self._beyond} come in steps of {step:.3g}, which is "
                f"coarse for a GPD of scale {self.scale:.3g}. The tail is continuous, so there >= "
                "and <= leave out the values tied at a bound. Put the threshold, and the bounds of "
                "events, halfway between recorded values."
            )
        if self._near_zero and self._near_zero.start < self.threshold / 2:
            return found  # A positive variable may well end abruptly near 0, as wind speed does.
        if self.shape <= -1:
            problem = "the likelihood has no peak, so the tail is uniform, with no standard errors"
        elif self.shape <= IRREGULAR_SHAPE:
            problem = "the tail ends abruptly, and there are no standard errors at −0.5 or less"
        elif self.shape >= 1:
            problem = "the tail is so heavy that it has no mean"
        else:
            return found
        return [
            *found,
            f"The GPD shape of {self.name} is {self.shape:.3g}: {problem}. Look for capped values "
            "or missing-value codes, or try another threshold.",
        ]

    def _covariance(self) -> Floats:
        if self._intervals is not None:
            return self._intervals.covariance(self._gpd)
        return self._gpd.covariance(self._excesses)

    @property
    def _inner(self) -> Margin:
        return self.lower or self._body

    @property
    def _beyond(self) -> str:
        return f"{'above' if self.tail == 'upper' else 'below'} the threshold {self.threshold:g}"

    def _check_excesses(self) -> None:
        if self._excesses.size < MIN_EXCEEDANCES:
            raise InputError(
                f"Too few exceedances: {self._excesses.size} {self.name} values are "
                f"{self._beyond}, and a GPD needs {MIN_EXCEEDANCES}. Use a less extreme threshold, "
                "or rank margins. If the values stop at a limit, mark those as censored."
            )
        if self._excesses[0] == self._excesses[-1]:
            raise InputError(
                f"The {self.exceedances:,} {self.name} values {self._beyond} are all equal, so no "
                "GPD can be fitted. Use a less extreme threshold, or rank margins."
            )
        if self._body_share == 0:
            raise InputError(
                f"Every {self.name} value is {self._beyond}. Use one within the range of the data."
            )

    def _tail_probabilities(self, x: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """Which x are in the tail; for those, the probability of less and of more extreme."""
        excess = self._sign * (x - self.threshold)
        beyond = self._tail_share * np.exp(self._gpd.log_sf(np.maximum(excess, 0.0)))
        if law := self._near_zero:
            beyond = np.where(x < law.start, law.cdf(x), beyond)
        # Rounding must not step down at the join.
        return excess > 0, np.maximum(1 - beyond, self._body_share), beyond

    def _tail_quantile(self, beyond: Floats) -> Floats:
        excess = self._gpd.isf(np.minimum(beyond / self._tail_share, 1.0))
        x, law = self.threshold + self._sign * excess, self._near_zero
        return x if law is None else np.where(beyond < law.share, law.ppf(beyond), x)

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        in_tail, within, beyond = self._tail_probabilities(x)
        low, high = (within, beyond) if self.tail == "upper" else (beyond, within)
        body_low, body_high = self._inner._split(x, inclusive=inclusive)
        return np.where(in_tail, low, body_low), np.where(in_tail, high, body_high)

    def _ppf(self, probability: Floats) -> Floats:
        if self.tail == "upper":
            in_tail, beyond = probability > self._body_share, 1 - probability
        else:
            in_tail, beyond = probability <= self._tail_share, probability
        return np.where(in_tail, self._tail_quantile(beyond), self._inner._ppf(probability))

    def _isf(self, probability: Floats) -> Floats:
        if self.tail == "upper":
            in_tail, beyond = probability < self._tail_share, probability
        else:
            in_tail, beyond = probability >= self._body_share, 1 - probability
        return np.where(in_tail, self._tail_quantile(beyond), self._inner._isf(probability))

    def _mid_probability(self, x: Floats) -> Floats:
        in_tail, within, _ = self._tail_probabilities(x)
        found = np.where(in_tail, within, self._body._mid_probability(x))
        if self.lower is None:
            return found
        in_lower, _, beyond = self.lower._tail_probabilities(x)
        return np.where(in_lower, beyond, found)

    def _half_steps(self, x: Floats) -> Floats:
        return np.where(
            self._sign * (x - self.threshold) > 0, self.step / 2, self._inner._half_steps(x)
        )

    def _in_words(self) -> str:
        return (
            f"GPD for the {self.exceedances:,} values {self._beyond}, "
            f"shape {self.shape:.4g}, scale {self.scale:.4g}"
            + f", allowing for steps of {self.step:.4g}" * bool(self.step)
            + (f"; {self.lower._in_words()}" if self.lower else self._body._censoring())
        )


def tails_of(margin: Margin) -> list[GPDMargin]:
    """The margins that hold its GPDs: none, itself, or itself and its `lower`."""
    if not isinstance(margin, GPDMargin):
        return []
    return [margin] if margin.lower is None else [margin, margin.lower]


def fitted_tail(margin: GPDMargin) -> FittedTail:
    return FittedTail(
        margin._quantile,
        margin.threshold,
        margin._threshold_is_fixed,
        margin.shape,
        margin.scale,
        margin.step,
    )


def with_tail(body: EmpiricalMargin, tail: FittedTail) -> GPDMargin:
    """The margin that gave this `fitted_tail`, without fitting it again."""
    gpd = GeneralisedPareto(tail.shape, tail.scale)
    margin = GPDMargin(
        body, quantile=tail.quantile, threshold=tail.threshold, gpd=gpd, step=tail.step
    )
    margin._threshold_is_fixed = tail.threshold_is_fixed
    return margin


def reversed_body(body: EmpiricalMargin) -> EmpiricalMargin:
    other = copy.copy(body)
    other.tail = "lower"
    return other


def with_lower(upper: GPDMargin, lower: GPDMargin) -> GPDMargin:
    """A GPD at each end."""
    if lower.threshold >= upper.threshold:
        raise InputError(
            f"The two tails of {upper.name} overlap, as they start at {lower.threshold:g} and "
            f"{upper.threshold:g}. Use more extreme thresholds."
        )
    upper.lower = lower
    if lower._body._values[0] > 0:
        lower._near_zero = _down_to_zero(lower)
    return upper


def _down_to_zero(lower: GPDMargin) -> _PowerLaw:
    """What a positive variable's lower tail ends in. It joins the GPD with the same density.

    The GPD alone would either pass 0 or stop just under the lowest value seen, and new records
    fall below such a floor several times as often as it says.
    """
    excess = min(float(lower._gpd.isf(np.asarray(_NEAR_ZERO))), (1 - _NEAR_ZERO) * lower.threshold)
    start, share = lower.threshold - excess, math.exp(lower._gpd.log_sf(np.asarray(excess)))
    return _PowerLaw(start, lower._tail_share * share, start / (lower.scale + lower.shape * excess))


def coarse_step(margin: GPDMargin) -> float:
    """The step of its excesses if that moves a probability by about a tenth or more, else 0."""
    step = margin.step or recording_step(margin._excesses)
    return step if step > _COARSE_STEP * margin.scale else 0.0


def recording_step(values: Floats) -> float:
    """The usual gap from a tied value to its nearest neighbour; 0 if under a quarter are tied."""
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:])[counts > 1]
    if len(distinct) < 2 or 4 * counts[counts > 1].sum() < values.size:
        return 0.0
    return float(f"{np.median(np.repeat(nearest, counts[counts > 1])):.10g}")


def checked_setting(value: object, name: str, rule: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be a number, {rule}; got {value!r}.")
    return float(value)
