"""Automatic tails against known truths: their levels, intervals, check and cost."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import wcjax as wc
from benchmarks.support import percent, print_table, steady

DAYS = pd.date_range("2000", "2014-12-31")
SAMPLES, PERIOD, PER_YEAR = 200, 100, 365.2425
TRUTHS = {
    "Pareto, shape 0.5": stats.genpareto(0.5),
    "Log-normal": stats.lognorm(1),
    "Exponential": stats.expon(),
    "Normal": stats.norm(),
    "Bounded, shape −0.3": stats.genpareto(-0.3),
}


def series(
    truth: Any, seed: int, lag_one: float = 0.0, dates: pd.DatetimeIndex = DAYS
) -> pd.Series:
    noise = np.random.default_rng(seed).standard_normal(len(dates) + 500)
    scores = signal.lfilter([math.sqrt(1 - lag_one**2)], [1, -lag_one], noise)[500:]
    return pd.Series(truth.isf(special.ndtr(-scores)), dates, name="x")


def mean_and_error(values: np.ndarray) -> str:
    return f"{np.mean(values):.2f} ± {stats.sem(values):.2f}"


def level_rows() -> Iterator[list]:
    for name, truth in TRUTHS.items():
        true_level, levels = truth.isf(1 / (PERIOD * PER_YEAR)), []
        for seed in range(SAMPLES):
            x = series(truth, seed)
            joint, plain = wc.fit_joint(x), wc.fit_joint(x, quantile=0.9)
            levels.append([m.return_level("x", PERIOD) for m in (plain, joint, joint.predictive())])
        rates = truth.sf(levels).T * PERIOD * PER_YEAR
        sizes = np.transpose(levels)[-1] / true_level
        is_met = (
            abs(sizes.mean() - 1) <= 0.15 if "Bounded" in name else 0.4 <= rates[-1].mean() <= 2.2
        )
        yield [name, *map(mean_and_error, rates), mean_and_error(sizes), is_met]


def coverage_rows(samples: int = 100, lag_one: float = 0.7) -> Iterator[list]:
    """Of episodes, whose true rate comes from 40,000 simulated years."""
    long = series(stats.norm(), 10**6, lag_one, pd.RangeIndex(round(40_000 * PER_YEAR))).to_numpy()
    rows = np.flatnonzero(long > 2.5)
    peaks = np.maximum.reduceat(long[rows], np.flatnonzero(np.diff(rows, prepend=-9) > 2))
    chances = special.ndtr(-np.sort(peaks)[[-40_000 // years for years in (10, PERIOD)]])
    for name, truth in TRUTHS.items():
        covers = []
        for seed in range(samples):
            joint = wc.fit_joint(series(truth, seed, lag_one))
            refits = wc.bootstrap(joint, replicates=199, seed=seed, progress=False)
            _, lower, upper = refits.return_level("x", [10, PERIOD], episodes=2)
            covers.append((lower <= truth.isf(chances)) & (truth.isf(chances) <= upper))
        yield [name, *map(percent, np.transpose(covers))]


def check_rows() -> Iterator[list]:
    hours = pd.date_range("2000", "2003", freq="h")
    kinds = {"Days, AR(0.7)": (0.7, DAYS, None), "Hours, AR(0.98)": (0.98, hours, None)}
    kinds["Days, AR(0.7), rounded"] = 0.7, DAYS, 1
    for kind, (lag_one, dates, decimals) in kinds.items():
        fired = {"auto": [], 0.9: []}
        for seed in range(1000, 1000 + 2 * SAMPLES):
            x = series(list(TRUTHS.values())[seed % len(TRUTHS)], seed, lag_one, dates)
            for quantile, found in fired.items():
                joint = wc.fit_joint(
                    x if decimals is None else x.round(decimals), quantile=quantile
                )
                codes = {text.code for text in joint.warnings}
                found.append(bool(codes & {"tail-spike", "tail-misfit", "tail-second-population"}))
        yield [kind, *map(percent, fired.values()), np.mean(fired["auto"]) <= 0.07]


def cost_of_sites(count: int = 100) -> float:
    frames = [
        series(stats.gamma(2), seed, 0.5).round(1).rename_axis("date").reset_index()
        for seed in range(count)
    ]
    table = pd.concat(frames, keys=range(count), names=["site"]).reset_index("site")
    together, apart = steady(
        lambda: wc.fit_sites(table, by="site", progress=False),
        lambda: [wc.fit_joint(own, variables=["x"]) for _, own in table.groupby("site")],
        rounds=5,
    )
    return together / apart


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    header = ["Truth", "Rate ÷ promise: plain", "Best", "Predictive", "Its level ÷ true", "Met"]
    print_table(header, levels := list(level_rows()))
    print_table(["Truth", "Covers at 10 years", "At 100"], coverage_rows())
    print_table(["Series", "Warned: automatic", "At 0.9", "Met"], checks := list(check_rows()))
    print(f"fit_sites takes {(cost := cost_of_sites()):.2f} of the time of a loop over fit_joint.")
    if cost > 1 / 3 or not all(row[-1] for row in (*levels, *checks)):
        raise SystemExit("A target is missed.")


if __name__ == "__main__":
    main()
