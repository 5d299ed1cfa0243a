"""Reading the conditions that `JointModel.at` is to fix."""

import datetime
import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._chronology import in_years
from .._errors import InputError, warn
from .._inference.covariates.terms import encode
from .conditions import CLOSED, TREND, Terms
from .record import Record

_FAR = 0.1  # Of the record's range, beyond its end.


def read_setting(given: Any, record: Record) -> tuple[dict[str, float], str]:
    """The columns that it fixes, and it in words."""
    if record.conditions is None:
        raise InputError(
            "This model is the same under all conditions. Fit it with season=True, trend=True or "
            "covariates=."
        )
    setting: dict[str, float] = {}
    terms, words = record.conditions.terms, []
    known = {covariate.name: covariate for covariate in terms.covariates}
    for name, value in (given if isinstance(given, Mapping) else {"date": given}).items():
        if name in known:
            covariate = known[name]
            if len(column := encode([covariate], {name: value})[name]) != 1:
                raise InputError(f"at takes one value of {name}; got {len(column):,}.")
            if not covariate.levels:
                _warn_if_far(name, column[0, 0], covariate.low, covariate.high)
            setting |= dict(zip(covariate.terms, column[0].tolist(), strict=True))
        elif name == "date" and (terms.season or terms.trend is not None):
            setting |= _at_date(value, terms, record)
        else:
            raise InputError(
                f"The model varies with {terms.in_words()}, and not with {name!r}. at takes a "
                'date, or a dict of covariates that may also hold a "date".'
            )
        words.append(f"{name} {value}")
    return setting, ", ".join(words)


def _at_date(value: Any, terms: Terms, record: Record) -> dict[str, float]:
    """A year alone fixes the trend, and leaves its seasons to be averaged."""
    import pandas as pd

    assert record.dates is not None
    recorded, setting = in_years(record.dates), {}
    if isinstance(value, Integral | str) and re.fullmatch(r"\d{4}", str(value).strip()):
        if terms.trend is None:
            raise InputError("The model has no trend, so all years are alike. Give a whole date.")
        year = int(value) + 0.5
    else:
        try:
            is_text = isinstance(value, str) and re.match(r"\s*\d{4}-\d", value)
            if not (is_text or isinstance(value, datetime.date | np.datetime64)):
                raise ValueError
            date = pd.to_datetime(value, utc=True).tz_localize(None).to_datetime64()
            (year,) = in_years(np.array([date], "datetime64[us]"))
            if np.isnat(date):
                raise ValueError
        except (ValueError, AttributeError):
            raise InputError(
                f'Give a date such as "2030-01-15", or a year; got {value!r}.'
            ) from None
        if terms.season:
            if np.abs((recorded - year + 0.5) % 1 - 0.5).min() > CLOSED:
                warn(
                    f"The record has no rows at the time of year of {value}, so the model there is "
                    "only a guess from the seasons that it has."
                )
            columns = terms.season.columns(np.array([year]))[0].tolist()
            setting = dict(zip(terms.season.names, columns, strict=True))
    if terms.trend is not None:
        _warn_if_far("The year", year, recorded[0], recorded[-1])
        setting[TREND] = float(year - terms.trend)
    return setting


def _warn_if_far(name: str, value: float, low: float, high: float) -> None:
    if max(low - value, value - high) > _FAR * (high - low):
        warn(
            f"{name} {value:.5g} is far outside the record's range, {low:.5g} to {high:.5g}. The "
            "answer rests on the fitted effect carrying on as it was."
        )
