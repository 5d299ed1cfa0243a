"""A model's mass in the cells of a fine lattice, from which its curves and contours are read.

The axes are the logits of the margins as they are averaged over conditions, so a model that varies
looks here like any other. For a stack of replicates, every array has their axis first.
"""

import functools
import math
from typing import cast

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._copulas.evaluation.masses import rectangle_masses
from ..._copulas.evaluation.star_margins import GRID
from ..._copulas.evaluation.star_scale import ROUGH_GRID, density_factors
from ..._errors import InputError
from ..._margins.scipy_margin import ScipyMargin
from ..._margins.varying.margin import local_logits
from ..._numerics.spans import Span, log_odds
from ..dependence.pair import Pair
from ..distribution import Distribution

Cells = Float[np.ndarray, "*stack cells cells"]

_TINY, _CONDITIONS_AT_ONCE = 1e-300, 16
_CELLS, _ROUGH_CELLS = 384, 128  # A side.
_MARGIN = 9  # Logits between the rarest level asked about and the lattice's edge.
_ATOM_WIDTH = 0.01
_SMOOTHING = 0.5  # In logits, of a fitted margin's density.


class Lattice:
    """Equal steps in logit from −reach to reach. The outermost cells take all that is beyond."""

    def __init__(self, distribution: Distribution, reach: float, rough: bool) -> None:
        size, self._grid = (_ROUGH_CELLS, ROUGH_GRID) if rough else (_CELLS, GRID)
        self._distribution, pair = distribution, cast(Pair, distribution.dependence)
        self.edges, self.step = np.linspace(-reach, reach, size - 1, retstep=True)
        self.centres = np.append(self.edges - self.step / 2, reach + self.step / 2)
        self._widths = Span(np.append(-np.inf, self.edges), np.append(self.edges, np.inf)).width
        cells = self._cells(pair, (*distribution.stack, len(pair.shares)))
        self.masses = (
            self._averaged(cells, pair.strata) if distribution.is_average else cells[..., 0, :, :]
        )

    def _cells(self, pair: Pair, copulas: tuple[int, ...]) -> Cells:
        """The masses of each of the pair's copulas."""
        centres, widths = np.tile(self.centres, (math.prod(copulas), 1)), self._widths
        masses, _, by_y = density_factors(pair.copulas, centres, centres, self._grid)
        by_y = by_y * widths
        for _ in range(3):  # Restoring the margins removes most of the midpoints' error.
            by_x = widths / (masses @ by_y[..., None])[..., 0]
            by_y = widths / (by_x[:, None] @ masses)[:, 0]
        if not np.isfinite(by_y).all():
            raise InputError(f"The density of {pair.copula.name} is not finite. Run wc.check.")
        masses *= by_x[..., None]
        masses *= by_y[:, None]
        return masses.reshape(*copulas, len(widths), len(widths))

    def _averaged(self, cells: Cells, strata: np.ndarray) -> Cells:
        """Each condition's cells, cut again where the averaged margins' edges lie under it."""
        stack, weights = self._distribution.stack, self._distribution.weights
        edges = np.broadcast_to(self.edges, (*stack, len(self.edges)))
        x, y = (
            np.broadcast_to(local_logits(margin, edges), (*edges.shape, len(weights))).swapaxes(
                -1, -2
            )
            for margin in self._distribution.margins
        )
        masses = np.zeros((*stack, *cells.shape[-2:]))
        for *replicate, stratum in np.ndindex(cells.shape[:-2]):
            conditions = np.flatnonzero(strata == stratum)
            for some in np.array_split(conditions, -(-len(conditions) // _CONDITIONS_AT_ONCE)):
                cuts = x[*replicate, some], y[*replicate, some]
                masses[*replicate, ...] += self._recut(
                    cells[*replicate, stratum], *cuts, weights[some]
                )
        return masses

    def between(self, x: Floats, y: Floats) -> Cells:
        """The mass between other cuts, which ascend."""
        return self._recut(self.masses, x[None], y[None], np.ones(1))

    def _recut(self, cells: Cells, x: Floats, y: Floats, weights: Floats) -> Cells:
        """The weighted sum, over sets of cuts, of the mass between them."""
        from scipy.sparse import csr_array

        (count, rows), size = (len(x), x.shape[1] + 1), len(cells)
        number = np.arange(count)[:, None]
        shares, new, old = self._overlaps(x)
        by_x = csr_array(
            (shares.ravel(), ((number * rows + new).ravel(), old.ravel())), (count * rows, size)
        )
        shares, new, old = self._overlaps(y)
        places = new.ravel(), (number * size + old).ravel()
        by_y = csr_array(
            ((shares * weights[:, None]).ravel(), places), (y.shape[1] + 1, count * size)
        )
        half = (by_x @ cells).reshape(count, rows, size).swapaxes(1, 2).reshape(-1, rows)
        return (by_y @ half).T

    def _overlaps(self, cuts: Floats) -> tuple[Floats, np.ndarray, np.ndarray]:
        """Each piece between a cut and an edge: its share of its cell, its new cell and its old."""
        both = np.hstack([cuts, np.broadcast_to(self.edges, (len(cuts), len(self.edges)))])
        order = np.argsort(both, axis=1, kind="stable")
        ends = np.pad(
            np.take_along_axis(both, order, 1), [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf)
        )
        new = np.pad(np.cumsum(order < cuts.shape[1], axis=1), [(0, 0), (1, 0)])
        old = np.arange(new.shape[1]) - new
        return Span(ends[:, :-1], ends[:, 1:]).width / self._widths[old], new, old

    @functools.cached_property
    def above(self) -> Cells:
        """The mass above each pair of edges."""
        return self.masses[..., :0:-1, :0:-1].cumsum(axis=-1).cumsum(axis=-2)[..., ::-1, ::-1]

    @functools.cached_property
    def unit_widths(self) -> list[Floats]:
        """Of the inner cells along each axis, in users' units."""
        from scipy.ndimage import gaussian_filter1d

        found, distribution, distances = [], self._distribution, np.abs(self.edges[1:])
        edges = np.broadcast_to(self.edges, (*distribution.stack, len(self.edges)))
        for axis, margin in enumerate(distribution.margins):
            widths = np.abs(np.diff(distribution.quantiles(axis, edges)))
            if not isinstance(margin, ScipyMargin) or not widths[..., distances < 3].all():
                # An atom has no width, so it is spread over a small part of the usual range.
                usual = widths[..., distances < 4].sum(axis=-1, keepdims=True)
                smooth = gaussian_filter1d(widths, _SMOOTHING / self.step, mode="nearest")
                widths = np.maximum(smooth, _ATOM_WIDTH * usual * self._widths[1:-1])
            found.append(np.maximum(widths, 1e-30))
        return found

    def log_density_at(self, logits: Float[np.ndarray, "*stack n 2"]) -> Floats:
        """In users' units."""
        found = self.log_at(self.masses[..., 1:-1, 1:-1], logits)
        for replicate in np.ndindex(found.shape[:-1]):
            for z, widths in zip(logits[replicate].T, self.unit_widths, strict=True):
                found[replicate] -= np.interp(z, self.centres[1:-1], np.log(widths[replicate]))
        return found

    def log_at(self, table: Cells, logits: Float[np.ndarray, "*stack n 2"]) -> Floats:
        """The log of a table at the edges or at the inner centres, between its entries."""
        size = table.shape[-1]
        places = (np.moveaxis(logits, -1, 0) / self.step + (size - 1) / 2).clip(0, size - 1)
        i, j = firsts = np.minimum(places.astype(int), size - 2)
        (x, y), stack = places - firsts, np.indices(i.shape, sparse=True)[:-1]

        def along_y(row: np.ndarray) -> Floats:
            near, far = (np.log(table[*stack, row, column] + _TINY) for column in (j, j + 1))
            return (1 - y) * near + y * far

        return (1 - x) * along_y(i) + x * along_y(i + 1)

    def conditional_quantiles(self, x: Floats, levels: Floats) -> Float[np.ndarray, "*stack x"]:
        """The logit of y at which P(Y ≤ y | x) has the logit `levels`."""
        below = self.masses[..., :-1].cumsum(axis=-1)
        above = self.masses[..., :0:-1].cumsum(axis=-1)[..., ::-1]
        logits, place = log_odds(below + _TINY, above + _TINY), (x - self.centres[0]) / self.step
        rows = place.astype(int).clip(0, len(self.centres) - 2)
        lines = logits[..., [rows, rows + 1], :]
        first = ((lines < levels[:, None]).sum(axis=-1, keepdims=True) - 1).clip(
            0, len(self.edges) - 2
        )
        low, high = (np.take_along_axis(lines, first + i, -1)[..., 0] for i in (0, 1))
        share = ((levels - low) / np.maximum(high - low, _TINY)).clip(0, 1)
        near, far = np.moveaxis(self.edges[first[..., 0]] + self.step * share, -2, 0)
        return near + (place - rows) * (far - near)


def level_below(values: Floats, masses: Floats, probability: float) -> float:
    """The value that cells with this much mass in all lie below."""
    order = np.argsort(values, axis=None)
    ordered = masses.ravel()[order]
    # Cells of one value, as along a ridge, are half in and half out together.
    distinct, first = np.unique(values.ravel()[order].round(9), return_index=True)
    ordered = np.add.reduceat(ordered, first)
    return float(np.interp(probability, ordered.cumsum() - ordered / 2, distinct))


class Surface:
    """A distribution and its lattices. A `rough` one, for replicates, has about two digits."""

    def __init__(self, distribution: Distribution, *, rough: bool = False) -> None:
        self.distribution, self.is_rough = distribution, rough
        self._lattices: dict[int, Lattice] = {}

    def lattice(self, probability: float) -> Lattice:
        """One that serves events as rare as this."""
        reach = 4 * math.ceil((_MARGIN - math.log(probability)) / 4)
        if self.is_rough:
            reach = max([reach, *self._lattices])
        if reach not in self._lattices:
            self._lattices[reach] = Lattice(self.distribution, reach, self.is_rough)
        return self._lattices[reach]

    def above(self, logits: Floats, probability: float) -> Floats:
        """The mass above each point, which is about `probability`."""
        if self.is_rough or self.distribution.is_average:
            lattice = self.lattice(probability)
            return np.exp(lattice.log_at(lattice.above, logits))
        copulas = cast(Pair, self.distribution.dependence).copulas
        return rectangle_masses(copulas, Span(logits[None, :, 0]), Span(logits[None, :, 1]))[0]
