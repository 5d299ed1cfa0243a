"""Do the 95% bands of curves and contours hold the true ones, point by point?"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

import wcjax as wc

from .support import autoregressive_sample, print_table

ROWS, PERIOD, SAMPLES, REPLICATES, POINTS = 3000, 10_000, 50, 99, 21
LOW = 0.1  # Where a lower tail starts.
MARGINS = stats.weibull_min(1.5), stats.lognorm(0.4)
CASES = {
    "gumbel, independent rows": (wc.Gumbel(2.0), 0.0),
    "gaussian, AR(1) 0.6": (wc.Gaussian(0.6), 0.6),
}
CURVES, CONTOURS = ("and", "or", "kendall"), ("iform", "isorm", "density")

Rarity = Callable[[np.ndarray], np.ndarray]


def uniform(points: np.ndarray) -> np.ndarray:
    uv = np.column_stack([margin.cdf(x) for margin, x in zip(MARGINS, points.T, strict=True)])
    return uv.clip(1e-15, 1 - 1e-15)


def true_outlines(copula: Any) -> dict[str, tuple[Rarity, float]]:
    """For each kind, a function that rises outwards, and its value on the true outline."""

    def radius(points: np.ndarray) -> np.ndarray:
        u, v = uniform(points).T
        return np.hypot(*special.ndtri([u, copula.conditional_cdf(np.column_stack([u, v]))]))

    def sparsity(points: np.ndarray) -> np.ndarray:
        margins = sum(margin.logpdf(x) for margin, x in zip(MARGINS, points.T, strict=True))
        return -margins - np.asarray(copula.logpdf(uniform(points)))

    def below(points: np.ndarray) -> np.ndarray:
        return np.asarray(copula.cdf(uniform(points)))

    p, uv = 1 / PERIOD, np.asarray(copula.sample(0, 4_000_000))
    draws = np.column_stack([margin.ppf(u) for margin, u in zip(MARGINS, uv.T, strict=True)])
    # A row beyond the Kendall curve is high in both variables.
    high = below(draws[uv.min(axis=1) > 0.99])
    return {
        "and": (lambda points: -np.asarray(copula.sf(uniform(points))), -p),
        "or": (below, 1 - p),
        "kendall": (below, np.sort(high)[-round(p * len(uv))]),
        "iform": (radius, -special.ndtri(p)),
        "isorm": (radius, math.sqrt(-2 * math.log(p))),
        "density": (sparsity, np.quantile(sparsity(draws), 1 - p)),
    }


def covered(copula: Any, lag_one: float, seed: int, truths: dict[str, Any]) -> list[np.ndarray]:
    """For each kind and point, whether the true outline passes between the band's edges, and
    whether the point is in a lower tail."""
    uv = autoregressive_sample(copula, lag_one, ROWS, seed)
    rows = np.column_stack([margin.ppf(u) for margin, u in zip(MARGINS, uv.T, strict=True)])
    joint = wc.fit_joint(rows, copula.name, tail="both")
    refits = wc.bootstrap(joint, replicates=REPLICATES, seed=seed, progress=False)
    found = []
    for kind, (rarity, level) in truths.items():
        estimate, inner, outer = (
            refits.return_curve(PERIOD, kind=kind, points=POINTS)
            if kind in CURVES
            else refits.contour(PERIOD, method=kind, per_year=1, points=POINTS)
        )
        holds = (rarity(inner.to_numpy()) <= level) & (level <= rarity(outer.to_numpy()))
        found.append(np.array([holds, uniform(estimate.to_numpy()).min(axis=1) < LOW]))
    return found


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    rows, lowest = [], 1.0
    for label, (copula, lag_one) in CASES.items():
        truths = true_outlines(copula)
        found = [covered(copula, lag_one, seed, truths) for seed in range(SAMPLES)]
        held, is_low = np.moveaxis(found, 2, 0)
        shares = 100 * held.mean(axis=2)
        pairs = zip(shares.mean(axis=0), stats.sem(shares), strict=True)
        rows.append([label, *(f"{mean:.0f} ± {error:.1f}" for mean, error in pairs)])
        each = np.rint(100 * held.mean(axis=0))
        rows.append(["at its worst point", *each.min(axis=1)])
        others = each.min(axis=1, where=is_low.mean(axis=0) < 0.5, initial=100)
        rows.append(["and outside the lower tails", *others])
        lowest = min(lowest, held.mean(axis=(0, 2)).min())
    print_table(["Covers, %", *CURVES, *CONTOURS], rows)
    if lowest < 0.88:
        raise SystemExit("Each kind of band must cover at least 88% of the time.")


if __name__ == "__main__":
    main()
