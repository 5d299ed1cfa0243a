"""Box plots of a simulation study."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._copulas.names import name_among
from .._errors import InputError
from .._studies.results import StudyResults
from .._studies.specification import require_known
from .._studies.summaries import UNUSABLE
from ._axes import label_axes

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = {"chi": "χ(r)", "eta": "η(r)", "kendall_tau": "Kendall's τ"}
_LOG_SCALE_RATIO = 50


def study_estimates(
    results: StudyResults,
    *,
    scenario: str | None = None,
    model: str | None = None,
    ax: Sequence[Axes] | None = None,
) -> np.ndarray:
    """A panel for each parameter, with a box for each sample size and the truth in red.

    `scenario` and `model` are needed where the study has several. Returns the axes.
    """
    rows, title = _chosen(results, scenario=scenario, model=model)
    rows = rows[~_is_measure(rows)]
    if rows.empty:
        raise InputError(f"{title} has no parameters to plot.")
    parameters = rows.groupby("quantity", sort=False)
    panels = _panels(ax, parameters.ngroups, title, width=2.8)
    for panel, (name, own) in zip(panels, parameters, strict=True):
        _boxes(panel, own, "n", name)
        if 0 < _LOG_SCALE_RATIO * own["estimate"].min() < own["estimate"].max():
            panel.set_yscale("log")
    return panels


def study_measures(
    results: StudyResults,
    *,
    scenario: str | None = None,
    model: str | None = None,
    n: int | None = None,
    ax: Sequence[Axes] | None = None,
) -> np.ndarray:
    """A panel for each of χ(r), η(r) and Kendall's τ that was recorded, with the truth in red.

    `scenario`, `model` and `n` are needed where the study has several. Returns the axes.
    """
    rows, title = _chosen(results, scenario=scenario, model=model, n=n)
    rows = rows[_is_measure(rows)]
    names = [name for name in _MEASURES if (rows["quantity"] == name).any()]
    if not names:
        raise InputError('The study has no measures. Add "tau", "chi" or "eta" to its summaries.')
    panels = _panels(ax, len(names), title, width=3.8)
    for panel, name in zip(panels, names, strict=True):
        key = "n" if name == "kendall_tau" else "r"
        _boxes(panel, rows[rows["quantity"] == name], key, _MEASURES[name])
    return panels


def _chosen(results: StudyResults, **choices: Any) -> tuple["pd.DataFrame", str]:
    """The usable estimates for one choice of each key, and a title for them."""
    if not isinstance(results, StudyResults):
        raise InputError(f"Give the results of run_study; got {type(results).__name__}.")
    rows = results.estimates
    if rows.empty:
        raise InputError("The study has no estimates yet.")
    for key, choice in choices.items():
        present = {str(value): value for value in rows[key].unique()}
        if choice is None and len(present) > 1:
            raise InputError(f"Choose one with {key}=. The study has {', '.join(present)}.")
        if choice is not None:
            choice = name_among(choice, present)
            require_known([str(choice)], present, key)
            rows = rows[rows[key] == present[str(choice)]]
    title = f"{rows['model'].iloc[0]} fitted to {rows['scenario'].iloc[0]}"
    unusable = rows["status"].isin(UNUSABLE)
    if unusable.all():
        raise InputError(f"Every fit of {title} failed. See the table's message column.")
    if left_out := len(rows[unusable].drop_duplicates(["n", "replicate"])):
        title += f" ({left_out:,} failed fits left out)"
    return rows[~unusable], title


def _is_measure(rows: "pd.DataFrame") -> "pd.Series":
    # A user's parameter may be called eta, but it has no level.
    return rows["r"].notna() | (rows["quantity"] == "kendall_tau")


def _panels(axes: Any, count: int, title: str, width: float) -> np.ndarray:
    if axes is None:
        size = max(width * count, 5.0), 3.4
        figure, axes = plt.subplots(1, count, figsize=size, layout="constrained")
        figure.suptitle(title, parse_math=False, usetex=False)
    panels = np.ravel(axes)
    if len(panels) != count:
        raise InputError(f"This plot needs {count} axes; got {len(panels)}.")
    return panels


def _boxes(ax: Axes, rows: "pd.DataFrame", key: str, label: str) -> None:
    groups = rows.groupby(key)
    ax.boxplot(
        [own["estimate"].dropna() for _, own in groups],
        tick_labels=[f"{value:.10g}" for value, _ in groups],
        widths=0.6,
        medianprops={"color": "black"},
        flierprops={"markersize": 3},
    )
    truths = groups["truth"].first().to_numpy()
    if not np.isnan(truths).all():
        places = np.arange(1, len(truths) + 1)
        ax.hlines(truths, places - 0.4, places + 0.4, color="tab:red", zorder=3, label="truth")
    label_axes(ax, key, label)
