"""How a model's parameters lie in a vector of links, and which family each belongs to."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._copulas.base import Copula
from ..._copulas.blend.components import is_exchangeable
from ..._copulas.blend.copula import WeightedCopula
from ..._copulas.families.spline import Spline
from ..._copulas.parameters import Parameter, leaves_of, walk
from ..._copulas.rotations import SIGNS, Rotated

Structure = Any  # The tree structure of a copula or a weight: its family without its values.
Links = Float[Array, " parameters"]


class Layout(NamedTuple):
    """The families in a model: one copula, or a tail, a body and a weight."""

    parts: tuple[Structure, ...]
    exchangeable: tuple[bool, ...]
    signs: tuple[int, int]  # A rotated model is fitted as the model, with its rows reflected.

    @property
    def is_blend(self) -> bool:
        return len(self.parts) == 3

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of links of each part."""
        return tuple(map(link_count, self.parts))

    @property
    def spline(self) -> slice | None:
        """Where a spline's coefficients lie, if it is the model or its body."""
        part = int(self.is_blend)
        return self.span(part) if self.parts[part].node_data()[0] is Spline else None

    def span(self, part: int) -> slice:
        """Where a part's links lie."""
        return slice(sum(self.sizes[:part]), sum(self.sizes[: part + 1]))


def layout_of(copula: Copula) -> Layout:
    signs = (1, 1)
    if isinstance(copula, Rotated) and not isinstance(copula.copula, Spline):
        signs, copula = SIGNS[copula.degrees], copula.copula
    parts: Any = (copula,)
    if isinstance(copula, WeightedCopula):
        parts = copula.tail, copula.body, copula.weight
    exchangeable = tuple(map(is_exchangeable, parts))
    return Layout(tuple(map(jax.tree.structure, parts)), exchangeable, signs)


def from_links(structure: Structure, links: Any, xp: Any = jnp) -> Any:
    """The copula or weight with these parameters."""
    declared = _declared(structure)
    pairs = zip(declared, leaves_of(declared, links), strict=True)
    return structure.unflatten([parameter.from_link(link, xp) for parameter, link in pairs])


@functools.lru_cache(maxsize=256)
def link_count(structure: Structure) -> int:
    return sum(math.prod(parameter.shape) for parameter in _declared(structure))


@functools.lru_cache(maxsize=256)
def _declared(structure: Structure) -> tuple[Parameter, ...]:
    return tuple(own for _, own, _ in walk(structure.unflatten([0.0] * structure.num_leaves)))
