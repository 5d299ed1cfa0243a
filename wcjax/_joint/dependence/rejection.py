"""Draws from any rectangle of a copula, however rare.

It is filled by rejection, under a ceiling that is level on small cells. The ceiling is checked at
every proposal, and if it fails it is raised and the draws start again.
"""

import numpy as np

from ..._arrays import Floats, expit
from ..._copulas.base import Copula
from ..._copulas.evaluation.star_scale import log_density_at, log_density_on
from ..._errors import InputError
from ..._numerics.spans import LARGEST_LOGIT, Span

_STEP, _MOST_CELLS = 0.2, 767
_BEYOND = 28  # Logits past the farthest bound. They leave out about 1e-12 of the mass.
_SLACK, _MOST_PROPOSALS, _RAREST_KEPT = 0.1, 2**20, 1e-4


def draw_in_rectangles(
    copula: Copula, ends: Floats, kind: np.ndarray, generator: np.random.Generator
) -> Floats:
    """Logits for each of `kind`, which numbers the rectangles on the last axis of `ends`."""
    reach = min(np.abs(ends[np.isfinite(ends)]).max(initial=0.0) + _BEYOND, LARGEST_LOGIT)
    ends, edges = ends.clip(-reach, reach), []
    for low, high in ends:
        count = int(np.clip((high.max() - low.min()) / _STEP, 1, _MOST_CELLS))
        edges.append(np.linspace(low.min(), high.max(), count + 1))
    corners = log_density_on(copula, edges[0], edges[1])
    ceiling = (
        np.max([corners[1:, 1:], corners[:-1, 1:], corners[1:, :-1], corners[:-1, :-1]], 0) + _SLACK
    )
    order, counts = np.argsort(kind, kind="stable"), np.bincount(kind)
    kept: list[Floats] = []
    while len(kept) < len(counts):
        i = len(kept)
        found, excess = _rejection(copula, edges, ceiling, ends[..., i], counts[i], generator)
        if excess > 0:
            ceiling, kept = ceiling + excess + _SLACK, []
        else:
            kept.append(found)
    return np.vstack(kept)[np.argsort(order)]


def _rejection(
    copula: Copula,
    edges: list[Floats],
    ceiling: Floats,
    box: Floats,
    n: int,
    generator: np.random.Generator,
) -> tuple[Floats, float]:
    """n logits in one rectangle, and by how much the log-density broke the ceiling, if it did."""
    cells, spans = [], []
    for own, (low, high) in zip(edges, box, strict=True):
        first = int(np.searchsorted(own, low, "right").clip(1, len(own) - 1)) - 1
        cells.append(slice(first, max(int(np.searchsorted(own, high)), first + 1)))
        spans.append(Span(own[:-1], own[1:]).at(cells[-1]).within(Span(low, high)))
    ceiling, widths = ceiling[*cells], [span.width for span in spans]
    logs = ceiling + np.add.outer(*(np.log(np.maximum(own, 1e-320)) for own in widths))
    totals = np.exp(logs - logs.max()).cumsum()
    kept, tried = np.zeros((0, 2)), 0
    while len(kept) < n:
        if not np.isfinite(totals[-1]) or (len(kept) + 100) < _RAREST_KEPT * tried:
            raise InputError(f"{copula!r} cannot be sampled there. Use a less extreme condition.")
        count = min(
            int(1.3 * (n - len(kept)) * (tried + 2) / (len(kept) + 1)) + 32, _MOST_PROPOSALS
        )
        chosen = np.unravel_index(
            np.searchsorted(totals, totals[-1] * generator.random(count)), logs.shape
        )
        points = np.empty((count, 2))
        for axis, (span, width, place) in enumerate(zip(spans, widths, chosen, strict=True)):
            share, (low, high) = generator.random(count), span.at(place)
            below, above = (
                expit(low) + share * width[place],
                expit(-high) + (1 - share) * width[place],
            )
            points[:, axis] = np.log(below) - np.log(above)
        gaps = log_density_at(copula, points) - ceiling[chosen]
        if gaps.max() > 0:
            return kept, float(gaps.max())
        kept, tried = (
            np.vstack([kept, points[np.log(generator.random(count)) < gaps]]),
            tried + count,
        )
    return kept[:n], 0.0
