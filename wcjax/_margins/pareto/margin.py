"""The margin that is empirical up to a threshold, and a GPD beyond it."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ..._numerics.spans import Span, log_or_minus_infinity
from ..._numerics.stacked import aligned
from ..._runtime.pytrees import kept, namespace, pytree, static
from ..base import Margin, Tail, sign_of
from ..empirical import EmpiricalMargin, recording_step
from .distribution import GeneralisedPareto
from .exceedances import Exceedances, exceedances_of
from .grid import FlatPrior, ShapePrior
from .likelihood import IRREGULAR_SHAPE
from .limits import Limit, PowerLaw
from .posterior import Posterior
from .tabulated import Tabulated
from .thresholds import FEWEST_EPISODES, one_candidate, weighed_once

_FEW_EXCEEDANCES = 30
_COARSE_STEP = 0.1  # Of the scale.
_NEAR_ZERO = 0.01  # Of a lower tail's mass. It was chosen on simulated series.


@pytree
class GPDMargin(Margin):
    """Empirical up to a threshold, and a generalised Pareto distribution (GPD) beyond it.

    If k of the n observations lie strictly beyond the threshold, a distance y beyond it is passed
    with probability (k/n) (1 + shape · y / scale)^(−1/shape). Values tied at the threshold
    belong to the empirical part, so the two parts join whatever the ties.

    With rounded data the tail describes the values before rounding. It starts halfway between two
    recorded values, and each excess counts as the interval that rounds to it.

    Attributes:
        threshold: Where the tail starts, in the data's units.
        shape: The GPD's: negative for a finite end point, positive for a heavy tail.
        scale: The GPD's, in the data's units.
        step: The rounding that the fit allowed for, or 0.
        lower: With a GPD at each end, the margin that has the lower one. Otherwise None.
    """

    threshold: float
    shape: float
    scale: float
    lower: "GPDMargin | None" = None
    _body: EmpiricalMargin
    _mixture: Tabulated | None = None  # It takes the GPD's place in a predictive model.
    step: float = static()
    _asked_quantile: float = static()
    _threshold_is_fixed: bool = static()
    _prior: ShapePrior | None = static(default=None)  # That of an automatic tail.
    _limit: Limit | None = static(default=None)
    _ends_at_zero: bool = static(default=False)  # As the `lower` tail of a positive variable does.

    def __repr__(self) -> str:
        return (
            f"<GPD margin of {self.name}: {self.exceedances:,} values {self._beyond}, "
            f"shape {self.shape:.4g}, scale {self.scale:.4g}>"
        )

    @property
    def name(self) -> str:
        return self._body.name

    @property
    def tail(self) -> Tail:
        return self._body.tail

    @property
    def exceedances(self) -> int:
        """k: how many observations lie beyond the threshold."""
        if self._body._data is None:
            return round(float(self._tail_share) * self._body._size)
        return self._excesses.rows

    @property
    def log_likelihood(self) -> float:
        """The GPD's log-likelihood of the excesses."""
        return self._excesses.intervals.log_likelihood(self._gpd)

    @property
    def standard_errors(self) -> dict[str, float]:
        """Of "shape" and "scale". An automatic tail's are those of its posterior.

        A plain fit's are for independent data, and NaN if the shape is −0.5 or less.
        """
        if self._prior is None:
            covariance = self._excesses.intervals.covariance(self._gpd)
        else:
            gpds, masses = posterior_of(self).mixture
            covariance = np.cov(gpds, aweights=masses, ddof=0)
        shape, scale = np.sqrt(np.diag(covariance)).tolist()
        return {"shape": shape, "scale": scale}

    @property
    def warnings(self) -> list[str]:
        return [*self._inner.warnings, *self._count_warnings(), *self._shape_warnings()]

    def _count_warnings(self) -> Iterator[str]:
        if self._prior is not None and self._body._data is not None:
            lowest = posterior_of(self).candidates[0]
            if lowest.storms.number < FEWEST_EPISODES or len(lowest.storms.rows) < _FEW_EXCEEDANCES:
                yield (
                    f"The {self.tail} tail of {self.name} has only {len(lowest.storms.rows):,} "
                    f"values, in {lowest.storms.number} episodes, so it is poorly determined and "
                    "leans on its prior. Use a longer record."
                )
        elif self.exceedances < _FEW_EXCEEDANCES:
            yield (
                f"Only {self.exceedances} {self.name} values are {self._beyond}, so the GPD tail "
                "is poorly determined. Try a less extreme threshold."
            )
        if self._tail_share > 0.6 and self._asked_quantile and self._prior is None:
            yield (
                f"{self._tail_share:.0%} of the {self.name} values are {self._beyond}, too many "
                "for a tail. For either tail, quantile=0.9 leaves the most extreme tenth."
            )
        if 2 * self._excesses.exact.size < self.exceedances and not (
            self._limit and self._limit.has_mass
        ):
            yield (
                f"Most of the {self.name} values {self._beyond} are censored, so its tail "
                "beyond their limits rests on little. Use a less extreme threshold."
            )
        if not self._body._takes_intervals and (step := coarse_step(self)):
            yield (
                f"The {self.name} values {self._beyond} come in steps of {step:.3g}, which is "
                f"coarse for a GPD of scale {self.scale:.3g}. The tail is continuous, so there >= "
                "and <= leave out the values tied at a bound. Put the threshold, and the bounds of "
                "events, halfway between recorded values."
            )

    def _shape_warnings(self) -> Iterator[str]:
        if self.shape >= 1:
            problem = "the tail is so heavy that it has no mean"
        elif self.shape > IRREGULAR_SHAPE or self._ends_naturally:
            return
        elif self._prior is not None:
            problem = "the tail ends abruptly"
        elif self.shape <= -1:
            problem = "the likelihood has no peak, so the tail is uniform, with no standard errors"
        else:
            problem = "the tail ends abruptly, and there are no standard errors at −0.5 or less"
        yield (
            f"The GPD shape of {self.name} is {self.shape:.3g} at its {self.tail} end: {problem}. "
            "Look for capped values or missing-value codes, give any physical limit as limits=, "
            "or try another threshold."
        )

    @property
    def _ends_naturally(self) -> bool:
        """A variable may well end abruptly near its limit, or near 0 as wind speed does."""
        data = self._body._knots[:: sign_of(self)]
        limit = 0.0 if self._limit is None else self._limit.value
        is_inside = sign_of(self) * (limit - data[-1]) >= 0
        return bool(is_inside and abs(limit - data[-1]) < abs(limit - self.threshold) / 2)

    @functools.cached_property
    def _excesses(self) -> Exceedances:
        if self._body._data is None:
            raise InputError("A replicate does not keep its rows. Ask the fitted model's margin.")
        return exceedances_of(self._body, float(self.threshold), self.step, self._limit)

    @property
    def _gpd(self) -> GeneralisedPareto:
        # An optimiser's step to a scale that is not positive must spoil every answer.
        scale = namespace(self.scale).where(self.scale > 0, self.scale, np.nan)
        return GeneralisedPareto(self.shape, scale[()])

    @property
    def _inner(self) -> "GPDMargin | EmpiricalMargin":
        return self.lower or self._body

    @property
    def _beyond(self) -> str:
        return beyond_in_words(self.tail, self.threshold)

    @kept
    def _shares(self) -> tuple[Any, ...]:
        threshold = namespace(self.threshold).asarray(self.threshold)
        return self._body._split(threshold, inclusive=self.tail == "upper")[:: sign_of(self)]

    @property
    def _body_share(self) -> Any:
        return self._shares[0]

    @property
    def _tail_share(self) -> Any:
        return self._shares[1]

    @kept
    def _near_zero(self) -> PowerLaw:
        """What a positive variable's lower tail ends in. It joins the GPD with the same density.

        The GPD alone would either pass 0 or stop just under the lowest value seen, and new records
        fall below such a floor several times as often as it says.
        """
        xp, law = namespace(self), self._mixture or self._gpd
        excess = xp.minimum(law.isf(np.asarray(_NEAR_ZERO)), (1 - _NEAR_ZERO) * self.threshold)
        start, share = self.threshold - excess, self._tail_share * xp.exp(law.log_sf(excess))
        return PowerLaw(start, share, start * law.hazard(excess))

    def _law_for(self, x: Floats) -> GeneralisedPareto | Tabulated:
        """The distribution of the excesses, before any limit."""
        return self._mixture or GeneralisedPareto(*(aligned(own, x) for own in self._gpd))

    def _past_limit(self, x: Floats) -> tuple[Any, Any]:
        """The limit as an excess, and the share of the law that lies beyond it."""
        assert self._limit is not None
        xp = namespace(self, x)
        reach = xp.asarray(self._excess(self._limit.value + xp.zeros_like(x)))
        return reach, xp.exp(self._law_for(x).log_sf(reach))

    def _excess(self, x: Floats) -> Floats:
        return sign_of(self) * (x - aligned(self.threshold, x))

    def _tail_probabilities(
        self, x: Floats, counts_x: bool = False
    ) -> tuple[np.ndarray, Floats, Floats]:
        """Which x are in the tail; for those, the probability of less and of more extreme.

        `counts_x` takes any mass at x itself as more extreme.
        """
        xp, excess = namespace(self, x), self._excess(x)
        chance = xp.exp(self._law_for(x).log_sf(xp.where(excess < 0, 0.0, excess)))
        if self._limit is not None:
            reach, past = self._past_limit(x)
            if self._limit.has_mass:
                chance = xp.where(excess > reach if counts_x else excess >= reach, 0.0, chance)
            else:
                chance = xp.where(excess >= reach, 0.0, (chance - past) / (1 - past))
        beyond = aligned(self._tail_share, x) * chance
        if self._ends_at_zero:
            law = self._near_zero
            beyond = xp.where(x < aligned(law.start, x), xp.exp(law.log_cdf(x)), beyond)
        # Rounding must not step down at the join.
        return excess > 0, xp.maximum(1 - beyond, aligned(self._body_share, x)), beyond

    def _tail_quantile(self, beyond: Floats) -> Floats:
        xp, share = namespace(self, beyond), aligned(self._tail_share, beyond)
        chance, sign = xp.minimum(beyond / share, 1.0), sign_of(self)
        if self._limit is not None and not self._limit.has_mass:
            chance = chance + self._past_limit(beyond)[1] * (1 - chance)
        x = aligned(self.threshold, beyond) + sign * self._law_for(beyond).isf(chance)
        if self._limit is not None:
            x = xp.where(sign * x > sign * self._limit.value, self._limit.value, x)
        if not self._ends_at_zero:
            return x
        law = self._near_zero
        return xp.where(beyond < aligned(law.share, x), law.ppf(beyond), x)

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        xp, counts_x = namespace(self, x), inclusive != (self.tail == "upper")
        in_tail, within, beyond = self._tail_probabilities(x, counts_x)
        low, high = (within, beyond)[:: sign_of(self)]
        body_low, body_high = self._inner._split(x, inclusive=inclusive)
        return xp.where(in_tail, low, body_low), xp.where(in_tail, high, body_high)

    def _quantile(self, probability: Floats, *, is_above: bool) -> Floats:
        body_share, tail_share = (aligned(own, probability) for own in self._shares)
        # At the join, the quantile is the lower of the values on its two sides.
        if is_above == (self.tail == "upper"):
            in_tail = probability < tail_share if is_above else probability <= tail_share
            beyond = probability
        else:
            in_tail = probability >= body_share if is_above else probability > body_share
            beyond = 1 - probability
        inner = self._inner._quantile(probability, is_above=is_above)
        return namespace(self, probability).where(in_tail, self._tail_quantile(beyond), inner)

    def _log_density(self, x: Floats, within: Span = Span()) -> Floats:  # noqa: B008
        xp, excess, law = namespace(self, x, within), self._excess(x), self._law_for(x)
        log_sf = law.log_sf(xp.where(excess < 0, 0.0, excess))
        is_past = xp.isinf(log_sf)
        hazard = law.hazard(xp.where(is_past | (excess < 0), 0.0, excess))
        found = xp.where(is_past, -np.inf, log_sf + xp.log(self._tail_share * hazard))
        if self._limit is not None:
            reach, past = self._past_limit(x)
            if self._limit.has_mass:
                on_limit = log_or_minus_infinity(self._tail_share * past)
                found = xp.where(excess == reach, on_limit, found)
            else:
                found = found - xp.log1p(-past)
            found = xp.where(excess > reach, -np.inf, found)
        if self._ends_at_zero:
            end = self._near_zero
            log_slope = log_or_minus_infinity(end.power / xp.where(x > 0, x, 1.0))
            found = xp.where(x < end.start, end.log_cdf(x) + log_slope, found)
        rest = Span(high=self.threshold) if self.tail == "upper" else Span(low=self.threshold)
        return xp.where(excess <= 0, self._inner._log_density(x, within.within(rest)), found)

    def _mid_probability(self, x: Floats) -> Floats:
        found = np.array(self._body._mid_probability(x))
        for margin in tails_of(self):
            in_tail = margin._excess(x) > 0
            counted = (False, True) if margin._limit and margin._limit.has_mass else (False,)
            sides = [margin._tail_probabilities(x[in_tail], own)[1:] for own in counted]
            within, beyond = np.mean(sides, axis=0)
            found[in_tail] = within if margin is self else beyond
        return found

    def _half_steps(self, x: Floats) -> Floats:
        return np.where(self._excess(x) > 0, self.step / 2, self._inner._half_steps(x))

    def _in_words(self) -> str:
        words = (
            f"GPD for the {self.exceedances:,} values {self._beyond}, "
            f"shape {self.shape:.4g}, scale {self.scale:.4g}"
        )
        if self._prior is not None and self._body._data is not None:
            words += f", weighed over {len(posterior_of(self).candidates)} thresholds"
        if self._limit is not None and self._past_limit(np.zeros(()))[1] > 1e-9:
            words += f", cut short at {self._limit.value:g}"
        if self.step:
            words += f", allowing for steps of {self.step:.4g}"
        return words + (f"; {self.lower._in_words()}" if self.lower else self._body._censoring())


