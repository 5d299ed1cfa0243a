"""Models as pytrees, whose formulas run in JAX under a transformation and in NumPy otherwise.

JAX compiles for every new shape, which costs far more than one question about a margin does. So
such a formula is written once, against the `namespace` of its arguments.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from .programs import is_traced

T = TypeVar("T")


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if anything in these is traced, and otherwise `numpy`."""
    return jnp if is_traced(trees) else np


def static(**options: Any) -> Any:
    """A field of a `pytree` that is no leaf. One that holds arrays must compare by identity."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """A frozen dataclass that JAX can take apart.

    Unlike an Equinox module it compares by identity, so that a model with a long record is quick to
    hash, and it may keep what it has worked out.
    """
    cls.__getstate__ = fields_of  # type: ignore[method-assign, assignment]
    frozen = dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
    return jax.tree_util.register_dataclass(frozen(cls))


def fields_of(instance: Any) -> dict[str, Any]:
    """What to pickle of a dataclass: its fields, and none of its caches."""
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}


class kept(functools.cached_property[T], Generic[T]):
    """A cached property that keeps nothing traced, which would outlive its transformation."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        value = self.func(instance)
        if not is_traced(instance):
            instance.__dict__[self.attrname] = value
        return value


def to_host(tree: T) -> T:
    """The same pytree, with NumPy arrays in place of the JAX ones whose values are known."""

    def is_on_device(leaf: Any) -> bool:
        return isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer)

    if not any(map(is_on_device, jax.tree.leaves(tree))):
        return tree
    return jax.tree.map(lambda leaf: np.asarray(leaf) if is_on_device(leaf) else leaf, tree)


def is_same(one: Any, other: Any) -> bool:
    """Whether two pytrees have one structure, and equal values."""
    structure: Any = jax.tree.structure(one)
    return structure == jax.tree.structure(other) and jax.tree.all(
        jax.tree.map(np.array_equal, one, other)
    )


def constant(tree: T) -> T:
    """The same values, with no derivative."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def stack(trees: Sequence[T]) -> T:
    """Pytrees of one structure as one, with a leading axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def select(tree: T, index: Any) -> T:
    """Index the leading axis of every leaf. `None` adds that axis."""
    return jax.tree.map(lambda leaf: namespace(leaf).asarray(leaf)[index], tree)


def on_host(function: Callable[..., Any], shape: tuple[int, ...], *arrays: Any) -> Any:
    """Floats of this shape from a NumPy function, even under `jit`. They have no derivative."""

    def as_floats(*known: Any) -> Any:
        return np.asarray(function(*map(np.asarray, known)), float)

    if not is_traced(arrays):
        return as_floats(*arrays)
    result = jax.ShapeDtypeStruct(shape, np.float64)
    return jax.pure_callback(as_floats, result, *constant(arrays), vmap_method="sequential")
