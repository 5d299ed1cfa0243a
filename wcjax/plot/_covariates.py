"""Plots of a fit with covariates."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._copulas.inputs import as_probabilities
from .._errors import InputError
from .._inference.covariates.result import CovariateFit, link_estimates
from .._inference.covariates.tail_dependence import logit_chi
from .._inference.result import normal_multiplier
from ._axes import axes_or_new, label_axes, plain

_POINTS = 13


def chi_by_covariate(
    fit: CovariateFit,
    name: str,
    r: Any = (0.9, 0.99),
    *,
    at: Any = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """χ(r) against a covariate, with pointwise delta-method bands unless `level` is None.

    The other covariates are at their means or first levels, or as set in `at`. `at` may also be a
    whole path, such as {"day": days, "sin": ..., "cos": ...}, to plot against one of its columns.
    """
    if not isinstance(fit, CovariateFit):
        raise InputError(
            f"This plot needs the result of wc.fit_covariates; got {type(fit).__name__}."
        )
    levels = np.ravel(as_probabilities(r, "r"))
    table = _path(fit, name, {} if at is None else dict(at))
    x = np.atleast_1d(table[name])
    chi, error = logit_chi(fit, table, levels, level is not None)
    if len(chi) != len(x):
        raise InputError(f"at= must give one value of {name!r} for each of its {len(chi)} rows.")
    reach = 0.0 if level is None else normal_multiplier(level) * error
    centre, low, high = ((1 + np.tanh(z / 2)).T / 2 for z in (chi, chi - reach, chi + reach))

    ax = axes_or_new(ax)
    if is_factor := x.dtype.kind in "OU":
        labels, x = list(map(plain, x)), np.arange(len(x))
        ax.set_xticks(x, labels, parse_math=False, usetex=False)
    for i, threshold in enumerate(levels):
        (line,) = ax.plot(x, centre[i], "o" if is_factor else "-", label=f"r = {threshold:g}")
        if level is not None:
            band = ax.vlines if is_factor else ax.fill_between
            band(
                x,
                low[i],
                high[i],
                color=line.get_color(),
                alpha=0.6 if is_factor else 0.2,
                lw=2 * is_factor,
            )
    ax.set_ylim(bottom=0)
    ax.legend()
    return label_axes(ax, name, "χ(r)")


def _path(fit: CovariateFit, name: str, given: dict[str, Any]) -> dict[str, Any]:
    known = {covariate.name: covariate for covariate in link_estimates(fit).covariates}
    is_path = name in given and (name in known or bool(known.keys() & given))
    if not is_path and name not in known:
        raise InputError(f"This fit has no covariate {name!r}. It has: {', '.join(known)}.")
    if not is_path and (unknown := given.keys() - known):
        raise InputError(f"at= sets {sorted(unknown)[0]!r}, but this fit has: {', '.join(known)}.")
    table = {key: covariate.typical for key, covariate in known.items()} | given
    if not is_path:
        own = known[name]
        table[name] = list(own.levels) or np.linspace(own.low, own.high, _POINTS)
    return table
