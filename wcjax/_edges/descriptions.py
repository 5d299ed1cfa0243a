"""Copulas as plain JSON values and back, and checked access to the fields of a description."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._copulas.base import Copula
from .._copulas.blend import WeightedCopula
from .._copulas.catalogue import find_class
from .._copulas.parameters import Component, class_name, with_values
from .._copulas.registry import FAMILIES, WEIGHTS
from .._copulas.rotations import Rotated
from .._errors import InputError

Description = dict[str, Any]

_COMPOSITES: dict[str, type] = {"rotated": Rotated, "weighted": WeightedCopula}
_DEEPEST = 20


def describe_component(component: Component) -> Description:
    """Such as {"family": "gumbel", "fields": {"alpha": 2.0}}; a weight has the key "weight"."""
    cls, fields = type(component), {}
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
        elif "parameter" in each.metadata and np.ndim(value) == 0:
            value = float(value)
        elif not isinstance(value, str | int | float | None):
            raise InputError(
                f"{cls.__name__}.{each.name} cannot be saved: it must be one number or text."
            )
        fields[each.name] = value
    return {role: class_name(cls), "fields": finite_or_none(fields)}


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
    stored, arguments = field(description, "fields", dict), {}
    if set(stored) != (names := {each.name for each in dataclasses.fields(cls)}):
        raise InputError(f"{cls.__name__} has the fields {sorted(names)}; got {sorted(stored)}.")
    for each in dataclasses.fields(cls):
        value, declared = stored[each.name], each.metadata.get("parameter")
        if declared is not None:
            value = declared.bounds[0] if without_values else float(numbers(stored, each.name, ()))
        elif isinstance(value, dict):
            value = _rebuild(value, without_values, depth + 1)
        arguments[each.name] = value
    return cls(**arguments)


def finite_or_none(value: Any) -> Any:
    """Nested values as plain Python ones, with None for the NaN and infinity that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: finite_or_none(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite_or_none(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def field(description: Any, key: str, kind: Any) -> Any:
    """The entry `key`, which must be of this type."""
    if not isinstance(description, dict) or key not in description:
        raise InputError(f"It has no {key!r}.")
    value = description[key]
    if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
        raise InputError(f"Its {key!r} has the wrong type, {type(value).__name__}.")
    return value


def texts(description: Description, key: str) -> tuple[str, ...]:
    values = tuple(field(description, key, list))
    if not all(isinstance(value, str) for value in values):
        raise InputError(f"Its {key!r} must be a list of texts.")
    return values


def numbers(
    description: Description, key: str, shape: tuple[int, ...], *, gaps: bool = False
) -> np.ndarray:
    """The entry `key` as finite floats of this shape. If `gaps`, null is allowed, and gives NaN."""
    cells = np.array(field(description, key, object), dtype=object)
    allowed = {int, float, type(None)} if gaps else {int, float}
    is_shaped = cells.shape == shape or cells.size == math.prod(shape) == 0
    if not is_shaped or not set(map(type, cells.flat)) <= allowed:
        raise InputError(f"Its {key!r} must hold numbers only, in the shape {shape}.")
    values = cells.astype(float).reshape(shape)
    if np.isinf(values).any():
        raise InputError(f"Its {key!r} holds an infinite number.")
    return values
