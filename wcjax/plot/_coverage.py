"""A plot of when a record has rows."""

import numpy as np
from matplotlib.axes import Axes

from .._errors import InputError
from .._joint.model import JointModel
from .._joint.parts import record_of
from .._records.cycles import YEAR
from ._axes import axes_or_new, label_axes, require


def coverage(joint: JointModel, *, ax: Axes | None = None) -> Axes:
    """The share of each month of each year that has rows. Months outside the record are grey.

    Raises:
        InputError: If the rows have no dates.
    """
    from matplotlib.ticker import MaxNLocator

    require(joint, JointModel, "fit_joint")
    if (exposure := record_of(joint).exposure) is None:
        raise InputError("This plot needs dates. Fit data that have a date column or index.")
    own = exposure.schedule
    days = np.floor(np.append(own.times, own.absent) + 1e-6).astype(int).astype("datetime64[D]")
    months = days.astype("datetime64[M]").astype(int)
    first, last = months.min() // 12, months.max() // 12
    place, size = months - 12 * first, 12 * (last - first + 1)
    watched = np.bincount(place[: len(own.times)], own.durations, size)
    whole = np.bincount(place, np.append(own.durations, own.lengths), size)
    shares = np.ma.masked_where(whole == 0, 100 * watched / np.maximum(whole, 1e-300))
    ax = axes_or_new(ax)
    ax.set_facecolor("0.8")
    years = 1970 + np.arange(first, last + 2) - 0.5
    mesh = ax.pcolormesh(
        years, np.arange(13) - 0.5, shares.reshape(-1, 12).T, vmin=0, vmax=100, cmap="Blues"
    )
    mesh.set_rasterized(True)
    ax.figure.colorbar(mesh, ax=ax, label="% covered")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_yticks(range(12), [month[:3] for month in YEAR.labels])
    ax.invert_yaxis()
    return label_axes(ax, "year", "")
