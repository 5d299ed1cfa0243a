"""Look-ups that serve one model, or a stack of models on a leading axis.

With a stack, the points asked about have that leading axis too.
"""

from typing import Any, Literal

import numpy as np

from .._runtime.pytrees import namespace

_WORTH_SORTING = 1024  # Entries and points. Searches in order are then several times quicker.


def aligned(parameter: Any, x: Any) -> Any:
    """One number for each model, shaped to broadcast against x."""
    if not np.ndim(parameter):
        return parameter
    return parameter.reshape(-1, *[1] * (np.ndim(x) - 1))


def search(ordered: Any, x: Any, side: Literal["left", "right"]) -> Any:
    """`searchsorted` in each model's own table."""
    if ordered.ndim > 1:
        return np.array([row.searchsorted(at, side) for row, at in zip(ordered, x, strict=True)])
    xp = namespace(ordered, x)
    if (
        xp is not np
        or min(np.size(x), len(ordered)) < _WORTH_SORTING
        or (x[..., 1:] >= x[..., :-1]).all()
    ):
        return xp.searchsorted(ordered, x, side)
    order, found = np.argsort(x, axis=None), np.empty(x.size, np.intp)
    found[order] = np.searchsorted(ordered, x.take(order), side)
    return found.reshape(x.shape)


def take(table: Any, index: Any, dimensions: int = 1) -> Any:
    """`table[index]` in each model's own table, which has so many dimensions."""
    if table.ndim > dimensions:
        return table[aligned(np.arange(len(table)), index), index]
    return namespace(table, index).asarray(table)[index]
