"""`fit_margin`: the paper's margin, with one threshold and no prior."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._recording import as_recorded, code_warnings
from .._records.record import Record
from .empirical import empirical_margin
from .fit import with_tails
from .misfits import tail_warnings
from .pareto.fit import (
    checked_quantile,
)
from .pareto.limits import UNLIMITED
from .pareto.margin import GPDMargin, coarse_step, tails_of
from .settings import Ends, Settings, facing, tail_settings


def fit_margin(
    values: ArrayLike,
    *,
    quantile: float = 0.9,
    threshold: Any = None,
    tail: Ends = "upper",
    name: str | None = None,
) -> GPDMargin:
    """Fit a margin that is empirical up to a threshold and a GPD beyond it.

    Missing values are dropped. Their count, and the margin's `warnings` or else any misfit of its
    tail are issued as a `WcjaxWarning`. Rounding is allowed for if its step is over a tenth of the
    GPD's scale.

    Args:
        values: The observations of one variable, in time order.
        quantile: The share of the data that the threshold leaves out of the tail. With
            `tail="lower"`, 0.9 fits the GPD to the lowest tenth. 0 fits it to all the values.
        threshold: The threshold in the data's units. It takes the place of `quantile`.
        tail: "upper" if high values are the extreme ones, "lower" if low values are. "both"
            fits a GPD to each end; a `threshold` is then a pair, the lower first.
        name: The variable's name. By default a pandas Series' own, else "x".

    Returns:
        The margin, with its `threshold`, `shape` and `scale`.

    Raises:
        InputError: If the values are not one column of finite numbers, or too few are beyond the
            threshold.
    """
    if name is None:
        name = "x" if (own := getattr(values, "name", None)) is None else str(own)
    data = as_recorded(values, f"The {name} values")
    missing = np.isnan(data)
    if data.ndim == 1 and missing.any():
        warn(f"Dropped {missing.sum():,} of {data.size:,} {name} values, which are missing.")
        data = data[~missing]
    body = empirical_margin(data, None, facing(tail), name)
    settings = Settings("gpd", checked_quantile(quantile), threshold, tail)
    tails = tail_settings(settings, name, data, UNLIMITED)
    margin = with_tails(body, tails, [0.0] * 2, bool(data.min() > 0))
    if any(steps := list(map(coarse_step, tails_of(margin)))):
        margin = with_tails(body, tails, steps, bool(data.min() > 0))
    doubts = margin.warnings or tail_warnings(margin, Record(data[:, None]), 0, settings)
    for message in [*code_warnings(data, name), *doubts]:
        warn(message)
    return cast(GPDMargin, margin)
