"""How often the check of fit warns: of the true family, and of a wrong one."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import signal, stats

import wcjax as wc

from .support import print_table, simulation_models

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
    """Rows of this copula on Gumbel margins, in the order of a Gaussian autoregression.

    U and P(V ≤ v | U) are independent in a row, and each is made from its own autoregression.
    """
    uv = np.asarray(copula.sample(seed, n))
    if lag_one:
        noise = np.random.default_rng(seed).normal(size=(2, n + 200)) * math.sqrt(1 - lag_one**2)
        u, level = stats.norm.cdf(signal.lfilter([1], [1, -lag_one], noise)[:, 200:])
        uv = np.column_stack([u, copula.conditional_ppf(level, u)])
    return stats.gumbel_r.ppf(uv)


def share_warned(copula: Any, model: str, n: int, lag_one: float) -> float:
    fits = (wc.fit_joint(series(copula, n, lag_one, seed), model) for seed in range(SAMPLES))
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
