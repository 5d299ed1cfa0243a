"""The joint model: two margins and a fitted copula, in users' units."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_floats
from .._copulas.base import Copula
from .._errors import InputError, warn
from .._events.parser import EventLike, parse_event, parse_query, variable_index
from .._events.regions import Region
from .._inference.covariates.replicates import copulas_at
from .._inference.covariates.result import CovariateFit
from .._inference.data.samples import Sample, middles
from .._inference.selection.ranking import Ranking
from .._margins.base import Margin, in_words
from .._margins.end_points import end_warnings
from .._margins.scales import from_uniform
from .._margins.varying.average import values_at
from .._margins.varying.margin import at_rows, averaged_over
from .._printing import Summarised, Summary, summary_of
from .._records.fixed_conditions import read_setting
from .._records.record import Record
from .averaging import Averaging, averaging, distribution_over
from .copula_effects import Fit, as_table, estimate_of
from .distribution import Distribution
from .outlines.contours import Method
from .outlines.lattice import Surface
from .outlines.return_curves import Kind
from .return_periods import Outline, Periods
from .sampling import draw, draw_uniform

if TYPE_CHECKING:
    import pandas as pd


class Setting(NamedTuple):
    """The conditions that `JointModel.at` has fixed."""

    columns: Mapping[str, float] = {}
    words: str = ""


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class JointModel(Summarised):
    """The distribution of two variables, as `fit_joint` returns it.

    An event is text, such as `"ozone>=160 and (temperature<5 or temperature>28)"`, or a dict of
    exact values and inclusive `(lower, upper)` bounds, such as `{"ozone": (160, None)}`.

    If the model varies with a season, a trend or covariates, every answer is an average over the
    record's conditions, apart from those that `at` has fixed.

    Attributes:
        margins: Each variable's margin, by name.
        fit: The copula's fit, which is a `CovariateFit` if it has effects. On the copula's scale
            each variable's extreme end is at 1.
        ranking: All the fits of a search, or None if one model was asked for.
        warnings: Every warning that the fit gave.
        notes: What was skipped or assumed in reading the data.
    """

    margins: dict[str, Margin]
    fit: Fit
    ranking: Ranking | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    _record: Record
    _setting: Setting = dataclasses.field(default_factory=Setting)
    _averaging: Averaging | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The two variables' names."""
        return tuple(self.margins)

    @property
    def copula(self) -> Copula:
        """The fitted copula or, if it has effects, that of the average conditions."""
        if not isinstance(self.fit, CovariateFit):
            return self.fit.copula
        assert self._averaging is not None
        terms, (matrix, weights) = self._averaging[:2]
        return copulas_at(self.fit, as_table(terms, (weights @ matrix)[None]))[0]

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
        flags = self._record.flags
        return self._frame(np.zeros((self.fit.n, 2), np.int8) if flags is None else flags)

    def at(self, conditions: Any) -> "JointModel":
        """The model under fixed conditions. Any that are not given are still averaged over.

        Args:
            conditions: A date, which fixes the season and the trend; a year, which fixes the trend
                alone; or a dict of covariates, which may also hold a "date".
        """
        columns, words = read_setting(conditions, self._record)
        old = self._setting
        return under(
            self, Setting({**old.columns, **columns}, ", ".join(filter(None, [old.words, words])))
        )

    def probability(self, event: EventLike, given: EventLike | None = None) -> float:
        """The probability that one row satisfies `event`, if it satisfies `given`.

        An inclusive bound includes the values tied at it, except in a GPD tail, which is
        continuous. `given` may hold an exact value.
        """
        return self._distribution.checked_probability(*parse_query((event, given), self.names))

    def conditional_quantile(self, variable: str, probability: ArrayLike, given: EventLike) -> Any:
        """The value that `variable` stays at or below with this probability, if `given` holds."""
        axis, levels, condition = quantile_question(self, variable, probability, given)
        logits = self._distribution.quantile_logits(axis, levels, condition)
        margin = self.margins[self.names[axis]]
        for message in end_warnings(margin, logits):
            warn(message)
        return values_at(margin, logits)[()]

    def sample(self, seed_or_key: Any, n: int, given: EventLike | None = None) -> "pd.DataFrame":
        """n independent rows, which all satisfy `given`, however rare it is.

        Where a margin is empirical, they repeat observed values.
        """
        condition = None if given is None else parse_event(given, self.names)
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
        """
        region = parse_event(event, self.names)
        probability = self.probability(region)
        scale = self._periods.of_a_row(region, probability, per_year, episodes)
        return scale / probability if probability else math.inf

    def return_curve(
        self,
        period: float,
        *,
        per_year: float | None = None,
        points: int = 41,
        episodes: Any = None,
        kind: Kind = "and",
    ) -> "pd.DataFrame":
        """Pairs of values that are passed once in `period`, on average.

        The curve's most likely point is in its `attrs["design_event"]`, by name.

        Args:
            per_year, episodes: As for `return_period`.
            kind: "and" if both variables must pass a point, and "or" if either may. "kendall" gives
                the "or" curve that rows land beyond, anywhere along it, once in `period`.
        """
        return self._traced(self._periods.curve(period, per_year, points, episodes, kind))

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
        return self._traced(self._periods.contour(years, per_year, points, method))

    def _traced(self, outline: Outline) -> "pd.DataFrame":
        logits = outline.logits(self._surface)
        for margin, z in zip(self.margins.values(), logits.T, strict=True):
            # An open curve is meant to run to the far ends.
            for message in end_warnings(margin, z, (1, -1) if outline.is_closed else (1,)):
                warn(message)
        frame = self._frame(self._distribution.values(logits))
        if not outline.is_closed:
            point = outline.design_event(self._surface, logits)
            values = self._distribution.values(point[None])[0].tolist()
            frame.attrs["design_event"] = dict(zip(self.names, values, strict=True))
        return frame

    @functools.cached_property
    def _sample(self) -> Sample:
        return self._record.on_copula_scale(list(self.margins.values()))

    @functools.cached_property
    def _distribution(self) -> Distribution:
        return distribution_over(
            self._averaging, estimate_of(self.fit), list(self.margins.values())
        )

    @functools.cached_property
    def _surface(self) -> Surface:
        return Surface(self._distribution)

    @functools.cached_property
    def _periods(self) -> Periods:
        return Periods(self._record, middles(self._sample), self._surface)

    def _frame(self, rows: np.ndarray) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(rows, columns=list(self.names), copy=True)

    def _summary(self) -> Summary:
        heading, rows, _ = summary_of(self.fit)
        margins = [f"{name}: {in_words(margin)}" for name, margin in self.margins.items()]
        if self._averaging is not None:
            margins.append(f"Answers are {averaging_in_words(self)}.")
        return [*heading, *margins], rows, [*self.notes, *self.fit.notes, *self.warnings]


def joint_model(
    margins: Sequence[Margin],
    fit: Fit,
    record: Record,
    ranking: Ranking | None = None,
    warnings: tuple[str, ...] = (),
    notes: tuple[str, ...] = (),
) -> JointModel:
    by_name = {margin.name: margin for margin in margins}
    joint = JointModel(
        margins=by_name, fit=fit, ranking=ranking, warnings=warnings, notes=notes, _record=record
    )
    return under(joint, Setting())


def under(joint: JointModel, setting: Setting) -> JointModel:
    """The same model with just these conditions fixed."""
    margins = joint.margins
    own = averaging(joint._record.conditions, list(margins.values()), joint.fit, setting.columns)
    if own is None:
        return joint
    margins = {name: averaged_over(margin, own.nodes) for name, margin in margins.items()}
    return dataclasses.replace(joint, margins=margins, _setting=setting, _averaging=own)


def as_fitted(joint: JointModel) -> JointModel:
    """With no conditions fixed, as it must be to be compared with its record."""
    return under(joint, Setting()) if joint._setting.columns else joint


def distribution_maker(
    joint: JointModel, halvings: tuple[int, int]
) -> Callable[[Copula | CovariateFit, Sequence[Margin]], Distribution]:
    """For other estimates of its copula and margins, under the same conditions."""
    margins, columns = list(joint.margins.values()), joint._setting.columns
    own = averaging(joint._record.conditions, margins, joint.fit, columns, halvings)
    return functools.partial(distribution_over, own)


def setting_of(joint: JointModel) -> Setting:
    return joint._setting


def averaging_in_words(joint: JointModel) -> str:
    if not (words := joint._setting.words):
        return "averages over the record's conditions"
    return (
        f"for {words}" + ", and averages over the other conditions" * joint._distribution.is_average
    )


def periods_of(joint: JointModel) -> Periods:
    return joint._periods


def traced(joint: JointModel, outline: Outline) -> "pd.DataFrame":
    return joint._traced(outline)


def quantile_question(
    joint: JointModel, variable: str, probability: ArrayLike, given: EventLike
) -> tuple[int, Floats, Region]:
    levels = as_floats(probability, "Probabilities")
    if not np.all((levels > 0) & (levels < 1)):
        raise InputError(f"Probabilities must be strictly between 0 and 1; got {levels}.")
    return variable_index(variable, joint.names), levels, parse_event(given, joint.names)


def distribution_of(joint: JointModel) -> Distribution:
    return joint._distribution


def record_of(joint: JointModel) -> Record:
    return joint._record


def with_groups(joint: JointModel, groups: np.ndarray) -> JointModel:
    """The same model, whose resamples keep within these numbered groups of its rows."""
    return dataclasses.replace(joint, _record=dataclasses.replace(joint._record, groups=groups))


def signs_of(joint: JointModel) -> list[int]:
    """−1 for a variable whose low values are the extreme ones, else 1."""
    return [1 if margin.tail == "upper" else -1 for margin in joint.margins.values()]


def sample_of(joint: JointModel) -> Sample:
    """What the copula was fitted to."""
    return joint._sample


def strata_of(joint: JointModel) -> np.ndarray:
    """Which of the distribution's copulas each row of the record has."""
    own, conditions = joint._averaging, joint._record.conditions
    if own is None or conditions is None:
        return np.zeros(joint.fit.n, int)
    return joint._distribution.dependence.strata[own.node_of[conditions.kind]]


def simulated_record(
    joint: JointModel, n: int, generator: np.random.Generator, uv: Floats | None = None
) -> Record:
    """Draws from the model, or the values of `uv`, with its record's conditions, rounding and
    censoring."""
    record, origin = joint._record, np.arange(n) % joint.fit.n
    if uv is None:
        uv = draw_uniform(joint._distribution.dependence, strata_of(joint)[origin], generator)
    conditions = record.conditions and record.conditions.of(origin)
    margins = [at_rows(margin, conditions) for margin in joint.margins.values()]
    rows = np.column_stack(list(map(from_uniform, margins, uv.T)))
    return record.imitated(rows, margins, generator, origin if conditions else None)


def is_same_model(one: JointModel, other: JointModel) -> bool:
    """Whether both are one fit to the same data, as after saving and loading."""
    return one is other or (
        (one.names, one.fit.model) == (other.names, other.fit.model)
        and _estimates(one.fit) == _estimates(other.fit)
        and np.array_equal(one._record.rows, other._record.rows)
        and np.array_equal(one.uniform_data, other.uniform_data)
    )


def _estimates(fit: Fit) -> dict[str, float]:
    return fit.coefficients if isinstance(fit, CovariateFit) else fit.parameters
