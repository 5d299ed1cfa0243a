"""Plots of a joint model's data, its return curves and its diagnostics."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._analysis.diagnostics import Diagnostics
from .._analysis.joint import JointModel
from .._analysis.margins import GPDMargin
from .._copulas.inputs import as_points
from .._errors import InputError
from ._axes import DATA_COLOUR, axes_or_new, label_axes, scatter, unit_square
from ._copulas import scale_labels


def data(joint: JointModel, *, ax: Axes | None = None) -> Axes:
    """The data in their own units, with the thresholds of the GPD tails."""
    _require(joint, JointModel, "fit_joint")
    ax = axes_or_new(ax)
    scatter(ax, joint._rows)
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
    _require(joint, JointModel, "fit_joint")
    rate, unit = (1.0, "rows") if per_year is None else (per_year, "years")
    listed = periods if isinstance(periods, Iterable) else [periods]
    curves = {period: joint.return_curve(period, per_year=rate, points=25) for period in listed}
    ax = axes_or_new(ax)
    scatter(ax, joint._rows)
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


def chi(diagnostics: Diagnostics, *, ax: Axes | None = None) -> Axes:
    """The data's χ(r) with its bootstrap band, and each model's."""
    return _curves(diagnostics, "chi", "χ(r)", ax)


def eta(diagnostics: Diagnostics, *, ax: Axes | None = None) -> Axes:
    """The data's η(r) with its bootstrap band, and each model's."""
    return _curves(diagnostics, "eta", "η(r)", ax)


def _curves(diagnostics: Diagnostics, measure: str, label: str, ax: Axes | None) -> Axes:
    _require(diagnostics, Diagnostics, "diagnose")
    table, ax = getattr(diagnostics, measure), axes_or_new(ax)
    r, band = table.index, f"{diagnostics._level:.0%} band"
    ax.fill_between(r, table["lower"], table["upper"], color="0.88", linewidth=0, label=band)
    ax.plot(r, table["empirical"], ".", color=DATA_COLOUR, label="data", zorder=3)
    for place, name in enumerate(diagnostics.models):
        ax.plot(r, table[name], label=name, linewidth=1 if place else 2)
    ax.set_xlim(0, 1)
    ax.legend(fontsize="small", frameon=False)
    return label_axes(ax, "r", label)


def _require(value: Any, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"This plot takes the result of wc.{maker}; got {type(value).__name__}.")
