"""The result of a bootstrap, and the intervals that it gives."""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_floats
from ..._copulas.evaluation.quadrants import UPPER, on_diagonal
from ..._copulas.parameters import named_parameters
from ..._errors import InputError, warn
from ..._events.parser import EventLike, Query, parse_event, parse_query
from ..._inference.covariates.result import CovariateFit
from ..._inference.result import FitResult, normal_multiplier
from ..._joint.averaging import COARSE
from ..._joint.copula_effects import constant_fit, estimate_of
from ..._joint.distribution import Distribution, within_reach
from ..._joint.model import JointModel, distribution_maker, periods_of, quantile_question, traced
from ..._joint.outlines import contours
from ..._joint.outlines import return_curves as curves
from ..._joint.rectangles import ROUGH, quadrant_mass
from ..._joint.return_periods import Outline
from ..._margins.fit import MarginFit, margin_fit
from ..._margins.scipy_margin import ScipyMargin
from ..._margins.varying.average import values_at
from ..._printing import Summary
from ..._records.record import Record
from ..._runtime.batches import taking_turns
from ..._runtime.threads import thread_map, with_progress
from ..fitted_model import Assessment
from ..resampling.blocks import Blocks
from ..resampling.intervals import percentile_interval, shortage_warnings
from .bands import Bands
from .model_choice import disagreement
from .refits import Estimated, Refit

if TYPE_CHECKING:
    import pandas as pd

Method = Literal["block", "parametric"]


