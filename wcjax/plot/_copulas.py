"""Plots of a copula. Each takes a copula, a fit result or a joint model."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._arrays import expit
from .._copulas.base import Copula
from .._copulas.blend.copula import WeightedCopula
from .._copulas.blend.weights import Weight
from .._copulas.evaluation.star_scale import log_density_on, scale_of
from .._errors import InputError
from .._inference.result import FitResult
from .._joint.model import JointModel
from .._runtime.pytrees import select
from ._axes import axes_or_new, scatter, unit_square

# Closer together near the edges, where a density changes fastest.
_NODES = (1 - np.cos(np.pi * (np.arange(64) + 0.5) / 64)) / 2
_LOGITS = np.log(_NODES / (1 - _NODES))
_DENSITY_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9, 1.1, 1.33, 2, 4, 10)


def density(model: Any, *, ax: Axes | None = None) -> Axes:
    """Contours of the copula's density: red where it is above 1, that of independence."""
    from matplotlib.colors import LogNorm

    values = np.exp(log_density_on(_copula(model), _LOGITS, _LOGITS)).T
    ax = axes_or_new(ax)
    filled = ax.contourf(
        _NODES,
        _NODES,
        np.clip(values, 0.01, 100),
        levels=_DENSITY_LEVELS,
        norm=LogNorm(0.1, 10),
        cmap="RdBu_r",
        extend="both",
    )
    ax.figure.colorbar(
        filled, ax=ax, label="density", ticks=(0.1, 0.25, 0.5, 1, 2, 4, 10), format="%g"
    )
    return unit_square(ax, *scale_labels(model))


def weight(model: Any, *, ax: Axes | None = None) -> Axes:
    """The weight π given to the tail copula. A weight on its own will do as `model`.

    For a blend the axes are the copula's uniform scale, so the plot lines up with the data's. For
    a weight on its own they are its arguments.
    """
    if isinstance(model, Weight):
        function, sides = model, [_NODES, _NODES]
    else:
        function, scale = _blend(model).weight, scale_of(select(_blend(model), None))
        sides = [expit(scale.moved(axis, _LOGITS[None])[0][0]) for axis in (0, 1)]
    values = np.asarray(function(*np.meshgrid(*sides)))
    ax = axes_or_new(ax)
    filled = ax.contourf(_NODES, _NODES, values, levels=np.linspace(0, 1, 11), cmap="Oranges")
    ax.figure.colorbar(filled, ax=ax, label="weight of the tail, π")
    return unit_square(ax, *scale_labels(model))


def components(model: Any, *, n: int = 2000, seed: int = 0, ax: Axes | None = None) -> Axes:
    """A sample from a blend, coloured by the copula that each point came from."""
    points, from_tail = map(np.asarray, _blend(model).sample_with_components(seed, n))
    ax = axes_or_new(ax)
    for rows, role, colour in ((~from_tail, "body", "C0"), (from_tail, "tail", "C1")):
        scatter(ax, points[rows], color=colour, alpha=0.8, label=f"{role} ({rows.mean():.0%})")
    ax.legend(loc="lower left", markerscale=2, framealpha=0.95)
    return unit_square(ax, *scale_labels(model))


def scale_labels(model: Any) -> list[str]:
    if not isinstance(model, JointModel):
        return ["u", "v"]
    return [
        f"{name} ({'reversed ' * (margin.tail == 'lower')}uniform scale)"
        for name, margin in model.margins.items()
    ]


def _copula(model: Any) -> Copula:
    if not isinstance(model, Copula | FitResult | JointModel):
        raise InputError(f"Give a copula, a fit or a joint model; got {type(model).__name__}.")
    return model if isinstance(model, Copula) else model.copula


def _blend(model: Any) -> WeightedCopula:
    if not isinstance(copula := _copula(model), WeightedCopula):
        raise InputError(f"This plot needs a blend, and {copula.name} is a single copula.")
    return copula
