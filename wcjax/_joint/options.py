"""The options of `fit_joint`, and the record and the draft margins that they make of the data."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._copulas.base import Copula
from .._errors import InputError
from .._events.parser import variable_index
from .._inference.data.pseudo_observations import Ties
from .._inference.fit import Model
from .._inference.problem import Bounds, Fixed
from .._inference.selection.ranking import Criterion
from .._margins.fit import Draft, draft_margin
from .._margins.settings import Settings
from .._records.conditions import SEASON, TREND, make_conditions, make_terms
from .._records.exposure import Absent, Exposure, checked_absent
from .._records.frames import Gathered, Reading, gather
from .._records.record import Record
from .copula_effects import by_column, listed_effects

MOST_VARIABLES = 2


class Options(NamedTuple):
    """As `fit_joint` describes them."""

    model: Model | Iterable[Model] | None
    variables: Any
    margins: Any
    quantile: Any
    threshold: Any
    tail: Any
    limits: Any
    criterion: Criterion
    bounds: Bounds | None
    fixed: Fixed | None
    starts: int | None
    progress: bool
    ties: Ties
    censored: Any
    season: bool
    trend: bool
    covariates: Any
    effects: Any
    optimizer: Any
    steps: int
    absent: Absent | None

    @property
    def is_search(self) -> bool:
        is_name = isinstance(self.model, str) and self.model != "all"
        return not (is_name or isinstance(self.model, Copula | type))

    @property
    def effect_terms(self) -> list[str]:
        return list(dict.fromkeys(t for own in listed_effects(self.effects).values() for t in own))


class Prepared(NamedTuple):
    """All that comes before the tails and the copula."""

    reading: Reading  # Its record has its exposure and its conditions.
    settings: list[Settings]
    drafts: list[Draft]
    effects: dict[str, list[str]]  # The columns that each parameter varies with.


def gather_with(frame: Any, options: Options) -> Gathered:
    covariates = () if options.covariates is None else options.covariates
    if not hasattr(covariates, "items"):
        given = [covariates] if isinstance(covariates, str) else list(covariates)
        implied = (name for name in options.effect_terms if name not in (SEASON, TREND, *given))
        covariates = [*given, *implied]
    data = gather(frame, options.censored, covariates, options.variables)
    if (count := len(data.names)) > MOST_VARIABLES:
        raise InputError(
            f"A joint model takes one or two variables; got {count}: {data.names}. Choose among "
            "them with variables=."
        )
    of_copula = ("model", "bounds", "fixed", "starts", "effects", "optimizer")
    for name in (name for name in of_copula if count == 1 and getattr(options, name)):
        raise InputError(
            f"{name}= is for the copula of two variables, and the data have only "
            f"{data.names[0]!r}. Leave it out, or give exactly two numeric columns."
        )
    return data


def settings_of(options: Options, names: list[str]) -> list[Settings]:
    limits = options.limits
    if limits is not None and not isinstance(limits, Mapping):
        limits = dict.fromkeys(names, limits)
    each = (
        _for_each(options.margins, names, "gpd"),
        _for_each(options.quantile, names, "auto"),
        _for_each(options.threshold, names, None),
        _for_each(options.tail, names, "upper"),
        _for_each(limits, names, None),
    )
    return list(map(Settings, *each))


def prepared(reading: Reading, exposure: Exposure | None, options: Options) -> Prepared:
    record = dataclasses.replace(reading.record, exposure=exposure)
    checked_absent(options.absent, record.dates)
    wanted, effects = options.effect_terms, listed_effects(options.effects)
    season, trend = (
        own or (name in wanted and name not in record.covariates)
        for name, own in ((SEASON, options.season), (TREND, options.trend))
    )
    if terms := make_terms(record.dates, record.covariates, season, trend):
        conditions = make_conditions(terms, record.dates, record.covariates)
        record = dataclasses.replace(record, conditions=conditions)
        effects = by_column(effects, terms)
    elif effects:
        raise InputError(f"An effect names {wanted[0]!r}, which is not among the covariates.")
    settings = settings_of(options, reading.names)
    drafts = [
        draft_margin(name, *column, own, record.conditions, record.weights)
        for name, column, own in zip(reading.names, record.columns(), settings, strict=True)
    ]
    messages = [*reading.warnings, *_long_table_warnings(record)]
    return Prepared(reading._replace(record=record, warnings=messages), settings, drafts, effects)


def _long_table_warnings(record: Record) -> list[str]:
    if record.exposure is None or len(record) < 1.4 * (
        dates := len(record.exposure.schedule.times)
    ):
        return []
    return [
        f"The {len(record):,} rows share {dates:,} dates, and are fitted as one record, with up to "
        f"{np.bincount(record.exposure.place).max():,} rows at a time. If they come from several "
        'sites, fit those with wc.fit_sites(table, by="station"). If they are times of one day, '
        "give their hours."
    ]


def _for_each(setting: Any, names: list[str], default: Any) -> list[Any]:
    if isinstance(setting, tuple | list):
        if len(setting) != len(names):
            raise InputError(
                f"Give one setting, one for each variable, or a dict by name; got {setting!r}."
            )
        return list(setting)
    if not isinstance(setting, Mapping):
        return [setting] * len(names)
    by_axis = {variable_index(name, names): value for name, value in setting.items()}
    return [by_axis.get(axis, default) for axis in range(len(names))]
