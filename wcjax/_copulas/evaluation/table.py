"""One table of a pair's mass, which gives rectangles, conditionals and their inverses.

The density c* is found at the Gauss–Legendre nodes of square cells, over the window that a question
needs. Each answer is read from the cells' polynomials, as a sum of masses and never as a
difference, so a small one keeps its digits. The polynomials' highest coefficients give its error.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._arrays import Floats
from ..._numerics.quadrature import NODES, PANEL, TO_LEGENDRE, WEIGHTS, panel_basis, share_below
from ..._numerics.roots import root_between
from ..._numerics.spans import Span, from_logit, log_odds
from ..._numerics.stacked import take
from ..formulas import Formulas
from .star_scale import star_density_on

_STRETCH = 6.0  # Panels are about equal within this many logits of the centre, and then widen.
# Two neighbouring coefficients, since a symmetry can hide one: first middling, then the highest.
_PROBES = TO_LEGENDRE[[PANEL - 6, PANEL - 5, PANEL - 2, PANEL - 1]] / WEIGHTS
_ONES = np.ones(PANEL)  # A product with these is several times quicker than a sum.
_FINE_STEPS = np.linspace(-1, 1, 257)[1:]


class Cover(NamedTuple):
    """How spans lie on the panels of one axis."""

    whole: Float[np.ndarray, "copulas spans panels"]  # 1 for a panel that a span holds entirely.
    # Up to two panels that a span cuts, with the share of each node's mass that it holds.
    parts: list[tuple[Int[np.ndarray, "copulas spans"], Float[np.ndarray, "copulas spans 16"]]]
    # How much a span takes of each panel's error: as a whole, and for being cut.
    touched: Float[np.ndarray, "copulas spans panels"]
    cut: Float[np.ndarray, "copulas spans panels"]
    overruns: Float[np.ndarray, "copulas spans 2"]  # Whether it passes each end of the window.


class Axis:
    """The panels of each copula's window, on one axis."""

    def __init__(self, window: Span, panels: int) -> None:
        centre = np.clip(0.0, *window)
        start, stop = np.arcsinh((np.array(window) - centre) / _STRETCH)
        self.edges = centre[:, None] + _STRETCH * np.sinh(
            np.linspace(start, stop, panels + 1, axis=1)
        )
        self.edges[:, 0], self.edges[:, -1] = window
        self.halves = np.diff(self.edges) / 2
        nodes = self.edges[:, :-1, None] + self.halves[..., None] * (1 + NODES)
        weights = self.halves[..., None] * WEIGHTS * from_logit(nodes) * from_logit(-nodes)
        self.nodes, self.weights = nodes.reshape(len(nodes), -1), weights.reshape(len(nodes), -1)

    def panel_of(self, z: Floats) -> np.ndarray:
        return (z[..., None] >= self.edges[:, None, 1:-1]).sum(axis=-1)

    def local(self, z: Floats, panel: np.ndarray) -> Floats:
        """Where z lies in a panel, from −1 to 1."""
        return np.clip((z - take(self.edges, panel)) / take(self.halves, panel) - 1, -1, 1)

    def cover(self, span: Span) -> Cover:
        starts, stops = self.edges[:, None, :-1], self.edges[:, None, 1:]
        lengths = np.minimum(span.high[..., None], stops) - np.maximum(span.low[..., None], starts)
        shares = lengths.clip(0) / (stops - starts)
        is_cut, parts = (shares > 0) & (shares < 1), []
        first, last = is_cut.argmax(-1), is_cut.shape[-1] - 1 - is_cut[..., ::-1].argmax(-1)
        for panel, is_used in ((first, is_cut.any(-1)), (last, is_cut.sum(-1) > 1)):
            if is_used.any():
                low, high = (share_below(self.local(end, panel)) for end in span)
                parts.append((panel, (high - low) * is_used[..., None]))
        overruns = np.stack([span.low < starts[..., 0], span.high > stops[..., -1]], axis=-1)
        touched, cut = np.minimum(3 * shares, 1), np.minimum(20 * shares, 1) * is_cut
        return Cover((shares == 1) * 1.0, parts, touched, cut, overruns * 1.0)

    def beyond(self, masses: Float[np.ndarray, "copulas panels 16 others"]) -> Floats:
        """The mass past each end, taken as that of two more logits like the outermost node's."""
        steps = self.halves[:, [0, -1], None] * WEIGHTS[0]
        return 2 * np.stack([masses[:, 0, 0], masses[:, -1, -1]], axis=1) / steps


