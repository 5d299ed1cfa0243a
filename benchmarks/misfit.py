"""How often the check of fit warns: of the true family, and of a wrong one."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import stats

import wcjax as wc
from benchmarks.support import autoregressive_sample, fit_plainly, print_table, simulation_models

SAMPLES = 100
CASES = [
    (wc.Gaussian(0.6), "gaussian", 1000),
    (wc.Gumbel(2.0), "gumbel", 1000),
    (wc.Gumbel(2.0), "gumbel", 10_000),
    (simulation_models()[0], "gumbel+clayton:power", 3000),
    (wc.Gumbel(2.0), "gaussian", 3000),
    (wc.ColesTawn(0.5, 8.0), "gumbel", 3000),
]


def series(copula: Any, n: int, lag_one: float, seed: int) -> np.ndarray:
    uv = autoregressive_sample(copula, lag_one, n, seed, burn_in=200)
    return stats.gumbel_r.ppf(uv)


def share_warned(copula: Any, model: str, n: int, lag_one: float) -> float:
    fits = (fit_plainly(series(copula, n, lag_one, seed), model) for seed in range(SAMPLES))
    return float(np.mean([any("does not fit" in text for text in fit.warnings) for fit in fits]))


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    rows, false_alarms = [], []
    for copula, model, n in CASES:
        shares = [share_warned(copula, model, n, lag_one) for lag_one in (0.0, 0.9)]
        false_alarms += shares * (copula.name == model)
        cells = (f"{p:.0%} ± {100 * math.sqrt(p * (1 - p) / SAMPLES):.0f}" for p in shares)
        rows.append([copula.name, model, n, *cells])
    print_table(["Truth", "Fitted", "n", "Independent rows", "AR(1) with 0.9"], rows)
    if max(false_alarms) > 0.1:
        raise SystemExit("The check must warn of the true family at most 10% of the time.")


if __name__ == "__main__":
    main()
