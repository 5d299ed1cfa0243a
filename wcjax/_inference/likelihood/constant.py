"""The log-likelihood of one model on many data sets, from rough to exact."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Array

from ..._arrays import expit
from ..._copulas.base import Copula
from ..._copulas.blend.weights import ExponentialWeight, PowerWeight
from ..._numerics.quadrature import Grid
from ..._numerics.quantiles import KNOTS, Operator, even_rule, knot_count, operator_for
from ..._runtime.devices import resident
from ..._runtime.lanes import Width, device_width, read
from ..data.binning import merge
from ..data.interval_rules import FINEST, Points, as_points
from ..data.samples import Rows, Sample, as_rows
from . import kernels
from .device_batches import Book
from .kernels import TILE, Part, Tiling
from .launches import Sums, Trial, trial_at
from .parameter_vector import Layout

# A search uses the first. A fit then moves along the others until two in a row agree.
GRIDS = (Grid(24, 12), Grid(48, 16), Grid(96, 26), Grid(192, 36), Grid(384, 36))
_FEW_CELLS, _MANY_CELLS = 256, 4096
MANY_ROWS, MERGED_ROWS = 2 * _MANY_CELLS, _MANY_CELLS // 2

Evaluate = Callable[[Trial], Sums]


class Resolution(NamedTuple):
    """How closely a likelihood is worked out."""

    grid: int = 0  # A place in `GRIDS`.
    cells: int = 0  # How many cells the rows are merged into, if they are.
    nodes: int = 0  # With covariates, how finely the margins are interpolated.


class Step(NamedTuple):
    """The next climb of a search."""

    resolution: Resolution | None  # None if the last was exact enough.
    margin: float = 0.0  # A peak within this of the best may overtake it at a finer resolution.
    doubt: float = 0.0  # How far out the value may be, if the finest grid was not enough.


class Likelihood(Protocol):
    """What the engine needs of a model and its data sets, which it names by number."""

    layout: Layout
    width: Width
    sizes: list[int]  # The rows of each data set.

    def bind(self, lanes: Sequence[int], resolution: Resolution) -> Evaluate:
        """The likelihood for a launch whose lanes have these data sets."""

    def first(self, dataset: int, starts: int) -> Step:
        """Where a search from so many starts begins."""

    def shapes(self) -> list[Resolution]:
        """Resolutions that between them use every program that a fit will need."""

    def is_costly(self, dataset: int, resolution: Resolution) -> bool:
        """Whether an evaluation costs far more than preparing for it well."""

    def after(
        self, dataset: int, resolution: Resolution, last: Resolution, links: np.ndarray, gain: float
    ) -> Step:
        """`gain` is how far the best peak's height moved on coming here from the `last`."""


def grid_tolerance(n: int) -> float:
    """How closely two grids must agree. The finer one is then far better than that."""
    return max(0.05, 1e-5 * n)


def log_likelihood(copula: Copula, data: Sample | Rows) -> float:
    """By the copula's own `logpdf`, apart from the engine."""
    points = as_points(as_rows(data), 2)
    uv = expit(points.logits.T).clip(np.finfo(float).tiny, np.nextafter(1.0, 0.0))
    values, first, _ = points.pooled(np.asarray(copula.logpdf(uv)))
    return float(np.sum(points.weights[first] * values))


def condensed(rows: Rows) -> Rows:
    """The rows or, if they are many, the points that stand for them in a search."""
    return merge(rows, _MANY_CELLS) if len(rows.weights) > MANY_ROWS else rows


