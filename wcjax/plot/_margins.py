"""Plots that check a margin's GPD tail."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._errors import InputError
from .._inference.result import normal_multiplier
from .._margins.base import Margin
from .._margins.pareto.margin import GPDMargin
from .._margins.pareto.threshold_checks import qq_points, threshold_fits
from .._margins.varying.margin import all_year_of, reference_of
from ._axes import DATA_COLOUR, axes_or_new, label_axes, scatter


def qq(margin: Margin, *, ax: Axes | None = None) -> Axes:
    """The exceedances against the fitted GPD's quantiles.

    The band holds each of them 95% of the time if the rows are independent and the fit is exact.
    """
    model, observed, band = qq_points(_with_tail(margin))
    ax = axes_or_new(ax)
    ax.fill_between(model, *band, color="0.88", linewidth=0, rasterized=True)
    ax.plot(model[[0, -1]], model[[0, -1]], color="C0", linewidth=1)
    scatter(ax, np.column_stack([model, observed]), alpha=1)
    return label_axes(ax, f"fitted {margin.name}", f"observed {margin.name}")


def threshold_stability(
    margin: Margin,
    *,
    parameter: Literal["shape", "modified_scale"] = "shape",
    quantiles: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A GPD parameter, with 95% intervals, at thresholds from the 0.7 to the 0.99 quantile.

    Past a good threshold it stays level within the intervals. The dashed line is the one in use.
    """
    if parameter not in ("shape", "modified_scale"):
        raise InputError(f'parameter must be "shape" or "modified_scale"; got {parameter!r}.')
    tailed = _with_tail(margin)
    fits, ax = threshold_fits(tailed, quantiles), axes_or_new(ax)
    reach = normal_multiplier(0.95) * fits[f"{parameter}_error"]
    ax.errorbar(
        fits["threshold"], fits[parameter], reach, fmt=".", color=DATA_COLOUR, linewidth=0.7
    )
    ax.axvline(tailed.threshold, color="C1", linestyle="--", linewidth=1)
    return label_axes(ax, f"threshold of {margin.name}", f"GPD {parameter.replace('_', ' ')}")


def _with_tail(margin: Margin) -> GPDMargin:
    if not isinstance(margin := all_year_of(margin) or reference_of(margin), GPDMargin):
        raise InputError(
            "This plot needs a margin with a GPD tail, from wc.fit_margin or joint.margins[name]; "
            f"got {type(margin).__name__}."
        )
    return margin
