"""What a fit searches over: a model, its bounds and fixed parameters, and its starts."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from .._copulas.base import Copula
from .._copulas.catalogue import as_copula
from .._copulas.parameters import Parameter, declared_parameters
from .._copulas.registry import FAMILIES, WEIGHTS
from .._errors import InputError
from .._limits import checked_count
from .engine import Terms, terms_within
from .links import Layout, layout_of
from .optimiser import Box
from .results import FitResult
from .starts import BLEND_STARTS, SINGLE_STARTS, default_starts
from .uniform import Uniform

Bounds = Mapping[str, tuple[float | None, float | None]]
Fixed = Mapping[str, float] | Iterable[str]

_MAX_STARTS = 1000
_CLOSEST = 1e-6


@dataclasses.dataclass(frozen=True)
class Problem:
    copula: Copula
    layout: Layout
    declared: dict[str, Parameter]
    bounds: dict[str, tuple[float, float]]  # Equal for a fixed parameter.
    box: Box
    given_start: Float[np.ndarray, " parameters"] | None
    chosen_starts: int
    merged: bool = False  # Whether a large sample's merged rows are exact enough to finish on.

    @property
    def fixed(self) -> tuple[str, ...]:
        return tuple(name for name, (low, high) in self.bounds.items() if low == high)

    @functools.cached_property
    def terms(self) -> Terms:
        return terms_within(self.box)

    def starts(self, uv: Uniform) -> list[Float[np.ndarray, " parameters"]]:
        """Distinct starts within the bounds, on the link scale."""
        starts = [] if self.given_start is None else [self.given_start]
        if self.chosen_starts:
            starts += default_starts(self.declared, self.layout, self.box, uv, self.chosen_starts)
        clipped = map(self.box.nearest, starts)
        return list({start.tobytes(): start for start in clipped}.values())

    def values(self, links: Float[np.ndarray, " parameters"]) -> dict[str, float]:
        """The parameters by name. One on a bound gets that bound exactly."""
        values = {}
        for name, link, lower, upper in zip(self.declared, links, *self.box, strict=True):
            if min(link - lower, upper - link) < 1e-8:
                values[name] = self.bounds[name][int(upper - link < link - lower)]
            else:
                values[name] = float(self.declared[name].from_link(link, np))
        return values


def make_problem(
    model: Any,
    bounds: Bounds | None = None,
    fixed: Fixed | None = None,
    starts: int | None = None,
    *,
    is_placeholder: bool = False,
) -> Problem:
    """Check a fit's options. A copula is a start, unless it is a placeholder for its family."""
    if isinstance(model, str) and bounds is None and fixed is None and starts is None:
        return _by_name(model, (*FAMILIES.values(), *WEIGHTS.values()))
    copula = as_copula(model)
    declared, layout = declared_parameters(copula), layout_of(copula)
    is_given = copula is model and not is_placeholder
    if any(np.ndim(value) for value in copula.parameters.values()):
        raise InputError("The model must be one copula, not a batch of them.")
    limits = {name: parameter.bounds for name, parameter in declared.items()}
    for name, pair in as_bounds(bounds).items():
        limits[name] = _checked_bounds(name, find_parameter(copula, name), pair)
    if fixed is not None and not isinstance(fixed, Mapping):
        if not is_given:
            raise InputError('Give the values to hold fixed, as in fixed={"weight.theta": 2.0}.')
        names = [fixed] if isinstance(fixed, str) else fixed
        fixed = {name: copula.parameters.get(name, math.nan) for name in names}
    for name, value in (fixed or {}).items():
        limits[name] = (_checked_value(name, find_parameter(copula, name), value),) * 2

    if starts is None:
        starts = 1 if is_given else BLEND_STARTS if layout.is_blend else SINGLE_STARTS
    return Problem(
        copula,
        layout,
        declared,
        limits,
        Box(*np.reshape([_link_bounds(declared[k], *limits[k]) for k in limits], (-1, 2)).T.copy()),
        links_of(copula) if is_given else None,
        checked_count(starts, "starts", _MAX_STARTS) - is_given,
    )


@functools.lru_cache(maxsize=256)
def _by_name(name: str, classes: tuple[type, ...]) -> Problem:
    """Building a model costs as much as fitting a small one. `classes` says what names mean."""
    return make_problem(as_copula(name), is_placeholder=True)


def as_bounds(bounds: Any) -> Bounds:
    if bounds is not None and not isinstance(bounds, Mapping):
        raise InputError(f'bounds is a mapping, such as {{"alpha": (1.5, 20)}}; got {bounds!r}.')
    return bounds or {}


def problem_of(fit: FitResult, *, afresh: bool = False) -> Problem:
    """A fit's bounds and fixed parameters again, by default with one start at its estimate."""
    bounds = {name: pair for name, pair in fit.bounds.items() if name not in fit.fixed}
    fixed = {name: fit.bounds[name][0] for name in fit.fixed}
    return make_problem(fit.copula, bounds, fixed, is_placeholder=afresh)


def links_of(copula: Copula) -> Float[np.ndarray, " parameters"]:
    """The copula's parameters on the link scale."""
    values = copula.parameters
    return np.array([p.to_link(values[name]) for name, p in declared_parameters(copula).items()])


def _link_bounds(parameter: Parameter, low: float, high: float) -> tuple[float, float]:
    """Stop short of a range's end, where the link has squeezed the gradient to nothing."""
    gap = min(_CLOSEST, (high - low) / 4)
    ends = max(low, parameter.low + gap), min(high, parameter.high - gap)
    return parameter.to_link(ends[0]), parameter.to_link(ends[1])


def find_parameter(copula: Copula, name: str) -> Parameter:
    declared = declared_parameters(copula)
    if name not in declared:
        raise InputError(
            f"{copula.name} has no parameter {name!r}. "
            f"Its parameters are: {', '.join(declared) or 'none'}."
        )
    return declared[name]


def _checked_value(name: str, parameter: Parameter, value: Any) -> float:
    try:
        if parameter.allows(float(value)):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number in {parameter.describe_range()}; got {value!r}.")


def _checked_bounds(name: str, parameter: Parameter, pair: Any) -> tuple[float, float]:
    if np.ndim(pair) != 1 or len(pair) != 2:
        raise InputError(f"The bounds of {name} must be a pair (lower, upper); got {pair!r}.")
    low, high = (
        default if value is None else _checked_value(f"A bound of {name}", parameter, value)
        for value, default in zip(pair, parameter.bounds, strict=True)
    )
    if low >= high:
        raise InputError(
            f"The bounds of {name} must have lower < upper; got ({low:g}, {high:g}). "
            "To hold a parameter at one value, use fixed=."
        )
    return low, high
