"""The result of a bootstrap, and the intervals that it gives."""

import collections
import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_floats
from ..._copulas.evaluation.masses import ROUGH, rectangle_masses
from ..._copulas.evaluation.quadrants import on_diagonal
from ..._errors import InputError, WcjaxWarning, warn
from ..._events.parser import EventLike, Query, parse_event, parse_query
from ..._events.regions import Region
from ..._inference.result import normal_multiplier
from ..._joint.checks.impossible_events import checked_probability, within_reach
from ..._joint.copula_effects import Fit, constant_fit
from ..._joint.dependence.pair import Pair, pair_of
from ..._joint.distribution import Distribution
from ..._joint.model import JointModel, outline_frame, pair_in, quantile_question
from ..._joint.outlines import contours, return_curves
from ..._joint.parts import periods_of, record_of
from ..._joint.return_levels import levels_of
from ..._joint.return_periods import Outline, counts_episodes, curve_period
from ..._margins.base import Tail
from ..._margins.scipy_margin import ScipyMargin
from ..._numerics.spans import Span, log_odds
from ..._printing import Summary
from ..._records.copies import Copies
from ..._runtime.threads import thread_map, with_progress
from ..._vines.vine import first_tree
from ..fitted_model import Assessment, Subject
from ..resampling.intervals import percentile_interval, shortage_warnings
from .bands import Bands
from .model_choice import disagreement
from .refits import parameters_of
from .replicates import Replicates, Stack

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
        block_length: The rows in a block; None for the parametric method.
        warnings: Reasons to doubt the intervals.
    """

    method: Method
    replicates: int
    failed: int
    block_length: int | None
    _source: str  # What was refitted to, in words.
    _lost_variance: float  # The share of it that blocks miss.
    _replicates: Replicates
    _progress: bool

    @property
    def choices(self) -> dict[str, int]:
        """How many replicates chose each model or, for a vine, each first tree."""
        found: collections.Counter[str] = collections.Counter()
        if vines := self._replicates.vines:
            return dict(collections.Counter(map(first_tree, vines)).most_common())
        for fit, estimates in zip(self._replicates.models, self._replicates.estimates, strict=True):
            if fit is not None:
                found[fit.model] += len(estimates)
        return dict(found)

    @property
    def parameters(self) -> "pd.DataFrame":
        """A row for each sound replicate, with columns such as "tail.alpha" and "ozone: shape"."""
        import pandas as pd

        replicates = self._replicates
        return pd.DataFrame(
            replicates.parameters, replicates.numbers, list(self._estimates), copy=True
        )

    @property
    def standard_errors(self) -> dict[str, float]:
        """The replicates' standard deviations, allowing for the variance that blocks miss."""
        spread = self._replicates.parameters.std(axis=0, ddof=1) / np.sqrt(1 - self._lost_variance)
        return dict(zip(self._estimates, spread.tolist(), strict=True))

    def confidence_intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """For each parameter of the copula and of the GPD tails."""
        lower, upper = self._interval(self._replicates.parameters, level).tolist()
        return dict(zip(self._estimates, zip(lower, upper, strict=True), strict=True))

    def at(self, conditions: Any) -> "Bootstrap":
        """The same refits, for the model that `JointModel.at` gives."""
        return refits_for(self, self._subject.joint.at(conditions))

    def map(self, function: Callable[[JointModel], Any], *, level: float = 0.95) -> Estimate:
        """An interval for any quantity of your own.

        Args:
            function: From a joint model to a number or an array. It is given the fitted model, and
                then each replicate, with its own margins and copula and the record's `data`. Only
                the fitted model's warnings are shown.
            level: The interval's coverage.

        Returns:
            The function's value under the fitted model, and the ends of each number's interval.
            A replicate for which it gives NaN or an `InputError` is left out, with a warning.

        Raises:
            InputError: If it does not give numbers of one shape.
        """
        normal_multiplier(level)
        joint = self._subject.for_events
        estimate, values, first_error = as_floats(function(joint), "The function's results"), [], ""
        if np.isnan(estimate).any():
            raise InputError("The function gives NaN for the fitted model, so it has no interval.")
        models = (
            stack.model_of(i, joint) for stack in self._stacks for i in range(len(stack.estimates))
        )
        with warnings.catch_warnings(action="ignore", category=WcjaxWarning):
            for model in with_progress(
                models, self.replicates - self.failed, "Intervals", self._progress
            ):
                try:
                    found = function(model)
                except InputError as error:
                    found = np.nan * estimate
                    first_error = first_error or f" The first error: {error}"
                values.append(as_floats(found, "The function's results"))
        for other in {value.shape for value in values} - {estimate.shape}:
            raise InputError(
                f"The function gives the shape {estimate.shape} for the fitted model and {other} "
                "for a replicate. It must give the same numbers for each."
            )
        self._warn_if_undefined(np.array(values), "the function gives no number", first_error)
        return self._around(estimate[()], np.array(values), level)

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

        def quantiles(replicates: Distribution) -> Floats:
            logits = replicates.quantile_logits(
                axis, levels.ravel(), replicates.condition(condition)
            )
            return replicates.quantiles(axis, logits)

        values = self._each(quantiles).reshape(-1, *levels.shape)
        self._warn_if_undefined(values, f"the condition {condition.label} has probability zero")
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
        region = parse_event(event, self._subject.joint.names)
        return period_of(self, region, per_year, episodes, level)

    def return_level(
        self,
        variable: str,
        years: ArrayLike,
        *,
        per_year: float | None = None,
        episodes: Any = None,
        tail: Tail | None = None,
        level: float = 0.95,
    ) -> Estimate:
        """As `JointModel.return_level`, with its interval."""
        normal_multiplier(level)
        joint, asked = self._subject.for_events, (variable, years, per_year, episodes, tail)
        estimate = joint.return_level(
            variable, years, per_year=per_year, episodes=episodes, tail=tail
        )
        with warnings.catch_warnings(action="ignore", category=WcjaxWarning):
            levels = levels_of(periods_of(joint), *asked, self._copies)
        logits = levels.logits().reshape(-1, np.size(estimate))
        logits = np.broadcast_to(logits, (self.replicates - self.failed, logits.shape[1]))
        values = self._each(lambda replicates, z: replicates.quantiles(levels.axis, z), logits)
        return self._around(estimate, values.reshape(-1, *np.shape(estimate)), level)

    def return_curve(
        self,
        period: float | None = None,
        *,
        years: float | None = None,
        per_year: float | None = None,
        points: int = 41,
        episodes: Any = None,
        kind: return_curves.Kind = "and",
        level: float = 0.95,
    ) -> Estimate:
        """As `JointModel.return_curve`, with the inner and outer edges of its pointwise band.

        The edges' `attrs["design_event"]` hold the ends of each variable's own interval.
        """
        joint = self._subject.for_events
        period, per_year = curve_period(record_of(joint), period, years, per_year, episodes)
        outline = periods_of(joint).curve(period, per_year, points, episodes, kind)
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
    def _stacks(self) -> list[Stack]:
        return list(self._replicates.stacks(self._subject.for_events))

    @functools.cached_property
    def _copies(self) -> Copies | None:
        """In the order of the stacks."""
        replicates = self._replicates
        if replicates.copies is None:
            return None
        order = np.argsort(replicates.choices, kind="stable")
        return Copies(replicates.copies[order], len(record_of(self._subject.joint)))

    def _each(self, answer: Callable[..., Floats], *arrays: Floats) -> Floats:
        """A row for each sound replicate, from a function that answers for a stack of them.

        It is also given that stack's rows of the `arrays`.
        """
        ends = np.cumsum([len(stack.estimates) for stack in self._stacks])[:-1]
        distributions = [stack.distribution for stack in self._stacks]
        jobs = zip(distributions, *(np.split(own, ends) for own in arrays), strict=True)
        answers = thread_map(lambda job: answer(*job), jobs)
        shown = with_progress(answers, len(self._stacks), "Intervals", self._progress)
        return np.concatenate(list(shown))

    def _warn_if_undefined(self, values: Floats, cause: str, detail: str = "") -> None:
        if undefined := np.isnan(values).reshape(len(values), -1).any(axis=1).sum():
            warn(
                f"In {undefined:,} of {len(values):,} refits {cause}. The interval leaves them "
                f"out, so it may be too narrow.{detail}"
            )

    def _compare(self, query: Query) -> None:
        """Warn if the models that the replicates chose among are far apart on it."""
        if len(self._replicates.models) == 1:
            return
        fitted, answers = self._subject.distribution(), {}
        for fit in cast(tuple[Fit, ...], self._replicates.models):
            dependence = pair_of(fit, cast(Pair, fitted.dependence).averaging)
            rough = dataclasses.replace(fitted, dependence=dependence, tolerance=ROUGH)
            answers[fit.model] = float(rough.probability(*query))
        for message in disagreement(query, answers):
            warn(message)

    def _chi_and_eta(self, r: ArrayLike, level: float) -> tuple[Estimate, Estimate]:
        normal_multiplier(level)
        levels, dependence = (
            as_floats(r, "The levels r"),
            pair_in(self._subject.joint, "Dependence"),
        )
        fitted = dependence.mean(lambda copula: on_diagonal(copula, levels)[..., 0])

        def upper_quadrants(replicates: Distribution) -> Floats:
            pair = cast(Pair, replicates.dependence)
            shape = (*replicates.stack, len(pair.shares), levels.size)
            corners = Span(np.tile(log_odds(levels, 1 - levels).ravel(), (shape[0] * shape[1], 1)))
            return pair.shares @ rectangle_masses(pair.copulas, corners, corners, ROUGH).reshape(
                shape
            )

        values = self._each(upper_quadrants).reshape(-1, *levels.shape)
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
    def _estimates(self) -> dict[str, float]:
        joint = self._subject.joint
        return parameters_of(joint.fit, list(joint.margins.values()))

    @property
    def _description(self) -> str:
        margins = self._subject.joint.margins.values()
        is_known = all(isinstance(margin, ScipyMargin) for margin in margins)
        parts = "the copula, with its margins taken as known," if is_known else "margins and copula"
        if self._subject.joint.fit is None:
            parts = "the margin"
        return (
            f"Bootstrap: {self.replicates:,} refits of {parts} to {self._source}; "
            f"{self.failed:,} failed"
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
        if not isinstance(self._subject.joint.fit, Fit):
            trees = f"Each refit chose its own vine. First trees among them: {len(self.choices):,}."
            return (
                [self._description],
                [header, *rows],
                [*([trees] if self.choices else []), *self.warnings],
            )
        fit = constant_fit(self._subject.joint.fit)
        remarks = [
            f"The interval of {name} is cut short by a bound of the fit."
            for name, bounds in fit.bounds.items()
            if name not in fit.fixed and set(bounds) & set(intervals.get(name, ()))
        ]
        if len(self._replicates.models) > 1:
            counts = ", ".join(f"{name} {count:,}" for name, count in self.choices.items())
            remarks.append(
                f"The refits chose among models: {counts}. Intervals of probabilities and curves "
                f"allow for that; the parameters above are those of {fit.model} alone."
            )
        return [self._description], [header, *rows], [*remarks, *self.warnings]


def probabilities(
    refits: Bootstrap,
    queries: Sequence[Query],
    level: float = 0.95,
    factors: Callable[[float], Any] = lambda _: 1.0,
) -> list[Estimate]:
    """In one pass over the replicates. Each one's is divided by `factors(estimate)`."""
    normal_multiplier(level)
    fitted = refits._subject.distribution()
    estimates = [checked_probability(fitted, *query) for query in queries]
    nearest = [Query(within_reach(event, fitted.margins), given) for event, given in queries]
    asked = list(dict.fromkeys([*queries, *nearest]))
    answers = refits._each(lambda replicates: replicates.probabilities(asked))
    values = dict(zip(asked, answers.T, strict=True))
    found = []
    for query, wider, estimate in zip(queries, nearest, estimates, strict=True):
        cause = f"the condition of {query.label} has probability zero"
        refits._warn_if_undefined(values[query], cause)
        refits._compare(query)
        _, lower, upper = refits._around(estimate, values[query] / factors(estimate), level)
        if upper == 0 and wider != query:
            upper = refits._interval(values[wider], level)[1]
            warn(
                f"{query.label} is 0 in nearly every refit. Its upper limit is therefore that of "
                f"the wider event {wider.event.label}."
            )
        found.append(Estimate(estimate, float(lower), float(upper)))
    return found


def period_of(
    refits: Bootstrap, event: Region, per_year: Any, episodes: Any, level: float = 0.95
) -> Estimate:
    periods, copies = periods_of(refits._subject.for_events), refits._copies

    def factors(probability: float) -> Any:
        if copies is None or not counts_episodes(episodes):
            return 1.0
        return periods.lengthening(event, probability, per_year, episodes, copies)

    estimate, lower, upper = probabilities(refits, [Query(event, None)], level, factors)[0]
    of_a_row = float(periods.of_a_row(event, estimate, per_year, episodes))
    return Estimate(*(of_a_row / p if p else math.inf for p in (estimate, upper, lower)))


def bands(refits: Bootstrap, outlines: Sequence[Outline], level: float = 0.95) -> list[Estimate]:
    """In one pass over the replicates. Each `Estimate` holds three frames, row for row."""
    normal_multiplier(level)
    subject = refits._subject
    factors = np.ones((refits.replicates - refits.failed, len(outlines)))
    for i, outline in enumerate(outlines):
        if outline.spells is not None and refits._copies is not None:
            series, event = outline.spells
            factors[:, i] = series.lengthening(event, outline.middle, refits._copies)
    found = Bands(
        subject.for_events, subject.distribution(), outlines, lambda f: refits._each(f, factors)
    )
    ends = np.array(refits._around(found.estimates(), found.reaches(), level)[1:])
    if rarest := found.rarest_event():
        refits._compare(Query(rarest, None))
    return [Estimate(*frames) for frames in found.frames(ends)]


def refits_for(refits: Bootstrap, joint: JointModel) -> Bootstrap:
    """For the same fit, which may have other conditions fixed."""
    return dataclasses.replace(refits, _subject=refits._subject._replace(joint=joint))


def outlined(source: JointModel | Bootstrap, outlines: Sequence[Outline]) -> list[Estimate]:
    """With bands if there is a bootstrap, and otherwise with None for their edges."""
    if isinstance(source, Bootstrap):
        return bands(source, outlines) if outlines else []
    return [Estimate(outline_frame(source, outline), None, None) for outline in outlines]


def parts_of(refits: Bootstrap) -> tuple[Subject, Replicates, str, float]:
    """What a saved bootstrap holds besides its public fields."""
    return refits._subject, refits._replicates, refits._source, refits._lost_variance


def restored_bootstrap(parts: tuple[Subject, Replicates, str, float], **public: Any) -> Bootstrap:
    private = dict(
        zip(("_subject", "_replicates", "_source", "_lost_variance"), parts, strict=True)
    )
    return Bootstrap(**private, **public, _progress=True)  # type: ignore[arg-type]
