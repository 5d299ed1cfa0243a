"""Do bootstrap intervals cover, and does the goodness-of-fit test hold its size, on time series?

Run `python -m benchmarks.calibration`. Every row has the Gumbel copula with α = 2 and GPD
margins, so the true values are known exactly.
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy import stats

import wcjax as wc
from benchmarks.support import autoregressive_sample, fit_plainly

ALPHA, ROWS = 2.0, 800
COPULA = wc.Gumbel(ALPHA)
MARGIN = stats.genpareto(0.1)
LEVEL = 0.95
BOTH_BEYOND = 1 - 2 * LEVEL + LEVEL**2 ** (1 / ALPHA)
LEAST_COVERAGE, SIZE = 0.88, 0.05

Process = Callable[[int], np.ndarray]


def independent(seed: int) -> np.ndarray:
    return np.asarray(COPULA.sample(seed, ROWS))


def autoregression(seed: int) -> np.ndarray:
    return autoregressive_sample(COPULA, 0.6, ROWS, seed)


def max_autoregression(seed: int) -> np.ndarray:
    """Xₜ = max(Xₜ₋₁, Zₜ) / 2 on Fréchet margins: extremes come in clusters."""
    x = -1 / np.log(independent(seed))
    for t in range(1, ROWS):
        x[t] = np.maximum(x[t - 1], x[t]) / 2
    return np.exp(-1 / x)


def with_ties(seed: int) -> np.ndarray:
    """The autoregression, with a third of one column at its lowest value and the rest rounded."""
    return autoregression(seed).clip([0.35, 0]).round(2)


def coverage(process: Process, datasets: int, replicates: int) -> dict[str, float]:
    """The share of 95% intervals that hold the truth, with the default block length."""
    high = float(MARGIN.ppf(LEVEL))
    event, held = {"x": (high, None), "y": (high, None)}, []
    for seed in range(datasets):
        joint = fit_plainly(MARGIN.ppf(process(seed)), "gumbel")
        refits = wc.bootstrap(joint, replicates=replicates, seed=seed, progress=False)
        intervals = (
            (ALPHA, refits.confidence_intervals()["alpha"]),
            (BOTH_BEYOND, refits.probability(event)[1:]),
            (ALPHA, joint.fit.confidence_intervals()["alpha"]),
        )
        held.append([low <= truth <= high for truth, (low, high) in intervals])
    names = ("bootstrap, α", "bootstrap, joint probability", "Hessian, α")
    return dict(zip(names, np.mean(held, axis=0), strict=True))


def rejections(process: Process, datasets: int, serial: bool = True) -> float:
    """The share of tests that reject at 5%. With 19 replicates that level is attainable exactly."""
    rejected = []
    for seed in range(datasets):
        uv = wc.pseudo_observations(process(seed))
        test = wc.goodness_of_fit(
            wc.fit("gumbel", uv), uv, replicates=19, serial=serial, seed=seed + 1, progress=False
        )
        rejected.append(test.p_value <= SIZE)
    return float(np.mean(rejected))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=100, help="for each coverage")
    parser.add_argument("--tests", type=int, default=1000, help="data sets for each size")
    parser.add_argument("--replicates", type=int, default=39, help="in each bootstrap")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    start, missed = time.process_time(), False

    def show(label: str, share: float, count: int) -> None:
        error = math.sqrt(share * (1 - share) / count)
        print(f"{label:<62}{share:6.1%} ± {error:.1%}", flush=True)

    count = options.datasets
    print(f"{count} series of {ROWS} rows for each coverage; ± is one standard error")
    for process in (autoregression, max_autoregression):
        for name, share in coverage(process, count, options.replicates).items():
            show(f"coverage, {process.__name__}: {name}", share, count)
            missed |= name.startswith("bootstrap") and share < LEAST_COVERAGE
    count = options.tests
    print(f"{count} series for each size")
    highest_size = SIZE + 2 * math.sqrt(SIZE * (1 - SIZE) / count)
    for process in (independent, autoregression, with_ties, max_autoregression):
        show(f"size at 5%, {process.__name__}", size := rejections(process, count), count)
        missed |= size > highest_size
    size = rejections(autoregression, count, serial=False)
    show("size at 5%, autoregression, serial=False", size, count)
    print(f"{time.process_time() - start:.0f} s of processor time")
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
