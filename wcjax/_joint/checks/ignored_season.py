"""A warning of a season or a trend that the dates show and the model ignores.

Each variable's level and spread on the copula's scale are averaged over short periods, and
regressed on time with errors that are an autoregression.
"""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._chronology import in_years
from ..._records.conditions import SEASON, TREND
from ..._records.record import Record

_FEWEST_PERIODS, _MOST_PERIODS, _LEAST_PERIODS = 48, 2400, 16
_SIZE = 0.002  # Of each of eight tests.
_NOTABLE = 0.0025  # A share of the variance. A trend of a quarter in scale explains about that.


def neglect_warnings(record: Record, uniform: Floats, names: Sequence[str]) -> list[str]:
    if record.dates is None or not (span := np.ptp(years := in_years(record.dates))):
        return []
    width = np.clip(1 / 24, span / _MOST_PERIODS, span / _FEWEST_PERIODS)
    period = np.unique(((years - years[0]) / width * (1 - 1e-9)).astype(int), return_inverse=True)[
        1
    ]
    if len(counts := np.bincount(period)) < _LEAST_PERIODS:
        return []
    angles = 2 * np.pi * np.outer(years, [1, 2])
    columns = {TREND: (years - years.mean())[None] / span}
    if span > 0.9 and len(np.unique(np.rint(52 * years) % 52)) >= 4:
        columns[SEASON] = np.vstack([np.cos(angles).T, np.sin(angles).T])

    def means(rows: Floats) -> Floats:
        return np.array([np.bincount(period, row) for row in rows]).T / counts[:, None]

    features = np.vstack([uniform.T, np.abs(uniform.T - 0.5)])
    responses, designs = means(features), {term: means(own) for term, own in columns.items()}
    modelled, found = record.conditions.terms.groups if record.conditions else {}, []
    # One variable's answers for the whole year are right without a season.
    terms = (SEASON, TREND) if len(names) > 1 else (TREND,)
    for term in (term for term in terms if term in designs and term not in modelled):
        rest = np.column_stack([counts**0, *(own for name, own in designs.items() if name != term)])
        is_shown = [
            _shows(y, rest, designs[term], counts, _NOTABLE * variance)
            for y, variance in zip(responses.T, features.var(axis=1), strict=True)
        ]
        if shown := [name for axis, name in enumerate(names) if any(is_shown[axis :: len(names)])]:
            found.append(
                f"The dates show a {term} in {' and '.join(shown)}, which the model ignores. "
                + _harm(term)
                + f"Fit with {term}=True."
            )
    return found


def _harm(term: str) -> str:
    if term == TREND:
        return "It averages over the record, so may not describe the years ahead. "
    return "A shared one passes for dependence, and can put rare probabilities far out. "


def _shows(y: Floats, rest: Floats, tested: Floats, counts: np.ndarray, least: float) -> bool:
    from scipy.special import fdtrc

    def residuals(design: Floats, response: Floats) -> tuple[Floats, int]:
        coefficients, _, rank, _ = np.linalg.lstsq(design, response, 1e-6)
        return response - design @ coefficients, int(rank)

    # A period with few rows is noisier, though by less than independent rows would make it.
    weights = np.sqrt(np.minimum(counts / np.median(counts), 1.0))
    y, designs = y * weights, [own * weights[:, None] for own in (rest, np.hstack([rest, tested]))]
    (plain, _), (full, rank) = (residuals(design, y) for design in designs)
    if not np.mean(plain**2) - np.mean(full**2) > least:
        return False
    # The fitted terms take up part of any slow wandering, which biases this towards 0.
    lag_one = full[1:] @ full[:-1] / (full @ full + 1e-300)
    rho = np.clip(lag_one + 2 * (1 + rank) * (1 + lag_one) / len(y), 0, 1)
    (plain, fewer), (full, rank) = (
        residuals(own[1:] - rho * own[:-1], y[1:] - rho * y[:-1]) for own in designs
    )
    added, spare = max(rank - fewer, 1), len(full) - rank
    ratio = (plain @ plain - full @ full) / added / (full @ full / spare + 1e-300)
    return bool(fdtrc(added, spare, max(ratio, 0.0)) < _SIZE)
