"""The joint model: margins and their dependence, in users' units, as one pytree."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._copulas.base import Copula
from .._copulas.evaluation.masses import EXACT
from .._copulas.guards import validity
from .._copulas.inputs import as_numbers
from .._copulas.parameters import named_parameters
from .._errors import InputError, warn
from .._events.parser import EventLike, parse_event, parse_query, variable_index
from .._events.regions import Region
from .._inference.data.samples import Sample, middles
from .._inference.selection.ranking import Ranking
from .._margins.base import Margin, Tail, in_words
from .._margins.end_points import end_warnings
from .._margins.parameters import is_predictive, predictive
from .._margins.recorded_rows import on_copula_scale
from .._margins.scales import from_logits
from .._margins.threshold_levels import levels_by_threshold
from .._margins.varying.margin import averaged_over, bent_once
from .._printing import Summarised, Summary, in_a_list, summary_of
from .._records.coverage import coverage_in_words
from .._records.fixed_conditions import read_setting
from .._records.frames import rows_of
from .._records.record import Record
from .._runtime.programs import is_traced, require_float64
from .._runtime.pytrees import is_same, kept, namespace, pytree, static, to_host
from .._warning_codes import Message
from .averaging import averaging
from .checks.impossible_events import checked_probability, possible_condition
from .copula_effects import Fit
from .dependence.alone import Alone
from .dependence.pair import Pair, dependence_from
from .distribution import Distribution
from .outlines.contours import Method
from .outlines.lattice import Surface
from .outlines.return_curves import Kind
from .return_levels import levels_of
from .return_periods import Outline, Periods, curve_period
from .sampling import draw

if TYPE_CHECKING:
    import pandas as pd


class Setting(NamedTuple):
    """The conditions that `JointModel.at` has fixed."""

    columns: Mapping[str, float] = {}
    words: str = ""


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """A model's parts as they were estimated, whatever has replaced them since."""

    fit: Fit | None
    margins: tuple[Margin, ...]
    dependence: Pair | Alone
    setting: Setting


