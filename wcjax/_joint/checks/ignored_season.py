"""A warning of a season or a trend that the dates show and the model ignores.

Each variable's level and spread on the copula's scale are averaged over short periods, and
regressed on time with errors that are an autoregression.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._chronology import in_years
from ..._printing import in_a_list
from ..._records.conditions import SEASON, TREND
from ..._records.exposure import Exposure
from ..._records.record import Record

_FEWEST_PERIODS, _MOST_PERIODS, _LEAST_PERIODS = 48, 2400, 16
_SIZE = 0.002  # Of each of eight tests.
_NOTABLE = 0.0025  # A share of the variance. A trend of a quarter in scale explains about that.


class _Calendar(NamedTuple):
    """Short periods, and each term's regressors as their means over those."""

    period: np.ndarray  # Each row's.
    counts: np.ndarray
    designs: dict[str, Floats]


@functools.lru_cache(maxsize=1)  # The cells of a grid share their dates.
def _calendar(exposure: Exposure) -> _Calendar | None:
    dates = (86_400e6 * exposure.schedule.times).astype("datetime64[us]")
    span = np.ptp(years := in_years(dates)[exposure.place])
    width = np.clip(1 / 24, span / _MOST_PERIODS, span / _FEWEST_PERIODS)
    places = ((years - years[0]) / width * (1 - 1e-9)).astype(int)
    period = np.unique(places, return_inverse=True)[1]
    if len(counts := np.bincount(period)) < _LEAST_PERIODS:
        return None
    angles = 2 * np.pi * np.outer(years, [1, 2])
    columns = {TREND: (years - years.mean())[None] / span}
    if span > 0.9 and len(np.unique(np.rint(52 * years) % 52)) >= 4:
        columns[SEASON] = np.vstack([np.cos(angles).T, np.sin(angles).T])
    designs = {term: _means(own, period, counts) for term, own in columns.items()}
    return _Calendar(period, counts, designs)


def _means(rows: Floats, period: np.ndarray, counts: np.ndarray) -> Floats:
    return np.array([np.bincount(period, row) for row in rows]).T / counts[:, None]


def neglect_warnings(record: Record, uniform: Floats, names: Sequence[str]) -> list[str]:
    if record.exposure is None or (calendar := _calendar(record.exposure)) is None:
        return []
    period, counts, designs = calendar
    features = np.vstack([uniform.T, np.abs(uniform.T - 0.5)])
    responses = _means(features, period, counts)
    modelled, found = record.conditions.terms.groups if record.conditions else {}, []
    # One variable's answers for the whole year are right without a season.
    terms = (SEASON, TREND) if len(names) > 1 else (TREND,)
    for term in (term for term in terms if term in designs and term not in modelled):
        rest = np.column_stack([counts**0, *(own for name, own in designs.items() if name != term)])
        is_shown = _shown(responses, rest, designs[term], counts, _NOTABLE * features.var(axis=1))
        if shown := [name for axis, name in enumerate(names) if any(is_shown[axis :: len(names)])]:
            found.append(
                f"The dates show a {term} in {in_a_list(shown)}, which the model ignores. "
                + _harm(term)
                + f"Fit with {term}=True."
            )
    return found


def _harm(term: str) -> str:
    if term == TREND:
        return "It averages over the record, so may not describe the years ahead. "
    return "A shared one passes for dependence, and can put rare probabilities far out. "


def _residuals(design: Floats, response: Floats) -> tuple[Floats, int]:
    coefficients, _, rank, _ = np.linalg.lstsq(design, response, 1e-6)
    return response - design @ coefficients, int(rank)


def _shown(
    responses: Floats, rest: Floats, tested: Floats, counts: np.ndarray, least: Floats
) -> list[bool]:
    """For each response, whether `tested` clearly explains at least so much of its variance."""
    # A period with few rows is noisier, though by less than independent rows would make it.
    weights = np.sqrt(np.minimum(counts / np.median(counts), 1.0))[:, None]
    responses, designs = responses * weights, [rest * weights, np.hstack([rest, tested]) * weights]
    (plain, _), (full, rank) = (_residuals(design, responses) for design in designs)
    is_notable = np.mean(plain**2 - full**2, axis=0) > least
    return [
        bool(is_notable[i]) and _is_clear(y, designs, full[:, i], rank)
        for i, y in enumerate(responses.T)
    ]


def _is_clear(y: Floats, designs: list[Floats], full: Floats, rank: int) -> bool:
    from scipy.special import fdtrc

    # The fitted terms take up part of any slow wandering, which biases this towards 0.
    lag_one = full[1:] @ full[:-1] / (full @ full + 1e-300)
    rho = np.clip(lag_one + 2 * (1 + rank) * (1 + lag_one) / len(y), 0, 1)
    (plain, fewer), (full, rank) = (
        _residuals(own[1:] - rho * own[:-1], y[1:] - rho * y[:-1]) for own in designs
    )
    added, spare = max(rank - fewer, 1), len(full) - rank
    ratio = (plain @ plain - full @ full) / added / (full @ full / spare + 1e-300)
    return bool(fdtrc(added, spare, max(ratio, 0.0)) < _SIZE)
