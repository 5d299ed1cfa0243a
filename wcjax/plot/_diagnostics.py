"""Plots of the data's tail dependence beside the models'."""

from matplotlib.axes import Axes

from .._assessment.checks.diagnostics import Diagnostics, questions_of
from ._axes import DATA_COLOUR, axes_or_new, label_axes, require


def chi(diagnostics: Diagnostics, *, ax: Axes | None = None) -> Axes:
    """The data's χ(r) with its bootstrap band, and each model's."""
    return _curves(diagnostics, "chi", "χ(r)", ax)


def eta(diagnostics: Diagnostics, *, ax: Axes | None = None) -> Axes:
    """The data's η(r) with its bootstrap band, and each model's."""
    return _curves(diagnostics, "eta", "η(r)", ax)


def _curves(diagnostics: Diagnostics, measure: str, label: str, ax: Axes | None) -> Axes:
    require(diagnostics, Diagnostics, "diagnose")
    table, ax = getattr(diagnostics, measure), axes_or_new(ax)
    r, band = table.index, f"{questions_of(diagnostics).level:.0%} band"
    ax.fill_between(r, table["lower"], table["upper"], color="0.88", linewidth=0, label=band)
    ax.plot(r, table["empirical"], ".", color=DATA_COLOUR, label="data", zorder=3)
    for place, name in enumerate(diagnostics.models):
        ax.plot(r, table[name], label=name, linewidth=1 if place else 2)
    ax.set_xlim(0, 1)
    ax.legend(fontsize="small", frameon=False)
    return label_axes(ax, "r", label)
