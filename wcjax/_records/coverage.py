"""What to tell the user of a record's exposure: what it covers, and what it cannot support."""

from typing import Any

import numpy as np

from .._chronology import DAYS_A_YEAR, duration_in_words
from .cycles import YEAR, Cycle
from .exposure import Exposure
from .schedule import Schedule

_MANY_ABSENT = 0.2  # Calm or unrecorded then changes a period by a quarter.
_THIN = 8  # A part that is covered so many times less than the best rests on few rows.
_CROWDED = 0.25


def coverage_figures(exposure: Exposure) -> dict[str, Any]:
    own = exposure.schedule
    start, end = (str(np.datetime64(int(np.floor(day)), "D")) for day in own.times[[0, -1]])
    return {
        "start": start,
        "end": end,
        "step_seconds": round(86400 * own.step, 3),
        "covered": float(own.durations.sum() / (own.durations.sum() + own.lengths.sum())),
        "per_year": exposure.per_year,
        "absent": exposure.absent or "unrecorded",
        "weighted": exposure.weights is not None,
    }


def coverage_in_words(exposure: Exposure) -> list[str]:
    """The span, the step, the share covered and the rows a year, and then what was assumed."""
    own, figures = exposure.schedule, coverage_figures(exposure)
    steps = " and then ".join(map(duration_in_words, _main_steps(own)))
    covered = figures["covered"]
    share = "all" if covered == 1 else f"{min(covered, 0.99):.0%}"
    rows = f"{exposure.per_year:,.0f}" if exposure.per_year >= 10 else f"{exposure.per_year:.3g}"
    lines = [
        f"The record runs from {figures['start']} to {figures['end']}, "
        f"{duration_in_words(own.span)}, at {'a' if own.is_regular else 'an irregular mean'} step "
        f"of {steps}. Its rows cover {share} of that, and a year counts as {rows} of them."
    ]
    if exposure.absent == "calm":
        return [*lines, "Absent rows are taken as calm."]
    assumed = [f"The record does not watch {_closed_in_words(own)}."] if own.closed else []
    if exposure.allows_for_gaps and exposure.covered < 0.99:
        others = "Other absent" if assumed else "Absent"
        assumed.append(
            f'{others} rows are taken as unrecorded; for a selection, use absent="calm".'
        )
    if exposure.weights is not None:
        assumed.append(
            f"Rows weigh {exposure.weights.min():.2g} to {exposure.weights.max():.2g}, by the time "
            "that they stand for."
        )
    years = own.span / DAYS_A_YEAR
    if YEAR not in exposure.uneven and not own.closed and years < 4 and 0.1 < years % 1 < 0.9:
        assumed.append("It is no whole number of years, so some seasons count more than others.")
    return [*lines, " ".join(assumed)] if assumed else lines


def coverage_doubts(exposure: Exposure) -> list[str]:
    """Why a period in years that rests on these dates may be wrong."""
    own = exposure.schedule
    found: list[str] = []
    if exposure.absent == "calm":
        return found
    if own.closed:
        found.append(
            f"The record does not watch {_closed_in_words(own)}, so a period counts only the "
            f"events at other times, in {exposure.per_year:,.0f} rows a year. It is too long if "
            'they can also happen unseen. If they cannot, fit with absent="calm".'
        )
    if exposure.is_ignored:
        if exposure.uneven or len(_main_steps(own)) > 1 or _scattered_share(own) > _MANY_ABSENT / 2:
            found.append(
                "The record is uneven, and the release that saved this model did not allow for "
                "that, so its periods may be far out. Fit it again."
            )
        return found
    if exposure.absent is None and (share := _scattered_share(own)) > _MANY_ABSENT:
        found.append(
            f"{share:.0%} of the rows that the dates call for are absent. They are taken as "
            "unrecorded, and like the others. If the rows are a selection, such as wet days, fit "
            f'with absent="calm": periods are then about {1 / (1 - share):.2g} times as long. '
            'absent="unrecorded" confirms the assumption.'
        )
    for cycle in exposure.uneven:
        watched, missed = own.time_in_parts(cycle, own.is_open)
        best = np.max(watched / np.maximum(watched + missed, 1e-300))
        if (is_thin := _THIN * watched < best * (watched + missed)).any():
            share = watched[is_thin].sum() / (watched + missed)[is_thin].sum()
            found.append(
                f"The rows cover only {share:.0%} of {cycle.in_words(is_thin)}. They are weighted "
                "to make up for it, so a period rests on few of them."
            )
    if not own.is_regular and (crowded := _crowded_months(own)).any():
        found.append(
            f"The dates are irregular, and crowd into {YEAR.in_words(crowded)}. If those months "
            "were watched more closely, they count too much. If the rows are events, such as "
            'storms, that is as it should be: fit with absent="calm".'
        )
    return found


def _main_steps(schedule: Schedule) -> list[float]:
    """In order of first use, and without those of a passing stretch."""
    steps, first, kind = np.unique(schedule.steps, return_index=True, return_inverse=True)
    shares = np.bincount(kind, schedule.durations) / schedule.durations.sum()
    return [float(steps[i]) for i in np.argsort(first) if shares[i] >= min(0.03, shares.max())]


def _scattered_share(schedule: Schedule) -> float:
    """Of the open slots, those that are absent. No selection leaves out whole years."""
    is_short = np.diff(schedule.times)[schedule.after] < 365
    missed = schedule.lengths @ (schedule.is_open & is_short)
    return float(missed / (missed + schedule.durations.sum()))


def _closed_in_words(schedule: Schedule) -> str:
    def parts(cycle: Cycle, is_closed: np.ndarray) -> str:
        watched, closed = schedule.time_in_parts(cycle, is_closed)
        shares = closed / np.maximum(closed + watched, 1e-300)
        if shares.max() > 0.5:
            return cycle.in_words(shares > 0.5)
        return f"part of {cycle.in_words(shares > shares.max() / 2)}"

    return ", or ".join(map(parts, schedule.closed, schedule.closed.values()))


def _crowded_months(schedule: Schedule) -> np.ndarray:
    """Those with more than their share of an irregular record's rows, if that is no chance."""
    rows = np.bincount(YEAR.parts(schedule.times), minlength=12)
    if YEAR not in schedule.cycles or YEAR in schedule.closed:
        return rows < 0
    spread = np.mean((rows / rows.mean() - 1) ** 2)
    return (rows > rows.mean()) & (spread > _CROWDED**2 + 3 / rows.mean())
