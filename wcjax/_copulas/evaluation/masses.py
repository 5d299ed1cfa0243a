"""Masses and conditionals, each from the smallest table that is accurate enough for it."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays import Floats
from ..._numerics.quadrature import GRADED_NODES
from ..._numerics.spans import LARGEST_LOGIT, Span
from ..._numerics.stacked import aligned
from ..._runtime.pytrees import namespace, select
from ..._runtime.rowwise import in_lanes
from ..formulas import Formulas
from .star_margins import GRID
from .star_scale import ROUGH_GRID, TILE, kept_by_value, scale_of
from .table import CopulaTable

# Relative errors, by a table's own cautious estimate. A replicate needs only three digits.
EXACT, ROUGH = 1e-7, 2e-4

_SIZES = (TILE, 128, 256, 512, 1024, 2048)  # Nodes a side.
_ROUGH_NODES = 14
_ROWS_AT_ONCE, _NODES_AT_ONCE = 4096, 2**22
_FEW_ROWS = 8
_CONDITIONAL_ERROR, _CONDITIONAL_REACH = 1e-6, 19  # In the logit; and in logits past the points.
_CDF_REACH = 18
_ORDINARY = Span(0.0, 1.0)  # It stands in for a span that needs no work.


def rectangle_masses(
    copulas: Formulas, u: Span, v: Span, tolerance: float = EXACT, *, summed: bool = False
) -> Any:
    """P(U in u, V in v), with its relative precision kept however small it is. All may be traced.

    A rectangle that no table serves gets an integral of its own. The spans' first axis is that of
    `copulas`. If they are to be `summed` along their last, the `tolerance` is that of the sum.
    """
    copulas, u_sign, v_sign = copulas._unrotated()
    xp = namespace(copulas, u, v)
    ends = xp.broadcast_arrays(*u.times(u_sign), *v.times(v_sign))
    u, v, shape = Span(*ends[:2]), Span(*ends[2:]), ends[0].shape
    ceiling = xp.minimum(u.width, v.width)
    is_open = (ceiling > 0) & ~u.is_whole & ~v.is_whole
    if xp is np and not is_open.any():
        return ceiling
    scale = scale_of(copulas, ROUGH_GRID if tolerance >= ROUGH else GRID)
    spans = [
        scale.moved_span(axis, own.where(is_open, _ORDINARY)) for axis, own in enumerate((u, v))
    ]
    nodes = _ROUGH_NODES if tolerance >= ROUGH else GRADED_NODES

    def integrated(places: tuple[np.ndarray, ...]) -> Any:
        return _integrated((select(copulas, places[0]), *(own.at(places) for own in spans)), nodes)

    if xp is np:
        masses = tabulated_masses(copulas, spans, is_open, tolerance, summed)
        if (is_left := is_open & np.isnan(masses)).any():
            masses[is_left] = integrated(np.nonzero(is_left))
    else:  # A table's size depends on its error, which a traced program cannot wait for.
        masses = integrated(np.nonzero(np.ones(shape))).reshape(shape)
    masses = masses * xp.exp(-aligned(scale.log_constant, masses))
    # Rounding must not take a mass past that of either side.
    return xp.where(is_open & ~(masses > ceiling), masses, ceiling)


@in_lanes
def _integrated(copula: Formulas, u: Span, v: Span, nodes: int) -> Float[Array, ""]:
    return jnp.exp(copula._log_star_mass(u, v, nodes))


def tabulated_masses(
    copulas: Formulas, spans: Sequence[Span], wanted: np.ndarray, tolerance: float, summed: bool
) -> Floats:
    """Of K c*, for the rectangles that are `wanted`. NaN where no table is accurate enough."""
    terms, left = wanted.shape[-1] if summed else 1, wanted.reshape(len(wanted), -1).copy()
    spans = [Span(*np.reshape(span, (2, *left.shape))) for span in spans]
    masses, at_least = np.full(left.shape, np.nan), np.zeros(left.shape)
    # A rectangle's own integral has some hundreds of lines, and must be compiled besides.
    worth = copulas._line_cost * (400 if tolerance >= ROUGH else 1600)
    for size, rows in _refinements(left, worth, 256 if _is_kept(left.shape) else TILE):
        u, v = (span.at(rows) for span in spans)
        # Weak dependence spreads a far corner's mass out, so a larger table also reaches further.
        windows = _windows([u, v], left[rows], 2 * math.log2(size) - 8 - math.log(tolerance))
        table = _table(select(copulas, rows[0][:, 0]), windows, size, _is_kept(left.shape))
        found, errors = _in_parts(table.masses, u, v)
        at_least[rows] = np.fmax(np.where(left[rows], found - errors, 0.0), at_least[rows])
        mean_term = at_least.reshape(len(left), -1, terms).mean(axis=-1).repeat(terms, axis=-1)
        allowed = tolerance * np.maximum(found, mean_term[rows])
        is_sound = left[rows] & (errors <= allowed) & (allowed > 1e-260)
        masses[rows] = np.where(is_sound, found.clip(0), masses[rows])
        left[rows] &= ~is_sound
    return masses.reshape(wanted.shape)


def tabulated_conditionals(
    copula: Formulas, x: Floats, free: Floats, inverse: bool, tolerance: float = _CONDITIONAL_ERROR
) -> Floats:
    """`_conditional` or its inverse, to within `tolerance` in the logit of the probability.

    It is NaN where no table is accurate enough, and everywhere if the points are too few for one.
    """
    copulas, x_sign, y_sign = select(copula, None)._unrotated()
    answers, left = np.full((1, len(x)), np.nan), np.ones((1, len(x)), bool)
    worth = copulas._line_cost * (256 if inverse else 32) if tolerance < np.inf else 512**2
    for size, rows in _refinements(left, worth, 512):
        scale = scale_of(copulas)
        s, t = scale.moved(0, x_sign * x[rows[1]])[0], y_sign * free[rows[1]]
        t = t if inverse else scale.moved(1, t)[0]
        reach = np.abs([s, t]).max(axis=(0, 2)) + _CONDITIONAL_REACH
        windows = [Span(s.min(axis=1) - 0.01, s.max(axis=1) + 0.01), Span(-reach, reach)]
        table = CopulaTable(copulas, windows, size)
        found, errors = _in_parts(table.conditional_inverse if inverse else table.conditional, s, t)
        found = scale.moved_back(1, found) if inverse else found
        answers[rows] = np.where(np.fmin(errors, np.inf) <= tolerance, y_sign * found, np.nan)
        left[rows] = np.isnan(answers[rows])
    return answers[0]


def cdf_on(copula: Formulas, x: Floats, y: Floats, tolerance: float) -> Floats:
    """The cdf at every pair of these logits, to about this absolute error.

    It needs none of the programs for a blend's margins, so it adds little to a first fit.
    """
    copulas, everything = select(copula._for_grid(), None), [(-_CDF_REACH, _CDF_REACH)] * 2
    for size in _SIZES[1:4]:
        cdf, error = _table_between(copulas, everything, size).cdf_on(x, y)
        if error <= tolerance:
            break
    return cdf


def _refinements(left: np.ndarray, worth: float, smallest: int) -> Iterator[tuple[int, Any]]:
    """Each size of table to try, and an index of the copulas and the rows that are still `left`.

    They stop when none is left, or a table would cost more than its rows' own integrals, each of
    which is `worth` so many of its nodes.
    """
    for size in _SIZES[_SIZES.index(smallest) :]:
        copulas, rows = np.flatnonzero(left.any(axis=1)), np.flatnonzero(left.any(axis=0))
        if not len(rows) or left.sum() * worth < len(copulas) * size**2:
            return
        # Reading many rows costs more than a small table saves.
        if size >= min(8 * math.sqrt(len(rows)), 512):
            for some in np.array_split(copulas, math.ceil(len(copulas) * size**2 / _NODES_AT_ONCE)):
                yield size, np.ix_(some, rows)


def _windows(spans: Sequence[Span], wanted: np.ndarray, beyond: float) -> list[Span]:
    """For each copula, the least that holds its wanted spans. Where those run on, it stops so many
    logits `beyond` the farthest of their nearest corners."""
    corners = np.abs([np.clip(0.0, *span) for span in spans]).max(axis=0)
    reach = np.minimum(corners.max(axis=1, where=wanted, initial=0), LARGEST_LOGIT) + beyond
    return [
        Span(
            np.maximum(span.low.min(axis=1, where=wanted, initial=np.inf), -reach),
            np.minimum(span.high.max(axis=1, where=wanted, initial=-np.inf), reach),
        )
        for span in spans
    ]


def _is_kept(rows: tuple[int, ...]) -> bool:
    """One copula's table for many rows is likely to be wanted again, as by a root search."""
    return rows[0] == 1 and rows[1] > _FEW_ROWS


def _table(copulas: Formulas, windows: list[Span], size: int, is_kept: bool) -> CopulaTable:
    """The windows of one that is kept are rounded outwards, so that it serves other rows too."""
    if not is_kept:
        return CopulaTable(copulas, windows, size)
    rounded = ((8 * math.floor(low[0] / 8), 8 * math.ceil(high[0] / 8)) for low, high in windows)
    return _kept_table(copulas, tuple(rounded), size)


def _table_between(copulas: Formulas, ends: Sequence[tuple[int, int]], size: int) -> CopulaTable:
    return CopulaTable(copulas, [Span(*np.array(pair, float)[:, None]) for pair in ends], size)


_kept_table = kept_by_value(_table_between, 8)


def _in_parts(read: Callable[..., Any], *columns: Any) -> Floats:
    """Values and their errors, so many rows at a time that memory stays bounded."""
    count = jax.tree.leaves(columns)[0].shape[1]
    parts = (np.s_[:, first : first + _ROWS_AT_ONCE] for first in range(0, count, _ROWS_AT_ONCE))
    with np.errstate(all="ignore"):  # What is not finite fails its check.
        return np.concatenate([read(*select(columns, part)) for part in parts], axis=-1)
