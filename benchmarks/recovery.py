"""How often simulated samples give back their class of dependence, and their trends."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import wcjax as wc
from benchmarks.support import print_table

ROWS = 2000
CRITICAL = 3.841  # The 95% point of χ² with one degree of freedom.
YEARS = 50
TREND = {
    "tail.alpha:(intercept)": 0.5,
    "tail.alpha:time": 0.6,
    "body.alpha": 1.0,
    "weight.theta:(intercept)": -0.2,
    "weight.theta:time": -0.7,
}
TREND_MODEL = "gumbel+clayton:power"
TREND_EFFECTS = {"tail.alpha": ["time"], "weight.theta": ["time"]}


def as_tail(tail: wc.Copula) -> wc.WeightedCopula:
    return wc.WeightedCopula(tail, wc.Gaussian(-0.3), wc.PowerWeight(0.5))


def trend_sample(seed: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Rows spread over equally spaced times from −1 to 1, with the coefficients of `TREND`."""
    times, each = np.linspace(-1, 1, YEARS), ROWS // YEARS
    tail_level, tail_slope, body, weight_level, weight_slope = TREND.values()
    samples = [
        wc.WeightedCopula(
            wc.Gumbel(1 + np.exp(tail_level + tail_slope * time)),
            wc.Clayton(body),
            wc.PowerWeight(np.exp(weight_level + weight_slope * time)),
        ).sample(seed * YEARS + i, each)
        for i, time in enumerate(times)
    ]
    return np.concatenate(samples), {"time": times.repeat(each)}


def delta_and_verdict(truth: wc.Copula, name: str, seed: int) -> tuple[float, bool, bool]:
    """The estimate of δ, whether its 95% profile interval excludes ½, and any warning."""
    uv = wc.pseudo_observations(truth.sample(seed, ROWS))
    free = wc.fit(truth.name, uv, standard_errors=False)
    half = wc.fit(free.copula, uv, fixed={name: 0.5}, starts=3, standard_errors=False)
    excludes_half = 2 * (free.log_likelihood - half.log_likelihood) > CRITICAL
    return free.parameters[name], excludes_half, bool(free.warnings)


def class_rows(alone: int, blended: int) -> Iterator[list[Any]]:
    for label, name, samples in (("alone", "delta", alone), ("as a tail", "tail.delta", blended)):
        for delta in (0.3, 0.7):
            truth: wc.Copula = wc.HuserWadsworth(delta, 0.4)
            truth = truth if label == "alone" else as_tail(truth)
            found = [delta_and_verdict(truth, name, seed) for seed in range(samples)]
            estimates, decided, warned = map(np.array, zip(*found, strict=True))
            right = (estimates > 0.5) == (delta > 0.5)
            counts = map(np.sum, (right, decided & right, ~decided, decided & ~right, warned))
            yield [label, delta, samples, np.median(estimates), *counts]


def print_trends(samples: int, ranked: bool) -> None:
    fits = []
    for seed in range(samples):
        uv, times = trend_sample(seed)
        uv = wc.pseudo_observations(uv) if ranked else uv
        fits.append(wc.fit_covariates(TREND_MODEL, uv, times, TREND_EFFECTS, starts=1))

    def row(name: str, truth: float) -> list[Any]:
        estimates = np.array([fit.coefficients[name] for fit in fits])
        error = np.nanmean([fit.standard_errors[name] for fit in fits])
        low, high = np.transpose([fit.confidence_intervals()[name] for fit in fits])
        covered = np.sum((low <= truth) & (truth <= high))
        return [name, truth, estimates.mean(), estimates.std(ddof=1), error, covered]

    rejected = sum(fit.likelihood_ratio_test().p_value < 0.05 for fit in fits)
    clean = sum(fit.status == "converged" and not fit.warnings for fit in fits)
    print(
        f"{'Ranked' if ranked else 'Known'} margins: of {samples} fits, {clean} converged without "
        f"a warning and {rejected} rejected the constant model.\n"
    )
    header = ["Coefficient", "True", "Mean", "Spread", "Mean std. error", "Covered at 95%"]
    print_table(header, [row(*pair) for pair in TREND.items()])


def main() -> None:
    header = ["Model", "δ", "Samples", "Median estimate", "Estimate on the right side"]
    header += ["Interval right", "Undecided", "Interval wrong", "Fits with warnings"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wc.WcjaxWarning)  # They are counted instead.
        print_trends(100, ranked=False)
        print_trends(100, ranked=True)
        print_table(header, class_rows(alone=50, blended=20))


if __name__ == "__main__":
    main()
