"""A margin's arrays, by name. They are too long to write out, so each is packed into one text."""

import base64
import math
import zlib
from typing import Any

import jax
import numpy as np

from .._errors import InputError
from .._margins.base import Margin
from .._margins.parameters import gpds_of
from .fields import Description, field


def _by_name(margin: Margin) -> dict[str, Any]:
    """Such as "reference.lower.shape" and "body.knots". Saved files depend on these names."""
    return {
        ".".join(key.name.lstrip("_") for key in path): leaf
        for path, leaf in jax.tree.leaves_with_path(margin)
    }


def describe_arrays(margin: Margin, apart_from: Margin | None = None) -> Description:
    """All of them, or those that differ from another margin's."""
    arrays, known = _by_name(margin), {} if apart_from is None else _by_name(apart_from)
    _check(margin)
    return {
        name: packed(array)
        for name, array in arrays.items()
        if name not in known or not np.array_equal(array, known[name])
    }


def rebuild_arrays(description: Any, like: Margin, stack: tuple[int, ...] = ()) -> Margin:
    """`like`, with the arrays described. A `stack` must have every one, with that leading axis."""
    arrays = _by_name(like)
    if not isinstance(description, dict) or set(description) - set(arrays):
        raise InputError(f"Its arrays are not those of the margin of {like.name}.")
    for name in arrays if stack else description:
        arrays[name] = unpacked(description, name, (*stack, *np.shape(arrays[name])))
    margin = jax.tree.unflatten(jax.tree.structure(like), arrays.values())
    _check(margin)
    return margin


def packed(array: Any) -> str:
    return base64.b64encode(zlib.compress(np.asarray(array, "<f8").tobytes())).decode()


def unpacked(description: Description, name: str, shape: tuple[int, ...]) -> Any:
    size, stream = 8 * math.prod(shape), zlib.decompressobj()
    try:
        content = stream.decompress(base64.b64decode(field(description, name, str)), size + 1)
    except (ValueError, zlib.error):
        content = b""
    # The stream ends in a checksum, so any damage shows.
    if len(content) != size or not stream.eof:
        raise InputError(f"Its {name!r} is not a packed array of the shape {shape}.")
    return np.frombuffer(content, "<f8").reshape(shape)[()]


def _check(margin: Margin) -> None:
    has_nan = any(np.isnan(leaf).any() for leaf in jax.tree.leaves(margin))
    if has_nan or any(np.any(tail.scale <= 0) for tail in gpds_of([margin]).values()):
        raise InputError(f"The margin of {margin.name} has a NaN, or a scale that is not positive.")
