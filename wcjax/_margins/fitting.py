"""From values and options to a margin."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_floats
from .._errors import InputError, warn
from .base import Margin, Tail
from .empirical import EmpiricalMargin, tie_warnings
from .known import ScipyMargin
from .scales import to_uniform
from .tailed import GPDMargin


def fit_margin(
    values: ArrayLike,
    *,
    quantile: float = 0.9,
    threshold: float | None = None,
    tail: Tail = "upper",
    name: str | None = None,
) -> GPDMargin:
    """Fit a margin that is empirical up to a threshold and a GPD beyond it.

    Missing values are dropped. Their count, and each of the margin's `warnings`, is issued as a
    `WcjaxWarning`.

    Args:
        values: The observations of one variable.
        quantile: The share of the data that the threshold leaves out of the tail. With
            `tail="lower"`, 0.9 fits the GPD to the lowest tenth.
        threshold: The threshold in the data's units. It takes the place of `quantile`.
        tail: "upper" if high values are the extreme ones, "lower" if low values are.
        name: The variable's name. By default a pandas Series' own, else "x".
    """
    if name is None:
        name = "x" if (own := getattr(values, "name", None)) is None else str(own)
    data = as_floats(values, f"The {name} values")
    missing = np.isnan(data)
    if data.ndim == 1 and missing.any():
        warn(f"Dropped {missing.sum():,} of {data.size:,} {name} values, which are missing.")
        data = data[~missing]
    body = EmpiricalMargin(data, tail=tail, name=name)
    margin = GPDMargin(body, quantile=quantile, threshold=threshold)
    for message in margin.warnings:
        warn(message)
    return margin


def make_margin(
    name: str, values: Floats, kind: Any, quantile: float, threshold: float | None, tail: Tail
) -> Margin:
    """The margin that `fit_joint`'s options describe."""
    if isinstance(kind, Margin):
        raise InputError(
            f"fit_joint fits the margin of {name} itself, to the complete rows. In place of a "
            "fitted margin, give its settings as quantile=, threshold= and tail=."
        )
    if isinstance(kind, str) and kind not in ("gpd", "ranks"):
        raise InputError(
            f'margins must be "gpd", "ranks" or a frozen scipy.stats distribution; got {kind!r}.'
        )
    if kind == "gpd":
        body = EmpiricalMargin(values, tail=tail, name=name)
        return GPDMargin(body, quantile=quantile, threshold=threshold)
    if threshold is not None:
        raise InputError(f"A threshold needs a GPD margin, which {name} does not have.")
    if kind == "ranks":
        return EmpiricalMargin(values, tail=tail, name=name)
    return ScipyMargin(kind, tail=tail, name=name)


def margin_warnings(margin: Margin, values: Floats) -> list[str]:
    if not isinstance(margin, ScipyMargin):
        return margin.warnings
    found = tie_warnings(values, margin.name)
    ranks = to_uniform(EmpiricalMargin(values, tail=margin.tail, name=margin.name), values)
    distance = np.abs(to_uniform(margin, values) - ranks).max()
    # Chance alone exceeds 2/√n about once in 1,500 independent samples.
    if distance > max(0.05, 2 / math.sqrt(len(values))):
        found.append(
            f"The distribution given for {margin.name} is up to {distance:.2f} away from that of "
            "the data, which distorts the copula. Check its parameters, or use a fitted margin."
        )
    return found
