"""A joint model, with its record, as plain JSON values and back."""

import dataclasses
from typing import Any

import jax
import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._events.parser import variable_index
from .._inference.covariates.result import CovariateFit
from .._joint.copula_effects import constant_fit
from .._joint.dependence.pair import Pair
from .._joint.model import JointModel, Setting, is_replaced, joint_model, under
from .._joint.parts import dependence_of, fitted_parts, record_of, with_parts
from .._margins.parameters import is_predictive, predictive
from .._records.conditions import Season, Terms, make_conditions
from .._records.record import Record
from .._runtime.pytrees import to_host
from .arrays import describe_arrays, rebuild_arrays
from .exposures import describe_exposure, rebuild_exposure
from .fields import Description, field, finite_or_none, number, numbers, picked, texts
from .fits import (
    COVARIATE_KEYS,
    describe_covariate_fit,
    describe_fit,
    describe_ranking,
    rebuild_covariate,
    rebuild_covariate_fit,
    rebuild_fit,
    rebuild_ranking,
)
from .parts import describe_component, describe_margin, rebuild_copula, rebuild_margin


def describe_joint(joint: JointModel) -> Description:
    record, fit = record_of(joint), joint.fit
    return {
        "fit": describe_covariate_fit(fit)
        if isinstance(fit, CovariateFit)
        else fit and describe_fit(fit),
        "conditions": record.conditions and _describe_conditions(joint, record.conditions.terms),
        "margins": list(map(describe_margin, fitted_parts(joint).margins)),
        "replaced": _describe_replaced(joint) if is_replaced(joint) else None,
        **picked(joint, ("warnings", "notes")),
        "ranking": None if joint.ranking is None else describe_ranking(joint.ranking),
        "dropped_rows": record.dropped,
        "columns": record.rows.T.tolist(),
        "censored": None if record.flags is None else record.flags.T.tolist(),
        **picked(record, ("order", "groups")),
        "dates": None
        if record.dates is None
        else np.datetime_as_string(record.dates, "auto").tolist(),
        "exposure": describe_exposure(record.exposure),
    }


def rebuild_joint(description: Description) -> JointModel:
    stored, varying = field(description, "fit", dict | None), description.get("conditions")
    has_effects = bool(varying and stored and "effects" in stored)
    fit = (
        None if stored is None else (rebuild_covariate_fit if has_effects else rebuild_fit)(stored)
    )
    settings, listed = field(description, "margins", list), field(description, "columns", list)
    if (fit and fit.status == "failed") or len(settings) != (2 if fit else 1) or not listed:
        raise InputError("A joint model needs a fit and two margins, or one margin alone.")
    columns = numbers(description, "columns", (len(settings), fit.n if fit else len(listed[0])))
    record = _rebuild_record(description, columns)
    if record.flags is None and fit and constant_fit(fit).ties == "interval":
        raise InputError("Its fit takes ties as intervals, but it has lost its 'censored'.")
    record = _with_conditions(record, varying) if varying else record
    pairs = zip(settings, record.columns(), strict=True)
    margins = [
        rebuild_margin(own, *column, record.conditions, record.weights) for own, column in pairs
    ]
    variable_index(margins[0].name, [margin.name for margin in margins])
    ranking = field(description, "ranking", dict | None)
    joint = joint_model(
        margins,
        fit,
        record,
        None if ranking is None else rebuild_ranking(ranking),
        texts(description, "warnings"),
        texts(description, "notes"),
    )
    if varying:
        fixed, words = field(varying, "fixed", dict), field(varying, "fixed_in_words", str)
        if bool(fixed) != bool(words):
            raise InputError("Its fixed conditions do not match their description.")
        joint = under(joint, Setting({name: number(fixed, name) for name in fixed}, words))
    if description.get("replaced") is None:
        return joint
    return _with_replaced(joint, field(description, "replaced", dict))


