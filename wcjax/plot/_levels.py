"""Plots of one variable's return levels."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._assessment.bootstrap.result import Bootstrap
from .._errors import InputError, WcjaxWarning
from .._joint.model import JointModel, is_replaced
from .._joint.parts import periods_of, record_of
from .._joint.return_levels import observed_levels
from .._joint.return_periods import counts_episodes, rows_a_year
from .._margins.base import Tail
from ._axes import DATA_COLOUR, axes_or_new, label_axes, legend_above, require
from ._design import model_of

_PEAKS, _POINTS, _LONGEST = 60, 17, 20  # The last is in lengths of the record.


def return_levels(
    joint: JointModel | Bootstrap,
    variable: str | None = None,
    *,
    per_year: float | None = None,
    episodes: Any = None,
    tail: Tail | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The best estimate and the predictive level against the period, with the record's highest.

    A bootstrap adds the estimate's 95% band. The other arguments are those of `return_level`, and
    `variable` may be left out if there is only one.
    """
    model = model_of(joint)
    name, options = _variable(model, variable), {"episodes": episodes, "tail": tail}
    rate = rows_a_year(record_of(model), per_year, "a return level")
    years, peaks = observed_levels(periods_of(model), name, rate, episodes, tail)
    shortest = max(years[:_PEAKS].min(), years[len(years) // 4], 3 / rate)
    longest = max(_LONGEST * years[0], min(100, 99 * years[0]))
    periods, ax = np.geomspace(shortest, longest, _POINTS), axes_or_new(ax)
    found = joint.return_level(name, periods, per_year=rate, **options)
    if isinstance(joint, Bootstrap):
        ax.fill_between(periods, found.lower, found.upper, color="C0", alpha=0.16, linewidth=0)
        found = found.estimate
    ax.plot(periods, found, color="C0", label="model" if is_replaced(model) else "best estimate")
    if not is_replaced(model) and is_replaced(averaged := model.predictive()):
        with warnings.catch_warnings(action="ignore", category=WcjaxWarning):
            found = averaged.return_level(name, periods, per_year=rate, **options)
        ax.plot(periods, found, "--", color="C1", label="predictive")
    is_shown = years >= shortest
    ax.plot(years[is_shown], peaks[is_shown], ".", color=DATA_COLOUR, label="record")
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:,g}")
    legend_above(ax, "")
    unit = "years between episodes" if counts_episodes(episodes) else "years"
    return label_axes(ax, f"return period ({unit})", name)


def threshold_levels(
    joint: JointModel,
    variable: str | None = None,
    years: float = 100,
    *,
    per_year: float | None = None,
    episodes: Any = None,
    tail: Tail | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A return level at each threshold of `JointModel.threshold_table`, with 95% intervals.

    A dot's area is its threshold's weight, and the dashed line is the model's own level.
    """
    require(joint, JointModel, "fit_joint")
    name = _variable(joint, variable)
    options: dict[str, Any] = {"per_year": per_year, "episodes": episodes, "tail": tail}
    table, ax = joint.threshold_table(name, years, **options), axes_or_new(ax)
    ax.vlines(table["threshold"], table["lower"], table["upper"], DATA_COLOUR, linewidth=0.8)
    ax.scatter(table["threshold"], table["level"], 8 + 400 * table["weight"], "C0", zorder=3)
    ax.axhline(joint.return_level(name, years, **options), color="C1", linestyle="--", linewidth=1)
    return label_axes(ax, f"threshold of {name}", f"{years:,g}-year level")


def _variable(joint: JointModel, name: str | None) -> str:
    if name is None and len(joint.names) > 1:
        raise InputError(f"Name the variable to plot, one of {list(joint.names)}.")
    return joint.names[0] if name is None else name
