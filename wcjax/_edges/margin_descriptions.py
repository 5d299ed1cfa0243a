"""Margins as plain JSON values, and back."""

import math
from typing import Any

import numpy as np

from .._analysis.gpd import GeneralisedPareto
from .._analysis.margin_base import Margin
from .._analysis.margins import EmpiricalMargin, GPDMargin
from .._analysis.scipy_margin import ScipyMargin
from .._errors import InputError
from .descriptions import Description, field, numbers


def describe_margin(margin: Margin) -> Description:
    """Text, finite numbers, lists and dicts, from which `rebuild_margin` gives the same margin."""
    common = {"name": margin.name, "tail": margin.tail}
    if isinstance(margin, EmpiricalMargin):
        return {"kind": "ranks", **common, "values": margin._values.tolist()}
    if isinstance(margin, GPDMargin):
        return {
            "kind": "gpd",
            **common,
            "quantile": margin._quantile,
            "threshold": margin.threshold,
            "threshold_is_fixed": margin._threshold_is_fixed,
            "shape": margin.shape,
            "scale": margin.scale,
            "values": margin._body._values.tolist(),
        }
    if isinstance(margin, ScipyMargin):
        frozen = margin._distribution
        if type(_scipy_family(frozen.dist.name)) is type(frozen.dist):
            return {
                "kind": "scipy",
                **common,
                "distribution": frozen.dist.name,
                "arguments": [_describe_parameter(value) for value in frozen.args],
                "keywords": {key: _describe_parameter(value) for key, value in frozen.kwds.items()},
            }
    raise InputError(
        f"The margin of {margin.name} is a custom distribution, so it cannot be saved. "
        "Use a fitted margin, or a distribution that scipy.stats has by name."
    )


def rebuild_margin(description: Any) -> Margin:
    """The margin that `describe_margin` described. Nothing is refitted; everything is checked."""
    try:
        kind, name, tail = (field(description, key, str) for key in ("kind", "name", "tail"))
        if kind == "scipy":
            return ScipyMargin(_rebuild_distribution(description), tail=tail, name=name)
        if kind not in ("ranks", "gpd"):
            raise InputError(f"Its kind must be 'gpd', 'ranks' or 'scipy'; got {kind!r}.")
        values = numbers(description, "values", (len(field(description, "values", list)),))
        body = EmpiricalMargin(values, tail=tail, name=name)
        return body if kind == "ranks" else _rebuild_tail(body, description)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"A saved margin is damaged; fit and save it again. {error}") from error


def _rebuild_tail(body: EmpiricalMargin, description: Any) -> GPDMargin:
    quantile, threshold, shape, scale = (
        float(numbers(description, key, ())) for key in ("quantile", "threshold", "shape", "scale")
    )
    if not (-1 <= shape < math.inf and 0 < scale < math.inf):
        raise InputError(f"No fit has shape {shape:g} and scale {scale:g}.")
    gpd = GeneralisedPareto(shape, scale)
    margin = GPDMargin(body, quantile=quantile, threshold=threshold, gpd=gpd)
    margin._threshold_is_fixed = field(description, "threshold_is_fixed", bool)
    if not math.isfinite(margin.log_likelihood):
        raise InputError("Its data lie beyond the end of its tail.")
    return margin


def _rebuild_distribution(description: Any) -> Any:
    name = field(description, "distribution", str)
    family = _scipy_family(name)
    if family is None:
        raise InputError(f"scipy.stats has no distribution called {name!r}.")
    arguments = [_rebuild_parameter(value) for value in field(description, "arguments", list)]
    keywords = field(description, "keywords", dict)
    return family(*arguments, **{key: _rebuild_parameter(value) for key, value in keywords.items()})


def _scipy_family(name: str) -> Any:
    """The distribution of this name, or None: a file must not name anything else to call."""
    from scipy import stats

    family = vars(stats).get(name)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


# JSON has no infinity, which is a common bound of a truncated distribution.
def _describe_parameter(value: Any) -> float | str:
    number = np.asarray(value).item()
    return str(number) if math.isinf(number) else number


def _rebuild_parameter(value: Any) -> float:
    if value in ("inf", "-inf"):
        return float(value)
    numbers({"parameter": value}, "parameter", ())
    return value  # A whole number stays one.
