"""Declaring parameters, and what copulas and weights share: names, checks and printing."""

import dataclasses
import functools
import itertools
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from .._arrays import as_floats
from .._errors import InputError
from .._runtime.programs import as_scalars, is_traced

if TYPE_CHECKING:
    Scalar = Any  # A constructor takes any number, and stores it as an array.
else:
    Scalar = Float[Array, ""]

Shape = tuple[Any, ...]  # Lengths, or the names of static fields that hold them.

_LINK_REACH = 7.0  # Default bounds, on the link scale, where a parameter declares none.
_MOST_SHOWN = 16


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A parameter's range, default bounds and start. Its link maps the range to the real line."""

    low: float
    high: float
    includes_low: bool
    declared_bounds: tuple[float, float] | None
    start: Any  # A number, a function of a hint, or for an array a tuple of its entries.
    shape: Shape = ()
    is_penalised: bool = False
    includes_high: bool = False

    def entries(self, name: str) -> dict[str, "Parameter"]:
        """Each number as a parameter of its own, named like "weights[0,1]"."""
        return _entries(self, name) if self.shape else {name: self}

    @property
    def bounds(self) -> tuple[float, float]:
        if self.declared_bounds is not None:
            return self.declared_bounds
        if math.isinf(self.low) and math.isinf(self.high):
            return -math.exp(_LINK_REACH), math.exp(_LINK_REACH)
        return float(self.from_link(-_LINK_REACH, np)), float(self.from_link(_LINK_REACH, np))

    def allows(self, value: Any) -> Any:
        above = value >= self.low if self.includes_low else value > self.low
        return above & (value <= self.high if self.includes_high else value < self.high)

    def start_at(self, hint: float) -> float:
        """The declared start, for this τ or share."""
        if not callable(self.start):
            return self.start
        return float(min(max(self.start(hint), self.bounds[0]), self.bounds[1]))

    def describe_range(self) -> str:
        opening, closing = "[" if self.includes_low else "(", "]" if self.includes_high else ")"
        return f"{opening}{self.low:g}, {self.high:g}{closing}"

    def to_link(self, value: Any, log: Any = math.log, larger: Any = max) -> Any:
        # A closed end maps to a link so far out that the value rounds back to it.
        above = 0.0 if math.isinf(self.low) else log(larger(value - self.low, 1e-20))
        if math.isinf(self.high):
            return value if math.isinf(self.low) else above
        return above - log(larger(self.high - value, 1e-20))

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


@functools.lru_cache(maxsize=64)
def _entries(array: Parameter, name: str) -> dict[str, Parameter]:
    starts = array.start if isinstance(array.start, tuple) else itertools.repeat(array.start)
    return {
        f"{name}[{','.join(map(str, index))}]": dataclasses.replace(array, start=start, shape=())
        for index, start in zip(np.ndindex(array.shape), starts, strict=False)
    }


def parameter(
    low: float = -math.inf,
    high: float = math.inf,
    *,
    start: ArrayLike | Callable[[float], float],
    bounds: tuple[float, float] | None = None,
    includes_low: bool = False,
    includes_high: bool = False,
    shape: int | tuple[int, ...] | None = None,
) -> Any:
    """Declare a field of a `Copula` or a `Weight` as a parameter in the range (low, high).

    `start` is where a fit begins: a number, or a function of Kendall's τ (for a copula) or of
    the tail's share (for a weight). `bounds` are the fit's default limits, inside the range.
    `includes_low` and `includes_high` close the range at that end.
    For an array, give its `shape` or an array as `start`. The limits hold for each entry.
    """
    starts = np.zeros(0) if callable(start) else as_floats(start, "A parameter's start")
    given = () if callable(start) else starts.shape
    lengths = given if shape is None else tuple(np.ravel(shape).tolist())
    if given not in ((), lengths) or not all(type(n) is int and n > 0 for n in lengths):
        raise InputError(
            f"A parameter's shape must be positive lengths that match its start; got the shape "
            f"{lengths} and a start of shape {given}."
        )
    first = tuple(starts.ravel().tolist()) if given else start if callable(start) else float(starts)
    limits = None if bounds is None else tuple(bounds)
    declared = Parameter(float(low), float(high), includes_low, limits, first, lengths)  # type: ignore[arg-type]
    declared = dataclasses.replace(declared, includes_high=includes_high)
    for value in (*(limits or ()), *starts.ravel()):
        if not declared.allows(value):
            raise InputError(
                f"A parameter's start and bounds must lie in its range "
                f"{declared.describe_range()}; got {value}."
            )
    if bounds is not None and not bounds[0] < bounds[1]:
        raise InputError(f"bounds must be (lower, upper) with lower < upper; got {bounds}.")
    return as_field(declared)


