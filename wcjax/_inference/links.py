"""How a model's parameters lie in a vector of links, and which family each belongs to."""

import functools
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float

from .._copulas.base import Copula
from .._copulas.blend import WeightedCopula
from .._copulas.components import is_exchangeable
from .._copulas.parameters import Parameter, declared_parameters
from .._copulas.rotations import SIGNS, Rotated

Structure = Any  # The tree structure of a copula or a weight: its family without its values.
Links = Float[Array, " parameters"]


class Layout(NamedTuple):
    """The families in a model: one copula, or a tail, a body and a weight."""

    parts: tuple[Structure, ...]
    exchangeable: tuple[bool, ...]
    signs: tuple[int, int]  # A rotated blend is fitted as the blend, with its rows reflected.

    @property
    def is_blend(self) -> bool:
        return len(self.parts) == 3

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of links of each part."""
        return tuple(part.num_leaves for part in self.parts)

    def span(self, part: int) -> slice:
        """Where a part's links lie."""
        return slice(sum(self.sizes[:part]), sum(self.sizes[: part + 1]))


def layout_of(copula: Copula) -> Layout:
    parts: Any = (copula,)
    signs = (1, 1)
    if isinstance(copula, Rotated) and isinstance(copula.copula, WeightedCopula):
        signs, copula = SIGNS[copula.degrees], copula.copula
    if isinstance(copula, WeightedCopula):
        parts = copula.tail, copula.body, copula.weight
    exchangeable = tuple(map(is_exchangeable, parts))
    return Layout(tuple(map(jax.tree.structure, parts)), exchangeable, signs)


def from_links(structure: Structure, links: Any) -> Any:
    """The copula or weight with these parameters."""
    return structure.unflatten([p.from_link(links[i]) for i, p in enumerate(_declared(structure))])


@functools.lru_cache(maxsize=256)
def _declared(structure: Structure) -> tuple[Parameter, ...]:
    return tuple(declared_parameters(structure.unflatten([0.0] * structure.num_leaves)).values())
