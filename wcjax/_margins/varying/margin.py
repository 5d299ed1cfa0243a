"""A margin that varies with the season, a trend or covariates."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._numerics.roots import increasing_root, root_between
from ..._numerics.spans import log_or_minus_infinity
from ..._numerics.stacked import aligned
from ..._records.conditions import Conditions, Matrix, Terms
from ..._runtime.programs import is_traced
from ..._runtime.pytrees import constant, kept, namespace, pytree, static
from ..base import Margin, Tail, sign_of
from ..scales import from_logits
from .average import AverageScale, average_scale
from .bend import Bend, bend_to
from .rounding import NO_CELLS, Cells
from .shift import Moves, Shift

_MOST_CELLS = 2**20  # Of values by conditions, at one time.


@dataclasses.dataclass(frozen=True, eq=False)
class Nodes:
    """Conditions to average over."""

    matrix: Matrix
    weights: Floats  # They add up to 1.


@pytree
class _Shifted(Margin):
    reference: Margin
    _shift: Shift
    _cells: Cells = static()

    @property
    def name(self) -> str:
        return self.reference.name

    @property
    def tail(self) -> Tail:
        return self.reference.tail

    def _has_mass_at(self, x: Floats) -> np.ndarray:
        return self._cells.holds(x) & (self._cells.recorded(x) == x)

    def _half_steps(self, x: Floats) -> Floats:
        return self._cells.half_steps(x)


@pytree
class LocalMargin(_Shifted):
    """A margin under each of several conditions, which lie along the last axis of its arguments."""

    _moves: Moves
    _bend: Bend | None = None

    def _to_average(self, x: Floats, moves: Moves) -> Floats:
        return self._shift.to_average(x if self._bend is None else self._bend.undo(x)[0], moves)

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        return self._at_real(self._cells.cut(x, inclusive=inclusive), inclusive)

    def _at_real(self, real: Floats, inclusive: bool) -> tuple[Floats, Floats]:
        # A logarithm would put −∞ at 0, which a lower tail may reach past.
        xp = namespace(self, real)
        value = self._to_average(xp.where(xp.isinf(real), 1.0, real), self._moves)
        return self.reference._split(xp.where(xp.isinf(real), real, value), inclusive=inclusive)

    def _ends(self, x: Floats, flags: np.ndarray) -> tuple[Floats, Floats, np.ndarray]:
        low, high = self._cells.bounds(x, flags)
        return np.array(self._at_real(low, False)), np.array(self._at_real(high, True)), low < high

    def _quantile(self, probability: Floats, *, is_above: bool) -> Floats:
        value = self.reference._quantile(probability, is_above=is_above)
        real = self._shift.from_average(value, self._moves)
        return self._cells.recorded(real if self._bend is None else self._bend.apply(real))

    def _log_density(self, x: Floats) -> Floats:
        xp, is_end = namespace(self, x), self._cells.is_endless(x)
        inner, slope = xp.where(is_end, 1.0, x), np.ones(())
        if self._bend is not None:
            inner, slope = self._bend.undo(inner)
        density = self.reference._log_density(self._shift.to_average(inner, self._moves))
        mass = self._split(x, inclusive=True)[0] - self._split(x, inclusive=False)[0]
        log_slope = self._shift.log_slope(inner, self._moves) + log_or_minus_infinity(slope)
        return xp.where(is_end, log_or_minus_infinity(mass), density + log_slope)

    def _mid_probability(self, x: Floats) -> Floats:
        exact = self.reference._mid_probability(self._to_average(x, self._moves))
        if not self._is_interval(x).any():
            return exact
        low, high, is_interval = self._ends(x, np.zeros(len(x), np.int8))
        return np.where(is_interval, (low + high)[int(self.tail != "upper")] / 2, exact)

    def _is_interval(self, x: Floats) -> np.ndarray:
        return np.ones(x.shape, bool) if self._cells.step else self._cells.holds(x)

    def _densities(self, x: Floats) -> Floats:
        """In proportion to each condition's, over a window that smooths an empirical body."""
        xp, window = namespace(self, x), 0.1 * aligned(self._shift.spread, self._moves[0])
        sides = []
        for sign in (1, -1):
            moves = xp.stack([self._moves[0] + sign * window, *self._moves[1:]])
            sides.append(self.reference._split(self._to_average(x, moves), inclusive=True))
        (below, from_here), (through, above) = sides
        return xp.where(below < 0.5, through - below, from_here - above)

    def _in_words(self) -> str:
        return self.reference._in_words()