def as_field(declared: Parameter) -> Any:
    return eqx.field(
        converter=functools.partial(_as_parameter, declared), metadata={"parameter": declared}
    )


def _as_parameter(declared: Parameter, value: Any) -> Any:
    if is_traced(value):
        # A traced value cannot be refused, so one out of range must spoil every result.
        value = jnp.asarray(value, float)
        return jnp.where(declared.allows(value), value, jnp.nan)
    try:
        known = np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"A parameter must be a number; got {value!r}.") from None
    # Under jit, putting it on the device would hide a known value from the checks.
    return known if is_traced(placed := jax.device_put(known)) else placed


class Component(eqx.Module):
    """A copula or a weight. Its leaves are its parameters."""

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            if "parameter" not in field.metadata:
                continue
            value, declared = getattr(self, field.name), _declared(field, self)
            subject = f"{type(self).__name__}'s {field.name}"
            if value.shape != declared.shape:
                wanted = f"have shape {declared.shape}" if declared.shape else "be one number"
                raise InputError(
                    f"{subject} must {wanted}; got shape {value.shape}. Use jax.vmap to work with "
                    "several models. For an array of your own, give wc.parameter its shape."
                )
            if not is_traced(value):
                require_in_range(subject, declared, np.asarray(value))

    @property
    def name(self) -> str:
        """The name that `fit` knows this model by."""
        return class_name(type(self))

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, as floats unless they are traced. An array gives its entries."""
        found = {}
        for name, declared, leaf in walk(self):
            value = leaf if is_traced(leaf) else np.asarray(leaf)
            for entry, index in zip(
                declared.entries(name), np.ndindex(declared.shape), strict=True
            ):
                own = value[..., *index] if index else leaf
                found[entry] = own if is_traced(own) or np.ndim(own) else float(own)
        return found

    def __hash__(self) -> int:
        """Equal components hash alike, so that `jax.jit` can take a weight as its function."""
        leaves, structure = jax.tree.flatten(self)
        return hash(
            (structure, *(None if is_traced(x) else np.asarray(x).tobytes() for x in leaves))
        )

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if not eqx.is_array(value) or is_traced(value):
                return repr(value)
            if value.size > _MOST_SHOWN:
                digest = zlib.crc32(np.asarray(value).tobytes())
                return f"<{' × '.join(map(str, value.shape))} values, {digest:08x}>"
            return f"[{', '.join(map(show, np.asarray(value)))}]" if value.ndim else f"{value:.6g}"

        fields = (f"{f.name}={show(getattr(self, f.name))}" for f in dataclasses.fields(self))
        return f"{type(self).__name__}({', '.join(fields)})"


def require_in_range(subject: str, declared: Parameter, values: np.ndarray) -> None:
    if not (allowed := declared.allows(values)).all():
        raise InputError(
            f"{subject} must be in {declared.describe_range()}; got {values[~allowed][0]}."
        )


def _declared(field: Any, owner: Any) -> Parameter:
    """A field's declaration, with its shape in numbers. `owner` is a component or its class."""
    declared = field.metadata["parameter"]
    if not declared.shape:
        return declared
    shape = tuple(getattr(owner, n) if isinstance(n, str) else n for n in declared.shape)
    return dataclasses.replace(declared, shape=shape)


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