@pytree
class JointModel(Summarised):
    """The distribution of one or two variables, as `fit_joint` returns it.

    An event is text, such as `"ozone>=160 and (temperature<5 or temperature>28)"`, or a dict of
    exact values and inclusive `(lower, upper)` bounds, such as `{"ozone": (160, None)}`.

    If the model varies with a season, a trend or covariates, every answer is an average over the
    record's conditions, apart from those that `at` has fixed.

    It is a pytree. `logpdf`, `probability`, `conditional_quantile`, `return_period` and
    `return_level` work under `jit`, `grad` and `vmap`, with respect to the copula, the tails and
    the bounds in a dict. There they give no warning, and NaN in place of an error about a value.

    Attributes:
        margins: Each variable's margin, by name.
        fit: The copula's fit, which is a `CovariateFit` if it has effects. On the copula's scale
            each variable's extreme end is at 1. It stays as it is if parameters are replaced.
            A single variable has None.
        ranking: All the fits of a search, or None if one model was asked for.
        warnings: Every warning that the fit gave. Each is a string, with a stable `code`.
        notes: What was skipped or assumed in reading the data.
    """

    margins: dict[str, Margin]
    _dependence: Pair | Alone
    fit: Fit | None = static()
    ranking: Ranking | None = static()
    warnings: tuple[str, ...] = static()
    notes: tuple[str, ...] = static(default=())
    _record: Record = static()
    _fitted: Fitted = static()
    _tolerance: float = static(default=EXACT)

    def __post_init__(self) -> None:
        # JAX sorts a dict by its keys.
        object.__setattr__(self, "margins", {name: self.margins[name] for name in self.names})
        object.__setattr__(self, "warnings", tuple(map(Message, self.warnings)))
        if self._fitted.fit is not self.fit:  # `dataclasses.replace` has given it another.
            dependence = dependence_from(self.fit, self._dependence.averaging)
            fitted = dataclasses.replace(self._fitted, fit=self.fit, dependence=dependence)
            object.__setattr__(self, "_fitted", fitted)
            object.__setattr__(self, "_dependence", dependence)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names."""
        return tuple(margin.name for margin in self._fitted.margins)

    @property
    def copula(self) -> Copula:
        """The copula or, if it has effects, that of the average conditions."""
        return pair_in(self, "A copula").copula

    @property
    def data(self) -> "pd.DataFrame":
        """The rows that were fitted, in their order."""
        return self._frame(self._record.rows)

    @property
    def uniform_data(self) -> Floats:
        """Those rows on the copula's scale. An interval is given by its middle."""
        return middles(self._sample).copy()

    @property
    def censored(self) -> "pd.DataFrame":
        """Row for row with `data`: 1 for at least that value, −1 for at most, and 0 for exact."""
        rows, flags = self._record.rows, self._record.flags
        return self._frame(np.zeros(rows.shape, np.int8) if flags is None else flags)

    def at(self, conditions: Any) -> "JointModel":
        """The model under fixed conditions. Any that are not given are still averaged over.

        Args:
            conditions: A date, which fixes the season and the trend; a year, which fixes the trend
                alone; or a dict of covariates, which may also hold a "date".

        Raises:
            InputError: If the model does not vary with them.
        """
        (columns, words), old = read_setting(conditions, self._record), self._fitted.setting
        words = ", ".join(filter(None, [old.words, words]))
        return under(self, Setting({**old.columns, **columns}, words))

    def with_copula(self, copula: Copula) -> "JointModel":
        """The same margins with another copula, such as a posterior draw or a trained one.

        Args:
            copula: Of any family, and perhaps traced. It holds under all conditions, so any
                effects on the fitted copula are left out.

        Returns:
            A model that answers every question, and can be saved. It has no fit of its own, so it
            cannot be bootstrapped or tested.

        Raises:
            InputError: If it is not one copula, with its parameters in their ranges.
        """
        if not isinstance(copula, Copula):
            raise InputError(f"with_copula takes a copula, such as wc.Gumbel(2.0); got {copula!r}.")
        _checked(copula)
        dependence = Pair(copula=copula, averaging=pair_in(self, "with_copula").averaging)
        return dataclasses.replace(self, _dependence=dependence)

    def predictive(self) -> "JointModel":
        """The model whose tails are averaged over all that the record leaves open of them.

        A best estimate of a rare level is passed more often than it says, since an error downwards
        costs more exceedances than an error upwards saves. This model averages the chance of
        passing each level over the threshold, the shape and the scale, so its levels keep their
        promise. The copula, and any season, stay at their estimates.

        Returns:
            A model that answers every question, and can be saved. For an interval, bootstrap the
            fitted model instead.

        Raises:
            InputError: If the margins' parameters have been replaced.
        """
        margins = tuple(self.margins.values())
        if is_predictive(margins):
            return self
        if is_traced(margins) or not is_same(margins, self._fitted.margins):
            raise InputError("Only fitted margins have a posterior. Call predictive() on the fit.")
        return dataclasses.replace(self, margins={own.name: predictive(own) for own in margins})

    def logpdf(self, rows: Any) -> Any:
        """The log of the density in the variables' own units. See also `Margin.logpdf`.

        Args:
            rows: A data frame or a dict that has the variables' columns; or an array with one
                variable after another on its last axis. Each value is taken as exact.

        Returns:
            One number for each row, which is −∞ where a margin has no mass.

        Raises:
            InputError: If a column or a value is missing.
        """
        values = rows_of(rows, self.names)
        found = self._distribution.logpdf(values.reshape(-1, len(self.names)))
        if not is_traced(found) and np.isnan(found).any():
            raise InputError("The model's density is NaN. Check any parameters that you replaced.")
        return found.reshape(values.shape[:-1])[()]

    def probability(self, event: EventLike, given: EventLike | None = None) -> float:
        """The probability that one row satisfies `event`, if it satisfies `given`.

        An inclusive bound includes the values tied at it, except in a GPD tail, which is
        continuous. `given` may hold an exact value.

        Raises:
            InputError: If an event cannot be read, or `given` has probability zero.
        """
        query = parse_query((event, given), self.names)
        if self._is_traced(*query):
            return self._distribution.probability(*query)  # type: ignore[return-value]
        return checked_probability(self._distribution, *query)

    def conditional_quantile(self, variable: str, probability: ArrayLike, given: EventLike) -> Any:
        """The value that `variable` stays at or below with this probability, if `given` holds.

        Returns:
            A number for each probability.

        Raises:
            InputError: If `given` has probability zero, or fixes that variable.
        """
        axis, levels, region = quantile_question(self, variable, probability, given)
        distribution, is_eager = (
            self._distribution,
            not (self._is_traced(region) or is_traced(levels)),
        )
        condition = (
            possible_condition(distribution, region) if is_eager else distribution.condition(region)
        )
        logits = distribution.quantile_logits(axis, levels.ravel(), condition)
        if is_eager:
            name = self.names[axis]
            for level in levels.ravel()[np.isnan(logits)]:
                raise InputError(f"The {level:g} quantile of {name} is too extreme to compute.")
            for message in end_warnings(distribution.margins[axis], logits):
                warn(message)
        return distribution.quantiles(axis, logits).reshape(levels.shape)[()]

    def sample(self, seed_or_key: Any, n: int, given: EventLike | None = None) -> "pd.DataFrame":
        """n independent rows, which all satisfy `given`, however rare it is.

        Where a margin is empirical, they repeat observed values.
        """
        condition = None if given is None else parse_event(given, self.names)
        self._require_known("sample", condition)
        return self._frame(draw(self._distribution, seed_or_key, n, condition))

    def return_period(
        self, event: EventLike, *, per_year: float | None = None, episodes: Any = None
    ) -> float:
        """The mean time between rows that satisfy `event` or, with `episodes`, between spells.

        Args:
            per_year: The rows in a year. Without it the period is in rows; but with `episodes` it
                is found from the dates, and the period is always in years.
            episodes: The longest pause within one spell: a duration such as "48h", a number of
                rows, or True to choose it.

        Returns:
            The period, which is infinite for an event of probability zero.

        Raises:
            InputError: If the record lacks the dates or the episodes that this needs.
        """
        region = parse_event(event, self.names)
        probability = self.probability(region)
        scale = self._periods.of_a_row(region, probability, per_year, episodes)
        if is_traced(probability):
            return scale / probability
        return float(scale) / probability if probability else math.inf

    def return_level(
        self,
        variable: str,
        years: ArrayLike,
        *,
        per_year: float | None = None,
        episodes: Any = None,
        tail: Tail | None = None,
    ) -> Any:
        """The level that a variable passes once in so many years, on average.

        It is the inverse of `return_period`. To design to, take that of `predictive()`.

        Args:
            variable: Its name.
            years: One return period, or several.
            per_year: The rows in a year. By default it is found from the dates.
            episodes: As for `return_period`. Without it, every row that passes counts.
            tail: "lower" for the level that it falls below. By default, the end that was fitted.

        Returns:
            A level for each period.

        Raises:
            InputError: If the record lacks the dates or the episodes that this needs.
        """
        levels = levels_of(self._periods, variable, years, per_year, episodes, tail)
        margin = self._distribution.margins[levels.axis]
        if not is_traced(self):
            for message in end_warnings(margin, levels.logits().ravel()):
                warn(message)
        return from_logits(margin, levels.logits())[()]

    def threshold_table(
        self,
        variable: str,
        years: float = 100,
        *,
        per_year: float | None = None,
        episodes: Any = None,
        tail: Tail | None = None,
    ) -> "pd.DataFrame":
        """A return level at each of the thresholds that `quantile="auto"` weighs.

        Args:
            variable, years, per_year, episodes, tail: As for `return_level`.

        Returns:
            A row for each threshold, the most extreme last: its `quantile`, the `exceedances` and
            `episodes` beyond it, its `weight`, the median `shape` and `level`, and the `lower` and
            `upper` ends of that level's 95% posterior interval.

        Raises:
            InputError: If that end has no GPD tail.
        """
        self._require_known("threshold_table")
        levels = levels_of(self._periods, variable, [years], per_year, episodes, tail)
        return levels_by_threshold(self._fitted.margins[levels.axis], levels.logits().item())

    def return_curve(
        self,
        period: float | None = None,
        *,
        years: float | None = None,
        per_year: float | None = None,
        points: int = 41,
        episodes: Any = None,
        kind: Kind = "and",
    ) -> "pd.DataFrame":
        """Pairs of values that are passed once in a period, on average.

        Args:
            period: In years if `per_year` or `episodes` is given, and otherwise in rows.
            years: In place of `period`. The rows in a year then come from the dates by default.
            per_year, episodes: As for `return_period`.
            kind: "and" if both variables must pass a point, and "or" if either may. "kendall" gives
                the "or" curve that rows land beyond, anywhere along it, once in the period.

        Returns:
            A row for each point. The most likely one is in `attrs["design_event"]`, by name.
        """
        self._require_known("return_curve")
        period, per_year = curve_period(self._record, period, years, per_year, episodes)
        return outline_frame(self, self._periods.curve(period, per_year, points, episodes, kind))

    def contour(
        self,
        years: float,
        *,
        method: Method = "iform",
        per_year: float | None = None,
        points: int = 181,
    ) -> "pd.DataFrame":
        """A closed design contour, whose last row repeats its first.

        Args:
            years: With p = 1 / (`years` × `per_year`), it counts rows and not episodes.
            method: "iform" has p beyond each of its tangents in normal space, so more than p
                outside it. "isorm" has p outside it. So has "density", the smallest that does.
            per_year: The rows in a year. By default it is found from the dates.
        """
        self._require_known("contour")
        return outline_frame(self, self._periods.contour(years, per_year, points, method))

    def _is_traced(self, *regions: Region | None) -> bool:
        return is_traced(self) or any(region.is_traced for region in regions if region)

    def _require_known(self, method: str, *regions: Region | None) -> None:
        if self._is_traced(*regions):
            raise InputError(
                f"{method} gives a data frame, so it cannot run under jit, grad or vmap. Call it "
                "outside them, on one model at a time."
            )

    @functools.cached_property
    def _sample(self) -> Sample:
        return on_copula_scale(self._record, self._distribution.margins)

    @kept
    def _distribution(self) -> Distribution:
        require_float64()
        margins, dependence = to_host((tuple(self.margins.values()), self._dependence))
        own = dependence.averaging
        factor = _checked(dependence.copula) if isinstance(dependence, Pair) else 1.0
        weights = np.ones(1) if own is None else own.nodes.weights
        return Distribution(
            tuple(map(bent_once, margins)), dependence, factor * weights, self._tolerance
        )

    @kept
    def _surface(self) -> Surface:
        return Surface(self._distribution)

    @kept
    def _periods(self) -> Periods:
        return Periods(self._record, self._fitted.margins, self._surface)

    def _frame(self, rows: np.ndarray) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(rows, columns=list(self.names), copy=True)

    def _summary(self) -> Summary:
        leaves, fitted = jax.tree.leaves(self), jax.tree.leaves(self._fitted.margins)
        is_partial = is_traced(self) or len(leaves) < len(fitted)
        if is_partial or (self.fit is not None and _is_batch(self.copula)):
            return [f"<A pytree shaped like the joint model of {in_a_list(self.names)}>"], [], []
        heading, remarks = [f"One variable, fitted to {len(self._record):,} rows"], [*self.warnings]
        rows: list[list[str]] = []
        if self.fit is not None:
            (heading, rows, _), remarks = summary_of(self.fit), [*self.fit.notes, *self.warnings]
            if not is_same(self._dependence, self._fitted.dependence) or (
                is_replaced(self) and not is_predictive(list(self.margins.values()))
            ):
                values = named_parameters(self.copula).items()
                heading = [f"{self.copula.name}, with parameters that replace the fitted ones"]
                rows = [["parameter", "value"], *([name, f"{x:.5g}"] for name, x in values)]
        margins = [f"{name}: {in_words(margin)}" for name, margin in self.margins.items()]
        if is_predictive(list(self.margins.values())):
            margins.append("It is predictive: each tail is averaged over its posterior.")
        if self._dependence.averaging is not None:
            margins.append(f"Answers are {averaging_in_words(self)}.")
        if self._record.exposure is not None:
            margins += coverage_in_words(self._record.exposure)
        return [*heading, *margins], rows, [*self.notes, *remarks]


