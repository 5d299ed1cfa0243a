"""A vine's pairs as links, which take a variable from one tree to the next and back, in logits."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from .._copulas.base import Copula
from .._copulas.conditionals import (
    BLOCKS,
    Conditional,
    Logits,
    conditional_of,
    log_density_of,
)
from .._copulas.families.archimedean import Independence
from .._copulas.families.elliptical import Gaussian
from .._numerics.spans import log_odds
from .._runtime.programs import is_traced
from .._runtime.pytrees import constant, namespace, to_host
from .levels import Levels
from .structure import Edge, Term, sampling_order

Pair = Copula | tuple[Copula, ...]  # One copula, or one for each range between an edge's cuts.
# From a variable's column and its links to the earlier ones, to its level given all of those.
Innovation = Callable[[int, list["Link"], "Values"], Logits]


def pieces_of(pair: Pair) -> tuple[Copula, ...]:
    return pair if isinstance(pair, tuple) else (pair,)


def is_independent(pair: Pair) -> bool:
    return isinstance(pair, Independence)


class Link:
    """An edge as one of its two variables sees it."""

    def __init__(self, edge: Edge, pair: Pair, side: int) -> None:
        self.edge, self._pair, self._side = edge, pair, side
        self.own, self.other = edge.terms[side], edge.terms[1 - side]
        self.result = edge.results[side]

    @functools.cached_property
    def conditionals(self) -> list[Conditional]:
        return [conditional_of(copula, 1 - self._side) for copula in pieces_of(self._pair)]

    def forward(self, values: "Values", own: Levels) -> Levels:
        """The `result` that goes with these levels of the variable's `own` term."""
        if isinstance(self._pair, Gaussian):
            mean, spread = self._normal(values)
            return Levels(scores=(own.scores - mean) / spread)
        return self._apply(Conditional.level, values, own)

    def back(self, values: "Values", result: Levels) -> Levels:
        if isinstance(self._pair, Gaussian):
            mean, spread = self._normal(values)
            return Levels(scores=mean + spread * result.scores)
        return self._apply(Conditional.quantile, values, result)

    def _normal(self, values: "Values") -> tuple[Any, Any]:
        rho = self._pair.rho  # type: ignore[union-attr]
        return rho * values[self.other].scores, ((1 - rho) * (1 + rho)) ** 0.5

    def _apply(self, method: Callable[..., Logits], values: "Values", free: Levels) -> Levels:
        if is_independent(self._pair):
            return free
        pieces = [method(own, values[self.other].logits, free.logits) for own in self.conditionals]
        return Levels(logits=values.choose(self.edge, pieces))


class Values(dict[Term, Levels]):
    """The terms of some rows. One that is missing is worked out when it is first needed."""

    def __init__(self, links: dict[Term, Link]) -> None:
        self._links = links

    def __missing__(self, term: Term) -> Levels:
        link = self._links[term]
        self[term] = link.forward(self, self[link.own])
        return self[term]

    def choose(self, edge: Edge, pieces: list[Logits]) -> Logits:
        """For each row, the piece that its given variable calls for."""
        found = pieces[0]
        for cut, piece in zip(edge.cuts, pieces[1:], strict=True):
            is_above = self[edge.given[0], frozenset()].logits > log_odds(cut, 1 - cut)
            found = namespace(is_above, piece, found).where(is_above, piece, found)
        return found


class Links:
    """All the links of a vine, for the length of one question."""

    def __init__(self, edges: Sequence[Edge], pairs: Sequence[Pair]) -> None:
        self.edges, self._pairs = edges, (pairs := to_host(pairs))
        self.is_traced = is_traced(pairs)
        self.dimension = 1 + sum(not edge.given for edge in edges)
        links = (Link(*own, side) for own in zip(edges, pairs, strict=True) for side in (0, 1))
        self._by_result = {link.result: link for link in links}

    def constant(self) -> "Links":
        """The same links, with no derivatives."""
        return Links(self.edges, constant(self._pairs)) if self.is_traced else self

    def log_density(self, logits: Any) -> Any:
        """At rows with a logit for each variable."""
        if len(logits) > (size := BLOCKS[-1]) and not (self.is_traced or is_traced(logits)):
            # A vine has thousands of terms, so only so many rows of them are held at a time.
            found = [self.log_density(logits[i : i + size]) for i in range(0, len(logits), size)]
            return namespace(found).concatenate(found)
        values, total = Values(self._by_result), 0 * logits[:, 0]
        values.update({(j, frozenset()): Levels(logits=own) for j, own in enumerate(logits.T)})
        for edge, pair in zip(self.edges, self._pairs, strict=True):
            if not is_independent(pair):
                x, y = (values[term].logits for term in edge.terms)
                pieces = [log_density_of(copula, x, y) for copula in pieces_of(pair)]
                total = total + values.choose(edge, pieces)
        return total

    def chains(self, priority: Sequence[float] | None = None) -> list[tuple[int, list[Link]]]:
        """The `sampling_order`, with links for its edges."""

        def link(variable: int, edge: Edge) -> Link:
            return self._by_result[edge.results[variable == edge.second]]

        order = sampling_order(self.edges, priority or [0] * self.dimension)
        return [(j, [link(j, self.edges[number]) for number in own]) for j, own in order]

    def walk(self, chains: list[tuple[int, list[Link]]], innovation: Innovation) -> Any:
        """Rows of logits, made a variable at a time from its level given the earlier ones."""
        values = Values(self._by_result)
        for variable, chain in chains:
            level = Levels(logits=innovation(variable, chain, values))
            for link in reversed(chain):
                values[link.result] = level
                level = link.back(values, level)
            values[variable, frozenset()] = level
        columns = [values[j, frozenset()].logits for j in range(self.dimension)]
        return namespace(columns).stack(columns, axis=-1)

    def table_errors(self, reach: Any) -> Any:
        """The errors of the tables that have been read so far, within `reach` logits of 0."""
        used = (vars(link).get("conditionals", ()) for link in self._by_result.values())
        errors = [0.0, *(own.error_within(reach) for each in used for own in each)]
        return namespace(errors).array(errors)
