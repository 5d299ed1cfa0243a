"""Judging a peak: its standard errors, its status and what the user should be told."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._copulas.parameters import Parameter, with_values
from .._numerics.quadrature import grid_rule
from . import kernels
from .likelihood import BLOCKS, GRIDS
from .optimiser import Ascent
from .problem import Problem
from .results import FitResult, Status
from .search import Peak, grid_tolerance

_LARGEST_SHORTFALL = 1e-4  # Log-likelihood still in sight when the optimiser can go no further.
_RIDGE_DENSITY = 3.5  # The density at the centre of a copula with τ near 0.8.
_FEW_ROWS = 10


class Uncertainty(NamedTuple):
    """The covariance on the link scale, NaN where there is none, and the flat directions."""

    covariance: Float[np.ndarray, "parameters parameters"]
    flat: list[int]


def invert_curvature(curvature: np.ndarray, free: list[int]) -> Uncertainty:
    """Invert −Hessian over the free parameters, leaving out any along which it does not curve."""
    covariance, kept = np.full(curvature.shape, np.nan), list(free)
    kept = [i for i in kept if np.isfinite(curvature[i, free]).all() and curvature[i, i] > 1e-12]
    if kept:
        scale = np.sqrt(np.diag(curvature)[kept])
        outer = np.outer(scale, scale)
        values, vectors = np.linalg.eigh(curvature[np.ix_(kept, kept)] / outer)
        curved = values > 1e-8
        covariance[np.ix_(kept, kept)] = (
            (vectors[:, curved] / values[curved]) @ vectors[:, curved].T / outer
        )
        on_ridge = (vectors[:, ~curved] ** 2).sum(axis=1) > 1e-4
        kept = [i for i, lost in zip(kept, on_ridge, strict=True) if not lost]
    flat = [i for i in free if i not in kept]
    covariance[flat, :] = covariance[:, flat] = np.nan
    return Uncertainty(covariance, flat)


def has_converged(ascent: Ascent) -> bool:
    return bool(ascent.remaining < _LARGEST_SHORTFALL)


def status_of(converged: bool, on_bound: tuple[str, ...], unidentified: tuple[str, ...]) -> Status:
    if not converged:
        return "not_converged"
    return "on_bound" if on_bound else "not_identified" if unidentified else "converged"


def failed_fit(problem: Problem, n: int, reason: str) -> FitResult:
    """The result of a fit that gave no estimate. Its numbers are all NaN."""
    size = len(problem.declared)
    return FitResult(
        copula=with_values(problem.copula, [np.float64(np.nan)] * size),
        n=n,
        log_likelihood=math.nan,
        status="failed",
        covariance=np.full((size, size), np.nan),
        bounds=problem.bounds,
        fixed=problem.fixed,
        warnings=(reason,),
    )


def judge(problem: Problem, n: int, peak: Peak) -> FitResult:
    """The result of a fit, from the peak that it reached."""
    ascent = peak.ascent
    if not np.isfinite(ascent.best.value):
        return failed_fit(
            problem,
            n,
            f"The log-likelihood of {problem.copula.name} or its gradient is not finite at the "
            "start. Try another start or narrower bounds; for a family or a weight of your own, "
            "run wc.check on it.",
        )
    values, fixed = problem.values(ascent.links), problem.fixed
    on_bound = tuple(k for k, v in values.items() if v in problem.bounds[k] and k not in fixed)
    names = list(values)
    covariance, unidentified = np.full((len(names),) * 2, np.nan), ()
    if peak.curvature is not None:
        free = [i for i, name in enumerate(names) if name not in on_bound + fixed]
        linked, flat = invert_curvature(peak.curvature, free)
        slopes = np.array([problem.declared[name].link_slope(values[name]) for name in names])
        covariance = linked * np.outer(slopes, slopes)
        unidentified = tuple(  # type: ignore[assignment]
            names[i]
            for i in free
            if i in flat or spans_bounds(problem.declared[names[i]], linked[i, i], slopes[i])
        )
    held = [names.index(name) for name in fixed]
    covariance[held, :] = covariance[:, held] = 0.0

    collapsed = collapsed_parts(problem, ascent.links, on_bound, n)
    converged = has_converged(ascent)
    notes = [_bound_note(name, values[name], problem.bounds) for name in on_bound]
    if unidentified:
        notes.append(
            f"The data do not identify {', '.join(unidentified)}: the likelihood is almost flat "
            "there. Consider a simpler model, or hold a parameter fixed."
        )
    alerts = [
        f"The {part} has collapsed towards a diagonal. The likelihood has no upper limit in that "
        "direction, so its value and the AIC may flatter this model."
        for part in collapsed
    ]
    if not converged:
        alerts.append(
            f"The optimiser stopped with about {float(ascent.remaining):.2g} of log-likelihood "
            "still to gain. Start again from this result's copula, or use more starts."
        )
    if peak.grid_change > grid_tolerance(n):
        alerts.append(
            f"The dependence is too strong for the finest grid: the log-likelihood may be out by "
            f"up to {peak.grid_change:.2g}. Narrow the bounds."
        )
    return FitResult(
        copula=with_values(problem.copula, jax.device_put(list(map(np.float64, values.values())))),
        n=n,
        log_likelihood=float(ascent.best.value),
        status=status_of(converged, on_bound, unidentified),
        covariance=covariance,
        bounds=problem.bounds,
        fixed=fixed,
        on_bound=on_bound,
        unidentified=unidentified,
        collapsed=bool(collapsed),
        evaluations=peak.evaluations,
        notes=tuple(notes),
        warnings=tuple(alerts),
    )


def _bound_note(name: str, value: float, bounds: Mapping[str, tuple[float, float]]) -> str:
    end = "lower" if value == bounds[name][0] else "upper"
    return (
        f"{name} is on its {end} bound, {value:g}, so it has no standard error and the others "
        "take it as known. bounds= moves the limit."
    )


def spans_bounds(parameter: Parameter, link_variance: float, slope: float) -> bool:
    """Whether a 95% interval would say no more than the default bounds do.

    Next to the end of a range the link stretches a small error without limit, so the interval
    must be wide on the parameter's own scale too.
    """
    low, high = map(parameter.to_link, parameter.bounds)
    width = 2 * 1.96 * math.sqrt(link_variance)
    return width > high - low and width * slope > 1


def collapsed_parts(
    problem: Problem, links: np.ndarray, on_bound: tuple[str, ...], n: int
) -> list[str]:
    """The components of a blend that are a narrow ridge, held by a bound or resting on few rows."""
    layout = problem.layout
    if not layout.is_blend:
        return []
    own, centre = kernels.split(links, layout.sizes), np.zeros((2, BLOCKS[0]))
    centre[:, 1:3] = [[1, 1], [1, -1]]  # And a point on each diagonal, to tell which has the ridge.
    parts = []
    for i, role in enumerate(("tail", "body")):
        log_density = np.asarray(kernels.copula_at_points(layout.parts[i], own[i], centre, 1))
        if log_density[0, 0] < math.log(_RIDGE_DENSITY):
            continue
        # Only a bound that stops the ridge from narrowing counts: ν = 50 does not.
        at_upper = np.isclose(own[i], kernels.split(problem.box.upper, layout.sizes)[i])
        outward = np.where(at_upper, 1.0, -1.0) * log_density[1 : 1 + len(own[i]), 0] > 0
        names = kernels.split(list(problem.declared), layout.sizes)[i]
        held = any(out and name in on_bound for name, out in zip(names, outward, strict=True))
        rule = grid_rule(GRIDS[0])
        share = np.asarray(kernels.weight_on_grid(layout.parts[2], own[2], rule, rule, 1)[i])
        along = np.diag(share[0] if log_density[0, 1] > log_density[0, 2] else share[0, ::-1])
        if held or n * along @ rule[1] < _FEW_ROWS:
            parts.append(role)
    return parts
