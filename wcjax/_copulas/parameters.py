"""Declaring parameters, and what copulas and weights share: names, checks and printing."""

import dataclasses
import functools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._runtime.programs import is_traced

if TYPE_CHECKING:
    Scalar = Any  # A constructor takes any number, and stores it as an array.
else:
    Scalar = Float[Array, ""]

_LINK_REACH = 7.0  # Default bounds, on the link scale, where a parameter declares none.


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A parameter's range, default bounds and start. Its link maps the range to the real line."""

    low: float
    high: float
    includes_low: bool
    declared_bounds: tuple[float, float] | None
    start: float | Callable[[float], float]

    @property
    def bounds(self) -> tuple[float, float]:
        if self.declared_bounds is not None:
            return self.declared_bounds
        if math.isinf(self.low) and math.isinf(self.high):
            return -math.exp(_LINK_REACH), math.exp(_LINK_REACH)
        return float(self.from_link(-_LINK_REACH, np)), float(self.from_link(_LINK_REACH, np))

    def allows(self, value: Any) -> Any:
        return (value >= self.low if self.includes_low else value > self.low) & (value < self.high)

    def start_at(self, hint: float) -> float:
        """The declared start, for this τ or share."""
        if not callable(self.start):
            return self.start
        return float(min(max(self.start(hint), self.bounds[0]), self.bounds[1]))

    def describe_range(self) -> str:
        return f"{'[' if self.includes_low else '('}{self.low:g}, {self.high:g})"

    def to_link(self, value: float) -> float:
        # A closed end maps to a link so far out that the value rounds back to it.
        above = math.log(max(value - self.low, 1e-20)) if math.isfinite(self.low) else None
        below = math.log(self.high - value) if math.isfinite(self.high) else None
        if above is None and below is None:
            return value
        return (above or 0.0) - (below or 0.0)

    def from_link(self, link: Any, xp: Any = jnp) -> Any:
        if math.isinf(self.high):
            return link if math.isinf(self.low) else self.low + xp.exp(link)
        if math.isinf(self.low):
            return self.high - xp.exp(-link)
        return self.low + (self.high - self.low) / (1 + xp.exp(-link))

    def link_slope(self, value: float) -> float:
        """d value / d link."""
        gaps = [gap for gap in (value - self.low, self.high - value) if math.isfinite(gap)]
        return math.prod(gaps) / (self.high - self.low if len(gaps) == 2 else 1.0)


def parameter(
    low: float = -math.inf,
    high: float = math.inf,
    *,
    start: float | Callable[[float], float],
    bounds: tuple[float, float] | None = None,
    includes_low: bool = False,
) -> Any:
    """Declare a field of a `Copula` or a `Weight` as a parameter in the range (low, high).

    `start` is where a fit begins: a number, or a function of Kendall's τ (for a copula) or of
    the tail's share (for a weight). `bounds` are the fit's default limits, inside the range.
    """
    declared = Parameter(float(low), float(high), includes_low, bounds, start)
    for value in (*(bounds or ()), *(() if callable(start) else (start,))):
        if not declared.allows(value):
            raise InputError(
                f"A parameter's start and bounds must lie in its range "
                f"{declared.describe_range()}; got {value}."
            )
    if bounds is not None and not bounds[0] < bounds[1]:
        raise InputError(f"bounds must be (lower, upper) with lower < upper; got {bounds}.")
    return eqx.field(
        converter=functools.partial(_as_parameter, declared), metadata={"parameter": declared}
    )


def _as_parameter(declared: Parameter, value: Any) -> Any:
    if is_traced(value):
        # A traced value cannot be refused, so one out of range must spoil every result.
        value = jnp.asarray(value, float)
        return jnp.where(declared.allows(value), value, jnp.nan)
    try:
        return jax.device_put(np.asarray(value, float))
    except (TypeError, ValueError):
        raise InputError(f"A parameter must be a number; got {value!r}.") from None


class Component(eqx.Module):
    """A copula or a weight. Its leaves are its parameters."""

    def __check_init__(self) -> None:
        owner = type(self).__name__
        for field in dataclasses.fields(self):
            value, declared = getattr(self, field.name), field.metadata.get("parameter")
            if declared is None:
                continue
            if value.ndim:
                raise InputError(
                    f"{owner}'s {field.name} must be one number; got shape {value.shape}. "
                    "Use jax.vmap to work with several."
                )
            if not is_traced(value) and not declared.allows(float(value)):
                raise InputError(
                    f"{owner}'s {field.name} must be in {declared.describe_range()}; "
                    f"got {float(value)}."
                )

    @property
    def name(self) -> str:
        """The name that `fit` knows this model by."""
        return class_name(type(self))

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, as floats unless they are traced."""
        return {
            name: value if is_traced(value) or np.ndim(value) else float(value)
            for name, _, value in _walk(self)
        }

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            is_number = eqx.is_array(value) and not is_traced(value) and value.ndim == 0
            return f"{float(value):.6g}" if is_number else repr(value)

        fields = (f"{f.name}={show(getattr(self, f.name))}" for f in dataclasses.fields(self))
        return f"{type(self).__name__}({', '.join(fields)})"


def require_own_formula(cls: type, base: type, public: str, private: str) -> None:
    """A class must define its formula, and not inherit closed forms that would bypass it."""
    has_public, has_private = (getattr(cls, n) is not getattr(base, n) for n in (public, private))
    if has_public == has_private:
        raise InputError(
            f"{cls.__name__} must define {public}(self, u, v), and subclass wc.{base.__name__} "
            "itself, not one of the built-in classes."
        )


C = TypeVar("C", bound=Component)


def class_name(cls: type) -> str:
    """`HuslerReiss` is "husler_reiss", and `PowerWeight` is "power"."""
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", cls.__name__).lower()
    return words.removesuffix("_weight").removesuffix("_copula")


def _walk(component: Component, prefix: str = "") -> Iterator[tuple[str, Parameter, Any]]:
    for field in dataclasses.fields(component):
        value = getattr(component, field.name)
        if isinstance(value, Component):
            # A wrapper, such as a rotation, adds nothing to its copula's names.
            is_wrapper = field.metadata.get("wrapped", False)
            yield from _walk(value, prefix if is_wrapper else f"{prefix}{field.name}.")
        elif "parameter" in field.metadata:
            yield prefix + field.name, field.metadata["parameter"], value
        elif not field.metadata.get("static"):
            raise InputError(
                f"{type(component).__name__}.{field.name} has no range. Declare it as "
                f"`{field.name}: float = wc.parameter(low, high, start=...)`."
            )


def declared_parameters(component: Component) -> dict[str, Parameter]:
    """The declarations by name, in the order of the leaves."""
    return {name: declared for name, declared, _ in _walk(component)}


def with_values(component: C, values: Sequence[Any]) -> C:
    """The same model with other parameters, in the order of `declared_parameters`. Unchecked."""
    return jax.tree.unflatten(jax.tree.structure(component), values)


def typical(cls: type[C]) -> C:
    """An instance at moderate values, to stand for its family."""
    declared = {
        f.name: f.metadata["parameter"]
        for f in dataclasses.fields(cls)
        if f.metadata.get("parameter")
    }
    try:
        return cls(**{n: p.start_at(0.3) for n, p in declared.items()})
    except TypeError as error:
        raise InputError(
            f"{cls.__name__} cannot be built from its name ({error}). Declare each field with "
            "wc.parameter, or pass an instance."
        ) from error
