"""What rounding, zeros and censoring do to the default analysis, beside the exact values'."""

import warnings
from typing import Any

import numpy as np
from scipy import stats

import wcjax as wc
from benchmarks.support import fit_plainly, print_table, simulation_models

N, SAMPLES, MARGIN_SAMPLES = 2000, 9, 200
TRUTHS = [wc.Gaussian(0.6), wc.Gumbel(2.0), simulation_models()[0]]


def treatments(scores: np.ndarray) -> dict[str, tuple[np.ndarray, Any]]:
    limit = stats.norm.ppf(0.75)
    return {
        "exact": (scores, None),
        "rounded to ten values": (np.round(scores / 0.7), None),
        "lower halves at 0": (np.maximum(scores, 0), None),
        "a quarter censored": (np.minimum(scores, [limit, np.inf]), {"x": scores[:, 0] > limit}),
    }


def median_with_error(ratios: np.ndarray) -> str:
    resampled = np.median(np.random.default_rng(0).choice(ratios, (2000, len(ratios))), axis=1)
    return f"{np.median(ratios):.2f} ± {resampled.std():.2f}"


def copula_row(truth: Any, medians: list[float]) -> list[Any]:
    samples = [treatments(stats.norm.ppf(truth.sample(seed, N))) for seed in range(SAMPLES)]
    fits = [
        [fit_plainly(rows, censored=flags, progress=False).fit for rows, flags in own.values()]
        for own in samples
    ]
    chi = np.array([[float(fit.copula.chi(0.99)) for fit in own] for own in fits])
    ratios = (chi[:, 1:] / chi[:, :1]).T
    medians += np.median(ratios, axis=1).tolist()
    collapsed = sum(fit.collapsed for own in fits for fit in own)
    medians += [np.inf] * collapsed
    return [truth.name, *map(median_with_error, ratios), collapsed]


def margin_row(shape: float, medians: list[float]) -> list[Any]:
    """The step is half the GPD's scale at the threshold."""
    truth, ratios = stats.genpareto(shape), []
    step, level = (1 + shape * truth.isf(0.1)) / 2, truth.isf(0.001)
    for seed in range(MARGIN_SAMPLES):
        rows = truth.rvs((N, 2), random_state=seed)
        exact, *rounded = (
            fit_plainly(values, "independence", ties=ties).margins["x"].sf(level)
            for values, ties in [
                (rows, "interval"),
                *((step * np.round(rows / step), ties) for ties in ("interval", "midrank")),
            ]
        )
        ratios += [np.divide(rounded, exact)] * bool(exact)
    medians.append(float(np.median(ratios, axis=0)[0]))
    return [shape, *map(median_with_error, np.transpose(ratios))]


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    medians: list[float] = []
    print(f"P(X > its 0.999 quantile) over the exact values': medians of {MARGIN_SAMPLES}\n")
    print_table(
        ["Shape", "Intervals", "Midranks"], (margin_row(x, medians) for x in (-0.1, 0, 0.2))
    )
    print(f"χ(0.99) of the winner over the exact values' winner's: medians of {SAMPLES}\n")
    header = ["Truth", *list(treatments(np.zeros((1, 2))))[1:], "Collapsed winners"]
    print_table(header, (copula_row(truth, medians) for truth in TRUTHS))
    if np.abs(np.subtract(medians, 1)).max() > 0.1:
        raise SystemExit("Every median must be within 10%, and no winner collapsed.")


if __name__ == "__main__":
    main()
