"""The margin that is empirical up to a threshold, and a GPD beyond it."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .base import Margin
from .empirical import EmpiricalMargin
from .gpd import IRREGULAR_SHAPE, GeneralisedPareto, fit_gpd

MIN_EXCEEDANCES = 10
_FEW_EXCEEDANCES = 30
_COARSE_STEP = 0.1  # Of the scale. A step then changes a tail probability by about a tenth.


class FittedTail(NamedTuple):
    """All that a `GPDMargin` holds besides its data."""

    quantile: float
    threshold: float
    threshold_is_fixed: bool
    shape: float
    scale: float


class GPDMargin(Margin):
    """Empirical up to a threshold, and a generalised Pareto distribution (GPD) beyond it.

    If k of the n observations lie strictly beyond the threshold, a distance y beyond it is passed
    with probability (k/n) (1 + shape · y / scale)^(−1/shape). Values tied at the threshold
    belong to the empirical part, so the two parts join whatever the ties.

    Attributes:
        threshold: Where the tail starts, in the data's units.
        exceedances: k.
    """

    def __init__(
        self,
        body: EmpiricalMargin,
        *,
        quantile: float = 0.9,
        threshold: float | None = None,
        gpd: GeneralisedPareto | None = None,
    ) -> None:
        """Fit the tail of `body`, unless `gpd` is the result of an earlier fit."""
        super().__init__(body.tail, body.name)
        self._body = body
        self._sign = 1.0 if self.tail == "upper" else -1.0
        self._quantile = checked_setting(quantile, "quantile", "between 0 and 1", 0, 1)
        self._threshold_is_fixed = threshold is not None
        outward = (self._sign * body._values)[:: int(self._sign)]
        if threshold is None:
            threshold = self._sign * float(np.quantile(outward, self._quantile)) + 0.0
        self.threshold = checked_setting(threshold, "threshold", "finite", -math.inf, math.inf)
        start = self._sign * self.threshold
        self._excesses = outward[outward > start] - start
        self.exceedances = self._excesses.size
        self._tail_share = self.exceedances / outward.size
        self._body_share = (outward.size - self.exceedances) / outward.size
        self._check_excesses()
        self._gpd = fit_gpd(self._excesses) if gpd is None else gpd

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
        return self._gpd.log_likelihood(self._excesses)

    @property
    def standard_errors(self) -> dict[str, float]:
        """Of "shape" and "scale", for independent data. NaN if the shape is −0.5 or less."""
        shape, scale = np.sqrt(np.diag(self._gpd.covariance(self._excesses))).tolist()
        return {"shape": shape, "scale": scale}

    @property
    def warnings(self) -> list[str]:
        found = self._body.warnings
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
        if (step := _recording_step(self._excesses)) > _COARSE_STEP * self.scale:
            found.append(
                f"The {self.name} values {self._beyond} come in steps of {step:.3g}, which is "
                f"coarse for a GPD of scale {self.scale:.3g}. The tail is continuous, so there >= "
                "and <= leave out the values tied at a bound. Put the threshold, and the bounds of "
                "events, halfway between recorded values."
            )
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

    @property
    def _beyond(self) -> str:
        return f"{'above' if self.tail == 'upper' else 'below'} the threshold {self.threshold:g}"

    def _check_excesses(self) -> None:
        if self.exceedances < MIN_EXCEEDANCES:
            raise InputError(
                f"Too few exceedances: {self.exceedances} {self.name} values are {self._beyond}, "
                f"and a GPD needs {MIN_EXCEEDANCES}. Use a less extreme threshold, or rank margins."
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
        # Rounding must not step down at the join.
        return excess > 0, np.maximum(1 - beyond, self._body_share), beyond

    def _tail_quantile(self, beyond: Floats) -> Floats:
        excess = self._gpd.isf(np.minimum(beyond / self._tail_share, 1.0))
        return self.threshold + self._sign * excess

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        in_tail, within, beyond = self._tail_probabilities(x)
        low, high = (within, beyond) if self.tail == "upper" else (beyond, within)
        body_low, body_high = self._body._split(x, inclusive=inclusive)
        return np.where(in_tail, low, body_low), np.where(in_tail, high, body_high)

    def _ppf(self, probability: Floats) -> Floats:
        if self.tail == "upper":
            in_tail, beyond = probability > self._body_share, 1 - probability
        else:
            in_tail, beyond = probability <= self._tail_share, probability
        return np.where(in_tail, self._tail_quantile(beyond), self._body._ppf(probability))

    def _isf(self, probability: Floats) -> Floats:
        if self.tail == "upper":
            in_tail, beyond = probability < self._tail_share, probability
        else:
            in_tail, beyond = probability >= self._body_share, 1 - probability
        return np.where(in_tail, self._tail_quantile(beyond), self._body._isf(probability))

    def _mid_probability(self, x: Floats) -> Floats:
        in_tail, within, _ = self._tail_probabilities(x)
        return np.where(in_tail, within, self._body._mid_probability(x))

    def _refit(self, values: ArrayLike) -> "GPDMargin":
        threshold = self.threshold if self._threshold_is_fixed else None
        return GPDMargin(self._body._refit(values), quantile=self._quantile, threshold=threshold)

    def _in_words(self) -> str:
        return (
            f"GPD for the {self.exceedances:,} values {self._beyond}, "
            f"shape {self.shape:.4g}, scale {self.scale:.4g}"
        )


def fitted_tail(margin: Margin) -> FittedTail | None:
    if not isinstance(margin, GPDMargin):
        return None
    return FittedTail(
        margin._quantile, margin.threshold, margin._threshold_is_fixed, margin.shape, margin.scale
    )


def with_tail(body: EmpiricalMargin, tail: FittedTail) -> GPDMargin:
    """The margin that gave this `fitted_tail`, without fitting it again."""
    gpd = GeneralisedPareto(tail.shape, tail.scale)
    margin = GPDMargin(body, quantile=tail.quantile, threshold=tail.threshold, gpd=gpd)
    margin._threshold_is_fixed = tail.threshold_is_fixed
    return margin


def _recording_step(values: Floats) -> float:
    """The usual gap from a tied value to its nearest neighbour; 0 if under a quarter are tied."""
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    tied = np.repeat(np.minimum(gaps[:-1], gaps[1:]), counts * (counts > 1))
    return float(np.median(tied)) if 4 * tied.size >= values.size else 0.0


def checked_setting(value: object, name: str, rule: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be a number, {rule}; got {value!r}.")
    return float(value)
