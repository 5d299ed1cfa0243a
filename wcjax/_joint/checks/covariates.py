"""Warnings of covariates whose values are at fault, or whose effect on a margin is no line."""

from collections.abc import Sequence

from ..._inference.covariates.forms import form_warnings
from ..._inference.covariates.terms import encode
from ..._inference.covariates.values import checked_values
from ..._margins.base import Margin
from ..._margins.varying.predictors import predictors_of
from ..._margins.varying.small_levels import shrinking_notes
from ..._records.record import Record


def covariate_warnings(record: Record, margins: Sequence[Margin]) -> list[str]:
    if record.conditions is None or not (covariates := record.conditions.terms.covariates):
        return []
    warnings, sound = checked_values(covariates, encode(covariates, record.covariates))
    if not sound:
        return warnings
    predictors = [
        predictor
        for margin, column in zip(margins, record.columns(), strict=True)
        for predictor in predictors_of(margin, *column, record.conditions)
    ]
    return [*warnings, *form_warnings(predictors, sound)]


def covariate_notes(record: Record) -> tuple[str, ...]:
    return () if record.conditions is None else shrinking_notes(record.conditions)
