"""What every public method of a copula does before and after its own work."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._runtime.devices import on_own_device
from .._runtime.programs import is_traced, require_float64
from .parameters import Component, require_in_range, walk

F = TypeVar("F", bound=Callable[..., Any])


def validity(component: Component) -> Any:
    """Refuse known parameters out of range. If any are traced, give a factor of 1 or NaN.

    The constructor has checked them, but an optimiser or `tree_at` replaces leaves without it.
    """
    allowed = []
    for name, declared, value in walk(component):
        if is_traced(value):
            allowed.append(jnp.all(declared.allows(value)))
        elif not np.isnan(known := np.asarray(value)).any():  # A failed fit's answers are NaN.
            require_in_range(f"In {component.name}, {name}", declared, known)
    return jnp.where(jnp.all(jnp.array(allowed)), 1.0, jnp.nan) if allowed else None


def guarded(method: F) -> F:
    """The method, in float64 and never silent about a parameter out of range."""

    @functools.wraps(method)
    def call(self: Component, *args: Any, **kwargs: Any) -> Any:
        require_float64()
        factor, result = validity(self), method(self, *args, **kwargs)
        if factor is None:
            return result
        # A product, unlike a choice, spoils the derivatives too.
        return jax.tree.map(lambda x: x if x.dtype == bool else x * factor, result)

    return cast(F, call)


class _Binder:
    """Binds a method as a pytree that `jax.jit` can hash, which equinox's bound methods are not."""

    def __init__(self, function: Any) -> None:
        self._function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self._function
        bound: Any = jax.tree_util.Partial(self._function, instance)
        bound.__name__, bound.__doc__ = self._function.__name__, self.__doc__
        return bound


def public(method: F) -> F:
    """A `guarded` method that runs where its arguments were put."""
    return cast(F, _Binder(on_own_device(guarded(method))))
