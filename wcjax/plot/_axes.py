"""What the plots share."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._errors import InputError

DATA_COLOUR = "0.35"


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def plain(text: Any) -> str:
    """Without the characters that no font or SVG file can hold."""
    return re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", str(text))


def label_axes(ax: Axes, x: str, y: str) -> Axes:
    """Label the axes with plain text: a column's name is never read as a formula."""
    for set_label, text in ((ax.set_xlabel, x), (ax.set_ylabel, y)):
        set_label(plain(text), parse_math=False, usetex=False)
    return ax


def legend_above(ax: Axes, title: str) -> None:
    """There, since data and curves can fill every corner."""
    ax.legend(title=title, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)


def scatter(ax: Axes, points: np.ndarray, **style: Any) -> None:
    """Points that get smaller and fainter as they get more."""
    crowding = float(np.clip(np.sqrt(1000 / max(len(points), 1)), 0.2, 1.0))
    style = {"color": DATA_COLOUR, "alpha": 0.6 * crowding**0.5} | style
    ax.plot(
        *points.T, ".", markersize=5 * crowding**0.5, markeredgewidth=0, rasterized=True, **style
    )


def unit_square(ax: Axes, x: str = "u", y: str = "v") -> Axes:
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return label_axes(ax, x, y)


def require(value: Any, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"This plot takes the result of wc.{maker}; got {type(value).__name__}.")