def pair_in(joint: JointModel, subject: str) -> Pair:
    if not isinstance(joint._dependence, Pair):
        raise InputError(
            f"{subject} needs two variables, and this model has only {joint.names[0]}. For one, "
            "use return_level and return_period."
        )
    return joint._dependence


def _is_batch(copula: Copula) -> bool:
    return any(np.ndim(value) for value in copula.parameters.values())


def _checked(copula: Copula) -> Any:
    """Refuse a batch, or known parameters out of range. For traced ones, a factor of 1 or NaN."""
    if _is_batch(copula):
        raise InputError(
            f"{copula.name} is a batch of copulas. Use jax.vmap, or take one at a time."
        )
    factor = validity(copula)
    return 1.0 if factor is None else factor


def joint_model(
    margins: Sequence[Margin],
    fit: Fit | None,
    record: Record,
    ranking: Ranking | None = None,
    warnings: tuple[str, ...] = (),
    notes: tuple[str, ...] = (),
) -> JointModel:
    fitted = _fitted_under(fit, margins, record, Setting())
    return JointModel(
        margins={margin.name: margin for margin in fitted.margins},
        _dependence=fitted.dependence,
        fit=fit,
        ranking=ranking,
        warnings=warnings,
        notes=notes,
        _record=record,
        _fitted=fitted,
    )


