"""Whether a GPD fits a margin's tail, and whether its threshold is high enough."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats
from ..._errors import InputError
from ..base import sign_of
from .fit import checked_setting, fit_tail
from .margin import GPDMargin

if TYPE_CHECKING:
    import pandas as pd


def qq_points(margin: GPDMargin) -> tuple[Floats, Floats, Floats]:
    """The model's quantiles, the exceedances and their 95% band, the most extreme last."""
    from scipy.special import betaincinv

    # With censoring or weights, the margin says how many rows lie beyond each exact value.
    observed, k = margin.threshold + sign_of(margin) * margin._excesses.exact, margin.exceedances
    rank = np.arange(len(observed), 0, -1) * 1.0
    if not margin._body._has_equal_rows:
        beyond = margin._body._split(observed, inclusive=margin.tail != "upper")
        rank = k * np.minimum(beyond[margin.tail == "upper"] / margin._tail_share, 1.0)
    shares = np.vstack([rank / (k + 1), betaincinv(rank, k + 1 - rank, [[0.025], [0.975]])])
    quantiles = margin._tail_quantile(margin._tail_share * shares)
    return quantiles[0], observed, quantiles[1:]


def threshold_fits(margin: GPDMargin, quantiles: ArrayLike | None = None) -> "pd.DataFrame":
    """A GPD fit at each distinct threshold that allows one, the most extreme last.

    Where the GPD holds, neither the shape nor the modified scale changes with the threshold.
    The modified scale is scale − shape · threshold, with a plus sign for a lower tail.
    """
    import pandas as pd

    levels = np.linspace(0.7, 0.99, 30) if quantiles is None else np.asarray(quantiles)
    rows = {}
    for level in np.sort(levels):
        checked_setting(level, "quantile", "between 0 and 1", 0, 1)
        try:
            fit = fit_tail(margin._body, level, step=margin.step)
        except InputError:
            continue
        covariance = fit._excesses.intervals.covariance(fit._gpd)
        gradient = np.array([-sign_of(margin) * fit.threshold, 1.0])
        rows[fit.threshold] = {
            "quantile": level,
            "threshold": fit.threshold,
            "exceedances": fit.exceedances,
            "shape": fit.shape,
            "shape_error": np.sqrt(covariance[0, 0]),
            "modified_scale": gradient @ [fit.shape, fit.scale],
            "modified_scale_error": np.sqrt(gradient @ covariance @ gradient),
        }
    if not rows:
        raise InputError(f"These quantiles leave too few {margin.name} values. Use lower ones.")
    return pd.DataFrame(rows.values())
