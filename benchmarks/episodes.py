"""Years between episodes, from ten years of an hourly autoregression, beside a long simulation."""

import math
import warnings

import numpy as np
import pandas as pd
from scipy import signal

import wcjax as wc
from benchmarks.support import fit_plainly, print_table

LAG_ONE, RHO, GAP, HOURS, SAMPLES, CENTURIES = 0.98, 0.6, 48, 8766, 40, 40
LEVELS = (2.55, 3.2, 3.5)


def series(years: int, seed: int) -> np.ndarray:
    noise = np.random.default_rng(seed).standard_normal((2, years * HOURS + 500))
    noise[1] = RHO * noise[0] + math.sqrt(1 - RHO**2) * noise[1]
    return signal.lfilter([math.sqrt(1 - LAG_ONE**2)], [1, -LAG_ONE], noise)[:, 500:].T


def counted(seed: int) -> list[int]:
    lower = series(100, seed).min(axis=1)
    return [
        np.count_nonzero(np.diff(np.flatnonzero(lower >= x), prepend=-99) > GAP) for x in LEVELS
    ]


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    counts = np.sum([counted(1000 + seed) for seed in range(CENTURIES)], axis=0)
    hours, periods = pd.date_range("2000", periods=10 * HOURS, freq="h"), []
    for seed in range(SAMPLES):
        joint = fit_plainly(pd.DataFrame(series(10, seed), hours, ["x", "y"]), "gaussian")
        events = (f"x>={level} and y>={level}" for level in LEVELS)
        periods.append([joint.return_period(event, episodes=f"{GAP}h") for event in events])
    truths = 100 * CENTURIES / counts
    quartiles = np.quantile(periods / truths, [0.5, 0.25, 0.75], axis=0, method="nearest")
    print_table(
        [
            "Both above",
            "Years between episodes",
            "Its error",
            "Median ratio",
            "Lower quartile",
            "Upper quartile",
        ],
        zip(LEVELS, truths, truths / np.sqrt(counts), *quartiles, strict=True),
    )
    if np.abs(np.log(quartiles[0, truths < 15])).max() > math.log(1.5):
        raise SystemExit("Up to the record's length, each median must be within a factor of 1.5.")


if __name__ == "__main__":
    main()
