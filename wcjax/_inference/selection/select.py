"""Fitting many models to one data set and ranking them."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, Literal, get_args

import numpy as np

from ..._copulas.base import Copula
from ..._copulas.blend.copula import WeightedCopula
from ..._copulas.names import PAPER_FAMILIES, PAPER_PAIRS, PAPER_WEIGHTS, as_copula, as_weight
from ..._copulas.registry import FAMILIES, is_built_in
from ..._errors import InputError, warn
from ..._runtime.threads import progress_of, thread_map
from ..cross_validation import Folds, held_out_scores, make_folds
from ..data.pseudo_observations import Ties, as_sample
from ..data.samples import Sample
from ..fit import Model, failed_fit, fit_checked, with_warnings
from ..optimise.optax_steps import UserOptimizer
from ..problem import Bounds, Problem, as_bounds, links_of, make_problem, problem_of, with_optimizer
from ..result import FitResult
from .ranking import Criterion, Ranking, in_order

DEFAULT_MODELS = (
    *PAPER_FAMILIES,
    *(f"{pair}:{weight}" for weight in PAPER_WEIGHTS for pair in PAPER_PAIRS),
)
ALL_MODELS = (
    *PAPER_FAMILIES,
    *(
        f"{t}+{b}:{w}"
        for w, t, b in itertools.product(PAPER_WEIGHTS, PAPER_FAMILIES, PAPER_FAMILIES)
    ),
)
# One tail of each class of dependence.
SPLINE_MODELS = ("gumbel+spline:power", "gaussian+spline:power")
# Two unequal tails for two parameters. BB6, BB7, BB8 and Tawn win too seldom to be worth compiling.
BB1_MODELS = ("bb1", "bb1_180")
_FEWEST_FOR_MORE_MODELS = 100


def select(
    uv: Any,
    models: Iterable[Model] | Literal["all"] | None = None,
    *,
    tails: Iterable[Model] | None = None,
    bodies: Iterable[Model] | None = None,
    weights: Iterable[Any] | None = None,
    criterion: Criterion = "aic",
    bounds: Bounds | None = None,
    starts: int | None = None,
    optimizer: Any = None,
    steps: int = 2000,
    progress: bool = True,
    ties: Ties = "midrank",
) -> Ranking:
    """Fit several models to data on uniform margins, and rank them.

    Args:
        uv: The data, of shape (n, 2).
        models: By default, the paper's ten single copulas and its 11 pairs under both weights.
            "all" takes all 200 blends of the ten as well; a list takes just those.
        tails, bodies, weights: Every combination, with the paper's choices for any left out.
        criterion: "aic", "bic", or "cv" for cross-validation on blocks of consecutive rows.
        bounds: As for `fit`. Each entry applies to the models that have a parameter of that name.
        starts, optimizer, steps, ties: As for `fit`. The folds of a cross-validation are refitted
            by the built-in optimiser.
        progress: Whether to show a progress bar.

    Returns:
        The fits, best first.

    Raises:
        InputError: If the data, a model or an option is refused, or no model can be fitted.
    """
    crossed = tails, bodies, weights
    problems = make_problems(models, bounds, starts, crossed, optimizer=optimizer, steps=steps)
    data, doubts = as_sample(uv, ties)
    for message in doubts:
        warn(message)
    return rank(problems, data, criterion, progress)


def rank(problems: list[Problem], data: Sample, criterion: Criterion, progress: bool) -> Ranking:
    """Fit checked problems to checked data, and issue the ranking's warnings."""
    if criterion not in get_args(Criterion):
        raise InputError(f'criterion must be "cv", "aic" or "bic"; got {criterion!r}.')
    folds = make_folds(data) if criterion == "cv" else None

    def attempt(problem: Problem) -> FitResult:
        (fit,) = attempted_fits(problem, [data], standard_errors=True)
        return validated([fit], [folds])[0] if folds and fit.status != "failed" else fit

    # Splines take longest, and must not be left to run alone at the end.
    problems = sorted(problems, key=lambda problem: not problem.layout.spline)
    done: list[FitResult] = []
    with progress_of(len(problems), "Fitting", progress) as finished:

        def shown(problem: Problem) -> FitResult:
            done.append(fit := attempt(problem))
            if progress:
                finished(f"best so far: {in_order(done[:], criterion, final=False).best.model}")
            return fit

        ranking = in_order(list(thread_map(shown, problems, ahead=len(problems))), criterion)
    if (best := ranking.best).status == "failed":
        raise InputError(f"No model could be fitted. {best.model}: {best.warnings[0]}")
    for message in ranking.warnings:
        warn(message)
    return ranking


