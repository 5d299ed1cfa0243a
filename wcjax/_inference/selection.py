"""Fitting many models to one data set and ranking them."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Literal

from .._copulas.base import Copula
from .._copulas.blend import WeightedCopula
from .._copulas.catalogue import PAPER_FAMILIES, PAPER_PAIRS, PAPER_WEIGHTS, as_copula, as_weight
from .._errors import InputError, warn
from .._printing import Summarised, Summary
from .._runtime.threads import thread_map, with_progress
from .fitting import Model, failed_fit, fit_checked
from .problem import Bounds, Problem, as_bounds, make_problem
from .results import FitResult
from .uniform import Uniform, vetted

if TYPE_CHECKING:
    import pandas as pd

Criterion = Literal["aic", "bic"]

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


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Ranking(Summarised):
    """Fits to one data set, best first and failures last. Index it by place or by model name."""

    fits: tuple[FitResult, ...]
    criterion: Criterion

    @property
    def best(self) -> FitResult:
        return self.fits[0]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the winner, and the models that failed."""
        messages = [f"The best model, {self.best.model}: {text}" for text in self.best.warnings]
        sound = next((fit for fit in self.fits if not fit.warnings), None)
        if messages and sound is not None:
            messages.append(f"The best model without a warning is {sound.model}.")
        failed = (fit for fit in self.fits if fit.status == "failed")
        return (*messages, *(f"{fit.model} failed: {fit.warnings[0]}" for fit in failed))

    @property
    def table(self) -> "pd.DataFrame":
        """One row a model. `delta_aic` and `delta_bic` are measured from each column's lowest."""
        import pandas as pd

        columns = ("model", "log_likelihood", "n_parameters", "aic", "bic", "status", "collapsed")
        table = pd.DataFrame({name: [getattr(fit, name) for fit in self.fits] for name in columns})
        for place, name in ((4, "aic"), (6, "bic")):
            table.insert(place, f"delta_{name}", table[name] - table[name].min())
        table["message"] = [" ".join((*fit.warnings, *fit.notes)) for fit in self.fits]
        return table

    def __len__(self) -> int:
        return len(self.fits)

    def __iter__(self) -> Iterator[FitResult]:
        return iter(self.fits)

    def __getitem__(self, key: int | slice | str) -> Any:
        if not isinstance(key, str):
            return self.fits[key]
        for fit in self.fits:
            if fit.model == key:
                return fit
        raise KeyError(f"{key!r} is not in this ranking. Its table lists the models.")

    def _summary(self) -> Summary:
        label, lowest = self.criterion.upper(), getattr(self.best, self.criterion)
        rows = [["model", "log-likelihood", label, f"delta {label}", "status"]]
        for fit in self.fits:
            score = getattr(fit, self.criterion)
            numbers = (fit.log_likelihood, score, score - lowest)
            status = fit.status.replace("_", " ") + ", collapsed" * fit.collapsed
            rows.append(
                [fit.model, *("-" if math.isnan(x) else f"{x:.2f}" for x in numbers), status]
            )
        heading = f"{len(self)} models fitted to {self.best.n:,} rows, ranked by {label}"
        return [heading], rows, list(self.warnings)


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
    progress: bool = True,
) -> Ranking:
    """Fit several models to data on uniform margins, and rank them by AIC or BIC.

    By default these are the paper's ten single copulas and its 11 pairs under both weights.
    `models="all"` takes all 200 blends of the ten as well; a list takes just those. `tails`,
    `bodies` and `weights` give every combination, with the paper's choices for any left out.
    Each entry of `bounds` applies to the models that have a parameter of that name.
    """
    problems = make_problems(models, bounds, starts, (tails, bodies, weights))
    data, doubts = vetted(uv)
    for message in doubts:
        warn(message)
    return rank(problems, data, criterion, progress)


def rank(problems: list[Problem], data: Uniform, criterion: Criterion, progress: bool) -> Ranking:
    """Fit checked problems to checked data, and issue the ranking's warnings."""
    if criterion not in ("aic", "bic"):
        raise InputError(f'criterion must be "aic" or "bic"; got {criterion!r}.')

    def attempt(problem: Problem) -> FitResult:
        try:
            return fit_checked(problem, [data], standard_errors=True)[0]
        except Exception as error:  # A user's family may raise anything.
            return failed_fit(problem, len(data), f"{type(error).__name__}: {error}")

    fits = list(with_progress(thread_map(attempt, problems), len(problems), "Fitting", progress))
    fits.sort(key=lambda fit: math.inf if fit.status == "failed" else getattr(fit, criterion))
    if fits[0].status == "failed":
        raise InputError(f"No model could be fitted. {fits[0].model}: {fits[0].warnings[0]}")
    ranking = Ranking(fits=tuple(fits), criterion=criterion)
    for message in ranking.warnings:
        warn(message)
    return ranking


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
    models: Any, bounds: Any, starts: int | None, crossed: tuple[Any, Any, Any] = (None, None, None)
) -> list[Problem]:
    """Check a search's options. `crossed` holds its tails, bodies and weights."""
    problems, bounds = {}, as_bounds(bounds)
    for model, is_placeholder in _candidates(models, *crossed):
        copula = as_copula(model)
        own = {name: pair for name, pair in bounds.items() if name in copula.parameters}
        try:
            problem = make_problem(copula, own, None, starts, is_placeholder=is_placeholder)
        except InputError as error:
            raise InputError(f"{copula.name}: {error}") from None
        problems[repr(copula)] = problem
    if unused := set(bounds).difference(*(problem.declared for problem in problems.values())):
        raise InputError(
            f"No model has a parameter named {sorted(unused)[0]!r}, which bounds= sets."
        )
    return list(problems.values())
