"""Periods from thinned records, and intervals for series whose spread clusters."""

import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import signal, stats

import wcjax as wc
from benchmarks.support import percent, print_table

YEARS, SAMPLES, GAP = 24, 12, "48h"
RECORDS = {"hours": ("h", 0.97), "days": ("D", 0.5)}  # The step, and the lag-1 correlation.
SHARES = (0.01, 0.002)  # Of the rows, for the two events.
TOLERANCE = 1.25

Thinning = Callable[[pd.DatetimeIndex, np.random.Generator], np.ndarray]


def at_random(share: float) -> Thinning:
    return lambda dates, generator: generator.random(len(dates)) > share


def outages(dates: pd.DatetimeIndex, generator: np.random.Generator) -> np.ndarray:
    spell = (dates - dates[0]).days // 3
    return (generator.random(spell.max() + 1) > 0.3)[spell]


def coarse_at_first(dates: pd.DatetimeIndex, _: np.random.Generator) -> np.ndarray:
    every = 6 if dates.hour.max() else 3
    return (np.arange(len(dates)) % every == 0) | (dates.year >= 2016)


# Each way to thin, whether it must be right and not only warned of, and whether it needs hours.
THINNINGS: dict[str, tuple[Thinning, bool, bool]] = {
    "Winter in one year of five": (
        lambda at, _: at.month.isin(range(4, 11)) | (at.year % 5 == 0),
        True,
        False,
    ),
    "Summer in one year of five": (
        lambda at, _: ~at.month.isin(range(5, 10)) | (at.year % 5 == 0),
        True,
        False,
    ),
    "A longer step for 16 years": (coarse_at_first, True, False),
    "Nights in one year of four": (
        lambda at, _: at.hour.isin(range(6, 18)) | (at.year % 4 == 0),
        False,
        True,
    ),
    "30% in three-day outages": (outages, True, False),
    **{f"{p:.0%} at random": (at_random(p), p <= 0.4, False) for p in (0.1, 0.25, 0.4, 0.6)},
    "Weekdays": (lambda at, _: at.day_of_week < 5, False, False),
    "09:00 to 17:00": (lambda at, _: at.hour.isin(range(9, 18)), False, True),
    "Two hours in twelve": (lambda at, _: at.hour % 12 < 2, False, True),
    "No winters": (lambda at, _: at.month.isin(range(4, 11)), False, False),
}


def record(step: str, lag_one: float, seed: int) -> pd.DataFrame:
    """Exponential margins on a Gaussian autoregression, whose scale moves with the season."""
    dates = pd.date_range("2000", str(2000 + YEARS), freq=step, inclusive="left")
    noise = np.random.default_rng(seed).standard_normal((2, len(dates) + 500))
    noise[1] = 0.6 * noise[0] + 0.8 * noise[1]
    scores = signal.lfilter([math.sqrt(1 - lag_one**2)], [1, -lag_one], noise)[:, 500:]
    scale = np.exp(0.4 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25))
    return pd.DataFrame((-stats.norm.logsf(scores) * scale).T, dates, ["x", "y"])


def periods(frame: pd.DataFrame, events: list[str]) -> tuple[list[float], bool]:
    """Years between episodes, and whether a warning says what the rows miss."""
    with warnings.catch_warnings(action="ignore"):
        joint = wc.fit_joint(frame, "gaussian", quantile=0.95)
    with warnings.catch_warnings(record=True, action="always") as caught:
        return [joint.return_period(event, episodes=GAP) for event in events], bool(caught)


def thinned_rows(name: str) -> Iterator[tuple[str, str, str, str, str, bool]]:
    ways = {key: own for key, own in THINNINGS.items() if name == "hours" or not own[2]}
    ratios, warned = {key: [] for key in ways}, {key: [] for key in ways}
    for seed in range(SAMPLES):
        frame, generator = record(*RECORDS[name], seed), np.random.default_rng(seed)
        both, alone = frame.min(axis=1).quantile(1 - SHARES[0]), frame["x"].quantile(1 - SHARES[1])
        events = [f"x>{both} and y>{both}", f"x>{alone}"]
        complete, _ = periods(frame, events)
        for key, (thinning, _, _) in ways.items():
            found, is_warned = periods(frame[thinning(frame.index, generator)], events)
            ratios[key].append(np.divide(found, complete))
            warned[key].append(is_warned)
    for key, (_, must_be_right, _) in ways.items():
        medians = np.median(ratios[key], axis=0)
        errors = 1.25 * np.std(ratios[key], axis=0) / math.sqrt(SAMPLES)
        is_right = np.abs(np.log(medians)).max() <= math.log(TOLERANCE)
        cells = (
            f"{median:.2f} ± {error:.2f}" for median, error in zip(medians, errors, strict=True)
        )
        is_met = is_right or (all(warned[key]) and not must_be_right)
        yield name, key, *cells, f"{np.mean(warned[key]):.0%}", bool(is_met)


def clustered_spread(n: int, seed: int, kind: str) -> np.ndarray:
    """Two series with no autocorrelation that share a spread, as daily returns do."""
    generator = np.random.default_rng(seed)
    shocks = generator.standard_normal((n + 500, 2)) @ np.array([[1, 0.6], [0, 0.8]])
    if kind == "Stochastic volatility":
        logs = signal.lfilter([0.15], [1, -0.97], generator.standard_normal(n + 500))
        return (shocks * np.exp(logs / 2)[:, None])[500:]
    variances = np.ones(n + 500)
    for t in range(1, n + 500):
        variances[t] = 0.02 + (0.88 + 0.1 * np.mean(shocks[t - 1] ** 2)) * variances[t - 1]
    return (shocks * np.sqrt(variances)[:, None])[500:]


def coverage_row(kind: str, samples: int = 200) -> tuple[str, str, str, float, bool]:
    long = clustered_spread(2_000_000, 10**6, kind)
    level = np.quantile(long[:, 0], 0.95)
    events = {f"x>{level}": 0.05, f"x>{level} and y>{level}": np.mean(long.min(axis=1) > level)}
    covers, lengths = [], []
    for seed in range(1000, 1000 + samples):
        joint = wc.fit_joint(clustered_spread(2000, seed, kind), "student_t", quantile=0.9)
        refits = wc.bootstrap(joint, replicates=149, seed=seed, progress=False)
        found = map(refits.probability, events)
        covers.append(
            [own.lower <= p <= own.upper for own, p in zip(found, events.values(), strict=True)]
        )
        lengths.append(refits.block_length)
    is_met = np.mean(covers, axis=0).min() >= 0.88
    return kind, *map(percent, np.transpose(covers)), float(np.median(lengths)), bool(is_met)


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    thinned = [row for name in RECORDS for row in thinned_rows(name)]
    print_table(["Rows", "Thinning", "Joint event", "One variable", "Warned", "Met"], thinned)
    covered = [coverage_row(kind) for kind in ("GARCH", "Stochastic volatility")]
    print_table(["Series", "Covers one rate", "The joint rate", "Median block", "Met"], covered)
    if not all(row[-1] for row in (*thinned, *covered)):
        raise SystemExit("A target is missed.")


if __name__ == "__main__":
    main()
