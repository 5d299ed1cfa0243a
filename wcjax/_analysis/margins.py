"""Margins fitted to data: purely empirical, or empirical with a GPD tail."""

import math
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, warn
from .gpd import IRREGULAR_SHAPE, Floats, GeneralisedPareto, fit_gpd
from .margin_base import Margin, Tail, as_floats, tie_warnings

if TYPE_CHECKING:
    import pandas as pd

MIN_EXCEEDANCES = 10
_FEW_EXCEEDANCES = 30
_COARSE_STEP = 0.1  # Of the scale. A step then changes a tail probability by about a tenth.


def fit_margin(
    values: ArrayLike,
    *,
    quantile: float = 0.9,
    threshold: float | None = None,
    tail: Tail = "upper",
    name: str | None = None,
) -> "GPDMargin":
    """Fit a margin that is empirical up to a threshold and a GPD beyond it.

    Missing values are dropped. Their count, and each of the margin's `warnings`, is issued as a
    `WcjaxWarning`.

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
    data = as_floats(values, f"The {name} values")
    missing = np.isnan(data)
    if data.ndim == 1 and missing.any():
        warn(f"Dropped {missing.sum():,} of {data.size:,} {name} values, which are missing.")
        data = data[~missing]
    body = EmpiricalMargin(data, tail=tail, name=name)
    margin = GPDMargin(body, quantile=quantile, threshold=threshold)
    for message in margin.warnings:
        warn(message)
    return margin


class EmpiricalMargin(Margin):
    """Probability 1/n on each of the n observations, and none outside their range.

    Data go to the copula's scale as average ranks / (n + 1).
    """

    def __init__(self, values: ArrayLike, *, tail: Tail = "upper", name: str = "x") -> None:
        super().__init__(tail, name)
        data = self._checked_points(values)
        if data.ndim != 1:
            raise InputError(f"The {name} values must be one column; got shape {data.shape}.")
        if np.isinf(data).any():
            raise InputError(f"Some {name} values are infinite. Correct or drop them.")
        # Adding zero turns −0.0 into 0.0, which would otherwise sort by row order.
        self._values = np.sort(data) + 0.0
        if data.size == 0 or self._values[0] == self._values[-1]:
            raise InputError(f"A margin needs at least two different {name} values.")

    def __repr__(self) -> str:
        return f"<Empirical margin of {self.name}: {self._values.size:,} values>"

    @property
    def warnings(self) -> list[str]:
        return tie_warnings(self._values, self.name)

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        n = self._values.size
        count = np.searchsorted(self._values, x, side="right" if inclusive else "left")
        return np.asarray(count / n), np.asarray((n - count) / n)

    # Searching the very fractions that `_split` returns makes ppf(cdf(x)) exact, as ceil(n·p)
    # would not.
    def _ppf(self, probability: Floats) -> Floats:
        n = self._values.size
        return self._values[np.searchsorted(np.arange(1, n) / n, probability, side="left"), ...]

    def _isf(self, probability: Floats) -> Floats:
        n = self._values.size
        above = np.searchsorted(np.arange(1, n) / n, probability, side="right")
        return self._values[n - 1 - above, ...]

    def _mid_probability(self, x: Floats) -> Floats:
        n, order = self._values.size, np.argsort(x, axis=None)
        ordered, rank = np.ravel(x)[order], np.empty(np.shape(x))  # In order, a search is quick.
        below, through = (
            np.searchsorted(self._values, ordered, side) for side in ("left", "right")
        )
        rank.flat[order] = (below + through + 1) / 2
        return (rank if self.tail == "upper" else n + 1 - rank) / (n + 1)

    def _refit(self, values: ArrayLike) -> "EmpiricalMargin":
        return EmpiricalMargin(values, tail=self.tail, name=self.name)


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
        self._quantile = _checked_setting(quantile, "quantile", "between 0 and 1", 0, 1)
        self._threshold_is_fixed = threshold is not None
        outward = (self._sign * body._values)[:: int(self._sign)]
        if threshold is None:
            threshold = self._sign * float(np.quantile(outward, self._quantile)) + 0.0
        self.threshold = _checked_setting(threshold, "threshold", "finite", -math.inf, math.inf)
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

    def _qq_points(self) -> tuple[Floats, Floats]:
        """The model's quantiles and the observed exceedances, the most extreme last."""
        k = self.exceedances
        model = self._tail_quantile(self._tail_share * np.arange(k, 0, -1) / (k + 1))
        return model, self.threshold + self._sign * self._excesses

    def _threshold_stability(self, quantiles: ArrayLike | None = None) -> "pd.DataFrame":
        """A GPD fit at each distinct threshold that allows one, the most extreme last.

        Where the GPD holds, neither the shape nor the modified scale changes with the threshold.
        The modified scale is scale − shape · threshold, with a plus sign for a lower tail.
        """
        import pandas as pd

        levels = np.linspace(0.7, 0.99, 30) if quantiles is None else np.asarray(quantiles)
        rows = {}
        for level in np.sort(levels):
            _checked_setting(level, "quantile", "between 0 and 1", 0, 1)
            try:
                fit = GPDMargin(self._body, quantile=level)
            except InputError:
                continue
            covariance = fit._gpd.covariance(fit._excesses)
            gradient = np.array([-self._sign * fit.threshold, 1.0])
            rows[fit.threshold] = {
                "quantile": level,
                "threshold": fit.threshold,
                "exceedances": fit.exceedances,
                "shape": fit.shape,
                "shape_error": np.sqrt(covariance[0, 0]),
                "modified_scale": gradient @ [fit.shape, fit.scale],
                "modified_scale_error": np.sqrt(gradient @ covariance @ gradient),
            }
        if not rows:
            raise InputError(f"These quantiles leave too few {self.name} values. Use lower ones.")
        return pd.DataFrame(rows.values())


def _recording_step(values: Floats) -> float:
    """The usual gap from a tied value to its nearest neighbour; 0 if under a quarter are tied."""
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    tied = np.repeat(np.minimum(gaps[:-1], gaps[1:]), counts * (counts > 1))
    return float(np.median(tied)) if 4 * tied.size >= values.size else 0.0


def _checked_setting(value: object, name: str, rule: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be a number, {rule}; got {value!r}.")
    return float(value)
