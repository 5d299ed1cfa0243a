"""Closed design contours, on the logit scale."""

import math
from statistics import NormalDist
from typing import Literal

import numpy as np

from ..._arrays import Floats
from .lattice import Surface, level_below

Method = Literal["iform", "isorm", "density"]


def contour_logits(surface: Surface, method: Method, probability: float, points: int) -> Floats:
    """The last point repeats the first."""
    if method == "density" and (stack := surface.distribution.stack):
        each = (Surface(surface.distribution[i], rough=True) for i in range(*stack))
        return np.array([_densest(replicate, probability, points) for replicate in each])
    if method == "density":
        return _densest(surface, probability, points)
    from scipy.special import log_ndtr

    radius = (
        -NormalDist().inv_cdf(probability)
        if method == "iform"
        else math.sqrt(-2 * math.log(probability))
    )
    angles = np.linspace(0, 2 * np.pi, points - 1, endpoint=False)
    scores = radius * np.array([np.cos(angles), np.sin(angles)])
    x, levels = log_ndtr(scores) - log_ndtr(-scores)
    y = surface.lattice(probability).conditional_quantiles(x, levels)
    return np.stack(np.broadcast_arrays(x, y), axis=-1)[..., np.arange(points) % len(x), :]


def _densest(surface: Surface, probability: float, points: int) -> Floats:
    """The outline of the densest region that leaves out this much, or the hull of its parts."""
    from contourpy import contour_generator

    lattice = surface.lattice(probability)
    masses, (in_x, in_y) = lattice.masses[1:-1, 1:-1], np.log(lattice.unit_widths)
    log_density = np.log(masses + 1e-300) - in_x[:, None] - in_y
    level = level_below(log_density, masses, probability)
    heights = np.pad(log_density, 1, constant_values=level - 50)
    loops = contour_generator(
        lattice.centres, lattice.centres, heights.T, line_type="Separate"
    ).lines(level)
    outline = _outline([np.asarray(loop) for loop in loops], surface, probability)
    values = surface.distribution.values(outline)
    steps = np.linalg.norm(np.diff(values, axis=0) / (np.ptp(values, axis=0) + 1e-300), axis=1)
    along = np.append(0.0, np.cumsum(steps + 1e-12))
    found = np.column_stack(
        [np.interp(np.linspace(0, along[-1], points), along, own) for own in outline.T]
    )
    return np.vstack([found[:-1], found[:1]])


def _outline(loops: list[Floats], surface: Surface, probability: float) -> Floats:
    """Islands that hold a small part of the mass left out are ignored, as are holes."""
    from matplotlib.path import Path
    from scipy.spatial import ConvexHull

    lattice = surface.lattice(probability)
    if len(loops) > 1:
        cells = np.argwhere(lattice.masses > probability * 1e-5)
        inside = np.array([Path(loop).contains_points(lattice.centres[cells]) for loop in loops])
        masses = lattice.masses[*cells.T]
        main = int((inside @ masses).argmax())
        beyond = (inside & ~inside[main]) @ masses
        loops = [
            loops[main],
            *(own for own, m in zip(loops, beyond, strict=True) if m > probability / 4),
        ]
    if len(loops) == 1:
        return loops[0]
    hull = (points := np.vstack(loops))[ConvexHull(points).vertices]
    return np.vstack([hull, hull[:1]])
