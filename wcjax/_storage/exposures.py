"""A record's exposure as plain JSON values and back."""

import dataclasses

import numpy as np

from .._chronology import DAYS_A_YEAR, Dates
from .._errors import InputError
from .._records.exposure import Exposure, checked_absent, exposure_of
from .fields import Description, field, number, numbers, picked


def describe_exposure(exposure: Exposure | None) -> Description | None:
    """All that answers rest on. The rest is found again from the dates."""
    keys = ("absent", "per_year", "weights", "is_ignored")
    return None if exposure is None else picked(exposure, keys)


def rebuild_exposure(joint: Description, dates: Dates | None) -> Exposure | None:
    """`joint` describes the whole model. Before version 3 it had no exposure, and no weights."""
    found = exposure_of(dates)
    if found is None or dates is None:
        if joint.get("exposure") is not None:
            raise InputError("It has an exposure, but has lost its 'dates'.")
        return None
    if "exposure" not in joint:
        per_year = _rows_a_year_in_version_2(found.schedule.times) * len(dates)
        per_year /= len(found.schedule.times)
        return dataclasses.replace(found, weights=None, per_year=per_year, is_ignored=True)
    stored = field(joint, "exposure", dict)
    per_year, weights = number(stored, "per_year"), None
    if field(stored, "weights", list | None) is not None:
        weights = numbers(stored, "weights", (len(dates),))
    if per_year <= 0 or (weights is not None and weights.min() <= 0):
        raise InputError("Its rows in a year, and their weights, must be positive.")
    return dataclasses.replace(
        found,
        absent=checked_absent(field(stored, "absent", str | None), dates),
        weights=weights,
        per_year=per_year,
        is_ignored=field(stored, "is_ignored", bool),
    )


def _rows_a_year_in_version_2(times: np.ndarray) -> float:
    """The usual step if three quarters of the gaps have it, and otherwise the mean one."""
    gaps = np.diff(times)
    is_usual = np.abs(gaps / np.median(gaps) - 1) < 0.11
    counted = gaps[is_usual if is_usual.mean() >= 0.75 else gaps <= 20 * np.quantile(gaps, 0.9)]
    step, open_days = counted.mean(), DAYS_A_YEAR
    if gaps.sum() > 1.1 * DAYS_A_YEAR:
        days = np.unique((times - times[0]) % DAYS_A_YEAR)
        pauses = np.diff(days, append=days[0] + DAYS_A_YEAR)
        open_days -= np.sum(pauses[pauses > max(20.0, 1.5 * counted.max())] - step)
    return float(open_days / step)
