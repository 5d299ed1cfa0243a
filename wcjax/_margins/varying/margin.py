"""A margin that varies with the season, a trend or covariates."""

import functools
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._records.conditions import Conditions, Matrix, Terms
from ..base import Margin
from .regression import Moves, Shift
from .rounding import Cells

_MOST_CELLS = 2**20  # Of values by conditions, at one time.
_HALVINGS = 60


class Nodes(NamedTuple):
    """Conditions to average over."""

    matrix: Matrix
    weights: Floats  # They add up to 1.


class LocalMargin(Margin):
    """A margin under each of several conditions, which lie along the last axis of its arguments."""

    def __init__(self, reference: Margin, shift: Shift, cells: Cells, moves: Moves) -> None:
        super().__init__(reference.tail, reference.name)
        self._reference, self._shift, self._cells, self._moves = reference, shift, cells, moves

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        return self._at_real(self._cells.cut(x, inclusive=inclusive), inclusive)

    def _at_real(self, real: Floats, inclusive: bool) -> tuple[Floats, Floats]:
        # A logarithm puts −∞ at 0, which a lower tail may reach past.
        value = np.where(real == -np.inf, real, self._shift.to_average(real, self._moves))
        return self._reference._split(value, inclusive=inclusive)

    def _ends(self, x: Floats, flags: np.ndarray) -> tuple[Floats, Floats, np.ndarray]:
        low, high = self._cells.bounds(x, flags)
        return np.array(self._at_real(low, False)), np.array(self._at_real(high, True)), low < high

    def _ppf(self, probability: Floats) -> Floats:
        return self._from_average(self._reference._ppf(probability))

    def _isf(self, probability: Floats) -> Floats:
        return self._from_average(self._reference._isf(probability))

    def _from_average(self, value: Floats) -> Floats:
        return self._cells.recorded(self._shift.from_average(value, self._moves))

    def _mid_probability(self, x: Floats) -> Floats:
        exact = self._reference._mid_probability(self._shift.to_average(x, self._moves))
        if not self._is_interval(x).any():
            return exact
        low, high, is_interval = self._ends(x, np.zeros(len(x), np.int8))
        return np.where(is_interval, (low + high)[int(self.tail != "upper")] / 2, exact)

    def _half_steps(self, x: Floats) -> Floats:
        return self._cells.half_steps(x)

    def _is_interval(self, x: Floats) -> np.ndarray:
        return np.ones(x.shape, bool) if self._cells.step else self._cells.holds(x)

    def _densities(self, x: float) -> Floats:
        """In proportion to each condition's, over a window that smooths an empirical body."""
        window = np.zeros((4, 2, 1))
        window[0, :, 0] = 0.1 * self._shift.spread * np.array([1, -1])
        values = self._shift.to_average(np.asarray(x), self._moves[:, None] + window)
        below, above = self._reference._split(values, inclusive=True)
        return np.where(below[0] < 0.5, below[1] - below[0], above[0] - above[1])

    def _in_words(self) -> str:
        return self._reference._in_words()


class VaryingMargin(Margin):
    """The distribution of a variable, averaged over conditions that move it.

    Attributes:
        reference: The margin under the record's average conditions, before any rounding.
    """

    def __init__(
        self, reference: Margin, shift: Shift, cells: Cells, terms: Terms, nodes: Nodes
    ) -> None:
        super().__init__(reference.tail, reference.name)
        self.reference = reference
        self._shift, self._cells, self._terms, self._nodes = shift, cells, terms, nodes

    def __repr__(self) -> str:
        return f"<Margin of {self.name}: {self._in_words()}>"

    @property
    def warnings(self) -> list[str]:
        return [f"Under average conditions: {text}" for text in self.reference.warnings]

    @functools.cached_property
    def _local(self) -> LocalMargin:
        return self._under(self._shift.moves(self._nodes.matrix))

    def _under(self, moves: Moves) -> LocalMargin:
        return LocalMargin(self.reference, self._shift, self._cells, moves)

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        weights, (distinct, place) = self._nodes.weights, np.unique(x, return_inverse=True)
        parts = np.array_split(distinct, 1 + distinct.size * len(weights) // _MOST_CELLS)
        found = [self._local._split(part[:, None], inclusive=inclusive) for part in parts]
        below, above = np.hstack([np.array(own) @ weights for own in found])[:, place]
        total = below + above
        return np.reshape(below / total, np.shape(x)), np.reshape(above / total, np.shape(x))

    def _ppf(self, probability: Floats) -> Floats:
        return self._solve(probability, self._local._ppf(probability[..., None]), 0)

    def _isf(self, probability: Floats) -> Floats:
        return self._solve(probability, self._local._isf(probability[..., None]), 1)

    def _solve(self, probability: Floats, each: Floats, side: int) -> Floats:
        """The average's quantile lies among those of the conditions."""
        low, high = each.min(axis=-1), each.max(axis=-1)
        ends = np.where(probability == side, low, high)
        is_inner = (probability > 0) & (probability < 1) & np.isfinite(low) & np.isfinite(high)
        low, high = np.where(is_inner, low, 0.0), np.where(is_inner, high, 0.0)
        for _ in range(_HALVINGS):
            if (high - low <= 1e-11 * np.abs(high)).all():
                break
            middle = (low + high) / 2
            share = self._split(middle, inclusive=True)[side]
            is_enough = share <= probability if side else share >= probability
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return np.where(is_inner, self._cells.recorded(high), ends)

    def _mid_probability(self, x: Floats) -> Floats:
        ends = self._split(x, inclusive=False), self._split(x, inclusive=True)
        return np.add(*ends)[int(self.tail != "upper")] / 2

    def _half_steps(self, x: Floats) -> Floats:
        return self._cells.half_steps(x)

    def _in_words(self) -> str:
        step = self._cells.step
        return (
            f"varies with {self._terms.in_words()}"
            + f", allowing for steps of {step:.4g}" * bool(step)
            + f". Under average conditions, {self.reference._in_words()}"
        )


def reference_of(margin: Margin) -> Margin:
    """The margin itself or, if it varies, its `reference`."""
    return margin.reference if isinstance(margin, VaryingMargin) else margin


def shift_of(margin: Margin) -> Shift | None:
    return margin._shift if isinstance(margin, VaryingMargin) else None


def averaged_over(margin: Margin, nodes: Nodes) -> Margin:
    if not isinstance(margin, VaryingMargin):
        return margin
    return VaryingMargin(margin.reference, margin._shift, margin._cells, margin._terms, nodes)


def at_nodes(margin: Margin, chosen: np.ndarray | slice = slice(None)) -> Margin:
    """A margin that takes one value for each of the conditions that this one averages over."""
    if not isinstance(margin, VaryingMargin):
        return margin
    return margin._under(margin._local._moves[:, chosen])


def at_rows(margin: Margin, conditions: Conditions | None) -> Margin:
    """A margin that takes one value for each row."""
    if not isinstance(margin, VaryingMargin) or conditions is None:
        return margin
    return margin._under(margin._shift.moves(conditions.matrix).take(conditions.kind, axis=1))


def densities_at(margin: Margin, x: float) -> Floats | float:
    """In proportion to the density of x under each of the conditions."""
    return margin._local._densities(x) if isinstance(margin, VaryingMargin) else 1.0


def in_cells(margin: Margin, x: Floats) -> np.ndarray | None:
    """Which values a varying margin takes as intervals. None for any other margin."""
    return margin._is_interval(x) if isinstance(margin, LocalMargin) else None


def is_atom(margin: VaryingMargin, x: float) -> bool:
    return bool(x in margin._cells.values)
