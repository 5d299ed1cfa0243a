"""Plots of a joint model's data, and of how well it fits them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._chronology import in_years
from .._copulas.inputs import as_points
from .._errors import InputError
from .._events.parser import variable_index
from .._joint.checks.quadrant_counts import compare
from .._joint.model import JointModel, pair_in
from .._joint.parts import distribution_of, record_of, unconditioned
from .._margins.pareto.margin import tails_of
from .._margins.scales import from_uniform
from .._margins.varying.margin import all_year_of, at_rows
from ._axes import axes_or_new, label_axes, legend_above, plain, require, scatter, unit_square
from ._copulas import scale_labels


def data(joint: JointModel, *, ax: Axes | None = None) -> Axes:
    """The data in their own units, with the thresholds of the GPD tails.

    A single variable is drawn against time.
    """
    require(joint, JointModel, "fit_joint")
    ax, record = axes_or_new(ax), record_of(joint)
    points, labels = record.rows, joint.names
    if len(labels) == 1:
        times = np.arange(len(record)) if record.dates is None else in_years(record.dates)
        points, labels = (
            np.column_stack([times, points]),
            ("row" if record.dates is None else "year", *labels),
        )
    scatter(ax, points)
    lines = (ax.axvline, ax.axhline)[-len(joint.names) :]
    for line, margin in zip(lines, joint.margins.values(), strict=True):
        for tail in tails_of(all_year_of(margin) or margin):
            line(tail.threshold, color="C1", linestyle="--", linewidth=1)
    return label_axes(ax, *labels)


def uniform_data(joint_or_uv: Any, *, ax: Axes | None = None) -> Axes:
    """A joint model's data on the copula's scale, or any points of the unit square."""
    is_joint = isinstance(joint_or_uv, JointModel)
    if is_joint:
        pair_in(joint_or_uv, "This plot")
    points = joint_or_uv.uniform_data if is_joint else as_points(joint_or_uv, closed=True)
    ax = axes_or_new(ax)
    scatter(ax, np.reshape(points, (-1, 2)))
    return unit_square(ax, *scale_labels(joint_or_uv))


def variation(
    joint: JointModel, variable: str, against: str = "", *, ax: Axes | None = None
) -> Axes:
    """A variable and its fitted quantiles, against "season", "trend" or a covariate.

    By default that is the last term of the model. Each point of a curve is an average over the
    rows near it, with their other conditions as they were.
    """
    require(joint, JointModel, "fit_joint")
    record, axis = record_of(joint), variable_index(variable, joint.names)
    terms = list(record.conditions.terms.groups) if record.conditions else []
    if not terms or (against := against or terms[-1]) not in terms:
        raise InputError(f"The model varies with {', '.join(terms) or 'nothing'}; got {against!r}.")
    if against in record.covariates:
        x, label = np.asarray(record.covariates[against]), against
    else:
        years = in_years(record.dates)  # type: ignore[arg-type]
        x, label = (
            (1 + 365 * (years % 1), "day of the year") if against == "season" else (years, "year")
        )
    ax = axes_or_new(ax)
    if x.dtype.kind not in "biuf":
        levels, x = np.unique(x.astype(str), return_inverse=True)
        ax.set_xticks(range(len(levels)), list(map(plain, levels)), parse_math=False)
    scatter(ax, np.column_stack([x, record.rows[:, axis]]))
    x = x.astype(float)
    near = (
        np.floor(x)
        if label == "year" and np.ptp(x) > 3
        else np.rint(50 * (x - x.min()) / np.ptp(x))
    )
    bins = np.unique(near, return_inverse=True)[1]
    margin, counts = at_rows(joint.margins[joint.names[axis]], record.conditions), np.bincount(bins)
    for level in (0.5, 0.9, 0.99):
        quantiles = from_uniform(margin, np.full(len(x), level))
        shown = level if margin.tail == "upper" else 1 - level
        ax.plot(*(np.bincount(bins, own) / counts for own in (x, quantiles)), label=f"{shown:.2g}")
    legend_above(ax, "fitted quantile")
    return label_axes(ax, label, joint.names[axis])


def misfit(joint: JointModel, *, ax: Axes | None = None) -> Axes:
    """The record's count over the model's in each cell: red where the model expects too few.

    The cells narrow towards the ends, and are drawn equal. A region that `fit_joint` warned of is
    outlined. Colour elsewhere may be chance, above all if the rows are serially dependent.
    """
    from matplotlib.colors import LogNorm
    from matplotlib.patches import Rectangle

    require(joint, JointModel, "fit_joint")
    pair_in(joint, "This plot")
    cuts, expected, observed, misfits = compare(
        distribution_of(unconditioned(joint)), record_of(joint)
    )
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
