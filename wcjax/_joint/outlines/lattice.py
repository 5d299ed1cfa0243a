"""A model's mass in the cells of a fine lattice, from which its curves and contours are read.

The axes are the logits of the margins as they are averaged over conditions, so a model that varies
looks here like any other.
"""

import functools
import math

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._copulas.base import Copula
from ..._copulas.evaluation.quadrants import UPPER
from ..._copulas.evaluation.star_margins import GRID
from ..._copulas.evaluation.star_scale import FAR_ROUGH_GRID, TILE, log_density_on
from ..._errors import InputError
from ..._margins.scipy_margin import ScipyMargin
from ..._margins.varying.average import local_logits, values_at
from ..distribution import Distribution
from ..rectangles import Span, quadrant_mass

Cells = Float[np.ndarray, "cells cells"]

_TINY, _CONDITIONS_AT_ONCE = 1e-300, 16
_MARGIN = 9  # Logits between the rarest level asked about and the lattice's edge.
_ATOM_WIDTH = 0.01
_SMOOTHING = 0.5  # In logits, of a fitted margin's density.


class Lattice:
    """Equal steps in logit from −reach to reach. The outermost cells take all that is beyond."""

    def __init__(self, distribution: Distribution, reach: float, rough: bool) -> None:
        size, self._grid = (TILE, FAR_ROUGH_GRID) if rough else (3 * TILE, GRID)
        self.margins, self.reach = distribution.margins, reach
        self.edges, self.step = np.linspace(-reach, reach, size - 1, retstep=True)
        self.centres = np.append(self.edges - self.step / 2, reach + self.step / 2)
        self._widths = Span(np.append(-np.inf, self.edges), np.append(self.edges, np.inf)).width
        dependence = distribution.dependence
        if not distribution.is_average:
            self.masses = self._cells(dependence.copulas[0])
            return
        shape = size - 1, len(dependence.weights)
        cuts = [np.broadcast_to(local_logits(own, self.edges), shape).T for own in self.margins]
        self.masses = np.zeros((size, size))
        for copula, own in dependence.each():
            cells = self._cells(copula)
            for some in np.array_split(own, -(-len(own) // _CONDITIONS_AT_ONCE)):
                self.masses += self._recut(
                    cells, cuts[0][some], cuts[1][some], dependence.weights[some]
                )

    def _cells(self, copula: Copula) -> Cells:
        density = np.exp(log_density_on(copula, self.centres, self.centres, self._grid))
        if not np.isfinite(density).all():
            raise InputError(f"The density of {copula!r} is not finite. Run wc.check on it.")
        masses = np.maximum(density * np.outer(self._widths, self._widths), _TINY)
        for _ in range(3):  # Restoring the margins removes most of the midpoints' error.
            masses *= (self._widths / masses.sum(axis=1))[:, None]
            masses *= self._widths / masses.sum(axis=0)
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
    def log_above(self) -> Cells:
        """Of the mass above each pair of edges."""
        return np.log(self.masses[::-1, ::-1].cumsum(0).cumsum(1)[::-1, ::-1][1:, 1:] + _TINY)

    @functools.cached_property
    def log_density(self) -> Cells:
        """In users' units, at the centres of the inner cells."""
        from scipy.ndimage import gaussian_filter1d

        logs = []
        for margin in self.margins:
            widths = np.abs(np.diff(values_at(margin, self.edges)))
            if not isinstance(margin, ScipyMargin) or not widths[np.abs(self.edges[1:]) < 3].all():
                # An atom has no width, so it is spread over a small part of the usual range.
                least = _ATOM_WIDTH * widths[np.abs(self.edges[1:]) < 4].sum() * self._widths[1:-1]
                widths = np.maximum(
                    gaussian_filter1d(widths, _SMOOTHING / self.step, mode="nearest"), least
                )
            logs.append(np.log(np.maximum(widths, 1e-30)))
        return np.log(self.masses[1:-1, 1:-1] + _TINY) - logs[0][:, None] - logs[1]

    def read(self, table: Cells, logits: Floats) -> Floats:
        """A table at the edges or at the inner centres, between its entries."""
        from scipy.ndimage import map_coordinates

        return map_coordinates(
            table, logits.T / self.step + (len(table) - 1) / 2, order=1, mode="nearest"
        )

    def conditional_quantiles(self, x: Floats, levels: Floats) -> Floats:
        """The logit of y at which P(Y ≤ y | x) has the logit `levels`."""
        below, above = (
            self.masses.cumsum(axis=1)[:, :-1],
            self.masses[:, ::-1].cumsum(axis=1)[:, -2::-1],
        )
        logits, place = (
            np.log(below + _TINY) - np.log(above + _TINY),
            (x - self.centres[0]) / self.step,
        )
        rows = place.astype(int).clip(0, len(logits) - 2)
        first, second = (
            np.array(
                [
                    np.interp(level, logits[row], self.edges)
                    for level, row in zip(levels, own, strict=True)
                ]
            )
            for own in (rows, rows + 1)
        )
        return first + (place - rows) * (second - first)


def level_below(values: Floats, masses: Floats, probability: float) -> float:
    """The value that cells with this much mass in all lie below."""
    order = np.argsort(values, axis=None)
    ordered = masses.ravel()[order]
    # Cells of one value, as along a ridge, are half in and half out together.
    distinct, first = np.unique(values.ravel()[order].round(9), return_index=True)
    ordered = np.add.reduceat(ordered, first)
    return float(np.interp(probability, ordered.cumsum() - ordered / 2, distinct))


class Surface:
    """A distribution and its lattices. A `rough` one, for a replicate, has about two digits."""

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
            return np.exp(lattice.read(lattice.log_above, logits))
        return quadrant_mass(self.distribution.dependence.copulas[0], logits, UPPER)
