"""What a fit searches over: a model, its bounds and fixed parameters, and its starts."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .._copulas.base import Copula
from .._copulas.families.spline import splines_in, with_spline
from .._copulas.guards import validity
from .._copulas.names import as_copula
from .._copulas.parameters import Parameter, declared_parameters, entries_named
from .._copulas.registry import FAMILIES, WEIGHTS
from .._errors import InputError
from .._limits import checked_count
from .data.samples import Rows, Sample, middles
from .likelihood.constant import ConstantLikelihood
from .likelihood.parameter_vector import Layout, layout_of
from .optimise.loop import Terms, terms_within
from .optimise.loss import Box
from .optimise.optax_steps import UserOptimizer
from .result import FitResult
from .spline.likelihood import SplineLikelihood
from .spline.smoothness import penalty_on
from .starts import default_starts, usual_starts

Bounds = Mapping[str, tuple[float | None, float | None]]
Fixed = Mapping[str, float] | Iterable[str]

_MAX_STARTS = 1000
_CLOSEST = 1e-6
_SLACK = 2e-5  # For ascents that converge slowly. It is well inside what counts as converged.
_MERGED_SLACK = 5e-4  # A thirtieth of a standard error, which is about what merging costs.
_REPLICATE_SLACK = 5e-3  # A spline's, which is a tenth of a standard error in one direction.


@dataclasses.dataclass(frozen=True)
class Problem:
    copula: Copula
    layout: Layout
    declared: dict[str, Parameter]
    bounds: dict[str, tuple[float, float]]  # Equal for a fixed parameter.
    box: Box
    given_start: Float[np.ndarray, " parameters"] | None
    chosen_starts: int
    merged: bool = False  # Whether merged rows and coarse rules are exact enough to finish on.
    is_replicate: bool = False  # Whether only the estimate is wanted.
    penalty: float | None = None  # A spline's, once it has been chosen.
    optimizer: UserOptimizer | None = None
    # For one of hundreds of fits: rectangles get coarse rules, and a spline's penalty few folds.
    is_hurried: bool = False

    @property
    def fixed(self) -> tuple[str, ...]:
        return tuple(name for name, (low, high) in self.bounds.items() if low == high)

    @functools.cached_property
    def terms(self) -> Terms:
        terms = self.terms_within(self.box)
        if self.penalty is None:
            return terms._replace(slack=_MERGED_SLACK) if self.merged else terms
        slack = _REPLICATE_SLACK if self.is_replicate else _SLACK
        return terms._replace(penalty=penalty_on(self.layout, self.penalty), slack=slack)

    def terms_within(self, box: Box) -> Terms:
        """For this problem's optimiser in another box, with no penalty."""
        slack = _SLACK if self.optimizer else 0.0
        return terms_within(box)._replace(optimizer=self.optimizer, slack=slack)

    def likelihood(
        self, datasets: Sequence[Sample | Rows], *, rough: bool = False
    ) -> ConstantLikelihood:
        kind = SplineLikelihood if self.layout.spline else ConstantLikelihood
        return kind(self.layout, datasets, self.merged, rough, self.is_replicate, self.is_hurried)

    def starts(self, uv: Sample) -> list[Float[np.ndarray, " parameters"]]:
        """Distinct starts within the bounds, on the link scale."""
        starts = [] if self.given_start is None else [self.given_start]
        if self.chosen_starts:
            starts += default_starts(
                self.declared, self.layout, self.box, middles(uv), self.chosen_starts
            )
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
    optimizer: Any = None,
    steps: int = 2000,
) -> Problem:
    """Check a fit's options. A copula is a start, unless it is a placeholder for its family."""
    if optimizer is not None:
        problem = make_problem(model, bounds, fixed, starts, is_placeholder=is_placeholder)
        return with_optimizer(problem, UserOptimizer(optimizer, steps))
    if isinstance(model, str) and bounds is None and fixed is None and starts is None:
        return _by_name(model, (*FAMILIES.values(), *WEIGHTS.values()))
    copula = as_copula(model)
    declared, layout = declared_parameters(copula), layout_of(copula)
    is_given = copula is model and not is_placeholder
    if any(np.ndim(value) for value in copula.parameters.values()):
        raise InputError("The model must be one copula, not a batch of them.")
    validity(copula)
    if len(splines_in(copula)) > bool(layout.spline):
        raise InputError(
            f"{copula.name} cannot be fitted. A spline is fitted alone or as the body of a blend, "
            'as in "gumbel+spline:power", and needs no rotation.'
        )
    limits = {name: parameter.bounds for name, parameter in declared.items()}
    for name, pair in as_bounds(bounds).items():
        for entry, parameter in entries_named(copula, name).items():
            if parameter.is_penalised:
                raise InputError(f"{name} takes no bounds: the spline's penalty holds it.")
            limits[entry] = _checked_bounds(name, parameter, pair)
    for name, value in _fixed_entries(copula, fixed, is_given).items():
        limits[name] = (_checked_value(name, declared[name], value),) * 2

    if starts is None:
        starts = 1 if is_given else usual_starts(layout)
    return Problem(
        copula,
        layout,
        declared,
        limits,
        Box(*np.reshape([_link_bounds(declared[k], *limits[k]) for k in limits], (-1, 2)).T.copy()),
        links_of(copula) if is_given else None,
        checked_count(starts, "starts", _MAX_STARTS) - is_given,
    )


