"""The joint model: two margins and a fitted copula, in users' units."""

import dataclasses
import math
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._copulas.base import Copula
from .._errors import InputError, warn
from .._inference.results import FitResult, Summarised
from .._inference.selection import Ranking
from .._limits import checked_count
from .events import EventLike, parse_event, parse_query, variable_index
from .gpd import Floats
from .margin_base import Margin, as_floats
from .margins import EmpiricalMargin, GPDMargin
from .probabilities import Distribution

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
        notes: What was skipped or assumed in reading the data, if they came as a `Table`.
    """

    margins: dict[str, Margin]
    fit: FitResult
    ranking: Ranking | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    _rows: Floats
    _dropped: tuple[int, ...] = ()  # Positions in the data as given, to line up group labels.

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
        return self._frame(self._rows)

    @property
    def uniform_data(self) -> Floats:
        """Those rows on the copula's scale."""
        return to_uniform(list(self.margins.values()), self._rows)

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
        return self._frame(self._simulate(seed_or_key, n))

    def return_period(self, event: EventLike, *, per_year: float = 1.0) -> float:
        """The mean time between rows that satisfy `event`: in years, if given the rows `per_year`.

        Each row counts, so a spell of extreme rows counts several times.
        """
        rate = self.probability(event) * _positive(per_year, "per_year")
        return 1 / rate if rate else math.inf

    def return_curve(
        self, period: float, *, per_year: float = 1.0, points: int = 41
    ) -> "pd.DataFrame":
        """Pairs of values that the variables pass together once in `period`, on average."""
        rows = _positive(period, "period") * _positive(per_year, "per_year")
        if not 1 < rows < math.inf:
            raise InputError(f"A return period must be longer than one row; got {rows:g} rows.")
        curve = self._distribution.return_curve(1 / rows, checked_count(points, "points", 10**4, 3))
        for axis, values in enumerate(curve.T):
            self._warn_if_capped(axis, values)
        return self._frame(curve)

    @property
    def _distribution(self) -> Distribution:
        return Distribution(self.copula, list(self.margins.values()))

    @property
    def _oriented_rows(self) -> Floats:
        """The data, negated where low values are the extreme ones."""
        return self._rows * [1 if own.tail == "upper" else -1 for own in self.margins.values()]

    def _is_same(self, other: "JointModel") -> bool:
        """Whether both are one fit to the same data, as after saving and loading."""
        return self is other or (
            (self.names, self.fit.model) == (other.names, other.fit.model)
            and self.fit.parameters == other.fit.parameters
            and np.array_equal(self._rows, other._rows)
            and np.array_equal(self.uniform_data, other.uniform_data)
        )

    def _simulate(self, seed_or_key: Any, n: int) -> Floats:
        uv = np.asarray(self.copula.sample(seed_or_key, n))
        pairs = zip(self.margins.values(), uv.T, strict=True)
        return np.column_stack([margin._from_uniform(u) for margin, u in pairs])

    def _frame(self, rows: Floats) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(rows, columns=list(self.names), copy=True)

    def _warn_if_capped(self, axis: int, values: Floats) -> None:
        margin = self.margins[self.names[axis]]
        if isinstance(margin, EmpiricalMargin) and (values == margin._from_uniform(1.0)).any():
            warn(
                f"The result stops at the most extreme {margin.name} observed, because a rank "
                "margin cannot extrapolate. Use GPD margins."
            )

    def _summary(self) -> tuple[list[str], list[list[str]], list[str]]:
        heading, rows, _ = self.fit._summary()
        margins = [f"{name}: {margin_text(margin)}" for name, margin in self.margins.items()]
        return [*heading, *margins], rows, [*self.notes, *self.fit.notes, *self.warnings]


def to_uniform(margins: list[Margin], rows: Floats) -> Floats:
    pairs = zip(margins, rows.T, strict=True)
    return np.column_stack([margin._to_uniform(column) for margin, column in pairs])


def margin_text(margin: Any) -> str:
    """A margin in a few words."""
    if isinstance(margin, GPDMargin):
        return (
            f"GPD for the {margin.exceedances:,} values {margin._beyond}, "
            f"shape {margin.shape:.4g}, scale {margin.scale:.4g}"
        )
    kind = "ranks" if isinstance(margin, EmpiricalMargin) else margin._distribution.dist.name
    return kind + ", with low values as the extreme ones" * (margin.tail == "lower")


def _positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number; got {value!r}.")
    return float(value)