def beyond_in_words(tail: Tail, threshold: float) -> str:
    return f"{'above' if tail == 'upper' else 'below'} the threshold {threshold:g}"


def is_automatic(margin: GPDMargin) -> bool:
    return margin._prior is not None


def posterior_of(margin: GPDMargin, inflation: float | None = None) -> Posterior:
    """A plain fit's has a flat prior, and may be told the `inflation` of serial dependence."""
    body, step, limit = margin._body, margin.step, margin._limit
    if body._data is None:
        raise InputError("A replicate does not keep its rows. Ask the fitted model.")
    if margin._prior is not None:
        return Posterior(weighed_once(body, step, limit), margin._prior)
    prior = FlatPrior(max(1.5, float(margin.shape) + 1))
    return Posterior(one_candidate(body, margin.threshold, step, limit, prior, inflation), prior)


def tails_of(margin: Margin | None) -> list[GPDMargin]:
    """The margins that hold its GPDs: none, itself, or itself and its `lower`."""
    if not isinstance(margin, GPDMargin):
        return []
    return [margin] if margin.lower is None else [margin, margin.lower]


def coarse_step(margin: GPDMargin) -> float:
    """The step of its excesses if that moves a probability by about a tenth or more, else 0."""
    step = margin.step or recording_step(margin._excesses.exact)
    return step if step > _COARSE_STEP * margin.scale else 0.0