def attempted_fits(
    problem: Problem, datasets: Sequence[Sample], standard_errors: bool
) -> list[FitResult]:
    """One model's fit to each data set, for a search that must go on if it fails."""
    try:
        return fit_checked(problem, datasets, standard_errors)
    except Exception as error:  # A user's family may raise anything.
        return [_failure(problem, len(uv), error) for uv in datasets]


def validated(fits: Sequence[FitResult], folds: Sequence[Folds]) -> list[FitResult]:
    """Fits of one model to many data sets, with their held-out scores. A spline comes alone."""
    problem = problem_of(fits[0])
    starts = [problem.box.nearest(links_of(fit.copula)) for fit in fits]
    try:
        return list(map(_with_scores, fits, held_out_scores(problem, folds, starts)))
    except Exception as error:
        return [_failure(problem, fit.n, error) for fit in fits]


def _failure(problem: Problem, n: int, error: Exception) -> FitResult:
    return failed_fit(problem, n, f"{type(error).__name__}: {error}")


def _with_scores(fit: FitResult, scores: np.ndarray) -> FitResult:
    if np.isfinite(scores).all():
        return dataclasses.replace(fit, held_out=tuple(scores.tolist()))
    return with_warnings(
        fit, ("Its likelihood is not finite on some held-out rows, so it has no score.",)
    )


def record_models(models: Any, criterion: Criterion, n: int) -> Any:
    """What a search of a raw record fits. By AIC or BIC it stays the paper's analysis."""
    is_default = models is None or (isinstance(models, str) and models == "all")
    if not is_default or criterion != "cv" or n < _FEWEST_FOR_MORE_MODELS:
        return models
    # If a user's family has taken the name, that must not bring it into the search.
    bb1 = BB1_MODELS if is_built_in(FAMILIES["bb1"]) else ()
    return (*(DEFAULT_MODELS if models is None else ALL_MODELS), *bb1, *SPLINE_MODELS)


def _listed(choice: Any, default: Iterable[Any] = ()) -> list[Any]:
    if choice is None:
        return list(default)
    return [choice] if isinstance(choice, str) or not isinstance(choice, Iterable) else list(choice)


def _candidates(models: Any, tails: Any, bodies: Any, weights: Any) -> list[tuple[Model, bool]]:
    """Each model, and whether its parameters are only placeholders."""
    crossed = any(choice is not None for choice in (tails, bodies, weights))
    if isinstance(models, str) and models == "all":
        models = ALL_MODELS
    listed = _listed(models, () if crossed else DEFAULT_MODELS)
    candidates = [(model, not isinstance(model, Copula)) for model in listed]
    if crossed:
        parts = itertools.product(
            map(as_copula, _listed(tails, PAPER_FAMILIES)),
            map(as_copula, _listed(bodies, PAPER_FAMILIES)),
            map(as_weight, _listed(weights, PAPER_WEIGHTS)),
        )
        candidates += [(WeightedCopula(*part), True) for part in parts]
    if not candidates:
        raise InputError(
            "There are no models to compare. Leave out models= for the default search."
        )
    return candidates


def make_problems(
    models: Any,
    bounds: Any,
    starts: int | None,
    crossed: tuple[Any, Any, Any] = (None, None, None),
    *,
    optimizer: Any = None,
    steps: int = 2000,
) -> list[Problem]:
    """Check a search's options. `crossed` holds its tails, bodies and weights."""
    problems, bounds = {}, as_bounds(bounds)
    unused = set(bounds)
    for model, is_placeholder in _candidates(models, *crossed):
        copula = as_copula(model)
        names = {name for entry in copula.parameters for name in (entry, entry.partition("[")[0])}
        limits = {name: pair for name, pair in bounds.items() if name in names}
        unused -= names
        try:
            problem = make_problem(copula, limits, None, starts, is_placeholder=is_placeholder)
        except InputError as error:
            raise InputError(f"{copula.name}: {error}") from None
        problems[repr(copula)] = problem
    if unused:
        raise InputError(
            f"No model has a parameter named {sorted(unused)[0]!r}, which bounds= sets."
        )
    if optimizer is None:
        return list(problems.values())
    shared = UserOptimizer(optimizer, steps)  # So that models of one size share its programs.
    return [with_optimizer(problem, shared) for problem in problems.values()]