@pytree
class VaryingMargin(_Shifted):
    """The distribution of a variable, averaged over conditions that move it.

    Attributes:
        reference: The margin under the record's average conditions, before any rounding.
        all_year: With a season and automatic tails, the margin of the values as they came. Averaged
            over the record's conditions, this margin has its tails. Otherwise None.
    """

    all_year: Margin | None = None
    _traced_bend: Bend | None = None  # See `bent_once`.
    _year: Nodes | None = static(default=None)  # The record's conditions, for `all_year`.
    _terms: Terms = static()
    _nodes: Nodes = static()

    def __repr__(self) -> str:
        return f"<Margin of {self.name}: {self._in_words()}>"

    @property
    def warnings(self) -> list[str]:
        if self.all_year is not None:
            return self.all_year.warnings
        return [f"Under average conditions: {text}" for text in self.reference.warnings]

    @kept
    def _local(self) -> LocalMargin:
        return self._under(self._shift.moves(self._nodes.matrix))

    @kept
    def _bend(self) -> Bend | None:
        if self._traced_bend is not None or self.all_year is None or self._year is None:
            return self._traced_bend
        plain = self._under(self._shift.moves(self._year.matrix), is_bent=False)
        plain = dataclasses.replace(plain, _cells=NO_CELLS)
        return bend_to(self.all_year, plain, np.shape(self._shift.origin))

    @kept
    def _scale(self) -> AverageScale:
        return average_scale(self._local, self._nodes.weights, np.shape(self._shift.origin))

    def _under(self, moves: Moves, is_bent: bool = True) -> LocalMargin:
        return LocalMargin(
            reference=self.reference,
            _shift=self._shift,
            _cells=self._cells,
            _moves=moves,
            _bend=self._bend if is_bent else None,
        )

    def _averaged(self, function: Callable[[Floats], Any], x: Floats) -> Floats:
        """The mean over the conditions of a function of x, which gives a tuple of arrays."""

        def mean(points: Floats) -> Floats:
            found = function(points[..., None])
            return namespace(found).stack(found) @ self._nodes.weights

        if is_traced((self, x)) or np.ndim(self._shift.origin):
            return mean(x)
        distinct, place = np.unique(x, return_inverse=True)
        parts = np.array_split(
            distinct, 1 + distinct.size * len(self._nodes.weights) // _MOST_CELLS
        )
        return np.hstack(list(map(mean, parts)))[:, place.reshape(np.shape(x))]

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        below, above = self._averaged(lambda own: self._local._split(own, inclusive=inclusive), x)
        return below / (below + above), above / (below + above)

    def _log_density(self, x: Floats) -> Floats:
        xp = namespace(self, x)
        (density,) = self._averaged(lambda own: (xp.exp(self._local._log_density(own)),), x)
        return log_or_minus_infinity(density)

    def _quantile(self, probability: Floats, *, is_above: bool) -> Floats:
        """The average's quantile lies among those of the conditions."""
        xp, is_inner = namespace(self, probability), (probability > 0) & (probability < 1)
        each = self._local._quantile(probability[..., None], is_above=is_above)
        low, high = each.min(axis=-1), each.max(axis=-1)
        ends = xp.where(probability == is_above, low, high)
        is_inner &= xp.isfinite(low) & xp.isfinite(high) & (low < high)
        low, high = constant((xp.where(is_inner, low, 0.0), xp.where(is_inner, high, 0.0)))
        wanted = xp.where(is_inner, probability, 0.5)

        def excess(x: Floats) -> Floats:
            share = self._split(x, inclusive=True)[is_above]
            gap = xp.log(xp.maximum(share, 1e-300) / wanted) * (-1 if is_above else 1)
            return xp.where(gap == 0, 1e-200, gap)  # On a level step, the lowest x is wanted.

        if xp is np:
            root = root_between(excess, low, high)
        else:
            root = increasing_root(excess, (low + high) / 2, low, high)
        return xp.where(is_inner, self._cells.recorded(root), ends)

    def _mid_probability(self, x: Floats) -> Floats:
        ends = self._split(x, inclusive=False), self._split(x, inclusive=True)
        return np.add(*ends)[int(self.tail != "upper")] / 2

    def _in_words(self) -> str:
        words = f"varies with {self._terms.in_words()}"
        if self._cells.step:
            words += f", allowing for steps of {self._cells.step:.4g}"
        if self.all_year is not None:
            return f"{words}. Over the whole year, {self.all_year._in_words()}"
        return f"{words}. Under average conditions, {self.reference._in_words()}"