def _fitted_under(
    fit: Fit | None, margins: Sequence[Margin], record: Record, setting: Setting
) -> Fitted:
    own = averaging(record, margins, fit, setting.columns)
    averaged = (margin if own is None else averaged_over(margin, own.nodes) for margin in margins)
    return Fitted(fit, tuple(averaged), dependence_from(fit, own), setting)


def under(joint: JointModel, setting: Setting) -> JointModel:
    """The same model with just these conditions fixed."""
    fitted = _fitted_under(joint.fit, joint._fitted.margins, joint._record, setting)
    if (own := fitted.dependence.averaging) is None:
        return joint
    margins = {name: averaged_over(margin, own.nodes) for name, margin in joint.margins.items()}
    # Starting afresh from the fit lets conditions be fixed in any order, with the same digits.
    is_fitted = not is_traced(joint) and is_same(joint._dependence, joint._fitted.dependence)
    dependence = fitted.dependence if is_fitted else joint._dependence.under(own)
    return dataclasses.replace(joint, margins=margins, _dependence=dependence, _fitted=fitted)


def is_replaced(joint: JointModel) -> bool:
    """Whether any of its parameters differs from the fitted one."""
    parts = tuple(joint.margins.values()), joint._dependence
    return not is_same(parts, (joint._fitted.margins, joint._fitted.dependence))


