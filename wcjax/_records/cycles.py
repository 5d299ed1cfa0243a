"""The day, the week and the year, each cut into parts whose coverage can be compared."""

import itertools
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._chronology import DAYS_A_YEAR

_WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"
_MONTHS = "January February March April May June July August September October November December"
_MONTH_LENGTHS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


class Cycle(NamedTuple):
    """Times are in days since 1970."""

    name: str
    days: float
    start: float
    fewest: float  # How many must pass before the record can show a pattern.
    labels: tuple[str, ...]

    def phases(self, times: Floats) -> Floats:
        """In days. They are rounded to a tenth of a second, so that equal ones compare equal."""
        times = np.round(times, 6)
        if self.name != "year":
            return (times - self.start) % self.days
        # A date has one phase in all years, or a season's edges would blur with the leap days.
        months = np.floor(times).astype(int).astype("datetime64[D]").astype("datetime64[M]")
        within = times - months.astype("datetime64[D]").astype(int)
        month = months.astype(int) % 12
        return (month + within / _MONTH_LENGTHS[month]) * self.days / 12

    def parts(self, times: Floats, count: int = 0) -> np.ndarray:
        """Which of so many equal parts each time is in. By default there is one for each label."""
        count = count or len(self.labels)
        return ((self.phases(times) + 1e-6) / self.days * count).astype(int) % count

    def in_words(self, is_chosen: np.ndarray) -> str:
        """Such as "November to March", from a flag for each label."""
        if is_chosen.all():
            return f"parts of every {self.name}"
        around = np.roll(np.arange(len(is_chosen)), -is_chosen.argmin())
        groups = itertools.groupby(around, key=is_chosen.__getitem__)
        runs = [[self.labels[i] for i in run] for is_in, run in groups if is_in]
        if self.name == "day":
            return " and ".join(f"{run[0]}:00 to {run[-1]}:59" for run in runs)
        return " and ".join(" to ".join(dict.fromkeys([run[0], run[-1]])) for run in runs)


DAY = Cycle("day", 1.0, 0.0, 4, tuple(f"{hour:02}" for hour in range(24)))
WEEK = Cycle("week", 7.0, 4.0, 4, tuple(_WEEKDAYS.split()))
YEAR = Cycle("year", DAYS_A_YEAR, 0.0, 1.1, tuple(_MONTHS.split()))
CYCLES = (DAY, WEEK, YEAR)
