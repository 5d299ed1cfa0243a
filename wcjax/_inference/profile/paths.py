"""The highest log-likelihood with one parameter or coefficient held, for each kind of fit."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..covariates.likelihood import CovariateLikelihood
from ..covariates.predictors import make_design
from ..covariates.result import CovariateFit
from ..covariates.terms import encode
from ..data.pseudo_observations import as_sample
from ..data.samples import Sample
from ..diagnosis import has_converged
from ..likelihood.constant import ConstantLikelihood, Likelihood, Resolution
from ..optimise.loop import Terms, terms_within
from ..optimise.loss import Box, Penalty
from ..optimise.multistart import height_at, search
from ..problem import Problem, find_parameter, links_of, problem_of
from ..result import FitResult

_STIFFNESS = 1e4  # Of the penalty that holds a coefficient, relative to the likelihood's curvature.


class Point(NamedTuple):
    position: float
    height: float
    optimum: np.ndarray
    converged: bool


class Path(NamedTuple):
    """A profile, with positions on the link scale."""

    estimate: float
    height: float
    optimum: np.ndarray
    limits: tuple[float, float]
    step: float  # About one standard error.
    climb: Callable[[float, np.ndarray, bool], Point]  # From a start, and if asked from others too.
    shown: Callable[[float], float]


def path_of(result: Any, uv: Any, name: str, covariates: Any) -> Path:
    if not isinstance(result, FitResult | CovariateFit):
        raise InputError(
            "A profile needs the result of wc.fit or wc.fit_covariates; "
            f"got {type(result).__name__}."
        )
    base = result if isinstance(result, FitResult) else result.constant
    if base.status == "failed":
        raise InputError("This fit failed, so it has no profile.")
    if base.penalty is not None:
        raise InputError(
            f"{base.model} has a penalised likelihood, whose profile gives no interval. "
            "Use wc.bootstrap."
        )
    if name in base.fixed:
        raise InputError(f"{name} was held fixed, so it has no interval. Fit it freely first.")
    uv = as_sample(uv, base.ties)[0]
    if len(uv) != base.n:
        raise InputError(
            f"These are not the data of this fit, which had {base.n:,} rows, not {len(uv):,}."
        )
    problem = problem_of(base, afresh=True)
    if isinstance(result, FitResult):
        return _constant_path(result, problem, uv, name)
    return _covariate_path(result, problem, uv, name, covariates)


def _holding(box: Box, index: int, position: float) -> Box:
    return Box(*(np.where(np.arange(len(end)) == index, position, end) for end in box))


def _highest(
    likelihood: Likelihood, terms: Terms, position: float, starts: list[np.ndarray]
) -> Point:
    (peak,) = search(likelihood, terms, [starts])
    return Point(position, float(peak.ascent.height), peak.ascent.links, has_converged(peak))


def _step(error: float, most: float = 0.5) -> float:
    return min(error, most) if error > 0 else most / 2


def _constant_path(fit: FitResult, problem: Problem, uv: Sample, name: str) -> Path:
    parameter, index = find_parameter(fit.copula, name), list(problem.declared).index(name)
    links = np.clip(links_of(fit.copula), *problem.box)

    likelihood = ConstantLikelihood(problem.layout, [uv])

    def climb(position: float, start: np.ndarray, thorough: bool) -> Point:
        terms = terms_within(_holding(problem.box, index, position))
        others = problem.starts(uv) if thorough else []
        return _highest(likelihood, terms, position, [start, *others])

    slope = parameter.link_slope(fit.parameters[name])
    return Path(
        float(links[index]),
        height_at(likelihood, links),
        links,
        (float(problem.box.lower[index]), float(problem.box.upper[index])),
        _step(fit.standard_errors[name] / slope if slope else math.nan),
        climb,
        lambda position: problem.values(_holding(problem.box, index, position).lower)[name],
    )


def _covariate_path(fit: CovariateFit, problem: Problem, uv: Sample, name: str, table: Any) -> Path:
    """A coefficient is a combination of the anchors' links, so a stiff penalty holds it."""
    if name not in fit._names:
        raise InputError(f"This fit has no coefficient {name!r}. It has: {', '.join(fit._names)}.")
    columns = fit._columns if table is None else encode(fit._estimates.covariates, table, len(uv))
    if columns is None:
        raise InputError("A saved fit does not hold its covariates. Pass them as covariates=.")
    design = make_design(fit._all_effects, fit._estimates.covariates, columns)
    likelihood = CovariateLikelihood(problem.layout, design, uv)
    box, index = design.box(problem), fit._names.index(name)
    anchors = np.clip(np.linalg.solve(design.to_coefficients, fit._estimates.values), *box)
    row = design.to_coefficients[index]
    direction = row / (row @ row)
    information = likelihood.sums(anchors, Resolution(1))[1:, 1:]
    stiffness = _STIFFNESS * (direction @ information @ direction + direction @ direction)

    def climb(position: float, start: np.ndarray, thorough: bool) -> Point:
        others = [links[design.owner] for links in problem.starts(uv)] if thorough else []
        starts = [links + (position - row @ links) * direction for links in (start, *others)]
        if np.count_nonzero(row) == 1:
            terms = terms_within(_holding(box, int(row.nonzero()[0][0]), position / row.sum()))
        else:
            terms = Terms(box, Penalty(stiffness * np.outer(row, row), position * direction))
        return _highest(likelihood, terms, position, starts)

    ends = np.sort([row * box.lower, row * box.upper], axis=0).sum(axis=1)
    return Path(
        float(fit._estimates.values[index]),
        float(likelihood.settled_rows(anchors)[0].sum()),
        anchors,
        (float(ends[0]), float(ends[1])),
        _step(math.sqrt(fit._link_covariance[index, index]), np.abs(row).sum() / 2),
        climb,
        lambda position: fit._shown(name, position),
    )