def averaging_in_words(joint: JointModel) -> str:
    if not (words := joint._fitted.setting.words):
        return "averages over the record's conditions"
    if joint._distribution.is_average:
        return f"for {words}, and averages over the other conditions"
    return f"for {words}"


def outline_frame(joint: JointModel, outline: Outline) -> "pd.DataFrame":
    """A curve with its design event, or a contour, in users' units."""
    surface, distribution = joint._surface, joint._distribution
    logits = outline.logits(surface)
    for margin, z in zip(distribution.margins, logits.T, strict=True):
        # An open curve is meant to run to the far ends.
        for message in end_warnings(margin, z, (1, -1) if outline.is_closed else (1,)):
            warn(message)
    frame = joint._frame(distribution.values(logits))
    if not outline.is_closed:
        values = distribution.values(outline.design_event(surface, logits)[None])[0].tolist()
        frame.attrs["design_event"] = dict(zip(joint.names, values, strict=True))
    return frame


def quantile_question(
    joint: JointModel, variable: str, probability: ArrayLike, given: EventLike
) -> tuple[int, Any, Region]:
    levels: Any = as_numbers(probability, "Probabilities")
    is_sound = (levels > 0) & (levels < 1)
    if is_traced(levels):
        levels = namespace(levels).where(is_sound, levels, np.nan)
    elif not is_sound.all():
        raise InputError(f"Probabilities must be strictly between 0 and 1; got {levels}.")
    axis, region = variable_index(variable, joint.names), parse_event(given, joint.names)
    if region.exact_value(axis) is not None:
        raise InputError(
            f"The condition already fixes {joint.names[axis]}. Ask about the other one."
        )
    return axis, levels, region
