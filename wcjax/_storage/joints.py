"""A joint model, with its record, as plain JSON values and back."""

import dataclasses
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._events.parser import variable_index
from .._inference.covariates.result import CovariateFit
from .._joint.model import JointModel, Setting, joint_model, record_of, setting_of, under
from .._records.conditions import Season, Terms, make_conditions
from .._records.record import Record
from .fields import Description, field, number, numbers, picked, texts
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
from .parts import describe_margin, rebuild_margin


def describe_joint(joint: JointModel) -> Description:
    record, fit = record_of(joint), joint.fit
    return {
        "fit": describe_covariate_fit(fit) if isinstance(fit, CovariateFit) else describe_fit(fit),
        "conditions": record.conditions and _describe_conditions(joint, record.conditions.terms),
        "margins": list(map(describe_margin, joint.margins.values())),
        **picked(joint, ("warnings", "notes")),
        "ranking": None if joint.ranking is None else describe_ranking(joint.ranking),
        "dropped_rows": record.dropped,
        "columns": record.rows.T.tolist(),
        "censored": None if record.flags is None else record.flags.T.tolist(),
        **picked(record, ("order", "groups")),
        "dates": None
        if record.dates is None
        else np.datetime_as_string(record.dates, "auto").tolist(),
    }


def rebuild_joint(description: Description) -> JointModel:
    stored, varying = field(description, "fit", dict), description.get("conditions")
    fit = rebuild_covariate_fit(stored) if varying and "effects" in stored else rebuild_fit(stored)
    columns, settings = numbers(description, "columns", (2, fit.n)), description.get("margins")
    if fit.status == "failed" or not isinstance(settings, list) or len(settings) != 2:
        raise InputError("A joint model needs a fit and two margins.")
    record = _rebuild_record(description, columns)
    record = _with_conditions(record, varying) if varying else record
    pairs = zip(settings, record.columns(), strict=True)
    margins = [rebuild_margin(own, *column, record.conditions) for own, column in pairs]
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
    if not varying:
        return joint
    fixed = field(varying, "fixed", dict)
    return under(
        joint,
        Setting(
            {name: number(fixed, name) for name in fixed}, field(varying, "fixed_in_words", str)
        ),
    )


def _describe_conditions(joint: JointModel, terms: Terms) -> Description:
    table, (fixed, words) = record_of(joint).covariates, setting_of(joint)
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

    flags, dates = whole("censored", (2, n), range(-1, 2)), None
    order, groups = (whole(key, (n,), range(n)) for key in ("order", "groups"))
    if order is not None and len(set(order.tolist())) < n:
        raise InputError("Its 'order' is not an order of its rows.")
    if description.get("dates") is not None:
        dates = np.array(texts(description, "dates"), "datetime64[us]")
        if len(dates) != n or not (np.diff(dates) >= np.timedelta64(0, "s")).all():
            raise InputError("Its 'dates' are not one for each row, in order.")
    flags = None if flags is None else flags.T.astype(np.int8)
    return Record(columns.T, tuple(dropped), flags, order, dates, groups)
