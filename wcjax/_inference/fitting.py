"""Maximum-likelihood fits, to one data set or to many."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sized
from typing import Any, Literal

import jax
import numpy as np

from .._copulas.base import Copula
from .._errors import InputError, warn
from .._parallel import thread_map, with_progress
from .data import Uniform, checked_uniform, column_names, data_warnings
from .engines import LoopEngine, VmapEngine
from .problem import Bounds, Fixed, Problem, make_problem
from .results import FitResult
from .search import EngineType, search
from .verdict import failed_fit, judge

Model = str | Copula | type[Copula]
Method = Literal["auto", "loop", "vmap"]

_ROWS_IN_MEMORY = 2**21


def fit(
    model: Model,
    uv: Any,
    *,
    bounds: Bounds | None = None,
    fixed: Fixed | None = None,
    starts: int | None = None,
    standard_errors: bool = True,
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
    """
    problem, data = make_problem(model, bounds, fixed, starts), checked_uniform(uv)
    return fit_or_raise(problem, data, standard_errors, data_warnings(data, column_names(uv)))


def fit_or_raise(
    problem: Problem, data: Uniform, standard_errors: bool, doubts: tuple[str, ...]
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
    method: Method = "auto",
    progress: bool = False,
) -> list[FitResult]:
    """Fit one model to each of many data sets, which may differ in size. See `fit` for the options.

    `datasets` is an array of shape (m, n, 2) or any iterable, read a chunk at a time. One that
    cannot be fitted gives a result with status "failed", and the rest go on.

    `method` "vmap" fits a chunk at once, spread over all local JAX devices. "loop" fits one data
    set after another on a few threads. "auto" loops on one CPU device, as that compiles less.
    """
    if getattr(datasets, "ndim", 3) == 2 or not isinstance(datasets, Iterable):
        raise InputError(
            "fit_many takes a list of data sets or an array of shape (m, n, 2). For one, use fit."
        )
    total = len(datasets) if isinstance(datasets, Sized) else None
    problem = make_problem(model, bounds, fixed, starts)
    fits = stream_fits(problem, datasets, standard_errors=standard_errors, method=method, vet=True)
    results = list(with_progress(fits, total, "Fitting", progress))
    if doubtful := [i for i, result in enumerate(results) if result.warnings]:
        warn(
            f"{len(doubtful)} of {len(results)} fits failed or have warnings; see each result's "
            f"status. The first is data set {doubtful[0]}: {results[doubtful[0]].warnings[0]}"
        )
    return results


def stream_fits(
    problem: Problem,
    datasets: Iterable[Any],
    *,
    standard_errors: bool,
    method: Method = "auto",
    vet: bool = False,
) -> Iterator[FitResult]:
    """The results of `fit_many` in order, as they come. `vet` adds each data set's warnings."""
    if method not in ("auto", "loop", "vmap"):
        raise InputError(f'method must be "auto", "loop" or "vmap"; got {method!r}.')
    is_one_cpu = jax.default_backend() == "cpu" and jax.local_device_count() == 1

    def fit_chunk(chunk: list[Any], engine: EngineType) -> list[FitResult]:
        checked = [_checked_or_failed(problem, uv) for uv in chunk]
        sound = [uv for uv in checked if not isinstance(uv, FitResult)]
        found = fit_checked(problem, sound, standard_errors, engine) if sound else []
        fits = map(with_warnings, found, (data_warnings(uv, None) if vet else () for uv in sound))
        return [uv if isinstance(uv, FitResult) else next(fits) for uv in checked]

    if method == "loop" or (method == "auto" and is_one_cpu):
        chunks = thread_map(lambda uv: fit_chunk([uv], LoopEngine), datasets)
    else:
        chunks = (fit_chunk(chunk, VmapEngine) for chunk in _chunks(datasets))
    return itertools.chain.from_iterable(chunks)


def fit_checked(
    problem: Problem,
    datasets: list[Uniform],
    standard_errors: bool,
    engine: EngineType = LoopEngine,
) -> list[FitResult]:
    """Fit data that have passed `checked_uniform`, without issuing warnings."""
    if not problem.declared:
        return [_without_parameters(problem, uv) for uv in datasets]
    peaks = search(problem, datasets, engine, standard_errors)
    return [judge(problem, len(uv), peak) for uv, peak in zip(datasets, peaks, strict=True)]


def with_warnings(result: FitResult, messages: tuple[str, ...]) -> FitResult:
    return dataclasses.replace(result, warnings=result.warnings + messages) if messages else result


def _without_parameters(problem: Problem, uv: Uniform) -> FitResult:
    value = float(np.sum(np.asarray(problem.copula.logpdf(uv))))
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
    )


def _checked_or_failed(problem: Problem, uv: Any) -> Uniform | FitResult:
    try:
        return checked_uniform(uv)
    except InputError as error:
        return failed_fit(problem, _rows(uv), str(error))


def _rows(uv: Any) -> int:
    try:
        return len(uv)
    except TypeError:
        return 0


def _chunks(datasets: Iterable[Any]) -> Iterator[list[Any]]:
    chunk, longest = [], 1024
    for uv in datasets:
        chunk.append(uv)
        longest = max(longest, _rows(uv))
        if len(chunk) * longest >= _ROWS_IN_MEMORY:
            yield chunk
            chunk, longest = [], 1024
    if chunk:
        yield chunk
