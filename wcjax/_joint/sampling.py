"""Draws in users' units: from the whole model, or from any part of it, however rare.

A part is filled by rejection, under a ceiling that is level on small cells. The ceiling is checked
at every proposal, and if it fails it is raised and the draws start again.
"""

from typing import Any

import jax
import numpy as np

from .._arrays import Floats, expit
from .._copulas.base import Copula
from .._copulas.evaluation.star_scale import log_density_at, log_density_on
from .._copulas.inputs import as_key
from .._errors import InputError, warn
from .._events.regions import Region
from .._limits import MAX_DRAWS, checked_count
from .._margins.end_points import end_warnings
from .._margins.scales import from_logits, from_uniform
from .._margins.varying.margin import at_nodes
from .distribution import Dependence, Distribution
from .rectangles import LARGEST_LOGIT, Span

_STEP, _MOST_CELLS = 0.2, 767
_BEYOND = 28  # Logits past the farthest bound. They leave out about 1e-12 of the mass.
_SLACK, _MOST_PROPOSALS, _RAREST_KEPT = 0.1, 2**20, 1e-4


def draw(
    distribution: Distribution, seed_or_key: Any, n: int, given: Region | None = None
) -> Floats:
    dependence, margins = distribution.dependence, distribution.margins
    n = checked_count(n, "n", MAX_DRAWS, minimum=0)
    if given is None and not distribution.is_average:
        uv = np.asarray(dependence.copulas[0].sample(seed_or_key, n))
        return np.column_stack(list(map(from_uniform, map(at_nodes, margins), uv.T)))
    generator = np.random.default_rng(np.asarray(jax.random.key_data(as_key(seed_or_key))))
    if given is None:
        nodes = generator.choice(len(dependence.weights), n, p=dependence.weights)
        uv = draw_uniform(dependence, dependence.strata[nodes], generator)
        return np.column_stack(
            [from_uniform(at_nodes(m, nodes), u) for m, u in zip(margins, uv.T, strict=True)]
        )
    point, _ = distribution.condition(given)
    boxes = list(map(distribution.spans, given.pieces))
    masses = np.concatenate([distribution.masses(box, point) for box in boxes])
    kinds = generator.choice(len(masses), n, p=masses / masses.sum())
    ends, nodes = np.concatenate(boxes, axis=-1), kinds % len(dependence.weights)
    if point is not None:
        ends[point.axis, 1] = ends[point.axis, 0]
    logits = np.empty((n, 2))
    for copula, own in dependence.each(dependence.strata[nodes]):
        used, kind = np.unique(kinds[own], return_inverse=True)
        logits[own] = _within(copula, ends[..., used], kind, generator)
    values = np.column_stack(
        [from_logits(at_nodes(m, nodes), z) for m, z in zip(margins, logits.T, strict=True)]
    )
    if point is not None:
        values[:, point.axis] = point.value
    for margin, z in zip(margins, logits.T, strict=True) if n >= 100 else ():
        for message in end_warnings(margin, np.quantile(z, [0.05, 0.95])):
            warn(message)
    return values


def draw_uniform(
    dependence: Dependence, strata: np.ndarray, generator: np.random.Generator
) -> Floats:
    """One row from the copula of each of `strata`."""
    uv = np.empty((len(strata), 2))
    for copula, own in dependence.each(strata):
        uv[own] = copula.sample(int(generator.integers(2**63)), len(own))
    return uv


def _within(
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
        spans.append(Span(own[:-1], own[1:]).where(cells[-1]).within(Span(low, high)))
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
            share, (low, high) = generator.random(count), span.where(place)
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
