"""Draws from a vine, by the inverse of the Rosenblatt transform."""

from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from .._copulas.conditionals import BLOCKS
from .._copulas.sampling import uniform_logits
from .._runtime.programs import is_traced
from .._runtime.pytrees import namespace
from .._runtime.rowwise import block_size
from .links import Links


def uniform_draws(links: Links, key: PRNGKeyArray, n: int) -> Any:
    """Made in blocks, so that a new n compiles nothing and the terms of few rows are held."""
    # A variable that a pair varies with comes first, so that no parameter moves it across a cut.
    top, size = links.edges[-1], block_size(n, BLOCKS)
    chains = links.chains([bool(top.cuts) and j in top.given for j in range(links.dimension)])
    numbers = np.arange(max(1, -(-n // size)))

    def rows_of(blocks: np.ndarray) -> Any:
        def innovation(variable: int, *_: Any) -> Any:
            parts = [uniform_logits(key, block, np.int64(variable), size) for block in blocks]
            return namespace(parts).concatenate(parts)

        logits = links.walk(chains, innovation)
        return (1 / (1 + namespace(logits).exp(-logits))).clip(None, np.nextafter(1.0, 0.0))

    # Under a transformation, a walk for each block would make the program as many times longer.
    if links.is_traced or is_traced(key):
        return rows_of(numbers)[:n]
    found = [rows_of(block) for block in numbers[:, None]]
    return namespace(found).concatenate(found)[:n]