class CopulaTable:
    """The mass of K c* for each of several copulas, over a window of its logits for each.

    Every array, given or returned, has a row for each copula.
    """

    def __init__(self, copulas: Formulas, windows: Sequence[Span], size: int) -> None:
        panels = size // PANEL
        self.x, self.y = x, y = [Axis(window, panels) for window in windows]
        masses = star_density_on(copulas, x.nodes, y.nodes) * x.weights[:, :, None]
        masses *= y.weights[:, None, :]
        cells = (len(masses), panels, PANEL, panels, PANEL)
        self._masses = masses.reshape(cells)
        # By a node of one axis and a panel of the other, and then by a panel of each.
        self._by_x = (masses.reshape(-1, PANEL) @ _ONES).reshape(cells[:4])
        strips = masses.reshape(*cells[:3], size)
        self._by_y = (_ONES @ strips).reshape(-1, panels, panels, PANEL).transpose(0, 2, 3, 1)
        self._cells = _ONES @ self._by_x

        along_x = np.abs(_PROBES @ strips).reshape(-1, panels, 4, panels, PANEL) @ _ONES
        along_y = _ONES @ np.abs(masses.reshape(-1, PANEL) @ _PROBES.T).reshape(*cells[:3], -1)
        self._cut_x, self._whole_x = _errors(*np.moveaxis(along_x, 2, 0))
        self._cut_y, self._whole_y = _errors(
            *np.moveaxis(along_y.reshape(-1, panels, panels, 4), 3, 0)
        )
        self._beyond_x, self._beyond_y = x.beyond(self._by_x), y.beyond(self._by_y)

    def masses(self, u: Span, v: Span) -> tuple[Floats, Floats]:
        """The mass of each rectangle, and its error."""
        x, y = self.x.cover(u), self.y.cover(v)
        copula, mass = np.arange(len(u.low))[:, None], np.vecdot(x.whole @ self._cells, y.whole)
        for own, other, strips in ((x, y, self._by_x), (y, x, self._by_y)):
            for panel, shares in own.parts:
                mass += np.vecdot(_weighed(shares, strips[copula, panel]), other.whole)
        for i, in_x in x.parts:
            for j, in_y in y.parts:
                mass += np.vecdot(_weighed(in_x, self._masses[copula, i, :, j]), in_y)
        along_x = x.cut @ self._cut_x + x.overruns @ self._beyond_x
        along_y = y.cut @ self._cut_y.swapaxes(1, 2) + y.overruns @ self._beyond_y
        along_x += x.touched @ (self._whole_x + self._whole_y)
        return mass, np.vecdot(along_x, y.touched) + np.vecdot(along_y, x.touched)

    def cdf_on(self, x: Floats, y: Floats) -> tuple[Floats, float]:
        """The first copula's cdf at every pair of its own logits, and its absolute error.

        The window must hold nearly all of the mass, as the margins are the table's own.
        """
        readers, total = [], self._cells[0].sum()
        for logits, strips in ((x, self._by_x[0]), (y, self._by_y[0])):
            margin, panels = strips.sum(axis=-1) / total, np.arange(len(strips))
            within, sums = margin @ share_below(_FINE_STEPS).T, margin.sum(axis=1)
            below = np.clip(within + (sums.cumsum() - sums)[:, None], 1e-15, 1 - 1e-15).ravel()
            rising = np.maximum.accumulate(log_odds(below, 1 - below))
            places = np.interp(logits, rising, (2 * panels[:, None] + _FINE_STEPS).ravel())
            shares = share_below(np.clip(places[:, None] - 2 * panels, -1, 1))
            readers.append(shares.reshape(len(logits), -1))
        masses = self._masses[0].reshape(readers[0].shape[1], -1) / total
        error = (self._whole_x + self._whole_y).sum() + self._cut_x.sum(axis=2).max()
        return readers[0] @ masses @ readers[1].T, error / total

    def conditional(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The logit of P(Y ≤ y | X = x) under the first copula, and its error."""
        panel = self.y.panel_of(y)
        sides, error_of = self._split_lines(x, lambda _: panel[0])
        below, above = sides(self.y.local(y, panel)[0])
        return log_odds(below, above)[None], error_of(below, above)[None]

    def conditional_inverse(self, x: Floats, level: Floats) -> tuple[Floats, Floats]:
        """The y at which `conditional` is `level`, and the error of that level."""
        panel, (p, q) = np.empty(x.shape, int), from_logit(np.vstack([level, -level]))

        def panel_of_root(at_edges: Floats) -> np.ndarray:
            panel[0] = (at_edges < level.T).sum(axis=1)
            return panel[0]

        def excess(local: Floats) -> Floats:
            below, above = sides(local)
            return (below / p - above / q) / (below + above)

        sides, error_of = self._split_lines(x, panel_of_root)
        local = root_between(excess, -np.ones(len(p)), np.ones(len(p)), 1e-10)
        y = take(self.y.edges, panel) + take(self.y.halves, panel) * (1 + local)
        return y, error_of(*sides(local))[None]

    def _split_lines(
        self, x: Floats, choose_panel: Callable[[Floats], np.ndarray]
    ) -> tuple[Callable[[Floats], tuple[Floats, Floats]], Callable[[Floats, Floats], Floats]]:
        """The density along each x, cut within a panel chosen from the logits at the inner edges.

        The first function gives the masses below and above a point of that panel, and the second
        the error of their logit.
        """
        i = self.x.panel_of(x)
        i, weights = i[0], panel_basis(self.x.local(x, i)[0]) / WEIGHTS
        before, after = _on_either_side(_weighed(weights, self._by_x[0, i]))
        rows, j = np.arange(len(i)), choose_panel(log_odds(before[:, 1:], after[:, :-1]))
        nodes, before, after = (
            _weighed(weights, self._masses[0, i, :, j]),
            before[rows, j],
            after[rows, j],
        )
        # A value of a polynomial is about ten times as far out as its integral up to a point.
        errors = 10 * self._cut_x[0] + 2 * self._whole_y[0]
        own, (error_below, error_above) = errors + self._cut_y[0], _on_either_side(errors)
        error_below = error_below[i, j] + own[i, j] + self._beyond_y[0, 0, i]
        error_above = error_above[i, j] + own[i, j] + self._beyond_y[0, 1, i]

        def sides(local: Floats) -> tuple[Floats, Floats]:
            shares = share_below(local)
            return before + np.vecdot(nodes, shares), after + np.vecdot(nodes, 1 - shares)

        def error_of(below: Floats, above: Floats) -> Floats:
            return error_below / np.maximum(below, 0) + error_above / np.maximum(above, 0)

        return sides, error_of


def _weighed(weights: Floats, patches: Floats) -> Floats:
    """The weighted sum of each patch's 16 rows."""
    return (weights[..., None, :] @ patches)[..., 0, :]


def _on_either_side(values: Floats) -> tuple[Floats, Floats]:
    """The sums of all the earlier entries in each row, and of all the later ones."""
    later = np.tri(values.shape[1], k=-1)
    return values @ later.T, values @ later


def _errors(*sizes: Floats) -> tuple[Floats, Floats]:
    """Each cell's error along one axis, when it is cut and when it is whole, from its `_PROBES`.

    A cut cell is as good as its polynomial. The whole is exact to twice that degree, so it gains
    as much again as the coefficients are seen to fall.
    """
    middling, highest = sizes[0] + sizes[1], sizes[2] + sizes[3]
    fall = np.minimum(highest / (middling + 1e-300), 1.0)
    return highest * np.sqrt(fall) / 10, highest * fall**3