def reference_of(margin: Margin) -> Margin:
    """The margin itself or, if it varies, its `reference`."""
    return margin.reference if isinstance(margin, VaryingMargin) else margin


def bent_once(margin: Margin) -> Margin:
    """A traced margin can keep nothing, so one question would trace its bend at every use."""
    if not isinstance(margin, VaryingMargin) or not is_traced(margin):
        return margin
    return dataclasses.replace(margin, _traced_bend=margin._bend)


def all_year_of(margin: Margin) -> Margin | None:
    return margin.all_year if isinstance(margin, VaryingMargin) else None


def shift_of(margin: Margin) -> Shift | None:
    return margin._shift if isinstance(margin, VaryingMargin) else None


def averaged_over(margin: Margin, nodes: Nodes) -> Margin:
    if not isinstance(margin, VaryingMargin):
        return margin
    return dataclasses.replace(margin, _nodes=nodes)


def at_nodes(margin: Margin, chosen: np.ndarray | slice = slice(None)) -> Margin:
    """A margin that takes one value for each of the conditions that this one averages over."""
    if not isinstance(margin, VaryingMargin):
        return margin
    return margin._under(margin._local._moves[..., chosen])


def at_rows(margin: Margin, conditions: Conditions | None, is_bent: bool = True) -> Margin:
    """A margin that takes one value for each row. Its reference was fitted to them unbent."""
    if not isinstance(margin, VaryingMargin) or conditions is None:
        return margin
    return margin._under(
        margin._shift.moves(conditions.matrix).take(conditions.kind, axis=1), is_bent
    )


def densities_at(margin: Margin, x: Floats) -> Floats:
    """In proportion to the density of x under each of the conditions."""
    return margin._local._densities(x) if isinstance(margin, VaryingMargin) else np.ones(x.shape)


def in_cells(margin: Margin, x: Floats) -> np.ndarray | None:
    """Which values a varying margin takes as intervals. None for any other margin."""
    return margin._is_interval(x) if isinstance(margin, LocalMargin) else None


def local_logits(margin: Margin, z: Floats) -> Float[np.ndarray, "*z conditions"]:
    """Where the logits `z` of the margin, as it is averaged, lie under each condition."""
    if not isinstance(margin, VaryingMargin) or len(margin._nodes.weights) == 1:
        return z[..., None]
    return sign_of(margin) * margin._scale.local_logits(sign_of(margin) * z)


def values_at(margin: Margin, z: Floats) -> Floats:
    """`from_logits`, read from a table if the margin is an average."""
    if not isinstance(margin, VaryingMargin):
        return from_logits(margin, z)
    if len(margin._nodes.weights) == 1:
        return from_logits(margin._local, z[..., None])[..., 0]
    return margin._cells.recorded(margin._scale.values_at(sign_of(margin) * z))
