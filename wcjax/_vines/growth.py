"""Growing a vine on a record: its trees, their pairs and its depth."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .._arrays import expit
from .._copulas.families.archimedean import Independence
from .._inference.data.samples import Boxes, Sample, middles
from .candidates import Question
from .choices import Choice, Chooser
from .columns import Column, columns_of, conditioned, pair_sample
from .structure import Edge, Piece, Term, first_terms, possible_edges, without_cycles

# Of many independent pairs, some find a model by luck. A later tree must gain more, a pair.
_LUCK = 0.5
_PATIENCE = 2  # Trees in a row that gain nothing, after which no more are tried.
_MOST_FLEXIBLE = 105  # Pairs that may need tables, of 4 MB each. It is all those of 15 variables.
# Where the top pair of three variables may change: the centre's highest half, tenth and fiftieth.
_CUTS = ((), (0.9,), (0.5, 0.9), (0.9, 0.98), (0.5, 0.9, 0.98))
_FEWEST_IN_A_PIECE = 100
_CUT_CHARGE = 2.0  # For its place, and for the luck of one more choice of model.


class Grower:
    """`choices` fills with the choice for every piece that is tried."""

    def __init__(self, data: Sample, chooser: Chooser) -> None:
        self._dimension, self._chooser = middles(data).shape[1], chooser
        self._weights = data.weights if isinstance(data, Boxes) else None
        self._first = dict(zip(first_terms(self._dimension), columns_of(data), strict=True))
        self.choices: dict[Piece, Choice] = {}

    def grow(self, depth: int, on_tree: Callable[[], None]) -> list[Edge]:
        """The edges of at most so many trees."""
        if self._dimension == 3 and depth > 1:
            return self._best_of_three(on_tree)
        columns, trees, gains = self._first, list[list[Edge]](), []
        while True:
            trees.append(tree := self._spanning_tree(columns))
            self._choose(tree, columns)
            gains.append(self._merit(tree) - _LUCK * len(tree))
            on_tree()
            best = 1 + int(np.argmax(np.cumsum(gains)))
            if len(trees) == min(depth, best + _PATIENCE):
                return [edge for own in trees[:best] for edge in own]
            columns = self._passed_up(tree, columns)

    def _best_of_three(self, on_tree: Callable[[], None]) -> list[Edge]:
        """There are only three vines, so each is fitted whole, and its top pair cut in each way."""
        self._choose(first := possible_edges(self._first), self._first)
        on_tree()
        columns = self._passed_up(first, self._first)
        cut = (edge._replace(cuts=cuts) for edge in possible_edges(columns) for cuts in _CUTS)
        tops = [edge for edge in cut if all(map(self._has_enough_rows, edge.pieces))]
        self._choose(tops, columns)
        on_tree()
        vines = ([*(edge for edge in first if top.given[0] in edge.key), top] for top in tops)
        *tree, top = max(vines, key=self._merit)
        return [*tree, top] if self._merit([top]) > _LUCK else tree

    def _spanning_tree(self, columns: dict[Term, Column]) -> list[Edge]:
        edges = possible_edges(columns)
        if len(without_cycles(edges)) == len(edges):
            return edges
        strengths = self._chooser.strengths(self._sample(Piece(edge), columns) for edge in edges)
        return sorted(without_cycles(edges[i] for i in np.argsort(strengths)[::-1]))

    def _choose(self, edges: Sequence[Edge], columns: dict[Term, Column]) -> None:
        pieces = dict.fromkeys(piece for edge in edges for piece in edge.pieces)
        is_flexible = len(self.choices) + len(pieces) <= _MOST_FLEXIBLE
        chooser = self._chooser if is_flexible else self._chooser.plain()
        found = chooser.choose(Question(piece, self._sample(piece, columns)) for piece in pieces)
        self.choices.update(zip(pieces, found, strict=True))

    def _merit(self, edges: Sequence[Edge]) -> float:
        total = sum(self.choices[piece].merit for edge in edges for piece in edge.pieces)
        return total - _CUT_CHARGE * sum(len(edge.cuts) for edge in edges)

    def _sample(self, piece: Piece, columns: dict[Term, Column]) -> Sample:
        sample = pair_sample([columns[term] for term in piece.edge.terms], self._weights)
        return sample if piece.is_whole else sample[self._rows_of(piece)]

    def _rows_of(self, piece: Piece) -> np.ndarray:
        centre = expit(self._first[piece.edge.given[0], frozenset()].middles)
        return (piece.low < centre) & (centre <= piece.high)

    def _has_enough_rows(self, piece: Piece) -> bool:
        return piece.is_whole or self._rows_of(piece).sum() >= _FEWEST_IN_A_PIECE

    def _passed_up(self, tree: Iterable[Edge], columns: dict[Term, Column]) -> dict[Term, Column]:
        """The columns of the next tree."""
        found = {}
        for edge in tree:
            own, copula = [columns[term] for term in edge.terms], self.choices[Piece(edge)].copula
            for side, term in enumerate(edge.results):
                is_unmoved = isinstance(copula, Independence)
                found[term] = own[side] if is_unmoved else conditioned(copula, own, side)
        return found
