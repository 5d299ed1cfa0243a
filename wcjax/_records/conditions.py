"""What a model varies with, as columns of numbers: the trend, the covariates and the season."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._arrays import Floats
from .._chronology import Dates, in_years
from .._errors import InputError
from .._inference.covariates.terms import Covariate, describe, encode
from .._inference.data.samples import distinct_columns
from .._printing import in_a_list

Matrix = Float[np.ndarray, "conditions columns"]

SEASON, TREND = "season", "trend"
_MOST_HARMONICS, _MOST_DEGREES = 8, 8
CLOSED = 20 / 365  # A longer part of the year with no rows is a closed season.
_MOST_TIMES, _LONGEST_STEP = 4000, 5


class Season(NamedTuple):
    """Harmonics over a whole year, or polynomials over the part of it that is recorded."""

    start: float  # In years from New Year.
    length: float
    size: int  # The columns, which come in pairs from smooth to rough.

    @property
    def names(self) -> list[str]:
        if self.length < 1:
            return [f"{SEASON}[degree {i + 1}]" for i in range(self.size)]
        return [f"{SEASON}[{('cos', 'sin')[i % 2]} {i // 2 + 1}]" for i in range(self.size)]

    def columns(self, years: Floats) -> Matrix:
        if self.length == 1:
            angles = 2 * np.pi * np.outer(years % 1, 1 + np.arange(self.size // 2))
            return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(years), -1)
        offsets = (years - self.start - self.length / 2 + 0.5) % 1 - 0.5
        places = np.clip(2 * offsets / self.length, -1, 1)
        return np.polynomial.legendre.legvander(places, self.size)[:, 1:]


def season_of(years: Floats) -> Season:
    phases = np.unique(years % 1)
    gaps, weeks = np.diff(phases, append=phases[0] + 1), len(np.unique(np.rint(52 * phases) % 52))
    if weeks < 4:
        raise InputError(
            "The rows all fall at about the same time of year, so they show no season. Leave out "
            "season=True."
        )
    # Monthly rows leave equal gaps, none of which is a closed season.
    if gaps.max() <= CLOSED or np.count_nonzero(gaps > gaps.max() / 1.5) > 2:
        return Season(0.0, 1.0, 2 * min(_MOST_HARMONICS, max(weeks // 4, 1)))
    start = float(phases[(gaps.argmax() + 1) % len(phases)])
    return Season(start, float(1 - gaps.max()), min(_MOST_DEGREES, 2 * max(weeks // 5, 1)))


class Terms(NamedTuple):
    trend: float | None  # The year from which it is measured.
    covariates: tuple[Covariate, ...]
    season: Season | None

    @property
    def groups(self) -> dict[str, list[str]]:
        """The names of each term's columns, in their order."""
        groups = {TREND: [TREND]} if self.trend is not None else {}
        groups |= {covariate.name: covariate.terms for covariate in self.covariates}
        return groups | ({SEASON: self.season.names} if self.season else {})

    @property
    def names(self) -> list[str]:
        return [name for own in self.groups.values() for name in own]

    @property
    def plainest(self) -> int:
        """How many columns are left if the season keeps only its first pair."""
        return len(self.names) - (self.season.size - 2 if self.season else 0)

    def in_words(self) -> str:
        return in_a_list([f"the {own}" if own in (SEASON, TREND) else own for own in self.groups])


@dataclasses.dataclass(frozen=True, eq=False)
class Conditions:
    """The distinct conditions of a record, and which of them each row had."""

    terms: Terms
    matrix: Matrix
    kind: Int[np.ndarray, " n"]

    @functools.cached_property
    def counts(self) -> Floats:
        return np.bincount(self.kind, minlength=len(self.matrix)).astype(float)

    def typical(self, count: int, weights: Floats | None) -> Matrix:
        """So many conditions that are equally common, spread evenly round the year."""
        shares = np.bincount(self.kind, weights, len(self.matrix))
        first = self.terms.plainest - 2
        order = np.argsort(np.arctan2(*self.matrix[:, first : first + 2].T), kind="stable")
        places = (np.arange(count) + 0.5) / count * shares.sum()
        return self.matrix[order[np.searchsorted(shares[order].cumsum(), places)]]

    def of(self, rows: np.ndarray) -> "Conditions":
        return Conditions(self.terms, self.matrix, self.kind[rows])


def make_terms(
    dates: Dates | None, table: Mapping[str, Any], season: bool, trend: bool
) -> Terms | None:
    for name, wanted in ((SEASON, season), (TREND, trend)):
        if not isinstance(wanted, bool | np.bool_):
            raise InputError(f"{name} must be True or False; got {wanted!r}.")
        if wanted and dates is None:
            raise InputError(
                f"{name}=True needs dates, and the rows have none. Give the data a date column or "
                "index."
            )
        if wanted and name in table:
            raise InputError(f"A covariate called {name!r} clashes with {name}=True. Rename it.")
    if not (season or trend or table):
        return None
    years = np.zeros(1) if dates is None else _years(dates)
    if season and trend and np.ptp(years) < 1.5:
        raise InputError(
            f"The record spans {np.ptp(years):.2g} years, too few to tell a trend from the season. "
            "Leave out one of the two."
        )
    return Terms(
        float(np.rint(years.mean())) if trend else None,
        tuple(describe(table, name) for name in table),
        season_of(in_years(dates)) if season and dates is not None else None,
    )


def make_conditions(terms: Terms, dates: Dates | None, table: Mapping[str, Any]) -> Conditions:
    columns = list(encode(terms.covariates, table).values()) if terms.covariates else []
    is_timed = dates is not None and (terms.trend is not None or terms.season)
    years = [_years(dates)] if is_timed else []  # type: ignore[arg-type]
    keys = np.column_stack([*(own % 1 if terms.trend is None else own for own in years), *columns])
    first, kind, _ = distinct_columns(keys.T)
    parts = [own[first, None] - terms.trend for own in years if terms.trend is not None]
    parts += [own[first] for own in columns]
    parts += [terms.season.columns(own[first]) for own in years if terms.season]
    conditions = Conditions(terms, np.hstack(parts), kind)
    _refuse_collinear(conditions.matrix[:, : terms.plainest], terms.names)
    if 10 * terms.plainest > len(kind):
        raise InputError(
            f"{len(kind):,} rows are too few for margins that vary with {terms.in_words()}: that "
            f"takes at least {10 * terms.plainest}. Use fewer terms."
        )
    return conditions


def _years(dates: Dates) -> Floats:
    """A long record's dates are taken to the day, or to a few days, so that rows share them."""
    days = (dates[-1] - dates[0]) / np.timedelta64(1, "D")
    if days < _MOST_TIMES / 4:
        return in_years(dates)
    step = min(int(days // _MOST_TIMES) + 1, _LONGEST_STEP)
    rounded = dates.astype("datetime64[D]").astype(int) // step * step + step // 2
    return in_years(rounded.astype("datetime64[D]"))


def _refuse_collinear(matrix: Matrix, names: Sequence[str]) -> None:
    centred = matrix - matrix.mean(axis=0)
    fresh = np.abs(np.diag(np.linalg.qr(centred / (np.linalg.norm(centred, axis=0) + 1e-300), "r")))
    for i in np.flatnonzero(
        np.append(fresh, np.zeros(matrix.shape[1] - len(fresh))) < 1e-6
    ).tolist():
        raise InputError(
            f"{names[i]} is {'a combination of ' + ', '.join(names[:i]) if i else 'constant'}, so "
            "its effect cannot be told apart. Leave one term out."
        )