def _describe_replaced(joint: JointModel) -> Description:
    """The parameters that stand in place of the fitted ones."""
    fitted, dependence = fitted_parts(joint).margins, dependence_of(joint)
    is_averaged = is_predictive(margins := list(joint.margins.values()))
    for margin, like in zip(
        margins, map(predictive, fitted) if is_averaged else fitted, strict=True
    ):
        if len({jax.tree.structure(margin), jax.tree.structure(like)}) > 1:
            raise InputError("A margin that was not fitted to the model's record cannot be saved.")
    is_pair = isinstance(dependence, Pair)
    return {
        "predictive": is_averaged,
        "copula": describe_component(joint.copula) if is_pair else None,
        "slopes": finite_or_none(to_host(getattr(dependence, "slopes", None))),
        "margins": list(map(describe_arrays, margins, fitted)),
    }


def _with_replaced(joint: JointModel, description: Description) -> JointModel:
    like = joint.predictive() if description.get("predictive") else joint
    pairs = zip(field(description, "margins", list), like.margins.values(), strict=True)
    margins = [rebuild_arrays(stored, fitted) for stored, fitted in pairs]
    fitted, slopes = dependence_of(joint), None
    if not isinstance(fitted, Pair):
        return with_parts(joint, margins, fitted)
    copula = rebuild_copula(field(description, "copula", dict))
    if field(description, "slopes", list | None) is not None and fitted.slopes is not None:
        slopes = numbers(description, "slopes", fitted.slopes.shape)
    return with_parts(joint, margins, dataclasses.replace(fitted, copula=copula, slopes=slopes))


def _describe_conditions(joint: JointModel, terms: Terms) -> Description:
    table, (fixed, words) = record_of(joint).covariates, fitted_parts(joint).setting
    return {
        "trend_from": terms.trend,
        "season": terms.season and terms.season._asdict(),
        "covariates": [
            picked(own, COVARIATE_KEYS) | {"values": own.as_plain(table[own.name])}
            for own in terms.covariates
        ],
        "fixed": dict(fixed),
        "fixed_in_words": words,
    }


def _with_conditions(record: Record, description: Description) -> Record:
    listed, season = (
        field(description, "covariates", list),
        field(description, "season", dict | None),
    )
    covariates, table = tuple(map(rebuild_covariate, listed)), {}
    for covariate, own in zip(covariates, listed, strict=True):
        values = (
            texts(own, "values") if covariate.levels else numbers(own, "values", (len(record),))
        )
        table[covariate.name] = np.array(values, object if covariate.levels else float)
    if season is not None:
        season = Season(
            number(season, "start"), number(season, "length"), field(season, "size", int)
        )
        if not (0 < season.length <= 1 and season.size in range(2, 101, 2)):
            raise InputError("No fit has a season of its length and size.")
    trend = None if description.get("trend_from") is None else number(description, "trend_from")
    is_timed = trend is not None or season is not None
    if (
        (is_timed and record.dates is None)
        or any(len(own) != len(record) for own in table.values())
        or not (is_timed or table)
    ):
        raise InputError("Its conditions need a date, or covariates, for each row.")
    conditions = make_conditions(Terms(trend, covariates, season), record.dates, table)
    return dataclasses.replace(record, covariates=table, conditions=conditions)


def _rebuild_record(description: Description, columns: Floats) -> Record:
    n = columns.shape[1]
    dropped = field(description, "dropped_rows", list)
    if len({i for i in dropped if type(i) is int and 0 <= i < n + len(dropped)}) < len(dropped):
        raise InputError("Its 'dropped_rows' are not distinct positions of rows.")

    def whole(key: str, shape: tuple[int, ...], allowed: range) -> Any:
        if description.get(key) is None:
            return None
        if not np.isin(values := numbers(description, key, shape), allowed).all():
            raise InputError(f"Its {key!r} must be whole, from {allowed[0]} to {allowed[-1]}.")
        return values.astype(int)

    flags, dates = whole("censored", columns.shape, range(-1, 2)), None
    order, groups = (whole(key, (n,), range(n)) for key in ("order", "groups"))
    if order is not None and len(set(order.tolist())) < n:
        raise InputError("Its 'order' is not an order of its rows.")
    if description.get("dates") is not None:
        dates = np.array(texts(description, "dates"), "datetime64[us]")
        if len(dates) != n or not (np.diff(dates) >= np.timedelta64(0, "s")).all():
            raise InputError("Its 'dates' are not one for each row, in order.")
    flags = None if flags is None else flags.T.astype(np.int8)
    exposure = rebuild_exposure(description, dates)
    return Record(columns.T, tuple(dropped), flags, order, dates, groups, exposure=exposure)
