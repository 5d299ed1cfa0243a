"""Maximum-likelihood fits, to one data set or to many."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence, Sized
from typing import Any, Literal

import numpy as np

from .._copulas.base import Copula
from .._copulas.parameters import with_numbers, with_values
from .._errors import InputError, warn
from .._runtime.batches import in_batches, row_count
from .._runtime.threads import with_progress
from .collapse import Case, collapsed_parts
from .data.binning import merge
from .data.pseudo_observations import Ties, as_sample, checked_ties
from .data.samples import Sample, as_rows, spans_of
from .diagnosis import judge, notes_on
from .likelihood.constant import GRIDS, MERGED_ROWS, grid_tolerance, log_likelihood
from .optimise.multistart import Peak, height_at, search
from .problem import Bounds, Fixed, Problem, make_problem, problem_of
from .result import FitResult
from .spline.smoothness import effective_parameters
from .spline_penalty import tuned

Model = str | Copula | type[Copula]
Method = Literal["auto", "loop", "vmap"]

# In standard errors. A third costs a 95% interval about one point of its coverage.
_SHIFT, _SPLINE_SHIFT = 0.1, 1 / 3
_ROUGH_ROWS = 1024


def fit(
    model: Model,
    uv: Any,
    *,
    bounds: Bounds | None = None,
    fixed: Fixed | None = None,
    starts: int | None = None,
    standard_errors: bool = True,
    optimizer: Any = None,
    steps: int = 2000,
    ties: Ties = "midrank",
) -> FitResult:
    """Fit a copula to data on uniform margins, of shape (n, 2), by maximum likelihood.

    Args:
        model: A name, such as "gumbel" or "joe+frank:exponential", or a copula to start from.
        uv: The data. `pseudo_observations` makes them from data in their own units.
        bounds: Limits that replace the defaults, as in `{"tail.alpha": (1.01, 30)}`. `None` for
            one end keeps its default.
        fixed: Values to hold, as in `{"weight.theta": 2}`; with a copula, just their names will do.
        starts: How many starts to try. A copula passed as `model` is the first, and by default
            the only one; the rest are chosen from the data.
        standard_errors: False skips the Hessian, and with it the check on identification.
        optimizer: An optax transformation to take the steps, in place of the built-in method.
        steps: The most that it may take in one climb. It is stopped on reaching a peak.
        ties: "interval" gives a row with tied values the mass of the rectangle of their ranks.

    Returns:
        The estimate, with its standard errors and its status.

    Raises:
        InputError: If the model, the data or an option is refused, or no start has a finite
            likelihood.
    """
    problem = make_problem(model, bounds, fixed, starts, optimizer=optimizer, steps=steps)
    data, doubts = as_sample(uv, ties)
    return fit_or_raise(problem, data, standard_errors, doubts)


def fit_or_raise(
    problem: Problem, data: Sample, standard_errors: bool, doubts: tuple[str, ...]
) -> FitResult:
    """One fit, which issues its warnings and those about its data."""
    (result,) = fit_checked(problem, [data], standard_errors)
    if result.status == "failed":
        raise InputError(result.warnings[0])
    result = with_warnings(result, doubts)
    for message in result.warnings:
        warn(f"{result.model}: {message}")
    return result


def fit_many(
    model: Model,
    datasets: Iterable[Any],
    *,
    bounds: Bounds | None = None,
    fixed: Fixed | None = None,
    starts: int | None = None,
    standard_errors: bool = True,
    optimizer: Any = None,
    steps: int = 2000,
    method: Method = "auto",
    progress: bool = False,
    ties: Ties = "midrank",
) -> list[FitResult]:
    """Fit one model to each of many data sets, together and on all local JAX devices.

    Args:
        model, bounds, fixed, starts, standard_errors, optimizer, steps, ties: As for `fit`.
        datasets: An array of shape (m, n, 2) or any iterable, read a chunk at a time. The data
            sets may differ in size.
        method: Checked, but has no effect.
        progress: Whether to show a progress bar.

    Returns:
        What `fit` gives for each data set. One that cannot be fitted has the status "failed".

    Raises:
        InputError: If the model or an option is refused, or `datasets` is one data set.
    """
    if getattr(datasets, "ndim", 3) == 2 or not isinstance(datasets, Iterable):
        raise InputError(
            "fit_many takes a list of data sets or an array of shape (m, n, 2). For one, use fit."
        )
    if method not in ("auto", "loop", "vmap"):
        raise InputError(f'method must be "auto", "loop" or "vmap"; got {method!r}.')
    total = len(datasets) if isinstance(datasets, Sized) else None
    problem = make_problem(model, bounds, fixed, starts, optimizer=optimizer, steps=steps)
    options: Any = {"standard_errors": standard_errors, "vet": True, "ties": checked_ties(ties)}
    fits = in_batches(functools.partial(fit_batch, problem, **options), datasets)
    results = list(with_progress(fits, total, "Fitting", progress))
    if doubtful := [i for i, result in enumerate(results) if result.warnings]:
        warn(
            f"{len(doubtful)} of {len(results)} fits failed or have warnings; see each result's "
            f"status. The first is data set {doubtful[0]}: {results[doubtful[0]].warnings[0]}"
        )
    return results


def fit_batch(
    problem: Problem,
    datasets: list[Any],
    standard_errors: bool,
    *,
    vet: bool = False,
    ties: Ties = "midrank",
) -> list[FitResult]:
    """Check and fit data sets. One that is refused fails alone. `vet` adds each one's warnings."""
    results, sound, doubts = {}, {}, {}
    for i, uv in enumerate(datasets):
        try:
            sound[i], doubts[i] = as_sample(uv, ties)
        except InputError as error:
            results[i] = failed_fit(problem, row_count(uv), str(error))
    if sound:
        found = zip(sound, fit_checked(problem, list(sound.values()), standard_errors), strict=True)
        results |= {i: with_warnings(fit, doubts[i]) if vet else fit for i, fit in found}
    return [results[i] for i in range(len(datasets))]


