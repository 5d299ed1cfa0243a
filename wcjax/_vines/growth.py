"""Growing a vine on a record: its trees, their pairs and its depth."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import expit
from .._copulas.families.archimedean import Independence
from .._inference.data.samples import Boxes, Sample, middles
from .choices import Choice, Chooser
from .columns import Column, columns_of, conditioned, pair_sample
from .structure import Edge, Term, first_terms, possible_edges, without_cycles

# Of many independent pairs, some find a model by luck. A later tree must gain more than this a pair.
_LUCK = 0.5
_PATIENCE = 2  # Trees in a row that gain nothing, after which no more are tried.
# Where the top pair of three variables may change: the centre's highest half, tenth and fiftieth.
_CUTS = ((), (0.9,), (0.5, 0.9), (0.9, 0.98), (0.5, 0.9, 0.98))
_FEWEST_IN_A_PIECE = 100


class Branch(NamedTuple):
    """An edge, with the choice for each range between its cuts."""

    edge: Edge
    choices: tuple[Choice, ...]

    @property
    def merit(self) -> float:
        return sum(choice.merit for choice in self.choices)


class Grower:
    def __init__(self, data: Sample, chooser: Chooser, on_tree: Callable[[str], None]) -> None:
        self._dimension, self._chooser, self._on_tree = middles(data).shape[1], chooser, on_tree
        self._weights = data.weights if isinstance(data, Boxes) else None
        self._first = dict(zip(first_terms(self._dimension), columns_of(data), strict=True))

    def grow(self, depth: int) -> list[Branch]:
        """At most so many trees."""
        if self._dimension == 3 and depth > 1:
            return self._best_of_three()
        columns, trees, gains = self._first, list[list[Branch]](), []
        while True:
            trees.append(self._branches(self._spanning_tree(columns), columns))
            gains.append(sum(branch.merit - _LUCK for branch in trees[-1]))
            self._on_tree("")
            best = 1 + int(np.argmax(np.cumsum(gains)))
            if len(trees) == min(depth, best + _PATIENCE):
                return [branch for tree in trees[:best] for branch in tree]
            columns = _passed_up(trees[-1], columns)

    def _spanning_tree(self, columns: dict[Term, Column]) -> list[Edge]:
        edges = possible_edges(columns)
        if len(without_cycles(edges)) == len(edges):
            return edges
        strengths = self._chooser.strengths(self._samples(edges, columns))
        return sorted(without_cycles(edges[i] for i in np.argsort(strengths)[::-1]))

    def _branches(self, edges: Sequence[Edge], columns: dict[Term, Column]) -> list[Branch]:
        choices = self._chooser.choose(self._samples(edges, columns), len(edges[0].given))
        return [Branch(edge, (choice,)) for edge, choice in zip(edges, choices, strict=True)]

    def _samples(self, edges: Iterable[Edge], columns: dict[Term, Column]) -> Iterable[Sample]:
        for edge in edges:
            yield pair_sample(columns[edge.terms[0]], columns[edge.terms[1]], self._weights)

    def _best_of_three(self) -> list[Branch]:
        """There are only three vines, so each is fitted whole."""
        first = self._branches(possible_edges(self._first), self._first)
        self._on_tree("")
        columns = _passed_up(first, self._first)
        vines = [
            [*(own for own in first if top.edge.given[0] in own.edge[:2]), top]
            for top in self._varying(possible_edges(columns), columns)
        ]
        self._on_tree("")
        *tree, top = max(vines, key=lambda vine: sum(branch.merit for branch in vine))
        return [*tree, top] if top.merit > _LUCK else tree

    def _varying(self, edges: list[Edge], columns: dict[Term, Column]) -> list[Branch]:
        """Each edge, cut in each way that leaves every piece enough rows."""
        pieces: dict[tuple[Edge, float, float], Sample] = {}
        options = []
        for edge, sample in zip(edges, self._samples(edges, columns), strict=True):
            centre = expit(self._first[edge.given[0], frozenset()].middles)
            for cuts in _CUTS:
                ranges = [(edge, *ends) for ends in itertools.pairwise((0, *cuts, 1))]
                rows = {own: (own[1] < centre) & (centre <= own[2]) for own in ranges}
                if not cuts or min(map(np.sum, rows.values())) >= _FEWEST_IN_A_PIECE:
                    options.append((edge._replace(cuts=cuts), ranges))
                    pieces |= {own: sample[chosen] for own, chosen in rows.items()}
        choices = dict(zip(pieces, self._chooser.choose(pieces.values(), 1), strict=True))
        return [Branch(edge, tuple(choices[own] for own in ranges)) for edge, ranges in options]


def _passed_up(tree: Iterable[Branch], columns: dict[Term, Column]) -> dict[Term, Column]:
    """The columns of the next tree."""
    found = {}
    for edge, (choice,) in tree:
        own, copula = (columns[edge.terms[0]], columns[edge.terms[1]]), choice.fit.copula
        for side, term in enumerate(edge.results):
            is_unmoved = isinstance(copula, Independence)
            found[term] = own[side] if is_unmoved else conditioned(copula, own, side)
    return found
