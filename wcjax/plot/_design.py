"""Plots of return curves and design contours."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._arrays import Floats
from .._assessment.bootstrap.result import Bootstrap, Estimate, outlined
from .._assessment.fitted_model import assessed_model
from .._joint.model import JointModel
from .._joint.outlines.contours import Method
from .._joint.outlines.return_curves import Kind
from .._joint.parts import periods_of, record_of
from .._joint.return_periods import counts_episodes
from ._axes import axes_or_new, label_axes, legend_above, require, scatter


def return_curves(
    joint: JointModel | Bootstrap,
    periods: float | Iterable[float],
    *,
    per_year: float | None = None,
    episodes: Any = None,
    kind: Kind = "and",
    ax: Axes | None = None,
) -> Axes:
    """Return curves over the data, with a dot on each design event. A bootstrap adds 95% bands.

    `periods` are in years if given `per_year` or `episodes`.
    """
    model, listed = model_of(joint), _listed(periods)
    outlines = [periods_of(model).curve(period, per_year, 25, episodes, kind) for period in listed]
    unit = (
        "years between episodes"
        if counts_episodes(episodes)
        else "rows"
        if per_year is None
        else "years"
    )
    curves = dict(zip(listed, outlined(joint, outlines), strict=True))
    return draw_outlines(model, curves, f"return period ({unit})", runs_on=kind != "and", ax=ax)


def contours(
    joint: JointModel | Bootstrap,
    years: float | Iterable[float],
    *,
    method: Method = "iform",
    per_year: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Design contours over the data. A bootstrap adds 95% bands."""
    model, listed = model_of(joint), _listed(years)
    outlines = [periods_of(model).contour(own, per_year, 181, method) for own in listed]
    curves = dict(zip(listed, outlined(joint, outlines), strict=True))
    name = "highest-density" if method == "density" else method.upper()
    return draw_outlines(model, curves, f"{name} contour (years)", ax=ax)


def draw_outlines(
    joint: JointModel,
    curves: Mapping[Any, Estimate],
    title: str,
    *,
    runs_on: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """`runs_on` is for curves whose arms have no end, so that their bands should not have one."""
    ax = axes_or_new(ax)
    scatter(ax, record_of(joint).rows)
    for period, (curve, inner, outer) in curves.items():
        (line,) = ax.plot(*curve.to_numpy().T, label=f"{period:,.10g}")
        if inner is not None:
            edges = [inner.to_numpy(), outer.to_numpy()]
            if runs_on:
                x, y = _far_corner(joint, curves.values())
                edges = [np.vstack([[own[0, 0], y], own, [x, own[-1, 1]]]) for own in edges]
            around = np.vstack([edges[1], edges[0][::-1]])
            ax.fill(*around.T, color=line.get_color(), alpha=0.16, linewidth=0)
        if event := curve.attrs.get("design_event"):
            ax.scatter(*event.values(), color=line.get_color(), edgecolors="black", zorder=3)
    legend_above(ax, title)
    return label_axes(ax, *joint.names)


def _far_corner(joint: JointModel, bands: Iterable[Estimate]) -> Floats:
    """A little beyond every band, at the extreme end of both variables."""
    points = np.vstack([edge.to_numpy() for band in bands for edge in band])
    low, high = points.min(axis=0), points.max(axis=0)
    is_upper = [margin.tail == "upper" for margin in joint.margins.values()]
    return np.where(is_upper, high + (high - low) / 10, low - (high - low) / 10)


def model_of(given: JointModel | Bootstrap) -> JointModel:
    model = assessed_model(given) if isinstance(given, Bootstrap) else given
    require(model, JointModel, "fit_joint")
    return model


def _listed(periods: float | Iterable[float]) -> list[float]:
    return list(periods) if isinstance(periods, Iterable) else [periods]
