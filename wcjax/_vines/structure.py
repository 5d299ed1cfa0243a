"""The trees of a regular vine: which edges may be drawn, and an order to take the variables in."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._errors import InputError

Node = frozenset[int]
Term = tuple[int, frozenset[int]]  # A variable, given some others.


class Edge(NamedTuple):
    """Two variables given some others, by their columns. `first` is its copula's U."""

    first: int
    second: int
    given: tuple[int, ...] = ()
    cuts: tuple[float, ...] = ()  # The values of the one given variable where the copula changes.

    @property
    def key(self) -> tuple[int, ...]:
        return self.first, self.second, *self.given

    @property
    def terms(self) -> tuple[Term, Term]:
        """What its copula joins."""
        return (self.first, frozenset(self.given)), (self.second, frozenset(self.given))

    @property
    def results(self) -> tuple[Term, Term]:
        """What it hands to the next tree: each of its variables, given the other as well."""
        given = frozenset(self.given)
        return (self.first, given | {self.second}), (self.second, given | {self.first})

    @property
    def nodes(self) -> tuple[Node, Node]:
        return frozenset({self.first, *self.given}), frozenset({self.second, *self.given})

    def label(self, names: Sequence[str] | None = None) -> str:
        """Such as "wave, wind | surge"."""
        groups = filter(None, [(self.first, self.second), self.given])
        return " | ".join(", ".join(names[j] if names else str(j) for j in own) for own in groups)

    @property
    def pieces(self) -> list["Piece"]:
        ranges = itertools.pairwise((0, *self.cuts, 1))
        return [Piece(self._replace(cuts=()), *ends) for ends in ranges]


class Piece(NamedTuple):
    """What one copula covers: an edge, for a range of its given variable."""

    edge: Edge
    low: float = 0
    high: float = 1

    @property
    def is_whole(self) -> bool:
        return (self.low, self.high) == (0, 1)

    def label(self, names: Sequence[str]) -> str:
        label = self.edge.label(names)
        return label if self.is_whole else f"{label} from {self.low:g} to {self.high:g}"


def first_terms(dimension: int) -> list[Term]:
    return [(variable, frozenset()) for variable in range(dimension)]


def possible_edges(terms: Iterable[Term]) -> list[Edge]:
    """Those that join two terms with the same conditions, which is the proximity condition."""
    ordered = sorted((tuple(sorted(given)), variable) for variable, given in terms)
    return [
        Edge(first, second, given)
        for given, group in itertools.groupby(ordered, lambda term: term[0])
        for (_, first), (_, second) in itertools.combinations(group, 2)
    ]


def without_cycles(edges: Iterable[Edge]) -> list[Edge]:
    """Kruskal's method: if the best edges come first, those kept are the best spanning tree."""
    kept, groups = [], dict[Node, set[Node]]()
    for edge in edges:
        one, other = (groups.get(node, {node}) for node in edge.nodes)
        if one != other:
            kept.append(edge)
            groups |= dict.fromkeys(joined := one | other, joined)
    return kept


def require_regular(edges: Sequence[Edge], dimension: int) -> None:
    """The edges must make the first trees of a regular vine, each of them whole."""
    terms = set(first_terms(dimension))
    for level in range(1 + max(len(edge.given) for edge in edges)):
        tree = [edge for edge in edges if len(edge.given) == level]
        for edge in tree:
            if edge.first == edge.second or not terms.issuperset(edge.terms):
                raise InputError(
                    f"The pair ({edge.label()}) does not belong to a regular vine: it must join "
                    "two different pairs of the tree before it that share the variables given."
                )
        if not len(without_cycles(tree)) == len(tree) == dimension - 1 - level:
            raise InputError(
                f"Tree {level + 1} of a vine of {dimension} variables needs "
                f"{dimension - 1 - level} pairs that form no cycle; got "
                f"{'; '.join(edge.label() for edge in tree)}. Fill gaps with wc.Independence()."
            )
        terms = {term for edge in tree for term in edge.results}


def sampling_order(edges: Sequence[Edge], priority: Sequence[float]) -> list[tuple[int, list[int]]]:
    """Each variable, with the numbers of its edges to the earlier ones, tree by tree.

    Those of high priority come as early as the vine allows, and the highest comes first.
    """
    left, order = dict(enumerate(edges)), []
    remaining = set(range(len(priority)))
    while remaining:
        chains: dict[int, list[int]] = {variable: [] for variable in remaining}
        for number, edge in left.items():
            chains[edge.first].append(number)
            chains[edge.second].append(number)
        # A variable can come last if it is a leaf of every tree. At least two always can.
        depth = len({len(edge.given) for edge in left.values()})
        conditions = {variable for edge in left.values() for variable in edge.given}
        leaves = [j for j in remaining - conditions if len(chains[j]) == depth]
        last = min(leaves, key=lambda j: (priority[j], -j))
        order.append((last, chains[last]))
        remaining.remove(last)
        for number in chains[last]:
            del left[number]
    return order[::-1]
