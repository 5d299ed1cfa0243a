"""The joint model: two margins and a fitted copula, in users' units."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_floats
from .._chronology import rows_per_year
from .._copulas.base import Copula
from .._errors import InputError, warn
from .._inference.ranking import Ranking
from .._inference.results import FitResult
from .._inference.rows import Sample, middles
from .._limits import checked_count
from .._margins.base import Margin, in_words
from .._margins.empirical import EmpiricalMargin
from .._margins.scales import from_uniform
from .._printing import Summarised, Summary, summary_of
from .curves import return_curve
from .episodes import CLUSTERING, Series, series_of
from .events import EventLike, parse_event, parse_query, variable_index
from .probabilities import Distribution
from .records import Record
from .rectangles import Span

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class JointModel(Summarised):
    """The distribution of two variables, as `fit_joint` returns it.

    An event is text, such as `"ozone>=160 and 28<=temperature<29"`, or a dict of exact values and
    inclusive `(lower, upper)` bounds, such as `{"ozone": (160, None), "temperature": 28}`.

    Attributes:
        margins: Each variable's margin, by name.
        fit: The copula's fit. On the copula's scale each variable's extreme end is at 1.
        ranking: All the fits of a search, or None if one model was asked for.
        warnings: Every warning that the fit gave.
        notes: What was skipped or assumed in reading the data.
    """

    margins: dict[str, Margin]
    fit: FitResult
    ranking: Ranking | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    _record: Record

    @property
    def names(self) -> tuple[str, ...]:
        """The two variables' names."""
        return tuple(self.margins)

    @property
    def copula(self) -> Copula:
        """The fitted copula."""
        return self.fit.copula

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

    def probability(self, event: EventLike, given: EventLike | None = None) -> float:
        """The probability that one row satisfies `event`, if it satisfies `given`.

        An inclusive bound includes the values tied at it, except in a GPD tail, which is
        continuous. `given` may hold an exact value.
        """
        return self._distribution.checked_probability(*parse_query((event, given), self.names))

    def conditional_quantile(self, variable: str, probability: ArrayLike, given: EventLike) -> Any:
        """The value that `variable` stays at or below with this probability, if `given` holds."""
        levels = as_floats(probability, "Probabilities")
        if not np.all((levels > 0) & (levels < 1)):
            raise InputError(f"Probabilities must be strictly between 0 and 1; got {levels}.")
        axis, condition = variable_index(variable, self.names), parse_event(given, self.names)
        values = self._distribution.conditional_quantile(axis, levels, condition)
        self._warn_if_capped(axis, values)
        return values[()]

    def sample(self, seed_or_key: Any, n: int) -> "pd.DataFrame":
        """n independent rows. Where a margin is empirical, they repeat observed values."""
        return self._frame(simulate(self, seed_or_key, n))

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
        rate, probability = self._per_year(per_year, episodes), self.probability(event)
        if not probability:
            return math.inf
        spans = self._distribution.spans(parse_event(event, self.names))
        if not _counts_episodes(episodes):
            self._warn_if_clustered(spans)
            return 1 / (probability * rate)
        return self._series(episodes).rows_an_episode(spans, probability) / (probability * rate)

    def return_curve(
        self,
        period: float,
        *,
        per_year: float | None = None,
        points: int = 41,
        episodes: Any = None,
    ) -> "pd.DataFrame":
        """Pairs of values that the variables pass together once in `period`, on average.

        `per_year` and `episodes` are as for `return_period`.
        """
        rows = _positive(period, "period") * self._per_year(per_year, episodes)
        if not 1 < rows < math.inf:
            raise InputError(f"A return period must be longer than one row; got {rows:g} rows.")
        points, sizes = checked_count(points, "points", 10**4, 3), None
        if _counts_episodes(episodes):
            sizes = self._series(episodes).rows_an_episode
        else:
            self._warn_if_clustered([Span(math.log(rows))] * 2)
        curve = return_curve(self._distribution, 1 / rows, points, sizes)
        for axis, values in enumerate(curve.T):
            self._warn_if_capped(axis, values)
        return self._frame(curve)

    def _per_year(self, given: float | None, episodes: Any) -> float:
        if given is not None:
            return _positive(given, "per_year")
        if not _counts_episodes(episodes):
            return 1.0
        if self._record.dates is None:
            raise InputError(
                "The rows have no dates, so give per_year= for the years between episodes, or fit "
                "data that have a date column or index."
            )
        return rows_per_year(self._record.dates)

    def _series(self, episodes: Any) -> Series:
        return series_of(self._record, middles(self._sample), episodes)

    def _warn_if_clustered(self, spans: list[Span]) -> None:
        if self._series(True).clusters(spans):
            warn(CLUSTERING)

    @functools.cached_property
    def _sample(self) -> Sample:
        return self._record.on_copula_scale(list(self.margins.values()))

    @property
    def _distribution(self) -> Distribution:
        return Distribution(self.copula, list(self.margins.values()))

    def _frame(self, rows: np.ndarray) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(rows, columns=list(self.names), copy=True)

    def _warn_if_capped(self, axis: int, values: Floats) -> None:
        margin = self.margins[self.names[axis]]
        if isinstance(margin, EmpiricalMargin) and (values == from_uniform(margin, 1.0)).any():
            warn(
                f"The result stops at the most extreme {margin.name} observed, because a rank "
                "margin cannot extrapolate. Use GPD margins."
            )

    def _summary(self) -> Summary:
        heading, rows, _ = summary_of(self.fit)
        margins = [f"{name}: {in_words(margin)}" for name, margin in self.margins.items()]
        return [*heading, *margins], rows, [*self.notes, *self.fit.notes, *self.warnings]


def joint_model(
    margins: Sequence[Margin],
    fit: FitResult,
    record: Record,
    ranking: Ranking | None = None,
    warnings: tuple[str, ...] = (),
    notes: tuple[str, ...] = (),
) -> JointModel:
    by_name = {margin.name: margin for margin in margins}
    return JointModel(
        margins=by_name, fit=fit, ranking=ranking, warnings=warnings, notes=notes, _record=record
    )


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


def simulate(joint: JointModel, seed_or_key: Any, n: int) -> Floats:
    uv = np.asarray(joint.copula.sample(seed_or_key, n))
    return np.column_stack(list(map(from_uniform, joint.margins.values(), uv.T)))


def simulated_record(joint: JointModel, n: int, generator: np.random.Generator) -> Record:
    """Draws from the model, rounded and censored as its record was."""
    rows = simulate(joint, int(generator.integers(2**63)), n)
    return joint._record.imitated(rows, list(joint.margins.values()), generator)


def is_same_model(one: JointModel, other: JointModel) -> bool:
    """Whether both are one fit to the same data, as after saving and loading."""
    return one is other or (
        (one.names, one.fit.model) == (other.names, other.fit.model)
        and one.fit.parameters == other.fit.parameters
        and np.array_equal(one._record.rows, other._record.rows)
        and np.array_equal(one.uniform_data, other.uniform_data)
    )


def _counts_episodes(episodes: Any) -> bool:
    return episodes is not None and episodes is not False


def _positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number; got {value!r}.")
    return float(value)
