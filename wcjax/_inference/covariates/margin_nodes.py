"""Where to work out a blend's margins, so that every row has its own.

The margins depend on a row only through its links. These lie on a line if there is one term, and
otherwise in a box with one side for each varying parameter. The margins are interpolated between
Chebyshev nodes there, unless there are so few distinct rows that each can be a node itself.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial.chebyshev import chebpts2, chebvander

from .predictors import Design

NODE_COUNTS = (5, 9, 17, 33, None)  # Along each side. None means no interpolation.
MOST_NODES = 729  # Whose tables are all kept in memory.


class Nodes(NamedTuple):
    links: Float[np.ndarray, "nodes parameters"]
    per_side: int | None
    positions: Float[np.ndarray, "distinct sides"]  # In [−1, 1].

    def shares(self, groups: Int[np.ndarray, " rows"]) -> Iterator[tuple[int, slice, Any]]:
        """For ascending groups: each node that they need, the rows that need it and its weights."""
        if self.per_side is None:
            edges = [0, *np.flatnonzero(np.diff(groups)) + 1, len(groups)]
            for start, stop in itertools.pairwise(edges):
                yield int(groups[start]), slice(start, stop), 1.0
            return
        to_basis = np.linalg.inv(chebvander(chebpts2(self.per_side), self.per_side - 1))
        bases = [(chebvander(x, self.per_side - 1) @ to_basis).T for x in self.positions[groups].T]
        for node, factors in enumerate(itertools.product(*bases)):
            yield node, slice(None), functools.reduce(np.multiply, factors)[:, None]


def is_exact(design: Design, count: int | None) -> bool:
    """Whether the distinct rows are used themselves, in place of `count` nodes a side."""
    sides = 1 if design.is_line else sum(design.varies)
    return count is None or count**sides >= min(len(design.weights), MOST_NODES + 1)


def place_nodes(
    design: Design, links: Float[np.ndarray, "distinct parameters"], count: int | None
) -> Nodes:
    if count is None or is_exact(design, count):
        return Nodes(links, None, links[:, :0])
    fractions = (chebpts2(count) + 1) / 2
    if design.is_line:
        # The weight of a varying parameter's second anchor runs from 0 to 1 along the line.
        along = design.weights[:, design.owner == design.varies.index(True)][:, 1:]
        return Nodes(links[0] + fractions[:, None] * (links[-1] - links[0]), count, 2 * along - 1)
    varies = np.array(design.varies)
    low, width = links[:, varies].min(axis=0), np.ptp(links[:, varies], axis=0) + 1e-9
    corners = np.array(list(itertools.product(fractions, repeat=len(low))))
    nodes = np.tile(links[0], (len(corners), 1))
    nodes[:, varies] = low + corners * width
    return Nodes(nodes, count, 2 * (links[:, varies] - low) / width - 1)
