"""Seasons, trends and effects, on ten years of daily rows from known models."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import wcjax as wc
from benchmarks.recorded import median_with_error
from benchmarks.support import autoregressive_sample, fit_plainly, percent, print_table

DAYS = pd.date_range("2010", "2019-12-31")
YEARS = np.arange(len(DAYS)) / 365.25
SEASONAL = np.exp(0.5 * np.cos(2 * np.pi * YEARS) + 0.15 * np.sin(4 * np.pi * YEARS))
RISING = 1 + 0.04 * YEARS
COPULA = wc.Gumbel(1.5)
SEARCHES, FITS = 30, 200


def record(seed: int, scale: Any, copula: Any = COPULA, lag_one: float = 0.0) -> pd.DataFrame:
    """Exponential margins with this scale."""
    uv = autoregressive_sample(copula, lag_one, len(DAYS), seed, burn_in=2000)
    return pd.DataFrame((-np.log1p(-uv.T) * scale).T, DAYS, ["x", "y"])


def warns(joint: wc.JointModel, *terms: str) -> bool:
    return any(f"{term}=True" in text for text in joint.warnings for term in terms)


def probability_rows(missed: list[str]) -> list[list[str]]:
    level = optimize.brentq(lambda x: np.exp(-x / SEASONAL).mean() - 0.001, 1, 50)
    event, truth = f"x>{level} and y>{level}", np.exp(-2 * level / SEASONAL).mean()
    samples = [record(seed, SEASONAL, wc.Independence()) for seed in range(SEARCHES)]
    ratios = {
        f"A shared season, 0.999 level, season={season}": [
            fit_plainly(rows, season=season, progress=False).probability(event) / truth
            for rows in samples
        ]
        for season in (True, False)
    }
    level, truth = -math.log(0.01) * RISING[-180], float(COPULA.sf([0.99, 0.99]))
    event, samples = f"x>{level} and y>{level}", [record(seed, RISING) for seed in range(FITS)]
    ratios["A trend of 40%, 0.99 level, at the last summer"] = [
        fit_plainly(rows, "gumbel", trend=True).at(DAYS[-180]).probability(event) / truth
        for rows in samples
    ]
    ratios["The same, trend=False"] = [
        fit_plainly(rows, "gumbel").probability(event) / truth for rows in samples
    ]
    seasonal, _, rising, _ = map(np.median, ratios.values())
    missed += ["season"] * (not 0.5 < seasonal < 2) + ["trend"] * bool(abs(rising - 1) > 0.3)
    return [
        [
            label,
            str(len(own)),
            median_with_error(np.array(own)),
            "{:.2g} to {:.2g}".format(*np.quantile(own, [0.25, 0.75])),
        ]
        for label, own in ratios.items()
    ]


def rate_rows(missed: list[str]) -> list[list[str]]:
    def rate(label: str, is_null: bool, outcome: Any, **truth: Any) -> list[str]:
        found = [outcome(record(5000 + seed, **truth)) for seed in range(FITS)]
        missed.extend([label] * bool(np.mean(found) > 0.1 if is_null else np.mean(found) < 0.9))
        return [label, percent(found)]

    def warned(*terms: str) -> Any:
        return lambda rows: warns(fit_plainly(rows, "gaussian"), *terms)

    def rejected(term: str) -> Any:
        options: Any = {"season": True, "effects": {"alpha": term}}
        return lambda rows: (
            fit_plainly(rows, "gumbel", **options).fit.likelihood_ratio_test().p_value <= 0.05
        )

    return [
        rate("Warned of the season", False, warned("season"), scale=SEASONAL),
        rate("Warned of the trend", False, warned("trend"), scale=RISING),
        *(
            rate(
                f"Warned falsely, AR(1) {rho}",
                True,
                warned("season", "trend"),
                scale=1,
                lag_one=rho,
            )
            for rho in (0.9, 0.995)
        ),
        *(
            rate(
                f"An effect of the {term} found falsely, AR(1) {rho}",
                True,
                rejected(term),
                scale=SEASONAL,
                lag_one=rho,
            )
            for term, rho in (("season", 0.0), ("season", 0.8), ("trend", 0.8))
        ),
    ]


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    missed: list[str] = []
    print_table([f"Of {FITS} samples", "%"], rate_rows(missed))
    print_table(
        ["Joint probability ÷ the truth", "Samples", "Median", "Quartiles"],
        probability_rows(missed),
    )
    if missed:
        raise SystemExit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
