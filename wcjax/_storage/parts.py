"""A model's parts, its copula and its margins, as plain JSON values and back."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._arrays import Floats
from .._copulas.base import Copula
from .._copulas.blend.copula import WeightedCopula
from .._copulas.guards import validity
from .._copulas.names import find_class
from .._copulas.parameters import Component, class_name, with_values
from .._copulas.registry import FAMILIES, WEIGHTS, YIELDING, is_built_in
from .._copulas.rotations import Rotated
from .._errors import InputError
from .._margins.base import Margin
from .._margins.empirical import EmpiricalMargin, empirical_margin
from .._margins.fit import known_margin
from .._margins.pareto.fit import FittedTail
from .._margins.pareto.grid import ShapePrior
from .._margins.pareto.limits import UNLIMITED, Limit, checked_range
from .._margins.pareto.margin import GPDMargin
from .._margins.refit import MarginFit, margin_fit, restored
from .._margins.scipy_margin import ScipyMargin
from .._margins.varying.margin import reference_of
from .._margins.varying.shift import Shift
from .._records.censoring import Flags
from .._records.conditions import Conditions
from .fields import Description, field, finite_or_none, number, numbers, picked

_COMPOSITES: dict[str, type] = {"rotated": Rotated, "weighted": WeightedCopula}
_DEEPEST = 20
_SHIFT_KEYS = ("power", "origin", "spread", "sizes", "knots", "centre", "slopes")


def describe_component(component: Component) -> Description:
    """Such as {"family": "gumbel", "fields": {"alpha": 2.0}}; a weight has the key "weight"."""
    cls, fields = type(component), {}
    validity(component)
    role = "family" if isinstance(component, Copula) else "weight"
    known = _classes(role).get(class_name(cls))
    # A notebook that runs a cell again replaces the class, and leaves instances of the old one.
    if known is None or (known.__module__, known.__name__) != (cls.__module__, cls.__name__):
        raise InputError(
            f"{cls.__name__} cannot be saved, as loading could not find it by name. Give the class "
            "a name of its own that does not start with an underscore."
        )
    for each in dataclasses.fields(component):
        value = getattr(component, each.name)
        if isinstance(value, Component):
            value = describe_component(value)
        elif "parameter" in each.metadata:
            value = np.asarray(value).tolist()
        elif not isinstance(value, str | int | float | None):
            raise InputError(
                f"{cls.__name__}.{each.name} cannot be saved: it must be one number or text."
            )
        fields[each.name] = value
    mark = {"is_built_in": is_built_in(cls)} if class_name(cls) in YIELDING else {}
    return {role: class_name(cls), **mark, "fields": finite_or_none(fields)}


def rebuild_copula(description: Description, *, without_values: bool = False) -> Copula:
    """The copula described. `without_values` is for a failed fit, whose parameters are NaN."""
    copula = _rebuild(description, without_values, 0)
    if not isinstance(copula, Copula):
        raise InputError("It has a weight in place of a copula.")
    if without_values:
        return with_values(copula, [np.float64(np.nan)] * len(copula.parameters))
    return copula


def _classes(role: str) -> dict[str, type]:
    return FAMILIES | _COMPOSITES if role == "family" else WEIGHTS


def _rebuild(description: Description, without_values: bool, depth: int) -> Component:
    if depth > _DEEPEST:
        raise InputError(f"Its copulas are nested more than {_DEEPEST} deep.")
    role = "weight" if "weight" in description else "family"
    try:
        cls = find_class(_classes(role), field(description, role, str), role)
    except InputError as error:
        raise InputError(f"{error} Define a class of your own before loading it.") from None
    if class_name(cls) in YIELDING and description.get("is_built_in", False) != is_built_in(cls):
        raise InputError(
            f"Its {class_name(cls)} is a class of your own. Define that before loading it."
            if is_built_in(cls)
            else f"Its {class_name(cls)} is wcjax's, and a class of yours has taken that name."
        )
    stored, arguments = field(description, "fields", dict), {}
    if set(stored) != (names := {each.name for each in dataclasses.fields(cls)}):
        raise InputError(f"{cls.__name__} has the fields {sorted(names)}; got {sorted(stored)}.")
    for each in dataclasses.fields(cls):
        value, declared = stored[each.name], each.metadata.get("parameter")
        if declared is not None:
            shape = tuple(
                field(stored, n, int) if isinstance(n, str) else n for n in declared.shape
            )
            value = numbers(stored, each.name, shape, gaps=without_values)
            value = np.full(shape, declared.bounds[0]) if without_values else value
        elif isinstance(value, dict):
            value = _rebuild(value, without_values, depth + 1)
        arguments[each.name] = value
    return cls(**arguments)


def describe_margin(margin: Margin) -> Description:
    """All that `rebuild_margin` needs besides the data."""
    common = {"name": margin.name, "tail": margin.tail}
    if isinstance(reference_of(margin), EmpiricalMargin | GPDMargin):
        tails, shift, limits, _, all_year = known = margin_fit(margin)
        found = {"kind": "gpd" if tails else "ranks", **common, **_describe_tails(known)}
        if limits != UNLIMITED:
            found["limits"] = finite_or_none(limits)
        if all_year is not None:
            found["all_year"] = _describe_tails(all_year)
        return found | ({"shift": picked(shift, _SHIFT_KEYS)} if shift else {})
    if isinstance(margin, ScipyMargin):
        frozen = margin.distribution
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


def rebuild_margin(
    description: Any,
    values: Floats,
    flags: Flags | None = None,
    conditions: Conditions | None = None,
    weights: Floats | None = None,
) -> Margin:
    """The margin that `describe_margin` described. Nothing is refitted; everything is checked."""
    try:
        kind, name, tail = (field(description, key, str) for key in ("kind", "name", "tail"))
        if kind == "scipy":
            return known_margin(_rebuild_distribution(description), values, flags, tail, name)
        if kind not in ("ranks", "gpd"):
            raise InputError(f"Its kind must be 'gpd', 'ranks' or 'scipy'; got {kind!r}.")
        if (kind == "gpd") != ("shape" in description):
            raise InputError(f"Its keys are not those of the kind {kind!r}.")
        if kind == "gpd" and flags is not None:  # Only version 1 had neither flags nor a step.
            field(description, "step", object)
        if "lower" in description and (kind != "gpd" or tail != "upper"):
            raise InputError("It has a lower tail with no upper one.")
        if conditions is not None:
            shift = _rebuild_shift(field(description, "shift", dict), conditions)
        elif (shift := description.get("shift")) is not None:
            raise InputError(f"{name} varies with conditions, which the file has lost.")
        known = _rebuild_tails(description)._replace(shift=shift)
        if "limits" in description:
            stored = numbers(description, "limits", (2,), gaps=True)
            limits = checked_range(np.where(np.isnan(stored), UNLIMITED, stored), values, name)
            known = known._replace(limits=limits)
        if "all_year" in description:
            known = known._replace(all_year=_rebuild_tails(field(description, "all_year", dict)))
        body = empirical_margin(values, flags, tail, name, weights)
        return restored(body, values, flags, conditions, known, weights)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"A saved margin is damaged; fit and save it again. {error}") from error


def _rebuild_shift(description: Description, conditions: Conditions) -> Shift:
    size = conditions.matrix.shape[1]
    power, origin, spread = (number(description, key) for key in ("power", "origin", "spread"))
    first, second = numbers(description, "sizes", (2,)).astype(int).tolist()
    if not (
        0 <= power <= 1 and spread > 0 and 0 < min(first, second) <= max(first, second) <= size
    ):
        raise InputError("No fit has the power, spread and sizes of its shift.")
    upper, lower = numbers(description, "knots", (2,), gaps=True).tolist()
    knots = math.inf if math.isnan(upper) else upper, -math.inf if math.isnan(lower) else lower
    centre, slopes = (
        numbers(description, "centre", (size,)),
        numbers(description, "slopes", (4, size)),
    )
    return Shift(
        origin=np.float64(origin),
        spread=np.float64(spread),
        knots=np.array(knots),
        centre=centre,
        slopes=slopes,
        power=power,
        sizes=(first, second),
    )


def _describe_tails(known: MarginFit) -> Description:
    found = _describe_tail(known.tails[0]) if known.tails else {}
    if known.tails[1:]:
        found["lower"] = _describe_tail(known.tails[1]) | {"ends_at_zero": known.ends_at_zero}
    return found


def _rebuild_tails(description: Description) -> MarginFit:
    tails = (_rebuild_tail(description),) if "shape" in description else ()
    if "lower" not in description:
        return MarginFit(tails, None)
    lower = {"ends_at_zero": True} | field(description, "lower", dict)  # As before version 3.
    ends_at_zero = field(lower, "ends_at_zero", bool)
    return MarginFit((*tails, _rebuild_tail(lower)), None, ends_at_zero=ends_at_zero)


def _describe_tail(tail: FittedTail) -> Description:
    """Only an automatic tail has a `prior`, and only one that is cut short a `limit`."""
    return {
        key: value._asdict() if isinstance(value, ShapePrior | Limit) else value
        for key, value in tail._asdict().items()
        if value is not None
    }


def _rebuild_tail(description: Description) -> FittedTail:
    quantile, threshold, shape, scale = (
        number(description, key) for key in ("quantile", "threshold", "shape", "scale")
    )
    step = number(description, "step") if "step" in description else 0.0
    if shape < -1 or scale <= 0 or step < 0:
        raise InputError(f"No fit has shape {shape:g} and scale {scale:g}.")
    is_fixed = field(description, "threshold_is_fixed", bool)
    prior = limit = None
    if "prior" in description:
        stored = field(description, "prior", dict)
        if (prior := ShapePrior(number(stored, "mean"), number(stored, "spread"))).spread <= 0:
            raise InputError("The spread of its prior must be positive.")
    if "limit" in description:
        stored = field(description, "limit", dict)
        limit = Limit(number(stored, "value"), field(stored, "has_mass", bool))
    return FittedTail(quantile, threshold, is_fixed, shape, scale, step, prior, limit)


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
    number({"parameter": value}, "parameter")
    return value  # A whole number stays one.
