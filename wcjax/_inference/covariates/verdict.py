"""Judging a fit with covariates: standard errors, status and what the user should be told."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import verdict
from ..data import Uniform
from ..problem import Problem
from ..results import FitResult
from .columns import Columns
from .likelihood import Likelihood
from .search import Summit

# The chance that a margin which is free of a covariate is said to depend on it is about 1e-5.
_DRIFT = 4.5


def judge(
    problem: Problem,
    likelihood: Likelihood,
    summit: Summit,
    constant: FitResult,
    names: dict[str, list[str]],
    columns: Columns,
) -> dict[str, Any]:
    """The fields of a `CovariateFit` that follow from the peak."""
    design, anchors = likelihood.design, summit.ascent.links
    lower, upper = design.box(problem)
    owners = [list(problem.declared)[i] for i in design.owner]
    at_end = np.minimum(anchors - lower, upper - anchors) < 1e-8
    held = at_end & (lower < upper)

    # The coarser of two grids that agree is ample for a Hessian.
    resolution = summit.resolution._replace(grid=max(summit.resolution.grid - 1, 0))
    curvature = np.asarray(likelihood.evaluate(anchors, resolution, 2).curvature)
    covariance, flat = verdict.invert_curvature(curvature, np.flatnonzero(~at_end).tolist())
    vague = np.isin(range(len(anchors)), flat)
    for i in np.flatnonzero(~at_end & ~vague):
        parameter = problem.declared[owners[i]]
        slope = parameter.link_slope(parameter.from_link(anchors[i], np))
        vague[i] = verdict.spans_bounds(parameter, covariance[i, i], slope)

    transform = design.to_coefficients
    every_name = np.array([name for own in names.values() for name in own])

    def resting_on(marked: np.ndarray) -> np.ndarray:
        return (transform[:, marked] != 0).any(axis=1)

    spread = transform @ np.nan_to_num(covariance) @ transform.T
    unknown = resting_on(np.isin(range(len(anchors)), flat))
    spread[unknown, :] = spread[:, unknown] = np.nan
    on_bound, unidentified = (tuple(every_name[resting_on(m)].tolist()) for m in (held, vague))

    converged = verdict.has_converged(summit.ascent)
    notes = [
        f"{name} is on its {end} bound, {problem.bounds[name][end == 'upper']:g}"
        f"{', for some rows' * (len(names[name]) > 1)}, so what rests on it has no standard error "
        "and the rest take it as known. bounds= moves the limit."
        for name, end in dict.fromkeys(
            (owners[i], "upper" if upper[i] - anchors[i] < 1e-8 else "lower")
            for i in np.flatnonzero(held)
        )
    ]
    if unidentified:
        notes.append(
            f"The data do not identify {', '.join(unidentified)}: the likelihood is almost flat "
            "there. Consider fewer effects or a simpler model."
        )
    links = design.links(anchors)
    notes += _excursions(problem, links)
    if constant.status != "converged" or on_bound or unidentified:
        notes.append(
            "The likelihood-ratio test is only a rough guide here: its χ² law needs both this fit "
            "and the constant one to be identified and inside their bounds."
        )
    alerts = [
        *_drifting_margins(likelihood.uv, columns),
        *_collapses(problem, links[design.group], anchors, held, design.owner),
        *(f"The constant model, which the test relies on: {text}" for text in constant.warnings),
    ]
    if not converged:
        alerts.append(
            f"The optimiser stopped with about {float(summit.ascent.remaining):.2g} of "
            "log-likelihood still to gain. Use more starts, or fewer effects."
        )
    if summit.grid_doubt:
        alerts.append(
            "For some rows the dependence is too strong for the finest grid: the log-likelihood "
            f"may be out by up to {summit.grid_doubt:.2g}. Narrow the bounds."
        )
    return {
        "status": verdict.status_of(converged, on_bound, unidentified),
        "on_bound": on_bound,
        "unidentified": unidentified,
        "notes": tuple(notes),
        "warnings": tuple(alerts),
        "_links": transform @ anchors,
        "_free_covariance": spread,
    }


def _excursions(problem: Problem, links: np.ndarray) -> Iterator[str]:
    """With several terms, a row need not lie between the anchors, where the bounds hold."""
    beyond = np.maximum(problem.box.lower - links, links - problem.box.upper)
    for i, (name, parameter) in enumerate(problem.declared.items()):
        if beyond[:, i].max() > 1e-6:
            value = parameter.from_link(links[beyond[:, i].argmax(), i], np)
            yield f"In some rows {name} goes beyond its bounds, as far as {value:.4g}."


def _collapses(
    problem: Problem, links: np.ndarray, anchors: np.ndarray, held: np.ndarray, owner: np.ndarray
) -> Iterator[str]:
    """The constant model's check, at the average row and at each that is held by a bound."""
    average, names = links.mean(axis=0), list(problem.declared)
    parts = verdict.collapsed_parts(problem, average, (), len(links))
    for i in np.flatnonzero(held):
        extreme = np.where(np.arange(len(names)) == owner[i], anchors[i], average)
        parts += verdict.collapsed_parts(problem, extreme, (names[owner[i]],), len(links))
    for part in dict.fromkeys(parts):
        yield (
            f"For some rows the {part} has collapsed towards a diagonal. The likelihood has no "
            "upper limit in that direction, so the test and the AIC may flatter this model."
        )


def _drifting_margins(uv: Uniform, columns: Columns) -> Iterator[str]:
    """A trend in a margin's level or spread would be mistaken for one in the dependence."""
    features = np.column_stack([uv, np.abs(uv - 0.5)])
    features = features - features.mean(axis=0)
    for name, terms in columns.items():
        centred = terms - terms.mean(axis=0)
        scale = np.outer(np.linalg.norm(centred, axis=0), np.linalg.norm(features, axis=0))
        correlations = np.abs(centred.T @ features / np.maximum(scale, 1e-300)).max(axis=0)
        # Below 0.05 a drift does little harm, however surely a large sample shows it.
        if correlations.max() > max(_DRIFT / math.sqrt(len(uv)), 0.05):
            worst = int(correlations.argmax())
            yield (
                f"The {'spread' if worst > 1 else 'level'} of column {worst % 2} changes with "
                f"{name!r} (correlation {correlations[worst]:.2f}), which can pass for a change in "
                "dependence. Take the covariate out of the margins first."
            )
