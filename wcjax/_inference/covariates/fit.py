"""Maximum-likelihood fits with covariates."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._errors import InputError, warn
from ..collapse import Case, collapsed_parts
from ..data.pseudo_observations import Ties, as_sample
from ..data.samples import Sample, middles
from ..diagnosis import judge, notes_on
from ..fit import Model, fit_checked, with_warnings
from ..optimise.multistart import Peak, search
from ..problem import Bounds, Fixed, Problem, links_of, make_problem
from ..result import FitResult
from .likelihood import CovariateLikelihood
from .predictors import Design, Effects, checked_effects, coefficient_names, make_design
from .result import CovariateFit, LinkEstimates
from .terms import Columns, Covariate, aligned_with, describe, encode
from .values import checked_values
from .warnings import bent_effects, drifting_margins, excursions


def fit_covariates(
    model: Model,
    uv: Any,
    covariates: Any,
    effects: Mapping[str, str | Iterable[str]],
    *,
    bounds: Bounds | None = None,
    fixed: Fixed | None = None,
    starts: int | None = None,
    ties: Ties = "midrank",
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
        ties: As for `fit`.
    """
    problem, (data, doubts) = make_problem(model, bounds, fixed, starts), as_sample(uv, ties)
    covariates = aligned_with(uv, covariates)
    result = fit_effects(problem, data, covariates, effects, doubts)
    columns = result._columns or {}
    faults, sound = checked_values(result._estimates.covariates, columns)
    # A margin that drifts would bend an effect too, and no other form would mend that.
    faults += list(drifting_margins(middles(data), columns)) or bent_effects(result, data, sound)
    result = dataclasses.replace(result, warnings=(*faults, *result.warnings))
    for message in result.warnings:
        warn(f"{result.model}: {message}")
    return result


def fit_effects(
    problem: Problem, data: Sample, covariates: Any, effects: Any, doubts: tuple[str, ...] = ()
) -> CovariateFit:
    """`fit_covariates` on checked data, without issuing warnings."""
    every_effect = checked_effects(problem, effects)
    used = dict.fromkeys(name for own in every_effect.values() for name in own)
    described = tuple(describe(covariates, name) for name in used)
    columns = encode(described, covariates, len(data))
    design = make_design(every_effect, described, columns)

    (constant,) = fit_checked(problem, [data], standard_errors=True)
    if constant.status == "failed":
        raise InputError(constant.warnings[0])
    likelihood = CovariateLikelihood(problem.layout, design, data)

    def from_constants(points: list[np.ndarray]) -> Peak:
        starts = [links[design.owner] for links in points]
        return search(likelihood, problem.terms_within(design.box(problem)), [starts], True)[0]

    others = problem.starts(data) if problem.chosen_starts else []
    peak = from_constants([links_of(constant.copula), *others])
    if not np.isfinite(peak.ascent.height):
        raise InputError(
            f"The log-likelihood of {problem.copula.name} is not finite once its parameters vary. "
            "Narrow the bounds; for a family or a weight of your own, run wc.check on it."
        )
    constant = _best_constant(problem, likelihood, peak, constant)
    if constant.log_likelihood > peak.ascent.height + 0.01:
        peak = from_constants([links_of(constant.copula)])
    constant = with_warnings(constant, doubts)
    return _result(problem, likelihood, peak, constant, every_effect, described, columns)


def _average_links(design: Design, peak: Peak) -> np.ndarray:
    return design.links(peak.ascent.links)[design.group].mean(axis=0)


def _best_constant(
    problem: Problem, likelihood: CovariateLikelihood, peak: Peak, first: FitResult
) -> FitResult:
    """If the effects led to another peak, the test must not credit them with its height."""
    average = _average_links(likelihood.design, peak)
    again = dataclasses.replace(problem, given_start=average, chosen_starts=0)
    (second,) = fit_checked(again, [likelihood.uv], standard_errors=True)
    return second if second.log_likelihood > first.log_likelihood + 0.01 else first


def _collapsed(problem: Problem, design: Design, peak: Peak) -> list[str]:
    """The constant model's check, at the average row and at each that is held by a bound."""
    box, anchors, average = design.box(problem), peak.ascent.links, _average_links(design, peak)
    cases = [Case(average, np.zeros(len(average), bool), len(design.group))]
    for i in np.flatnonzero(box.holds(anchors) & (box.lower < box.upper)):
        is_own = np.arange(len(average)) == design.owner[i]
        cases.append(Case(np.where(is_own, anchors[i], average), is_own, len(design.group)))
    return list(dict.fromkeys(part for own in collapsed_parts(problem, cases) for part in own))


def _result(
    problem: Problem,
    likelihood: CovariateLikelihood,
    peak: Peak,
    constant: FitResult,
    effects: Effects,
    covariates: tuple[Covariate, ...],
    columns: Columns,
) -> CovariateFit:
    """The verdict, carried from the anchors to the coefficients."""
    design, anchors = likelihood.design, peak.ascent.links
    verdict = judge(problem, peak, design.owner, _collapsed(problem, design, peak))
    transform = design.to_coefficients
    names = np.concatenate(list(coefficient_names(effects, covariates).values()))

    def resting_on(marked: np.ndarray) -> np.ndarray:
        return (transform[:, marked] != 0).any(axis=1)

    covariance = transform @ np.nan_to_num(verdict.covariance) @ transform.T
    unknown = resting_on(verdict.vague & np.isnan(np.diag(verdict.covariance)))
    covariance[unknown, :] = covariance[:, unknown] = np.nan
    on_bound, unidentified = (
        tuple(names[resting_on(marked)].tolist()) for marked in (verdict.held, verdict.vague)
    )
    notes = notes_on(problem, peak, design.owner, verdict, unidentified)
    notes += excursions(problem, design.links(anchors))
    if constant.status != "converged" or on_bound or unidentified:
        notes.append(
            "The likelihood-ratio test is only a rough guide here: its χ² law needs both this fit "
            "and the constant one to be identified and inside their bounds."
        )
    inherited = (f"The constant model, which the test relies on: {t}" for t in constant.warnings)
    return CovariateFit(
        constant=constant,
        effects={name: own for name, own in effects.items() if own},
        log_likelihood=float(peak.ascent.height),
        status=verdict.status,
        on_bound=on_bound,
        unidentified=unidentified,
        notes=tuple(notes),
        warnings=(*verdict.warnings, *inherited),
        _estimates=LinkEstimates(covariates, transform @ anchors, covariance),
        _columns=columns,
    )
