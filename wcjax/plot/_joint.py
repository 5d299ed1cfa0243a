"""Plots of a joint model's data, its return curves and its fit."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._copulas.inputs import as_points
from .._joint.misfit import compare
from .._joint.model import JointModel, distribution_of, record_of
from .._margins.tailed import GPDMargin
from ._axes import axes_or_new, label_axes, require, scatter, unit_square
from ._copulas import scale_labels


def data(joint: JointModel, *, ax: Axes | None = None) -> Axes:
    """The data in their own units, with the thresholds of the GPD tails."""
    require(joint, JointModel, "fit_joint")
    ax = axes_or_new(ax)
    scatter(ax, record_of(joint).rows)
    for line, margin in zip((ax.axvline, ax.axhline), joint.margins.values(), strict=True):
        if isinstance(margin, GPDMargin):
            line(margin.threshold, color="C1", linestyle="--", linewidth=1)
    return label_axes(ax, *joint.names)


def uniform_data(joint_or_uv: Any, *, ax: Axes | None = None) -> Axes:
    """A joint model's data on the copula's scale, or any points of the unit square."""
    is_joint = isinstance(joint_or_uv, JointModel)
    points = joint_or_uv.uniform_data if is_joint else as_points(joint_or_uv, closed=True)
    ax = axes_or_new(ax)
    scatter(ax, np.reshape(points, (-1, 2)))
    return unit_square(ax, *scale_labels(joint_or_uv))


def return_curves(
    joint: JointModel,
    periods: float | Iterable[float],
    *,
    per_year: float | None = None,
    episodes: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Return curves over the data. `periods` are in years if given `per_year` or `episodes`."""
    require(joint, JointModel, "fit_joint")
    unit = "years between episodes" if episodes else "rows" if per_year is None else "years"
    curve_of = functools.partial(joint.return_curve, per_year=per_year, episodes=episodes)
    listed = periods if isinstance(periods, Iterable) else [periods]
    curves = {period: curve_of(period, points=25) for period in listed}
    ax = axes_or_new(ax)
    scatter(ax, record_of(joint).rows)
    for period, curve in curves.items():
        ax.plot(*curve.to_numpy().T, label=f"{period:,.10g}")
    # Above the axes, since the data and the curves fill every corner between them.
    ax.legend(
        title=f"return period ({unit})",
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        frameon=False,
    )
    return label_axes(ax, *joint.names)


def misfit(joint: JointModel, *, ax: Axes | None = None) -> Axes:
    """The record's count over the model's in each cell: red where the model expects too few.

    The cells narrow towards the ends, and are drawn equal. A region that `fit_joint` warned of is
    outlined. Colour elsewhere may be chance, above all if the rows are serially dependent.
    """
    from matplotlib.colors import LogNorm
    from matplotlib.patches import Rectangle

    require(joint, JointModel, "fit_joint")
    cuts, expected, observed, misfits = compare(distribution_of(joint), record_of(joint))
    ax = axes_or_new(ax)
    mesh = ax.pcolormesh(((observed + 1) / (expected + 1)).T, norm=LogNorm(1 / 4, 4), cmap="RdBu_r")
    label = "(observed + 1) / (expected + 1)"
    bar = ax.figure.colorbar(mesh, ax=ax, label=label, ticks=2.0 ** np.arange(-2, 3), format="%g")
    bar.minorticks_off()
    for event, _, _ in misfits:
        (left, right), (bottom, top) = (
            np.searchsorted([-np.inf, *own, np.inf], [side.lower, side.upper])
            for own, side in zip(cuts, event.intervals, strict=True)
        )
        ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, linewidth=2))
    for axis, own in zip((ax.xaxis, ax.yaxis), cuts, strict=True):
        axis.set_ticks(np.arange(1, len(own) + 1), [f"{cut:.10g}" for cut in own], size="small")
    ax.tick_params("x", labelrotation=90)
    return label_axes(ax, *joint.names)
