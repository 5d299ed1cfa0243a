"""A model as a pytree on which any step of an optimiser is valid."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._runtime.programs import is_traced, require_float64
from .blend.weights import Weight
from .guards import validity
from .names import as_copula
from .parameters import Component, Parameter, declared_parameters, entries_named, leaves_of, walk

_OVERHANG = 0.5  # How far a link can get past its bounds.


class _Rule(NamedTuple):
    """How one leaf of the model is made from its link."""

    name: str
    declared: Parameter
    low: float
    high: float
    held: tuple[float | None, ...]  # The value of each entry that is fixed.

    def link(self, value: Any) -> Float[Array, "..."]:
        link = self.declared.to_link(jnp.asarray(value, float), jnp.log, jnp.maximum)
        inside = self._inside(link)
        room = 1 - jnp.abs(link - inside) / _OVERHANG
        return inside + (link - inside) / jnp.where(room > 0, room, jnp.nan)

    def value(self, link: Any) -> Float[Array, "..."]:
        held = np.array(self.held, float).reshape(self.declared.shape)
        if link is None:
            return jnp.asarray(held)
        inside = self._inside(link)
        squeezed = inside + (link - inside) / (1 + jnp.abs(link - inside) / _OVERHANG)
        return jnp.where(np.isnan(held), self.declared.from_link(squeezed), held)

    def _inside(self, link: Any) -> Any:
        return jnp.where(link < self.low, self.low, jnp.where(link > self.high, self.high, link))


class Unconstrained(eqx.Module):
    """What `unconstrain` gives. Its leaves are `links`, by the names of the free parameters."""

    links: dict[str, Array]
    _structure: Any = eqx.field(static=True, repr=False)
    _rules: tuple[_Rule, ...] = eqx.field(static=True, repr=False)


@functools.singledispatch
def as_trainable(model: Any) -> tuple[Any, Any]:
    """What to `walk` for a model's parameters, and what will `unflatten` them into the model."""
    component = model if isinstance(model, Weight) else as_copula(model)
    return component, jax.tree.structure(component)


def unconstrain(model: Any, fixed: Any = None) -> Unconstrained:
    """A pytree to give to optax in place of a model. `constrain` turns it back.

    Its leaves are the parameters' links, such as log θ. Past a parameter's default bounds the link
    levels off, so that no step can leave the range in which the model is computed accurately.

    Args:
        model: A copula, a weight, or a model's name. Or a joint model, whose parameters are its
            copula's and its tails', such as "wave: shape" and "wave: scale".
        fixed: The parameters that no step may move: their names, a dict of booleans by name, or a
            pytree of booleans shaped like the model. An array's booleans may differ by entry.

    Returns:
        A pytree whose `links` hold the free parameters, by name.

    Raises:
        InputError: If a name is not the model's, or a parameter is out of its range.
    """
    require_float64()
    component, structure = as_trainable(model)
    validity(component)
    leaves = list(walk(component))
    masks = leaves_of((declared for _, declared, _ in leaves), _mask(component, fixed))
    links, rules = {}, []
    for (name, declared, value), mask in zip(leaves, masks, strict=True):
        low, high = map(declared.to_link, declared.bounds)
        if not is_traced(value):
            own = list(map(declared.to_link, np.ravel(value).tolist()))
            if not low - _OVERHANG / 2 < min(own) <= max(own) < high + _OVERHANG / 2:
                low, high = min(low, *own), max(high, *own)
        elif np.any(mask):
            raise InputError(f"{name} is traced, so it cannot be fixed. Unconstrain outside jit.")
        held = tuple(
            float(np.ravel(value)[i]) if own else None for i, own in enumerate(np.ravel(mask))
        )
        rules.append(rule := _Rule(name, declared, low, high, held))
        if not np.all(mask):
            links[name] = rule.link(value)
    return Unconstrained(links, structure, tuple(rules))


def constrain(raw: Unconstrained) -> Any:
    """The model that the result of `unconstrain` stands for, after any steps."""
    if not isinstance(raw, Unconstrained):
        raise InputError(f"constrain takes the result of wc.unconstrain; got {type(raw).__name__}.")
    require_float64()
    return raw._structure.unflatten(rule.value(raw.links.get(rule.name)) for rule in raw._rules)


def _mask(component: Component, fixed: Any) -> np.ndarray:
    """Whether each of the component's `parameters` is fixed."""
    if isinstance(fixed, Component):
        if len({jax.tree.structure(tree) for tree in (fixed, component)}) > 1:
            raise InputError(f"The mask is not shaped like {component.name}.")
        fixed = {name: flags for name, _, flags in walk(fixed)}
    if not isinstance(fixed, Mapping):
        names = fixed if isinstance(fixed, Iterable) and not isinstance(fixed, str) else [fixed]
        fixed = {name: True for name in names if name is not None}
    mask = dict.fromkeys(declared_parameters(component), False)
    for name, flags in fixed.items():
        entries, flags = entries_named(component, name), np.ravel(flags)
        if flags.dtype != bool or len(flags) not in (1, len(entries)):
            raise InputError(
                f"The mask of {name} must be True, False, or one of those for each entry. A fixed "
                "parameter keeps the value that it has in the model."
            )
        mask.update(zip(entries, np.resize(flags, len(entries)), strict=True))
    return np.array(list(mask.values()), bool)
