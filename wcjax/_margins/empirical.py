"""The margin that is the data themselves."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from .._arrays import Floats, as_floats
from .._errors import InputError
from .._numerics.spans import Span, log_or_minus_infinity
from .._numerics.stacked import search, take
from .._records.censoring import Flags, just_beyond, turnbull
from .._runtime.pytrees import constant, fields_of, namespace, pytree, static
from .base import Margin, Tail, checked_tail, with_direction

_HEAVY_TIE_SHARE = 0.1
_FEWEST_KNOTS = 512


@dataclasses.dataclass(frozen=True, eq=False)
class Recorded:
    """The data in ascending order, with their flags of censoring and any weights."""

    values: Floats
    flags: Flags
    weights: Floats | None
    in_time: tuple[Floats, Flags]  # The values and the flags as they came.
    memory: dict[Any, Any] = dataclasses.field(default_factory=dict)  # Of what is slow to find.

    def __getstate__(self) -> dict[str, Any]:
        return fields_of(self) | {"memory": {}}


@pytree
class EmpiricalMargin(Margin):
    """Probability 1/n on each of the n observations, and none outside their range.

    Rows that stand for unequal times have their weights in place of 1. With censoring it is
    Turnbull's estimate, and mass beyond the outermost limit lies just past that limit. Data go to
    the copula's scale as average ranks / (n + 1).
    """

    _knots: Float[np.ndarray, " knots"]  # Ascending. Unless `condensed`, each distinct value.
    _counts: Float[np.ndarray, " knots+1"]  # 0, and then the rows up to each knot.
    _between: Float[np.ndarray, " knots"] | None = None  # Those of them after the knot before.
    name: str = static()
    tail: Tail = static()
    _size: int = static()
    _takes_intervals: bool = static()  # Whether the copula is given its ties as intervals.
    _data: Recorded | None = static()

    def __repr__(self) -> str:
        return f"<Empirical margin of {self.name}: {self._size:,} values>"

    @property
    def warnings(self) -> list[str]:
        if self._takes_intervals or self._data is None:
            return []
        return tie_warnings(self._data.values, self.name)

    def condensed(self, cuts: Sequence[float]) -> "EmpiricalMargin":
        """The margin on a fixed number of knots, so that replicates stack and stay small.

        The knots are equally many standard errors apart, and the rows between two are spread
        evenly. Its probabilities are exact at the knots, at heavy ties and at `cuts`, and
        elsewhere within about a tenth of their standard error.
        """
        last = len(self._knots) - 1
        size = max(_FEWEST_KNOTS, 2 ** math.ceil(math.log2(4 * math.sqrt(self._size))))
        kept = np.arange(size)
        if last >= size:
            ranks = self._size * np.sin(np.linspace(0, np.pi / 2, size - 2 * len(cuts))) ** 2
            beside = np.searchsorted(self._knots, cuts, "right")
            kept = np.sort([*np.searchsorted(self._counts[1:], ranks), *beside, *(beside - 1)])
        kept = kept.clip(0, last)
        counts = np.append(0.0, self._counts[kept + 1])
        between = np.maximum(self._counts[kept] - counts[:-1], 0.0)
        return dataclasses.replace(
            self, _knots=self._knots[kept], _counts=counts, _between=between, _data=None
        )

    def _rows_up_to(self, x: Floats, inclusive: bool) -> Floats:
        knots, counts, between = constant((self._knots, self._counts, self._between))
        place = search(knots, x, "right" if inclusive else "left")
        if between is None:
            return take(counts, place)
        xp = namespace(self, x)
        following = xp.minimum(place, knots.shape[-1] - 1)
        low, high = take(knots, xp.maximum(place - 1, 0)), take(knots, following)
        share = (xp.clip(x, low, high) - low) / xp.where(high > low, high - low, 1.0)
        return take(counts, place) + share * take(between, following)

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        xp, rows = namespace(self, x), self._rows_up_to(x, inclusive)
        rows = xp.where(xp.isnan(x), np.nan, rows)
        return rows / self._size, (self._size - rows) / self._size

    def _quantile(self, probability: Floats, *, is_above: bool) -> Floats:
        xp, n = namespace(self, probability), self._size
        knots, counts, between = constant((self._knots, self._counts, self._between))
        # Searching the very fractions that `_split` returns makes ppf(cdf(x)) exact, as ceil(n·p)
        # would not.
        if is_above:
            place = search((counts[..., 1:-1] - n) / n, -probability, "left")
        else:
            place = search(counts[..., 1:-1] / n, probability, "left")
        found = take(knots, place)
        if between is not None:
            rows = n * (1 - probability if is_above else probability) - take(counts, place)
            spread, previous = take(between, place), take(knots, xp.maximum(place - 1, 0))
            share = rows / xp.where(spread > 0, spread, 1.0)
            found = xp.where(rows < spread, previous + share.clip(0) * (found - previous), found)
        return xp.where(xp.isnan(probability), np.nan, found)

    def _log_density(self, x: Floats, within: Span = Span()) -> Floats:  # noqa: B008
        """A histogram of the data `within` these values. Its bins hold fewer rows at the ends."""
        xp = namespace(self, x, within)
        start = self._split(xp.asarray(within.low), inclusive=False)[0]
        stop = self._split(xp.asarray(within.high), inclusive=True)[0]
        angles = constant(xp.arcsin(xp.sqrt(constant(xp.stack([start, stop])))))
        bins = round(2 * self._size ** (1 / 3))
        levels = xp.append(xp.sin(xp.linspace(*angles, bins + 1)[:-1]) ** 2, stop)
        edges = xp.maximum(self._quantile(levels, is_above=False), within.low)
        first = xp.where(xp.isinf(within.low), edges[0], within.low)
        last = xp.where(xp.isinf(within.high), edges[-1], within.high)
        # The outer bins run to the ends, and every bin holds a value.
        inner = xp.where(edges >= edges[-1], last, xp.where(edges <= edges[0], first, edges))
        edges = xp.append(first, inner[1:])
        place = xp.maximum(search(edges, x, "left"), search(edges, first, "right")).clip(1, bins)
        low, high = edges[place - 1], edges[place]
        below = xp.where(low == first, start, self._split(low, inclusive=True)[0])
        density = (self._split(high, inclusive=True)[0] - below) / xp.where(
            high > low, high - low, 1
        )
        return log_or_minus_infinity(xp.where((x < first) | (x > last), 0.0, density))

    def _mid_probability(self, x: Floats) -> Floats:
        place = search(self._knots, x, "left")
        is_knot = self._knots.take(place, mode="clip") == x
        rank = (self._counts[place] + self._counts[place + is_knot] + 1) / 2
        return (rank if self.tail == "upper" else self._size + 1 - rank) / (self._size + 1)

    @property
    def _has_equal_rows(self) -> bool:
        """Whether each value has the probability 1/n."""
        return self._data is None or (self._data.weights is None and not self._data.flags.any())

    def _censoring(self) -> str:
        count = 0 if self._data is None else np.count_nonzero(self._data.flags)
        return f", with {count:,} values censored" if count else ""

    def _in_words(self) -> str:
        return with_direction("ranks", self) + self._censoring()


def empirical_margin(
    values: ArrayLike,
    flags: Flags | None = None,
    tail: Any = "upper",
    name: str = "x",
    weights: Floats | None = None,
) -> EmpiricalMargin:
    """`flags` is None if ties are to be midranks, and otherwise marks the censored values."""
    data = as_floats(values, f"The {name} values")
    if np.isnan(data).any():
        raise InputError(f"Some {name} values are missing (NaN). Drop them first.")
    if data.ndim != 1:
        raise InputError(f"The {name} values must be one column; got shape {data.shape}.")
    if np.isinf(data).any():
        raise InputError(f"Some {name} values are infinite. Correct or drop them.")
    if flags is not None and flags.any():
        if flags.all():
            raise InputError(f"No {name} value is exact.")
        order = np.argsort(just_beyond(data, flags))
        ordered = None if weights is None else weights[order]
        recorded = Recorded(data[order], flags[order], ordered, (data, flags))
        knots, masses = turnbull(data, flags, 1.0 if weights is None else weights)
        counts = len(data) * np.concatenate([[0.0], masses.cumsum()[:-1], [1.0]])
    else:
        # Adding zero turns −0.0 into 0.0, which would otherwise sort by row order.
        ordered = None if weights is None else weights[np.argsort(data)]
        exact = np.zeros(len(data), np.int8)
        recorded = Recorded(np.sort(data) + 0.0, exact, ordered, (data, exact))
        firsts = np.flatnonzero(np.diff(recorded.values, prepend=-np.inf))
        knots, counts = recorded.values[firsts], np.append(firsts, len(data)).astype(float)
        if ordered is not None:
            below = np.append(0.0, ordered.cumsum())
            counts = len(data) * (below[counts.astype(int)] / below[-1])
    if len(knots) < 2:
        raise InputError(f"A margin needs at least two different {name} values.")
    return EmpiricalMargin(
        _knots=knots,
        _counts=counts,
        name=str(name),
        tail=checked_tail(tail),
        _size=len(data),
        _takes_intervals=flags is not None,
        _data=recorded,
    )


def recording_step(values: Floats) -> float:
    """The usual gap from a tied value to its nearest neighbour; 0 if under a quarter are tied."""
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:])[counts > 1]
    if len(distinct) < 2 or 4 * counts[counts > 1].sum() < values.size:
        return 0.0
    return float(f"{np.median(np.repeat(nearest, counts[counts > 1])):.10g}")


def tie_warnings(values: Floats, name: str) -> list[str]:
    """A warning if a tenth or more of the data share one value, else an empty list."""
    distinct, counts = np.unique(values, return_counts=True)
    share = counts.max() / values.size
    if counts.max() == 1 or share < _HEAVY_TIE_SHARE:
        return []
    return [
        f"{share:.0%} of the {name} values are tied at {distinct[counts.argmax()]:g}. The copula "
        "treats the data as continuous, so its fit is approximate near that value."
    ]