def replicate_problem(fit: FitResult, uv: Sample) -> Problem:
    """How to refit a model to data like its own, `uv`, starting from its estimate.

    A replicate stops at merged rows, a coarse grid and coarse rules, if on `uv` those move the
    estimate by a small part of a standard error. The replicates' own spread is far wider.
    """
    problem = dataclasses.replace(problem_of(fit), is_replicate=True)
    if (len(uv) <= MERGED_ROWS and spans_of(uv) is None) or not problem.declared:
        return problem
    merged = dataclasses.replace(problem, merged=True)
    likelihood, (start,) = merged.likelihood([uv]), problem.starts(uv)
    (peak,) = search(likelihood, problem.terms, [[start]])
    gain = peak.ascent.height - height_at(likelihood, start, problem.terms)
    shift = _SPLINE_SHIFT if problem.layout.spline else _SHIFT
    return merged if gain < shift**2 / 2 * max(fit.effective_parameters or 1, 1) else problem


def rough_refits(problem: Problem, datasets: Sequence[Sample]) -> list[Copula | None]:
    """Estimates to a fraction of a standard error, at a cost that does not grow with the rows.

    None where there is no peak, or a collapsed one.
    """
    if not datasets:
        return []
    likelihood = problem.likelihood(
        [merge(as_rows(uv), _ROUGH_ROWS) for uv in datasets], rough=True
    )
    (start,), holds = problem.starts(datasets[0]), problem.box.holds
    peaks = search(likelihood, problem.terms._replace(slack=0.02), [[start]] * len(datasets))
    cases = [
        Case(own.ascent.links, holds(own.ascent.links) & ~holds(start), len(uv))
        for own, uv in zip(peaks, datasets, strict=True)
    ]
    return [
        with_numbers(problem.copula, problem.values(own.ascent.links).values())
        if np.isfinite(own.ascent.height) and not collapsed
        else None
        for own, collapsed in zip(peaks, collapsed_parts(problem, cases), strict=True)
    ]


def fit_checked(
    problem: Problem, datasets: Sequence[Sample], standard_errors: bool
) -> list[FitResult]:
    """Fit data that have been checked, without issuing warnings."""
    if not problem.declared:
        return [_without_parameters(problem, uv) for uv in datasets]
    if problem.layout.spline and problem.penalty is None:
        return [fit_checked(tuned(problem, uv), [uv], standard_errors)[0] for uv in datasets]
    likelihood = problem.likelihood(datasets)
    peaks = search(likelihood, problem.terms, list(map(problem.starts, datasets)), standard_errors)
    varies = problem.box.lower < problem.box.upper
    cases = [
        Case(peak.ascent.links, problem.box.holds(peak.ascent.links) & varies, len(uv))
        for peak, uv in zip(peaks, datasets, strict=True)
    ]
    parts = zip(datasets, peaks, collapsed_parts(problem, cases), strict=True)
    results = [_result(problem, uv, peak, collapsed) for uv, peak, collapsed in parts]
    if not problem.layout.spline:
        return results
    return [_as_copula_fit(problem, *own) for own in zip(results, datasets, peaks, strict=True)]


