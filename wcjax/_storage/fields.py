"""Plain JSON values, and checked access to the fields of a description."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._errors import InputError

Description = dict[str, Any]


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


def number(description: Description, key: str) -> float:
    return float(numbers(description, key, ()))


def picked(source: Any, keys: Iterable[str]) -> Description:
    """These attributes as plain values."""
    return finite_or_none({key: getattr(source, key) for key in keys})