class Estimate(NamedTuple):
    """A value under the fitted model, and its bootstrap interval."""

    estimate: Any
    lower: Any
    upper: Any


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Bootstrap(Assessment):
    """The refits that `bootstrap` made. Intervals are percentile intervals, found on demand.

    Attributes:
        method: "block" or "parametric".
        replicates: How many refits were tried.
        failed: How many of them gave no estimate. Intervals leave them out.
        warnings: Reasons to doubt the intervals.
    """

    method: Method
    replicates: int
    failed: int
    _blocks: Blocks | None
    _datasets: Callable[[], Iterator[Record]]
    _refits: dict[int, Refit]
    _rivals: list[FitResult]
    _progress: bool

    @property
    def block_length(self) -> int | None:
        """The rows in a block; None for the parametric method."""
        return None if self._blocks is None else self._blocks.length

    @property
    def choices(self) -> dict[str, int]:
        """How many replicates chose each model."""
        counts = collections.Counter(refit.choice for refit in self._refits.values())
        found: collections.Counter[str] = collections.Counter()
        for i, fit in enumerate([self._subject.joint.fit, *self._rivals]):
            found[fit.model] += counts[i]
        return dict(found)

    @property
    def parameters(self) -> "pd.DataFrame":
        """A row for each sound replicate, with columns such as "tail.alpha" and "ozone: shape"."""
        import pandas as pd

        return pd.DataFrame(self._values, list(self._refits), list(self._estimates), copy=True)

    @property
    def standard_errors(self) -> dict[str, float]:
        """The replicates' standard deviations, allowing for the variance that blocks miss."""
        spread = self._values.std(axis=0, ddof=1) / np.sqrt(1 - self._lost_variance)
        return dict(zip(self._estimates, spread.tolist(), strict=True))

    def confidence_intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """For each parameter of the copula and of the GPD tails."""
        lower, upper = self._interval(self._values, level).tolist()
        return dict(zip(self._estimates, zip(lower, upper, strict=True), strict=True))

    def at(self, conditions: Any) -> "Bootstrap":
        """The same refits, for the model that `JointModel.at` gives."""
        return refits_for(self, self._subject.joint.at(conditions))

    def chi(self, r: ArrayLike, *, level: float = 0.95) -> Estimate:
        """χ(r), with its interval."""
        return self._chi_and_eta(r, level)[0]

    def eta(self, r: ArrayLike, *, level: float = 0.95) -> Estimate:
        """η(r), with its interval."""
        return self._chi_and_eta(r, level)[1]

    def probability(
        self, event: EventLike, given: EventLike | None = None, *, level: float = 0.95
    ) -> Estimate:
        """As `JointModel.probability`, with its interval. A bare fit's variables are u and v."""
        query = parse_query((event, given), self._subject.joint.names)
        return probabilities(self, [query], level)[0]

    def conditional_quantile(
        self, variable: str, probability: ArrayLike, given: EventLike, *, level: float = 0.95
    ) -> Estimate:
        """As `JointModel.conditional_quantile`, with its interval."""
        joint = self._subject.for_events
        normal_multiplier(level)
        axis, levels, condition = quantile_question(joint, variable, probability, given)
        estimate = joint.conditional_quantile(variable, levels, condition)

        def under(refit: Distribution) -> Floats:
            try:
                return values_at(
                    refit.margins[axis], refit.quantile_logits(axis, levels, condition)
                )
            except InputError:
                return np.full(levels.shape, np.nan)

        values = self._each(under)
        self._warn_if_undefined(values, condition.label)
        rarest = np.abs(levels - 0.5).argmax()
        ends = [None, None]
        ends[int(levels.flat[rarest] < 0.5)] = np.ravel(estimate)[rarest]
        self._compare(Query(parse_event({variable: ends}, joint.names), condition))
        return self._around(estimate, values, level)

    def return_period(
        self,
        event: EventLike,
        *,
        per_year: float | None = None,
        episodes: Any = None,
        level: float = 0.95,
    ) -> Estimate:
        """As `JointModel.return_period`, with its interval."""
        joint = self._subject.for_events
        region = parse_event(event, joint.names)
        found = self.probability(region, level=level)
        return as_period(
            found, periods_of(joint).of_a_row(region, found.estimate, per_year, episodes)
        )

    def return_curve(
        self,
        period: float,
        *,
        per_year: float | None = None,
        points: int = 41,
        episodes: Any = None,
        kind: curves.Kind = "and",
        level: float = 0.95,
    ) -> Estimate:
        """As `JointModel.return_curve`, with the inner and outer edges of its pointwise band.

        The edges' `attrs["design_event"]` hold the ends of each variable's own interval.
        """
        outline = periods_of(self._subject.for_events).curve(
            period, per_year, points, episodes, kind
        )
        return bands(self, [outline], level)[0]

    def contour(
        self,
        years: float,
        *,
        method: contours.Method = "iform",
        per_year: float | None = None,
        points: int = 181,
        level: float = 0.95,
    ) -> Estimate:
        """As `JointModel.contour`, with the inner and outer edges of its pointwise band."""
        outline = periods_of(self._subject.for_events).contour(years, per_year, points, method)
        return bands(self, [outline], level)[0]

    @functools.cached_property
    def _make(self) -> Callable[..., Distribution]:
        return distribution_maker(self._subject.for_events, COARSE)

    def _each(self, answer: Callable[[Distribution], Any]) -> Floats:
        """The answer under each sound replicate."""
        subject, make = self._subject, self._make
        like = list(subject.joint.margins.values())

        def under_refit(numbered: tuple[int, Record]) -> Any:
            refit, record = self._refits[numbered[0]], numbered[1]
            margins = subject.uniform_margins or record.refitted(like, refit.drawn)
            return answer(make(refit.chosen, margins)._replace(tolerance=ROUGH))

        sound = (own for own in enumerate(self._datasets()) if own[0] in self._refits)
        answers = thread_map(taking_turns(under_refit, lambda own: len(own[1])), sound)
        return np.array(
            list(with_progress(answers, len(self._refits), "Intervals", self._progress))
        )

    def _warn_if_undefined(self, values: Floats, label: str) -> None:
        if undefined := np.isnan(values).reshape(len(values), -1).any(axis=1).sum():
            warn(
                f"In {undefined:,} of {len(values):,} refits the condition of {label} has "
                "probability zero. The interval leaves them out, so it may be too narrow."
            )

    def _compare(self, query: Query) -> None:
        """Warn if the models that the replicates chose among are far apart on it."""
        joint, answers = self._subject.for_events, {}
        for fit in [joint.fit, *self._rivals] if self._rivals else ():
            distribution = self._make(estimate_of(fit), list(joint.margins.values()))
            answers[fit.model] = distribution._replace(tolerance=ROUGH).probabilities([query])[0]
        for message in disagreement(query, answers) if answers else ():
            warn(message)

    def _chi_and_eta(self, r: ArrayLike, level: float) -> tuple[Estimate, Estimate]:
        normal_multiplier(level)
        levels, margins = as_floats(r, "The levels r"), list(self._subject.joint.margins.values())
        fitted = self._subject.distribution().dependence.mean(
            lambda own: on_diagonal(own, levels)[..., 0]
        )
        corners = np.ravel(np.log(levels) - np.log1p(-levels))[:, None].repeat(2, axis=1)

        def mass(refit: Refit) -> Floats:
            dependence = self._make(refit.chosen, margins).dependence
            return dependence.mean(lambda own: quadrant_mass(own, corners, UPPER, ROUGH))

        values = np.array(list(thread_map(mass, self._refits.values()))).reshape(-1, *levels.shape)
        # Both measures rise with the mass, so its interval gives theirs.
        masses = np.array(self._around(fitted, values, level))
        with np.errstate(divide="ignore"):
            return Estimate(*masses / (1 - levels)), Estimate(*np.log1p(-levels) / np.log(masses))

    def _around(self, estimate: Any, values: Floats, level: float) -> Estimate:
        """An interval that is stretched, if need be, to hold its estimate."""
        lower, upper = self._interval(values, level)
        return Estimate(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))

    def _interval(self, values: Floats, level: float) -> Any:
        for message in shortage_warnings(values, level, self._lost_variance):
            if message not in self.warnings:
                warn(message)
        return percentile_interval(values, level, self._lost_variance)

    @property
    def _lost_variance(self) -> float:
        return 0.0 if self._blocks is None else self._blocks.lost_variance

    @property
    def _estimates(self) -> dict[str, float]:
        joint = self._subject.joint
        return self._named(estimate_of(joint.fit), list(map(margin_fit, joint.margins.values())))

    @functools.cached_property
    def _values(self) -> Floats:
        return np.array([list(self._named(*refit[:2]).values()) for refit in self._refits.values()])

    def _named(self, estimate: Estimated, margins: list[MarginFit]) -> dict[str, float]:
        values = (
            estimate.coefficients
            if isinstance(estimate, CovariateFit)
            else named_parameters(estimate)
        )
        for name, margin in zip(self._subject.joint.names, margins, strict=True):
            for end, tail in zip(("", "lower "), margin.tails, strict=False):
                values |= {f"{name}: {end}shape": tail.shape, f"{name}: {end}scale": tail.scale}
        return values

    @property
    def _description(self) -> str:
        source = "simulated data" if self._blocks is None else self._blocks.description
        margins = self._subject.joint.margins.values()
        is_known = all(isinstance(margin, ScipyMargin) for margin in margins)
        parts = "the copula, with its margins taken as known," if is_known else "margins and copula"
        return (
            f"Bootstrap: {self.replicates:,} refits of {parts} to {source}; {self.failed:,} failed"
        )

    def _summary(self) -> Summary:
        errors, intervals = self.standard_errors, self.confidence_intervals()
        rows = [
            [
                name,
                f"{value:.5g}",
                f"{errors[name]:.3g}",
                "{:.4g} to {:.4g}".format(*intervals[name]),
            ]
            for name, value in self._estimates.items()
        ]
        header = ["parameter", "estimate", "std. error", "95% interval"]
        fit = constant_fit(self._subject.joint.fit)
        remarks = [
            f"The interval of {name} is cut short by a bound of the fit."
            for name, bounds in fit.bounds.items()
            if name not in fit.fixed and set(bounds) & set(intervals.get(name, ()))
        ]
        if self._rivals:
            counts = ", ".join(f"{name} {count:,}" for name, count in self.choices.items())
            remarks.append(
                f"The refits chose among models: {counts}. Intervals of probabilities and curves "
                f"allow for that; the parameters above are those of {fit.model} alone."
            )
        return [self._description], [header, *rows], [*remarks, *self.warnings]


