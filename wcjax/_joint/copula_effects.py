"""Dependence that varies with the season, the trend or covariates."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._copulas.parameters import values_of, with_values
from .._errors import InputError
from .._inference.covariates.fit import fit_effects
from .._inference.covariates.replicates import Replicator, with_coefficients
from .._inference.covariates.result import CovariateFit, link_estimates
from .._inference.covariates.warnings import bent_effects
from .._inference.data.samples import Sample
from .._inference.problem import Problem, problem_of
from .._inference.result import FitResult
from .._margins.base import Margin
from .._margins.recorded_rows import on_copula_scale
from .._margins.refit import refitted
from .._records.conditions import SEASON, Conditions, Matrix, Terms
from .._records.record import Record
from .._runtime.threads import thread_map

Fit = FitResult | CovariateFit

_BLOCKS = 30


def constant_fit(fit: Fit) -> FitResult:
    return fit.constant if isinstance(fit, CovariateFit) else fit


def estimates_of(fit: Fit | None) -> Floats:
    """Its copula's parameters or, with effects, their coefficients on the link scale."""
    if fit is None:
        return np.zeros(0)
    return link_estimates(fit).values if isinstance(fit, CovariateFit) else values_of(fit.copula)


def with_estimates(fit: Fit, estimates: Floats) -> Fit:
    """A replicate's fit. It has no likelihood, and a constant one no standard errors."""
    if isinstance(fit, CovariateFit):
        return dataclasses.replace(with_coefficients(fit, estimates), log_likelihood=np.nan)
    copula, unknown = with_values(fit.copula, estimates), np.nan * fit.covariance
    return dataclasses.replace(fit, copula=copula, log_likelihood=np.nan, covariance=unknown)


def listed_effects(effects: Any) -> dict[str, list[str]]:
    if effects is None:
        return {}
    if isinstance(effects, Mapping):
        listed = {k: list(v) if isinstance(v, list | tuple) else [v] for k, v in effects.items()}
        if all(own and all(isinstance(term, str) for term in own) for own in listed.values()):
            return listed
    raise InputError(
        f'effects maps parameters to terms, as in {{"tail.alpha": ["season"]}}; got {effects!r}.'
    )


def by_column(effects: dict[str, list[str]], terms: Terms) -> dict[str, list[str]]:
    """Each parameter's columns. Dependence takes only the smoothest pair of the season's."""
    groups = {
        name: own[:2] if name == SEASON and terms.season else own
        for name, own in terms.groups.items()
    }
    for name in (name for own in effects.values() for name in own if name not in groups):
        raise InputError(f"An effect names {name!r}, which is not among the covariates.")
    return {
        key: [column for name in own for column in groups[name]] for key, own in effects.items()
    }


def able_to_vary(problems: Iterable[Problem], effects: Mapping[str, Any]) -> list[Problem]:
    found = [own for own in problems if not own.layout.spline and set(effects) <= set(own.declared)]
    if not found:
        raise InputError(
            f"No model of the search has all the parameters {list(effects)}, apart from splines, "
            "which take no effects. Name a model, and its parameters as its fit prints them."
        )
    return found


def as_table(terms: Terms, matrix: Matrix) -> dict[str, Floats]:
    return dict(zip(terms.names, matrix.T, strict=True))


def replicator(fit: CovariateFit, conditions: Conditions) -> Replicator:
    return Replicator(fit, as_table(conditions.terms, conditions.matrix[conditions.kind]))


def with_effects(
    constant: FitResult,
    effects: dict[str, list[str]],
    record: Record,
    margins: Sequence[Margin],
    sample: Sample,
) -> CovariateFit:
    """Its errors are a jackknife's, which leaves out blocks of rows and refits the margins."""
    conditions, n = record.conditions, len(record)
    assert conditions is not None
    table = as_table(conditions.terms, conditions.matrix[conditions.kind])
    fit = fit_effects(problem_of(constant), sample, table, effects)
    bent = bent_effects(fit, sample, [own.name for own in conditions.terms.covariates])
    fit = dataclasses.replace(fit, warnings=(*fit.warnings, *bent))

    def without(block: int) -> tuple[Sample, np.ndarray]:
        rows = np.flatnonzero(np.arange(n) * min(_BLOCKS, n) // n != block)
        rest = record.resampled(rows)
        return on_copula_scale(rest, refitted(margins, rest)), rows

    return replicator(fit, conditions).jackknifed(thread_map(without, range(min(_BLOCKS, n))))