@functools.singledispatch
def walk(component: Any, prefix: str = "") -> Iterator[tuple[str, Parameter, Any]]:
    """The name, the declaration and the value of each leaf. A larger model registers its own."""
    for field in dataclasses.fields(component):
        value = getattr(component, field.name)
        if isinstance(value, Component):
            # A wrapper, such as a rotation, adds nothing to its copula's names.
            is_wrapper = field.metadata.get("wrapped", False)
            yield from walk(value, prefix if is_wrapper else f"{prefix}{field.name}.")
        elif "parameter" in field.metadata:
            yield prefix + field.name, _declared(field, component), value
        elif not field.metadata.get("static"):
            raise InputError(
                f"{type(component).__name__}.{field.name} has no range. Declare it as "
                f"`{field.name}: float = wc.parameter(low, high, start=...)`."
            )


def declared_parameters(component: Component) -> dict[str, Parameter]:
    """The declaration of each of `parameters`, in their order."""
    return {k: p for name, own, _ in walk(component) for k, p in own.entries(name).items()}


def named_parameters(component: Component) -> dict[str, Any]:
    """The parameters that mean something one by one, as a spline's coefficients do not."""
    declared = declared_parameters(component)
    return {name: x for name, x in component.parameters.items() if not declared[name].is_penalised}


def entries_named(component: Component, name: str) -> dict[str, Parameter]:
    """The parameter of this name or, for an array's name, all its entries."""
    declared = declared_parameters(component)
    found = {k: p for k, p in declared.items() if name in (k, k.partition("[")[0])}
    if not found:
        names = (f"{k}{list(own.shape) or ''}" for k, own, _ in walk(component))
        raise InputError(
            f"{component.name} has no parameter {name!r}. "
            f"Its parameters are: {', '.join(names) or 'none'}."
        )
    return found


def leaves_of(declarations: Iterable[Parameter], entries: Any) -> Iterator[Any]:
    """A sequence of numbers, or of batches of them, as one leaf for each declaration."""
    xp: Any = jnp if is_traced(entries) else np
    start = 0
    for declared in declarations:
        size = math.prod(declared.shape)
        if declared.shape:
            stacked = xp.moveaxis(xp.asarray(entries[start : start + size]), 0, -1)
            yield stacked.reshape(*stacked.shape[:-1], *declared.shape)
        else:
            yield entries[start]
        start += size


def with_values(component: C, values: Any) -> C:
    """The same model with other parameters, in the order of `declared_parameters`. Unchecked."""
    leaves = leaves_of((declared for _, declared, _ in walk(component)), values)
    return jax.tree.unflatten(jax.tree.structure(component), leaves)


def values_of(component: Component) -> Float[np.ndarray, " parameters"]:
    """What `with_values` takes."""
    return np.concatenate([np.zeros(0), *jax.tree.leaves(component)], axis=None)


def with_numbers(component: C, values: Iterable[float]) -> C:
    """`with_values`, with its leaves on the device."""
    numbers = np.array(list(values), float)
    if any(declared.shape for _, declared, _ in walk(component)) or not len(numbers):
        return jax.device_put(with_values(component, numbers))
    return with_values(component, as_scalars(numbers))


def typical(cls: type[C]) -> C:
    """An instance at moderate values, to stand for its family."""
    declared = {
        f.name: _declared(f, cls) for f in dataclasses.fields(cls) if "parameter" in f.metadata
    }
    starts = {
        name: np.reshape([entry.start_at(0.3) for entry in p.entries(name).values()], p.shape)
        for name, p in declared.items()
    }
    try:
        return cls(**starts)
    except TypeError as error:
        raise InputError(
            f"{cls.__name__} cannot be built from its name ({error}). Declare each field with "
            "wc.parameter, or pass an instance."
        ) from error
