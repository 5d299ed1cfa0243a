"""The linear predictors, and the coordinates in which they are fitted.

A parameter with k terms is fixed by its link at k + 1 extreme rows, its anchors: the two ends of a
trend, or one row for each level of a factor. The optimiser works on those links, so its box is the
parameter's own bounds, and the units of the covariates do not matter.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..._errors import InputError
from ..optimise.loss import Box
from ..problem import Problem, find_parameter
from .terms import Columns, Covariate

Effects = dict[str, tuple[str, ...]]
Vector = Float[np.ndarray, " coefficients"]

INTERCEPT = "(intercept)"
_COLLINEAR = 1e-7


def checked_effects(problem: Problem, effects: Any) -> Effects:
    """The covariates of every parameter, in the model's order. A constant one has none."""
    example = '{"weight.theta": ["year"]}'
    if problem.layout.spline:
        raise InputError(f"{problem.copula.name} takes no covariates. Use a parametric body.")
    if not isinstance(effects, Mapping):
        raise InputError(
            f"effects maps parameters to covariates, as in {example}; got {effects!r}."
        )
    checked: Effects = dict.fromkeys(problem.declared, ())
    for name, given in effects.items():
        find_parameter(problem.copula, name)
        columns = (
            tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
        )
        if not all(isinstance(c, str) for c in columns) or len(set(columns)) < len(columns):
            raise InputError(f"The effects on {name} must be distinct column names; got {given!r}.")
        if columns and name in problem.fixed:
            raise InputError(
                f"{name} cannot be both fixed and given an effect. Drop one of the two."
            )
        if columns and name.count(".") > 1:
            raise InputError(f"{name} is inside a nested blend, where effects are not supported.")
        checked[name] = columns
    if not any(checked.values()):
        raise InputError(f"Name at least one effect, as in {example}. For none, use wc.fit.")
    return checked


def coefficient_names(effects: Effects, covariates: Sequence[Covariate]) -> dict[str, list[str]]:
    """For each parameter: its own name if it is constant, else "name:term" for each term."""
    terms = {covariate.name: covariate.terms for covariate in covariates}
    return {
        name: [f"{name}:{t}" for t in (INTERCEPT, *(t for c in own for t in terms[c]))]
        if own
        else [name]
        for name, own in effects.items()
    }


def predictor(own: Sequence[str], columns: Columns) -> Float[np.ndarray, "n terms"]:
    """One parameter's design matrix, with the intercept first."""
    rows = len(next(iter(columns.values())))
    return np.column_stack([np.ones(rows), *(columns[name] for name in own)])


@dataclasses.dataclass(frozen=True)
class Design:
    """For each distinct row of covariates, the weights that give its links from the anchors'."""

    weights: Float[np.ndarray, "distinct coefficients"]
    owner: Int[np.ndarray, " coefficients"]  # The parameter that each anchor belongs to.
    group: Int[np.ndarray, " n"]  # The distinct row of each row of data.
    to_coefficients: Float[np.ndarray, "coefficients coefficients"]
    is_line: bool  # Whether there is one term in all. The distinct rows then ascend along it.

    @functools.cached_property
    def varies(self) -> tuple[bool, ...]:
        return tuple((np.bincount(self.owner) > 1).tolist())

    def links(self, anchors: Vector) -> Float[np.ndarray, "distinct parameters"]:
        return self.weights @ (anchors[:, None] * np.eye(len(self.varies))[self.owner])

    def box(self, problem: Problem) -> Box:
        return problem.box.of(self.owner)


def make_design(effects: Effects, covariates: Sequence[Covariate], columns: Columns) -> Design:
    from scipy.linalg import block_diag

    everything = np.column_stack(list(columns.values()))
    _, first, group = np.unique(everything, axis=0, return_index=True, return_inverse=True)
    distinct = {name: column[first] for name, column in columns.items()}
    names = coefficient_names(effects, covariates)
    parts = [_anchored(predictor(own, distinct), names[name]) for name, own in effects.items()]
    weights, transforms = zip(*parts, strict=True)
    owner = np.repeat(range(len(parts)), [len(transform) for transform in transforms])
    if len(owner) >= len(group):
        raise InputError(f"{len(group):,} rows are too few for {len(owner)} coefficients.")
    return Design(
        np.hstack(weights), owner, group.ravel(), block_diag(*transforms), everything.shape[1] == 1
    )


def design_of_links(links: np.ndarray, varies: Sequence[bool]) -> tuple[Design, Vector]:
    """A design and anchors that reproduce given links, for rows that could not support a fit."""
    distinct, group = np.unique(links, axis=0, return_inverse=True)
    owner = np.repeat(range(len(varies)), np.add(varies, 1))
    anchors = 1 / np.bincount(owner)[owner]
    return Design(distinct[:, owner], owner, group.ravel(), np.eye(len(owner)), False), anchors


def _anchored(matrix: np.ndarray, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each row as a combination of the anchors, and the map from their links to coefficients."""
    from scipy.linalg import qr

    standardise = np.diag([1.0, *(1 / matrix[:, 1:].std(axis=0))])
    standardise[0, 1:] = -matrix[:, 1:].mean(axis=0) * np.diag(standardise)[1:]
    standard = matrix @ standardise
    basis, triangle = np.linalg.qr(standard)
    fresh = itertools.chain(np.abs(np.diag(triangle)), itertools.repeat(0.0))
    for i, (name, size) in enumerate(zip(names, fresh, strict=False)):
        if size < _COLLINEAR * np.sqrt(len(matrix)):
            shares = np.linalg.lstsq(standard[:, :i], standard[:, i])[0]
            others = [names[j] for j in range(1, i) if abs(shares[j]) > 1e-6]
            raise InputError(
                f"The covariates are collinear: {name} is a combination of {', '.join(others)} "
                "and the intercept, so their effects cannot be told apart. Leave one out."
            )
    # Pivoting picks the rows that span the largest volume.
    anchors = np.sort(qr(basis.T, mode="r", pivoting=True)[1][: len(names)])
    inverse = np.linalg.inv(standard[anchors])
    transform = standardise @ inverse
    # A factor's coefficient involves just two levels, and must not pick up the others' NaN.
    transform[np.abs(transform) < 1e-12 * np.abs(transform).max(axis=1, keepdims=True)] = 0.0
    return standard @ inverse, transform
