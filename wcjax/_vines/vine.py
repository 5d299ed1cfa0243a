"""`Vine`: the checked, public methods of a copula of many variables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import ArrayLike

from .._copulas.base import Copula
from .._copulas.guards import public
from .._copulas.inputs import as_key, as_probabilities
from .._copulas.mixture import components_of
from .._copulas.parameters import Parameter, named_parameters, walk
from .._copulas.unconstrained import as_trainable
from .._errors import InputError
from .._limits import MAX_DRAWS, MAX_VARIABLES, checked_count
from .._numerics.spans import Span, log_odds
from .._printing import Summary, as_text
from .._runtime.pytrees import namespace
from .boxes import TOLERANCE, Probability, box_masses
from .conversion import pairs_of
from .doubts import check_probabilities, check_values
from .draws import uniform_draws
from .links import Links, Pair, is_independent, pieces_of
from .structure import Edge, Piece, require_regular


class Vine(eqx.Module):
    """A regular vine copula. Points have shape (..., dimension).

    All methods work under jit, vmap and grad. Its leaves are the parameters of its `pairs`, which
    are in the order of its `edges`.

    Args:
        pairs: A copula for each edge, keyed by its two variables and then any that are given,
            counting from 0: `{(0, 1): a, (1, 2): b, (0, 2, 1): c}`. The trees that are left out
            are independent. The top pair of three variables may vary with the one given:
            `{0: c, 0.9: d}` has `d` where that is above 0.9.
        names: Of the variables, for printing.

    Raises:
        InputError: If the pairs are not the first trees of a regular vine, or join more than
            100 variables.
    """

    pairs: tuple[Pair, ...]
    edges: tuple[Edge, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        pairs: Mapping[tuple[int, ...], Copula | Mapping[float, Copula]],
        names: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(pairs, Mapping) or not pairs:
            raise InputError(
                "A vine takes a dict of its pairs, such as {(0, 1): wc.Gumbel(2.0), (1, 2): "
                f"wc.Frank(3.0)}}; got {pairs!r}."
            )
        checked = sorted(map(_checked_pair, pairs.items()), key=lambda own: len(own[0].given))
        self.edges, self.pairs = zip(*checked, strict=True)
        dimension = 1 + max(max(edge.first, edge.second) for edge in self.edges)
        require_regular(self.edges, checked_dimension(dimension))
        if any(edge.cuts and (dimension, len(edge.given)) != (3, 1) for edge in self.edges):
            raise InputError("A pair can vary only if it is the top one of three variables.")
        self.names = tuple(map(str, range(dimension) if names is None else names))
        if not len(set(self.names)) == len(self.names) == dimension:
            raise InputError(f"The {dimension} variables need a different name each; got {names}.")

    @classmethod
    def from_pyvinecopulib(cls, vinecop: Any) -> "Vine":
        """The same copula as a `pyvinecopulib.Vinecop`, with its variables in the same order.

        Raises:
            InputError: If it has discrete variables, or a family that wcjax lacks.
        """
        return cls(pairs_of(vinecop))

    @property
    def name(self) -> str:
        return "vine"

    @property
    def dimension(self) -> int:
        """The number of variables."""
        return len(self.names)

    @property
    def depth(self) -> int:
        """The number of trees."""
        return 1 + len(self.edges[-1].given)

    @public
    def logpdf(self, u: ArrayLike) -> Float[Array, "*batch"]:
        """The log-density.

        Args:
            u: Points strictly inside the unit cube.

        Returns:
            A value for each point.

        Raises:
            InputError: If `u` has another shape, or a value outside (0, 1).
        """
        points, links = self._points(u, "u", closed=False), links_of(self)
        logits = log_odds(points, 1 - points).reshape(-1, self.dimension)
        found = links.log_density(logits)
        check_values(links, found)
        return found.reshape(points.shape[:-1])

    @public
    def sample(self, seed_or_key: int | PRNGKeyArray, n: int) -> Float[Array, "n dimension"]:
        """Independent draws, with uniform margins.

        Args:
            seed_or_key: A whole number, or a JAX key.
            n: How many.

        Returns:
            A row for each draw.

        Raises:
            InputError: If the seed is neither, or the draws would hold over 200 million numbers.
        """
        n = checked_count(n, "n", 2 * MAX_DRAWS // self.dimension, minimum=0)
        found = uniform_draws(links := links_of(self), as_key(seed_or_key), n)
        check_values(links, found)
        return found

    @public
    def cdf(self, u: ArrayLike) -> Float[Array, "*batch"]:
        """P(U ≤ u in every variable), as `probability(upper=u)` estimates it."""
        return self.probability(upper=u).estimate

    @public
    def sf(self, u: ArrayLike) -> Float[Array, "*batch"]:
        """P(U > u in every variable), as `probability(lower=u)` estimates it."""
        return self.probability(lower=u).estimate

    @public
    def probability(
        self, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> Probability:
        """P(lower < U ≤ upper in every variable), by importance sampling with fixed points.

        It aims for a relative error of 0.2%, however rare the box, and warns above 5%.

        Args:
            lower, upper: The corners of each box, by default 0 and 1. They broadcast.

        Returns:
            The `estimate` and its standard `error`, with a value for each box.

        Raises:
            InputError: If a corner has another shape, or a value outside [0, 1].
        """
        corners = [
            np.full(self.dimension, end) if own is None else self._points(own, name, closed=True)
            for own, name, end in ((lower, "lower", 0.0), (upper, "upper", 1.0))
        ]
        corners = namespace(corners).broadcast_arrays(*corners)
        low, high = (log_odds(own, 1 - own).reshape(-1, self.dimension) for own in corners)
        found = box_masses(links_of(self), Span(low, high), TOLERANCE)
        check_probabilities(*found)
        return Probability(*(own.reshape(corners[0].shape[:-1])[()] for own in found))

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _summary(self) -> Summary:
        rows = [
            ["" if i else piece.label(self.names), f"{share:.2f}", own.name, _parameters(own)]
            for piece, copula in copulas_of(self)
            if not is_independent(copula)
            for i, (share, own) in enumerate(components_of(copula))
        ]
        heading = f"A vine of {self.dimension} variables, with {self.depth} of their "
        heading += f"{self.dimension - 1} trees"
        hidden = sum(is_independent(copula) for _, copula in copulas_of(self))
        remarks = [f"Independent pairs, not shown: {hidden}."] if hidden else []
        header = ["pair", "share", "copula", "parameters"]
        return [heading], [header, *rows] if rows else [], remarks

    def _points(self, u: ArrayLike, name: str, *, closed: bool) -> Any:
        points = as_probabilities(u, name, closed=closed)
        if points.shape[-1:] != (self.dimension,):
            raise InputError(
                f"{name} must have shape (..., {self.dimension}), with a column for each of the "
                f"vine's variables; got {points.shape}."
            )
        return points


def links_of(vine: Vine) -> Links:
    return Links(vine.edges, vine.pairs)


def first_tree(vine: Vine) -> str:
    """Such as "wave–surge, surge–wind"."""
    links = sorted(sorted(edge.key) for edge in vine.edges if not edge.given)
    return ", ".join("–".join(vine.names[j] for j in link) for link in links)


def checked_dimension(dimension: int) -> int:
    if dimension > MAX_VARIABLES:
        raise InputError(
            f"A vine has at most {MAX_VARIABLES} variables; got {dimension:,}. Choose fewer "
            "columns or, if the rows are the variables, transpose the data."
        )
    return dimension


def copulas_of(vine: Vine) -> Iterator[tuple[Piece, Copula]]:
    for edge, pair in zip(vine.edges, vine.pairs, strict=True):
        yield from zip(edge.pieces, pieces_of(pair), strict=True)


def _parameters(copula: Copula) -> str:
    values = named_parameters(copula).items()
    return ", ".join(f"{name} {x:.3g}" if type(x) is float else name for name, x in values)


@walk.register
def _(vine: Vine, prefix: str = "") -> Iterator[tuple[str, Parameter, Any]]:
    for piece, copula in copulas_of(vine):
        yield from walk(copula, f"{prefix}({piece.label(vine.names)}).")


@as_trainable.register
def _(vine: Vine) -> tuple[Any, Any]:
    return vine, jax.tree.structure(vine)


def _checked_pair(item: tuple[Any, Any]) -> tuple[Edge, Pair]:
    key, pair = item
    if not isinstance(key, tuple) or len(key) < 2 or len(set(key)) < len(key):
        raise InputError(
            f"A pair's key is its two variables and then any that are given, all different, such "
            f"as (0, 2, 1); got {key!r}."
        )
    first, second, *given = (checked_count(j, "A variable", 10**9, minimum=0) for j in key)
    pieces = dict(pair) if isinstance(pair, Mapping) else {0: pair}
    if not all(isinstance(own, Copula) for own in pieces.values()):
        raise InputError(f"The pair {key} must be a copula, such as wc.Gumbel(2.0); got {pair!r}.")
    starts = sorted(as_probabilities(list(pieces), "A piece's start", closed=True).tolist())
    if starts[:1] != [0] or starts[-1] == 1:
        raise InputError(
            f"Key the copulas of the pair {key} by the values, from 0 to below 1, at which they "
            f"start, as in {{0: a, 0.9: b}}; got {starts}."
        )
    edge = Edge(first, second, tuple(sorted(given)), tuple(starts[1:]))
    return edge, tuple(pieces[start] for start in starts) if edge.cuts else pieces[0]
