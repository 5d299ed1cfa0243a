"""From a study's table to bias, RMSE, coverage and wins, with their Monte Carlo errors."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

UNUSABLE = ("failed", "not_converged")

_FIT = ["scenario", "n", "replicate", "model", "status", "collapsed"]
_CELL = ["scenario", "n", "model", "quantity", "r"]
_SPREAD = ("se", "lower", "upper")


def in_long_form(table: "pd.DataFrame", quantities: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    places = table.groupby(["scenario", "model"]).indices
    parts = []
    for entry in quantities:
        rows = table.iloc[places.get((entry["scenario"], entry["model"]), [])]
        is_parameter = entry["column"].startswith("estimate.")
        part = rows[_FIT].assign(
            quantity=entry["quantity"],
            r=np.float64(entry["r"]),
            truth=np.float64(entry["truth"]),
            estimate=rows[entry["column"]],
        )
        for name in _SPREAD:
            part[name] = rows.get(f"{name}.{entry['quantity']}", np.nan) if is_parameter else np.nan
        parts.append(part)
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def performance(estimates: "pd.DataFrame") -> "pd.DataFrame":
    usable = ~estimates["status"].isin(UNUSABLE) & estimates["estimate"].notna()
    estimate, truth = estimates["estimate"].where(usable), estimates["truth"]
    # A parameter that is fixed, on a bound or on a ridge has no interval.
    has_interval = usable & (estimates["se"] > 0)
    covers = (estimates["lower"] <= truth) & (truth <= estimates["upper"])
    cells = estimates.assign(
        estimate=estimate,
        unusable=~usable,
        collapsed=estimates["collapsed"] & usable,
        error=estimate - truth,
        square=(estimate - truth) ** 2,
        se=estimates["se"].where(has_interval),
        covers=covers.astype(float).where(has_interval & truth.notna()),
    ).groupby(_CELL, sort=False, dropna=False)
    result = cells.agg(
        truth=("truth", "first"),
        fits=("estimate", "count"),
        failed=("unusable", "sum"),
        collapsed=("collapsed", "sum"),
        mean=("estimate", "mean"),
        median=("estimate", "median"),
        sd=("estimate", "std"),
        bias=("error", "mean"),
        bias_mcse=("error", "sem"),
        rmse=("square", "mean"),
        rmse_mcse=("square", "sem"),
        intervals=("se", "count"),
        median_se=("se", "median"),
        coverage=("covers", "mean"),
    )
    result["rmse"] **= 0.5
    result["rmse_mcse"] /= 2 * result["rmse"].where(result["rmse"] > 0, 1.0)  # The delta method.
    result["coverage_mcse"] = _binomial_error(result["coverage"], result["intervals"])
    return result.reset_index()


def wins(table: "pd.DataFrame", criterion: str) -> "pd.DataFrame":
    """A fit that is unusable cannot win, and models that tie share the win."""
    score = table[criterion].where(~table["status"].isin(UNUSABLE))
    datasets = [table[key] for key in ("scenario", "n", "replicate")]
    is_best = score == score.groupby(datasets).transform("min")
    won = is_best / is_best.groupby(datasets).transform("sum")
    cells = table.assign(
        won=won, score=score, unusable=score.isna(), collapsed=table["collapsed"] & score.notna()
    )
    result = cells.groupby(["scenario", "n", "model"], sort=False).agg(
        replicates=("won", "count"),
        failed=("unusable", "sum"),
        collapsed=("collapsed", "sum"),
        **{f"mean_{criterion}": ("score", "mean")},
        share=("won", "mean"),
    )
    result["share_mcse"] = _binomial_error(result["share"], result["replicates"])
    return result.reset_index()


def quantity_label(quantity: str, r: float) -> str:
    return quantity if math.isnan(r) else f"{quantity}({r:.10g})"


def as_text(summary: "pd.DataFrame") -> list[list[str]]:
    """The main columns as cells, with each group's labels shown once."""
    numbers = ["truth", "mean", "sd", "bias", "rmse", "coverage"]
    rows, previous = [["scenario", "n", "model", "quantity", *numbers, "collapsed"]], None
    for row in summary.itertuples():
        group = [row.scenario, str(row.n), row.model]
        values = [getattr(row, name) for name in numbers]
        rows.append(
            [
                *(group if group != previous else [""] * 3),
                quantity_label(row.quantity, row.r),
                *("-" if math.isnan(x) else f"{x:.3f}" for x in values),
                f"{row.collapsed:,}",
            ]
        )
        previous = group
    return rows


def _binomial_error(share: "pd.Series", count: "pd.Series") -> "pd.Series":
    return (share * (1 - share) / count) ** 0.5
