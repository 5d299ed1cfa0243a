"""What a Huser–Wadsworth tail and a covariate cost, as ratios to plain fits of the same rows."""

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import wcjax as wc
from benchmarks.recovery import TREND_EFFECTS, TREND_MODEL, as_tail, trend_sample
from benchmarks.support import print_table

ROUNDS = 3


def compare(fit: Callable[[], Any], baseline: Callable[[], Any]) -> list[float]:
    """Median CPU seconds of both, taking turns after a round that compiles, and their ratio."""

    def cpu_seconds(function: Callable[[], Any]) -> float:
        start = time.process_time()
        function()
        return time.process_time() - start

    rounds = [(cpu_seconds(fit), cpu_seconds(baseline)) for _ in range(ROUNDS + 1)]
    own, base = map(statistics.median, zip(*rounds[1:], strict=True))
    return [own, base, own / base]


def main() -> None:
    cases = []
    for delta in (0.3, 0.7):
        truth = as_tail(wc.HuserWadsworth(delta, 0.4))
        uv = wc.pseudo_observations(truth.sample(0, 1000))
        fits = partial(wc.fit, truth.name, uv), partial(wc.fit, "gumbel+gaussian:power", uv)
        cases.append((f"Huser–Wadsworth tail, δ = {delta}, n = 1000", "Gumbel tail", 50, fits))
    uv, times = trend_sample(0)
    fits = (
        partial(wc.fit_covariates, TREND_MODEL, uv, times, TREND_EFFECTS),
        partial(wc.fit, TREND_MODEL, uv),
    )
    cases.append(("Trends in θ and the tail, n = 2000", "Constant model", 30, fits))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wc.WcjaxWarning)  # The Gumbel tail is the wrong model.
        print_table(
            ["Fit", "Baseline", "CPU (s)", "Baseline CPU (s)", "Ratio", "Limit"],
            ([name, base, *compare(*fits), limit] for name, base, limit, fits in cases),
        )


if __name__ == "__main__":
    main()
