"""Maximum-likelihood fits with covariates, and the verdict on them."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._errors import InputError, warn
from ..data import checked_uniform, column_names, data_warnings
from ..fitting import Model, fit_checked, with_warnings
from ..problem import Bounds, Fixed, Problem, links_of, make_problem
from ..results import FitResult
from .columns import describe, encode, require_aligned
from .design import checked_effects, coefficient_names, make_design
from .likelihood import Likelihood
from .results import CovariateFit
from .search import Summit, search
from .verdict import judge


def fit_covariates(
    model: Model,
    uv: Any,
    covariates: Any,
    effects: Mapping[str, str | Iterable[str]],
    *,
    bounds: Bounds | None = None,
    fixed: Fixed | None = None,
    starts: int | None = None,
) -> CovariateFit:
    """Fit a copula whose parameters are linear in covariates, on their link scales.

    Args:
        model: A name or a copula, as for `fit`.
        uv: The data, of shape (n, 2). They must be uniform at every value of the covariates, so
            take the covariates' effects out of the margins first.
        covariates: A DataFrame or a dict of columns, with one row for each row of `uv`. Text and
            categorical columns are factors.
        effects: The covariates of each parameter, as in `{"weight.theta": ["year"]}`.
        bounds: Limits on the parameters, as for `fit`. They hold at the most extreme rows.
        fixed: Parameters without effects to hold at a value, as for `fit`.
        starts: As for `fit`. The constant model's optimum is always tried as well.
    """
    problem, data = make_problem(model, bounds, fixed, starts), checked_uniform(uv)
    every_effect = checked_effects(problem, effects)
    require_aligned(uv, covariates)
    used = dict.fromkeys(name for own in every_effect.values() for name in own)
    described = tuple(describe(covariates, name) for name in used)
    columns = encode(described, covariates, len(data))
    design = make_design(every_effect, described, columns)

    (constant,) = fit_checked(problem, [data], standard_errors=True)
    if constant.status == "failed":
        raise InputError(constant.warnings[0])
    likelihood = Likelihood(problem.layout, design, data)
    flat = [links_of(constant.copula), *(problem.starts(data) if problem.chosen_starts else ())]
    summit = search(likelihood, design.box(problem), [links[design.owner] for links in flat])
    if not np.isfinite(summit.height):
        raise InputError(
            f"The log-likelihood of {problem.copula.name} is not finite once its parameters vary. "
            "Narrow the bounds; for a family or a weight of your own, run wc.check on it."
        )
    constant = _best_constant(problem, likelihood, summit, constant)
    if constant.log_likelihood > summit.height + 0.01:
        summit = search(likelihood, design.box(problem), [links_of(constant.copula)[design.owner]])
    constant = with_warnings(constant, data_warnings(data, column_names(uv)))
    names = coefficient_names(every_effect, described)
    result = CovariateFit(
        constant=constant,
        effects={name: own for name, own in every_effect.items() if own},
        log_likelihood=summit.height,
        _covariates=described,
        _columns=columns,
        **judge(problem, likelihood, summit, constant, names, columns),
    )
    for message in result.warnings:
        warn(f"{result.model}: {message}")
    return result


def _best_constant(
    problem: Problem, likelihood: Likelihood, summit: Summit, first: FitResult
) -> FitResult:
    """If the effects led to another peak, the test must not credit them with its height."""
    design = likelihood.design
    average = design.links(summit.ascent.links)[design.group].mean(axis=0)
    again = dataclasses.replace(problem, given_start=average, chosen_starts=0)
    (second,) = fit_checked(again, [likelihood.uv], standard_errors=True)
    return second if second.log_likelihood > first.log_likelihood + 0.01 else first
