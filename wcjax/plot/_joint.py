"""Plots of a joint model's data and its return curves."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._copulas.inputs import as_points
from .._joint.model import JointModel, record_of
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
    ax: Axes | None = None,
) -> Axes:
    """Return curves over the data. `periods` are in years if given the rows `per_year`."""
    require(joint, JointModel, "fit_joint")
    rate, unit = (1.0, "rows") if per_year is None else (per_year, "years")
    listed = periods if isinstance(periods, Iterable) else [periods]
    curves = {period: joint.return_curve(period, per_year=rate, points=25) for period in listed}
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
