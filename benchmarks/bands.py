"""Do 95% bands hold the true curves and contours, point by point, and the true design events?"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

import wcjax as wc
from benchmarks.support import autoregressive_sample, fit_plainly, print_table

ROWS, PERIOD, SAMPLES, REPLICATES, POINTS = 3000, 10_000, 50, 99, 21
LOW = 0.1  # Where a lower tail starts.
MARGINS = stats.weibull_min(1.5), stats.lognorm(0.4)
CASES = {
    "gumbel, independent rows": (wc.Gumbel(2.0), 0.0, MARGINS),
    "gaussian, AR(1) 0.6": (wc.Gaussian(0.6), 0.6, MARGINS),
    # As in a drought, the first variable has little room ahead of it and much behind.
    "gumbel, bounded": (wc.Gumbel(1.5), 0.0, (stats.weibull_max(2.0), stats.norm())),
}
CURVES, CONTOURS = ("and", "or", "kendall"), ("iform", "isorm", "density")

Rarity = Callable[[np.ndarray], np.ndarray]
Margins = tuple[Any, Any]


def uniform(points: np.ndarray, margins: Margins) -> np.ndarray:
    uv = np.column_stack([margin.cdf(x) for margin, x in zip(margins, points.T, strict=True)])
    return uv.clip(1e-15, 1 - 1e-15)


def in_units(uv: np.ndarray, margins: Margins) -> np.ndarray:
    return np.column_stack([margin.ppf(u) for margin, u in zip(margins, uv.T, strict=True)])


def true_outlines(copula: Any, margins: Margins) -> dict[str, tuple[Rarity, float]]:
    """For each kind, a function that rises outwards, and its value on the true outline."""

    def radius(points: np.ndarray) -> np.ndarray:
        u, v = uniform(points, margins).T
        return np.hypot(*special.ndtri([u, copula.conditional_cdf(np.column_stack([u, v]))]))

    def sparsity(points: np.ndarray) -> np.ndarray:
        alone = sum(margin.logpdf(x) for margin, x in zip(margins, points.T, strict=True))
        return -alone - np.asarray(copula.logpdf(uniform(points, margins)))

    def below(points: np.ndarray) -> np.ndarray:
        return np.asarray(copula.cdf(uniform(points, margins)))

    p, uv = 1 / PERIOD, np.asarray(copula.sample(0, 4_000_000))
    draws = in_units(uv, margins)
    # A row beyond the Kendall curve is high in both variables.
    high = below(draws[uv.min(axis=1) > 0.99])
    return {
        "and": (lambda points: -np.asarray(copula.sf(uniform(points, margins))), -p),
        "or": (below, 1 - p),
        "kendall": (below, np.sort(high)[-round(p * len(uv))]),
        "iform": (radius, -special.ndtri(p)),
        "isorm": (radius, math.sqrt(-2 * math.log(p))),
        "density": (sparsity, np.quantile(sparsity(draws), 1 - p)),
    }


def true_events(copula: Any, margins: Margins) -> np.ndarray:
    """The design event of each kind of curve, under the true copula and margins."""
    rows = in_units(np.asarray(copula.sample(0, 200)), margins)
    joint = wc.fit_joint(rows, copula, margins=list(margins), fixed=list(copula.parameters))
    return np.array([event_of(joint.return_curve(PERIOD, kind=kind)) for kind in CURVES])


def event_of(curve: Any) -> list[float]:
    return list(curve.attrs["design_event"].values())


def bands_of(copula: Any, lag_one: float, margins: Margins, seed: int) -> list[Any]:
    rows = in_units(autoregressive_sample(copula, lag_one, ROWS, seed), margins)
    joint = fit_plainly(rows, copula.name, tail="both")
    refits = wc.bootstrap(joint, replicates=REPLICATES, seed=seed, progress=False)
    return [
        *(refits.return_curve(PERIOD, kind=kind, points=POINTS) for kind in CURVES),
        *(refits.contour(PERIOD, method=own, per_year=1, points=POINTS) for own in CONTOURS),
    ]


def covered(band: Any, rarity: Rarity, level: float, margins: Margins) -> list[np.ndarray]:
    """For each point, whether the true outline passes between the band's edges, and whether the
    point is in a lower tail."""
    estimate, inner, outer = (own.to_numpy() for own in band)
    holds = (rarity(inner) <= level) & (level <= rarity(outer))
    return [holds, uniform(estimate, margins).min(axis=1) < LOW]


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    rows, lowest = [], 1.0
    for label, (copula, lag_one, margins) in CASES.items():
        truths, events = true_outlines(copula, margins).values(), true_events(copula, margins)
        samples = [bands_of(copula, lag_one, margins, seed) for seed in range(SAMPLES)]
        found = [
            [covered(band, *truth, margins) for band, truth in zip(own, truths, strict=True)]
            for own in samples
        ]
        held, is_low = np.moveaxis(found, 2, 0)
        shares = 100 * held.mean(axis=2)
        pairs = zip(shares.mean(axis=0), stats.sem(shares), strict=True)
        rows.append([label, *(f"{mean:.0f} ± {error:.1f}" for mean, error in pairs)])
        each = np.rint(100 * held.mean(axis=0))
        rows.append(["at its worst point", *each.min(axis=1)])
        others = each.min(axis=1, where=is_low.mean(axis=0) < 0.5, initial=100)
        rows.append(["and outside the lower tails", *others])
        ends = [[list(map(event_of, band)) for band in own[: len(CURVES)]] for own in samples]
        _, inner, outer = np.moveaxis(ends, 2, 0)
        inside = ((inner <= events) & (events <= outer)).mean(axis=0)
        both = (f"{x:.0f}, {y:.0f}" for x, y in 100 * inside)
        rows.append(["the design event's x, y", *both, *[""] * len(CONTOURS)])
        lowest = min(lowest, held.mean(axis=(0, 2)).min(), inside.mean())
    print_table(["Covers, %", *CURVES, *CONTOURS], rows)
    if lowest < 0.88:
        raise SystemExit("Each kind of band must cover at least 88% of the time.")


if __name__ == "__main__":
    main()