class ConstantLikelihood:
    """The `Likelihood` of rows that share their parameters.

    If `merged`, rectangles get coarse rules. A large data set, whose peak is then near its start,
    is replaced by fewer points and climbed once. `rough` is for a fit that only held-out rows will
    judge. `coarse` asks for the coarse rules alone.
    """

    _FIRST_GRID = 1  # After the race.
    _LANES_EACH = 1  # How many of the device's lanes each of ours takes up.

    def __init__(
        self,
        layout: Layout,
        datasets: Sequence[Sample | Rows],
        merged: bool = False,
        rough: bool = False,
        is_replicate: bool = False,
        coarse: bool = False,
    ) -> None:
        self.layout, self._merged, self._rough = layout, merged, rough
        self._is_replicate, self._has_coarse_rules = is_replicate, merged or rough or coarse
        self.width = device_width()._replace(lanes=device_width().lanes // self._LANES_EACH)
        self._rows = [
            merge(rows, MERGED_ROWS) if merged else rows
            for rows in (as_rows(uv, layout.signs) for uv in datasets)
        ]
        self.sizes = [round(rows.weights.sum()) for rows in self._rows]
        self._books: dict[Any, Book] = {}

    def bind(self, lanes: Sequence[int], resolution: Resolution) -> Evaluate:
        layout, abreast, parts = self.layout, self.width.abreast, parts_of(self.layout)
        pages = self._book(resolution).deal(lanes)
        nothing = no_sums(self.width.lanes, sum(layout.sizes))

        def single(trial: Trial) -> Sums:
            totals, unmoved = nothing, no_shifts(self.width.lanes)
            for page in pages:
                jets = kernels.copula_at_rows(parts[0], trial, page.points, *unmoved, abreast)
                totals = kernels.single_sums(trial, page, jets, totals, abreast)
            return totals

        def blend(trial: Trial) -> Sums:
            totals, (shifts, tables, intervals) = nothing, margins(trial)
            for page in pages:
                tail, body = (
                    kernels.copula_at_rows(part, trial, page.points, shifts, intervals, abreast)
                    for part in parts[:2]
                )
                totals = kernels.blend_sums(
                    parts[2], trial, page, (tail, body), tables, intervals, totals, abreast
                )
            return totals

        if not layout.is_blend:
            return single
        margins = margins_on(layout, GRIDS[resolution.grid], abreast)
        return blend

    def first(self, dataset: int, starts: int) -> Step:
        if self._climbs_once(dataset):
            return Step(Resolution(1))
        # The roughest peak of a large sample is no nearer than a lone start is likely to be.
        if self.layout.is_blend and (starts > 1 or self.sizes[dataset] <= MANY_ROWS):
            return self._step(dataset, 0, _FEW_CELLS)
        return self._step(dataset, 1, self._cells(dataset))

    def shapes(self) -> list[Resolution]:
        if self.layout.is_blend:
            return [Resolution(0, _FEW_CELLS), Resolution(1)]
        return [Resolution(1)]

    def is_costly(self, dataset: int, resolution: Resolution) -> bool:
        return not resolution.cells and self._is_large(dataset)

    def after(
        self, dataset: int, resolution: Resolution, last: Resolution, links: np.ndarray, gain: float
    ) -> Step:
        """A large sample settles its grid on merged rows, so that only the last climb takes all."""
        grid, cells, _ = resolution
        if grid == 0:
            return self._step(dataset, 1, self._cells(dataset))
        if self._climbs_once(dataset) or (last.cells and self.is_costly(dataset, resolution)):
            return Step(None)
        tolerance = grid_tolerance(self.sizes[dataset])
        if self.layout.is_blend or self.layout.spline:
            is_settled = grid > 1 and abs(gain) <= tolerance
        elif self._rows[dataset].spans is None or self._has_coarse_rules:
            is_settled = True
        elif self._is_replicate and len(self._rows[dataset].weights) > MERGED_ROWS:
            is_settled = True  # Finer rules for a launch of these would take gigabytes.
        else:  # With only the rules for rectangles to refine, more digits are cheap.
            is_settled = grid > 1 and abs(gain) <= (tolerance if cells else 1e-4)
        if not is_settled and grid + 1 < len(GRIDS):
            return self._step(dataset, grid + 1, cells)
        following = self._step(dataset, grid, 0) if cells else Step(None)
        return following._replace(doubt=0.0 if is_settled or abs(gain) <= tolerance else abs(gain))

    def log_likelihoods(self, points: Sequence[np.ndarray], grid: int) -> np.ndarray:
        """The log-likelihood of each data set at its own point."""
        lanes, found = self.width.lanes, []
        for first in range(0, len(points), lanes):
            own = points[first : first + lanes]
            evaluate = self.bind(range(first, first + len(own)), Resolution(grid))
            found.append(read(evaluate(trial_at(own, lanes)))[: len(own), 0, 0])
        return np.concatenate(found)

    def _climbs_once(self, dataset: int) -> bool:
        return self._merged and self.sizes[dataset] > MERGED_ROWS

    def _cells(self, dataset: int) -> int:
        return _MANY_CELLS if self._is_large(dataset) else 0

    def _is_large(self, dataset: int) -> bool:
        return len(self._rows[dataset].weights) > MANY_ROWS

    def _step(self, dataset: int, grid: int, cells: int) -> Step:
        # Merging flatters a narrow ridge, by more the more rows there are to a cell.
        n = self.sizes[dataset]
        return Step(Resolution(grid, cells), 3 + 5 * n / cells if cells else float(grid == 1))

    def _rows_at(self, dataset: int, resolution: Resolution) -> Rows:
        rows = self._rows[dataset]
        return merge(rows, resolution.cells) if resolution.cells else rows

    def _points(self, dataset: int, resolution: Resolution) -> Points:
        rows, level = self._rows_at(dataset, resolution), self._level(dataset, resolution)
        is_passing = self.layout.is_blend and resolution.grid == 1
        return as_points(rows, level, is_passing and level > 1)

    def _level(self, dataset: int, resolution: Resolution) -> int:
        """The rules for rectangles are refined with the grid, so one comparison checks both."""
        if self._rows[dataset].spans is None or resolution.grid == 0:
            return 0
        level = 2 + resolution.grid - self._FIRST_GRID - self.is_costly(dataset, resolution)
        return 1 if self._has_coarse_rules else min(level, FINEST)

    def _book(self, resolution: Resolution) -> Book:
        every = range(len(self._rows))
        key = resolution.cells, *(self._level(i, resolution) for i in every)
        if key not in self._books:
            self._books[key] = Book({i: self._points(i, resolution) for i in every}, self.width)
        return self._books[key]


def parts_of(layout: Layout) -> list[Part]:
    return [
        Part(part, _scalar(layout.span(i).start, "int32")) for i, part in enumerate(layout.parts)
    ]


def margins_on(layout: Layout, grid: Grid, abreast: bool) -> Callable[[Trial], tuple[Array, ...]]:
    """A function that gives a blend's `kernels.margin_tables`, and the intervals in a table."""
    *components, weight = parts_of(layout)
    tiling, operator, intervals = _grid_constants(grid)
    known = _built_in_weights() if weight.structure in _built_in_weights() else [weight.structure]
    weights = tuple(Part(structure, weight.offset) for structure in known)
    choice = _scalar(known.index(weight.structure), "int32")
    share = [
        functools.partial(kernels.margin_share, part, _scalar(i == 0, "bool"), weights, choice)
        for i, part in enumerate(components)
    ]
    symmetric = [layout.exchangeable[i] and layout.exchangeable[2] for i in (0, 1)]

    def margins(trial: Trial) -> tuple[Array, ...]:
        tail, body = (share[i](trial, tiling, symmetric[i], abreast) for i in (0, 1))
        size = layout.sizes[2]
        return *kernels.margin_tables(tail, body, trial.active, operator, size, abreast), intervals

    return margins


@functools.cache
def _built_in_weights() -> list[Any]:
    return [jax.tree.structure(cls(1.0)) for cls in (PowerWeight, ExponentialWeight)]


@resident
def _grid_constants(grid: Grid) -> tuple[Tiling, Operator, Any]:
    rule = even_rule(grid).reshape(2, -1, TILE).swapaxes(0, 1).copy()
    tiling = Tiling(rule, np.int32(grid.size // TILE))  # type: ignore[arg-type]
    return tiling, operator_for(grid), np.int32(knot_count(grid) - 1)


@resident
def no_shifts(lanes: int) -> tuple[Any, Any]:
    """Tables that leave rows where they are, and their intervals."""
    return np.zeros((lanes, 2, KNOTS)), np.int32(KNOTS - 1)


@resident
def _scalar(value: int, dtype: str) -> Any:
    return np.array(value, dtype)


@resident
def no_sums(lanes: int, size: int) -> Any:
    return np.zeros((lanes, 1 + size, 1 + size))
