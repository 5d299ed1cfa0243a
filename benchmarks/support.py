"""Timing, tables and the data that several benchmarks use."""

import functools
import math
import os
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import signal, special

import wcjax as wc

DATA_VARIABLE = "WCJAX_BENCHMARK_DATA"
CASE_STUDY_MODEL = "husler_reiss+gaussian:exponential"
# For studies of something other than the tail, which its choice of threshold would only blur.
fit_plainly = functools.partial(wc.fit_joint, quantile=0.9)


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def steady(*functions: Callable[[], Any], rounds: int = 9, repeats: int = 1) -> list[float]:
    """Median times after a warm-up. The functions take turns, so that drift hits all alike."""
    for function in functions:
        function()
    times = [[[seconds(f) for _ in range(repeats)] for f in functions] for _ in range(rounds)]
    return [statistics.median(np.ravel(own)) for own in zip(*times, strict=True)]


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, a row at a time."""
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        cells = (f"{float(f'{c:.3g}'):g}" if isinstance(c, float) else str(c) for c in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()


def percent(outcomes: Any) -> str:
    """The share that are true, ± its standard error."""
    share = np.mean(outcomes)
    return f"{100 * share:.0f} ± {100 * math.sqrt(share * (1 - share) / len(outcomes)):.1f}"


def autoregressive_sample(
    copula: Any, lag_one: float, n: int, seed: int, burn_in: int = 100
) -> np.ndarray:
    """U and P(V ≤ v | U) are Gaussian autoregressions, so each row has exactly this copula."""
    if not lag_one:
        return np.asarray(copula.sample(seed, n))
    noise = np.random.default_rng(seed).normal(size=(2, n + burn_in))
    scores = signal.lfilter([math.sqrt(1 - lag_one**2)], [1, -lag_one], noise)
    u, level = special.ndtr(scores[:, burn_in:])
    return np.column_stack([u, copula.conditional_ppf(level, u)])


def simulation_models() -> list[wc.WeightedCopula]:
    """The two models of the paper's estimation study."""
    return [
        wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8)),
        wc.WeightedCopula(wc.Gaussian(0.6), wc.Joe(2.0), wc.PowerWeight(1.0)),
    ]


def family_names(blend: wc.WeightedCopula) -> tuple[str, str, str]:
    return blend.tail.name, blend.body.name, blend.weight.name


def case_study() -> pd.DataFrame:
    """The file given by --data, or 640 rows from the model that fits Mace Head's ozone best."""
    if path := os.environ.get(DATA_VARIABLE):
        return pd.read_csv(path).iloc[:, -2:]
    model = wc.WeightedCopula(wc.HuslerReiss(1.38), wc.Gaussian(-0.4), wc.ExponentialWeight(36.0))
    return pd.DataFrame(np.asarray(model.sample(0, 640)), columns=["temperature", "ozone"])