def with_optimizer(problem: Problem, optimizer: UserOptimizer) -> Problem:
    if problem.declared:
        optimizer.has_line_search(len(problem.declared))  # Refuses one that cannot take a step.
    return dataclasses.replace(problem, optimizer=optimizer)


@functools.lru_cache(maxsize=256)
def _by_name(name: str, classes: tuple[type, ...]) -> Problem:
    """Building a model costs as much as fitting a small one. `classes` says what names mean."""
    return make_problem(as_copula(name), is_placeholder=True)


def _fixed_entries(copula: Copula, fixed: Fixed | None, is_given: bool) -> dict[str, Any]:
    """The value of each fixed parameter, with arrays spelt out."""
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        if not is_given:
            raise InputError('Give the values to hold fixed, as in fixed={"weight.theta": 2.0}.')
        names, values = [fixed] if isinstance(fixed, str) else fixed, copula.parameters
        return {entry: values[entry] for name in names for entry in entries_named(copula, name)}
    found: dict[str, Any] = {}
    for name, value in fixed.items():
        entries = entries_named(copula, name)
        is_each = name not in entries and np.size(value) == len(entries)
        found.update(
            zip(entries, np.ravel(value) if is_each else [value] * len(entries), strict=True)
        )
    return found


def as_bounds(bounds: Any) -> Bounds:
    if bounds is not None and not isinstance(bounds, Mapping):
        raise InputError(f'bounds is a mapping, such as {{"alpha": (1.5, 20)}}; got {bounds!r}.')
    return bounds or {}


def problem_of(fit: FitResult, *, afresh: bool = False) -> Problem:
    """A fit's bounds, fixed parameters and penalty again, by default with its estimate as start."""
    problem = make_problem(fit.copula, *_options(fit.copula, fit.bounds), is_placeholder=afresh)
    return dataclasses.replace(problem, penalty=fit.penalty)


def resized(problem: Problem, size: int) -> Problem:
    """The same options for a spline with so many knots a side."""
    if any(problem.declared[name].is_penalised for name in problem.fixed):
        return problem
    copula = with_spline(problem.copula, np.zeros((size, size)))
    options = _options(problem.copula, problem.bounds)
    larger = make_problem(copula, *options, problem.chosen_starts, is_placeholder=True)
    return dataclasses.replace(larger, optimizer=problem.optimizer, is_hurried=problem.is_hurried)


def _options(copula: Copula, limits: dict[str, tuple[float, float]]) -> tuple[Bounds, Fixed]:
    """The bounds and the fixed values that give these limits."""
    declared = declared_parameters(copula)
    own = {name: pair for name, pair in limits.items() if pair != declared[name].bounds}
    fixed = {name: low for name, (low, high) in own.items() if low == high}
    return {name: pair for name, pair in own.items() if name not in fixed}, fixed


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
    """The declaration of one number."""
    entries = entries_named(copula, name)
    if name not in entries:
        raise InputError(f"{name} is an array. Name one entry, such as {next(iter(entries))!r}.")
    return entries[name]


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