def probabilities(
    refits: Bootstrap, queries: Sequence[Query], level: float = 0.95
) -> list[Estimate]:
    """In one pass over the replicates."""
    normal_multiplier(level)
    fitted = refits._subject.distribution()
    estimates = [fitted.checked_probability(*query) for query in queries]
    nearest = [Query(within_reach(event, fitted.margins), given) for event, given in queries]
    asked = list(dict.fromkeys([*queries, *nearest]))
    values = dict(zip(asked, refits._each(lambda own: own.probabilities(asked)).T, strict=True))
    found = []
    for query, wider, estimate in zip(queries, nearest, estimates, strict=True):
        refits._warn_if_undefined(values[query], query.label)
        refits._compare(query)
        _, lower, upper = refits._around(estimate, values[query], level)
        if upper == 0 and wider != query:
            upper = refits._interval(values[wider], level)[1]
            warn(
                f"{query.label} is 0 in nearly every refit. Its upper limit is therefore that of "
                f"the wider event {wider.event.label}."
            )
        found.append(Estimate(estimate, float(lower), float(upper)))
    return found


def as_period(probability: Estimate, of_a_row: float) -> Estimate:
    estimate, lower, upper = probability
    return Estimate(*(of_a_row / p if p else math.inf for p in (estimate, upper, lower)))


def bands(refits: Bootstrap, outlines: Sequence[Outline], level: float = 0.95) -> list[Estimate]:
    """In one pass over the replicates. Each `Estimate` holds three frames, row for row."""
    normal_multiplier(level)
    subject = refits._subject
    found = Bands(subject.for_events, subject.distribution(), outlines, refits._each)
    ends = np.array(refits._around(found.estimates(), found.reaches(), level)[1:])
    if event := found.rarest_event():
        refits._compare(Query(event, None))
    return [Estimate(*frames) for frames in found.frames(ends)]


def refits_for(refits: Bootstrap, joint: JointModel) -> Bootstrap:
    """For the same fit, which may have other conditions fixed."""
    return dataclasses.replace(refits, _subject=refits._subject._replace(joint=joint))


def outlined(source: JointModel | Bootstrap, outlines: Sequence[Outline]) -> list[Estimate]:
    """With bands if there is a bootstrap, and otherwise with None for their edges."""
    if isinstance(source, Bootstrap):
        return bands(source, outlines) if outlines else []
    return [Estimate(traced(source, outline), None, None) for outline in outlines]
