"""Return levels from 15 years of a real station, counted in its other years.

--data is a Parquet file of Met Éireann's days, with the columns station, date and those below.
"""

import math
import os
import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

import wcjax as wc
from benchmarks.support import DATA_VARIABLE, print_table

VARIABLES = {"rain": 1, "gust": 1, "wind": 1, "max_temperature": 1, "min_temperature": -1}
PERIODS, FITTED_YEARS, FULL_YEAR = np.array([10, 100]), 15, 330
DEALS = {"rain": 6, "gust": 24, "wind": 24, "max_temperature": 12, "min_temperature": 12}
METHODS = ("best", "predictive", "sites", "GEV", "Gumbel")


def l_moment_levels(maxima: np.ndarray) -> dict[str, np.ndarray]:
    """The textbook fits to annual maxima (Hosking 1990)."""
    x, n = np.sort(maxima), len(maxima)
    i = np.arange(n)
    b0, b1, b2 = x.mean(), np.mean(x * i / (n - 1)), np.mean(x * i * (i - 1) / (n - 1) / (n - 2))
    l2, l3 = 2 * b1 - b0, 6 * b2 - 6 * b1 + b0
    c = 2 / (3 + l3 / l2) - math.log(2) / math.log(3)
    k, rate = 7.859 * c + 2.9554 * c**2, 1 / PERIODS
    scale = l2 * k / (1 - 2**-k) / special.gamma(1 + k)
    gev = b0 + scale * (special.gamma(1 + k) - rate**k) / k
    return {"GEV": gev, "Gumbel": b0 - l2 / math.log(2) * (np.euler_gamma + np.log(rate))}


def dealt(days: pd.DataFrame, name: str, seed: int) -> Iterator[dict]:
    """For each station, method and period: the years that pass the level, and its quantile loss."""
    sign, generator = VARIABLES[name], np.random.default_rng(seed)
    options = {"variables": [name], "tail": "upper" if sign > 0 else "lower"}
    fitted, maxima = {}, {}
    for station, own in days.dropna(subset=name).groupby("station"):
        years = (sign * own[name]).groupby(own["date"].dt.year).agg(["max", "size"])
        years = years["max"][years["size"] >= FULL_YEAR]
        if len(years) >= 2 * FITTED_YEARS:
            chosen = generator.choice(years.index, FITTED_YEARS, replace=False)
            fitted[station] = own[own["date"].dt.year.isin(chosen)][["station", "date", name]]
            maxima[station] = years[chosen].to_numpy(), years.drop(chosen).to_numpy()
    table = pd.concat(fitted.values())
    alone, shared = (
        wc.fit_sites(table, by="station", share=share, progress=False, **options)
        for share in (False, True)
    )
    for station, (seen, unseen) in maxima.items():
        models = alone[station], alone[station].predictive(), shared[station].predictive()
        found = (sign * model.return_level(name, PERIODS, episodes="48h") for model in models)
        for method, levels in (
            dict(zip(METHODS, found, strict=False)) | l_moment_levels(seen)
        ).items():
            for period, level in zip(PERIODS, levels, strict=True):
                chance, gaps = -math.expm1(-1 / period), unseen - level
                yield {
                    "variable": name,
                    "station": station,
                    "method": method,
                    "period": period,
                    "passed": np.sum(gaps > 0),
                    "promised": chance * len(unseen),
                    "loss": np.sum(gaps * ((gaps > 0) - chance)),
                }


def figures(counts: pd.DataFrame) -> pd.DataFrame:
    """Passed over promised, and the loss over the GEV's. In "all", each variable weighs alike."""
    sums = counts.groupby(["period", "method", "variable"])[["passed", "promised", "loss"]].sum()
    ratio, loss = (sums["passed"] / sums["promised"]).unstack(), sums["loss"].unstack()
    score = loss / loss.xs("GEV", level="method")
    parts = {"ratio": ratio, "score": score}
    return pd.concat({key: own.assign(all=own.mean(axis=1)) for key, own in parts.items()})


def errors(counts: pd.DataFrame) -> pd.DataFrame:
    """By a jackknife over stations."""
    stations = counts["station"].unique()
    each = pd.concat([figures(counts[counts["station"] != own]) for own in stations])
    return each.groupby(level=[0, 1, 2]).std(ddof=0) * math.sqrt(len(stations) - 1)


def main() -> None:
    if not (path := os.environ.get(DATA_VARIABLE)):
        raise SystemExit("Give the file of stations as --data.")
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    days = pd.read_parquet(path)
    if "--even" in sys.argv:  # The stations that the method's constants were chosen on.
        days = days[days["station"] % 2 == 0]
    counts = pd.DataFrame(
        row for name in VARIABLES for seed in range(DEALS[name]) for row in dealt(days, name, seed)
    )
    found, error = figures(counts), errors(counts)
    header = ["Figure", "Years", "Method", *found.columns]
    rows = [
        [*key, *(f"{x:.2f} ± {e:.2f}" for x, e in zip(own, error.loc[key], strict=True))]
        for key, own in found.iterrows()
    ]
    print_table(header, rows)
    if (odd := counts[counts["station"] % 2 == 1]).size:
        print("The odd-numbered stations alone:\n")
        print_table(
            ["Figure", "Years", "Method", "all"], [[*k, x] for k, x in figures(odd)["all"].items()]
        )
    ratio, score = found.loc["ratio"], found.loc["score", 100]["all"]
    if not (
        0.6 <= ratio.loc[(100, "predictive"), "all"] <= 1.5
        and 0.8 <= ratio.loc[(10, "predictive"), "all"] <= 1.25
        and ratio.loc[100, "predictive"].max() <= 2
        and score["predictive"] <= 0.92
        and score["sites"] <= min(score["predictive"], score["Gumbel"])
    ):
        raise SystemExit("A target is missed.")


if __name__ == "__main__":
    main()
