"""Judging a peak: its standard errors, its status and what the user should be told."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._copulas.parameters import Parameter
from .._numerics.linear import inverse
from .optimise.multistart import Peak
from .problem import Problem
from .result import Status

_LARGEST_SHORTFALL = 1e-4  # Log-likelihood still in sight when the optimiser can go no further.


class Verdict(NamedTuple):
    """The judgement on a peak, in the coordinates that were fitted."""

    status: Status
    held: Bool[np.ndarray, " links"]  # By a bound.
    vague: Bool[np.ndarray, " links"]  # Not identified.
    covariance: Float[np.ndarray, "links links"]  # NaN for a link at a bound or on a flat ridge.
    warnings: list[str]


def has_converged(peak: Peak, slack: float = 0.0) -> bool:
    return bool(peak.ascent.remaining < max(_LARGEST_SHORTFALL, 2 * slack))


def judge(
    problem: Problem, peak: Peak, owner: Int[np.ndarray, " links"], collapsed: Sequence[str]
) -> Verdict:
    """`owner` numbers the parameter that each link is a value of. `collapsed` names components."""
    links, box, declared = peak.ascent.links, problem.box.of(owner), list(problem.declared.values())
    at_end = box.holds(links)
    held, vague = at_end & (box.lower < box.upper), np.zeros(len(links), bool)
    covariance = np.full((len(links),) * 2, np.nan)
    if peak.curvature is not None:
        free = np.flatnonzero(~at_end).tolist()
        if problem.layout.spline:
            covariance = np.asarray(inverse(peak.curvature, ~at_end))
            is_void = ~(np.diag(covariance) > 0)  # At a bound, or too flat to invert.
            covariance = np.where(is_void | is_void[:, None], np.nan, covariance)
        else:
            covariance = _invert(peak.curvature, free)
        for i in (i for i in free if not declared[owner[i]].is_penalised):
            vague[i] = _spans_bounds(declared[owner[i]], links[i], covariance[i, i])

    where = " for some rows" if len(links) > len(declared) else ""
    warnings = [
        f"The {part} has collapsed towards a diagonal{where}. The likelihood has no upper limit "
        "in that direction, so its value and the AIC may flatter this model."
        for part in collapsed
    ]
    status: Status = "on_bound" if held.any() else "not_identified" if vague.any() else "converged"
    if not has_converged(peak, problem.terms.slack):
        status = "not_converged"
        warnings.append(
            f"The optimiser stopped with about {peak.ascent.remaining:.2g} of log-likelihood "
            "still to gain. Use more starts, start again from this result, or simplify the model."
        )
    if peak.doubt:
        warnings.append(too_strong(peak.doubt))
    return Verdict(status, held, vague, covariance, warnings)


def too_strong(doubt: float) -> str:
    return (
        "The dependence is too strong for the finest grid: the log-likelihood may be out by "
        f"up to {doubt:.2g}. Narrow the bounds."
    )


def notes_on(
    problem: Problem, peak: Peak, owner: np.ndarray, verdict: Verdict, unidentified: Sequence[str]
) -> list[str]:
    """What explains the status."""
    notes, names = [], list(problem.declared)
    for i in np.flatnonzero(verdict.held):
        name, link, varies = names[owner[i]], peak.ascent.links[i], np.sum(owner == owner[i]) > 1
        is_upper = bool(problem.box.upper[owner[i]] - link < link - problem.box.lower[owner[i]])
        notes.append(
            f"{name} is on its {'upper' if is_upper else 'lower'} bound, "
            f"{problem.bounds[name][is_upper]:g}, "
            f"{'for some rows, so what rests on it' if varies else 'so it'} has no standard error "
            "and the others take it as known. bounds= moves the limit."
        )
    if unidentified:
        notes.append(
            f"The data do not identify {', '.join(unidentified)}: the likelihood is almost flat "
            "there. Consider a simpler model, or hold a parameter fixed."
        )
    return list(dict.fromkeys(notes))


def _invert(curvature: np.ndarray, free: list[int]) -> Float[np.ndarray, "links links"]:
    """Invert −Hessian over the free links, leaving out any along which it does not curve."""
    covariance = np.full(curvature.shape, np.nan)
    kept = [i for i in free if curvature[i, i] > 1e-12 and np.isfinite(curvature[i, free]).all()]
    if kept:
        block = np.array(kept)[:, None], kept
        scale = np.sqrt(curvature[kept, kept])
        outer = scale[:, None] * scale
        values, vectors = np.linalg.eigh(curvature[block] / outer)
        curved = values > 1e-8
        covariance[block] = (vectors[:, curved] / values[curved]) @ vectors[:, curved].T / outer
        if not curved.all():
            on_ridge = np.array(kept)[(vectors[:, ~curved] ** 2).sum(axis=1) > 1e-4]
            covariance[on_ridge, :] = covariance[:, on_ridge] = np.nan
    return covariance


def _spans_bounds(parameter: Parameter, link: float, variance: float) -> bool:
    """Whether there is no 95% interval, or one that says no more than the default bounds do.

    Next to the end of a range the link stretches a small error without limit, so the interval
    must be wide on the parameter's own scale too.
    """
    low, high = map(parameter.to_link, parameter.bounds)
    width = 2 * 1.96 * math.sqrt(variance)
    slope = parameter.link_slope(parameter.from_link(link, np))
    return math.isnan(width) or (width > high - low and width * slope > 1)