def _as_copula_fit(problem: Problem, result: FitResult, uv: Sample, peak: Peak) -> FitResult:
    """A spline's peak is penalised, and is that of c*. Its result has the copula's likelihood."""
    if result.status == "failed" or (problem.is_replicate and not peak.doubt):
        return result
    likelihood, links = problem.likelihood([uv]), peak.ascent.links
    grids = (0, peak.grid) if peak.grid == len(GRIDS) - 1 else (0,)
    values = [likelihood.log_likelihoods([links], grid)[0] for grid in grids]
    if peak.doubt or not abs(values[0] - values[-1]) <= grid_tolerance(len(uv)):
        return failed_fit(
            problem,
            len(uv),
            f"The dependence is too strong for {result.model}: its log-likelihood changes with the "
            "grid that it is computed on. Fit a parametric family.",
        )
    at_end, span = problem.box.holds(links), problem.layout.span(problem.layout.is_blend)
    count = effective_parameters(
        peak.ascent.information, problem.terms.penalty.matrix, ~at_end, span
    )
    return dataclasses.replace(
        result,
        log_likelihood=float(values[0]),
        penalty=problem.penalty,
        effective_parameters=count + len(result.on_bound),
    )


def _result(problem: Problem, uv: Sample, peak: Peak, collapsed: list[str]) -> FitResult:
    n = len(uv)
    if not np.isfinite(peak.ascent.height):
        return failed_fit(
            problem,
            n,
            f"The log-likelihood of {problem.copula.name} or its gradient is not finite at the "
            "start. Try another start or narrower bounds; for a family or a weight of your own, "
            "run wc.check on it.",
        )
    values, owner = problem.values(peak.ascent.links), np.arange(len(problem.declared))
    verdict = judge(problem, peak, owner, collapsed)
    slopes = np.array([problem.declared[name].link_slope(x) for name, x in values.items()])
    covariance = verdict.covariance * slopes * slopes[:, None]
    if problem.fixed:
        is_fixed = np.isin(list(values), problem.fixed)
        covariance[is_fixed, :] = covariance[:, is_fixed] = 0.0
    unidentified = tuple(itertools.compress(values, verdict.vague))
    return FitResult(
        copula=with_numbers(problem.copula, values.values()),
        n=n,
        log_likelihood=float(peak.ascent.height),
        status=verdict.status,
        covariance=covariance,
        bounds=dict(problem.bounds),
        fixed=problem.fixed,
        on_bound=tuple(itertools.compress(values, verdict.held)),
        unidentified=unidentified,
        collapsed=bool(collapsed),
        evaluations=peak.evaluations,
        notes=tuple(notes_on(problem, peak, owner, verdict, unidentified)),
        warnings=tuple(verdict.warnings),
        ties=_ties(uv),
    )


def _ties(uv: Sample) -> Ties:
    return "midrank" if spans_of(uv) is None else "interval"


def failed_fit(problem: Problem, n: int, reason: str) -> FitResult:
    """The result of a fit that gave no estimate. Its numbers are all NaN."""
    size = len(problem.declared)
    return FitResult(
        copula=with_values(problem.copula, [np.float64(np.nan)] * size),
        n=n,
        log_likelihood=np.nan,
        status="failed",
        covariance=np.full((size, size), np.nan),
        bounds=dict(problem.bounds),
        fixed=problem.fixed,
        warnings=(reason,),
    )


def with_warnings(result: FitResult, messages: tuple[str, ...]) -> FitResult:
    return dataclasses.replace(result, warnings=result.warnings + messages) if messages else result


def _without_parameters(problem: Problem, uv: Sample) -> FitResult:
    value = log_likelihood(problem.copula, uv)
    if not np.isfinite(value):
        return failed_fit(
            problem, len(uv), f"The log-likelihood of {problem.copula.name} is {value}."
        )
    return FitResult(
        copula=problem.copula,
        n=len(uv),
        log_likelihood=value,
        status="converged",
        covariance=np.zeros((0, 0)),
        bounds={},
        ties=_ties(uv),
    )
