"""Rare levels, forms that do not fit, spurious harmonics and dry seasons, from known models."""

import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, signal, special, stats

import wcjax as wc
from benchmarks.recorded import median_with_error
from benchmarks.support import fit_plainly, percent, print_table

SEEDS = range(7000, 7200)
FEW = SEEDS[:100]
DAYS = pd.date_range("2010", "2019-12-31")
CENTURY = 1 / 36525

Row = list[str]


def normals(generator: np.random.Generator, n: int, lag_one: float) -> np.ndarray:
    noise = generator.normal(size=n + 2000)
    return signal.lfilter([np.sqrt(1 - lag_one**2)], [1, -lag_one], noise)[2000:]


def normal_pair(generator: np.random.Generator, n: int, lag_one: float, rho: Any = 0.5) -> Any:
    first, second = (normals(generator, n, lag_one) for _ in range(2))
    return np.array([first, rho * first + np.sqrt(1 - rho**2) * second])


def exponentials(generator: np.random.Generator, n: int, lag_one: float = 0.0) -> np.ndarray:
    return -special.log_ndtr(-normal_pair(generator, n, lag_one))


def fitted(values: Any, dates: Any = None, **options: Any) -> wc.JointModel:
    return fit_plainly(pd.DataFrame(values.T, dates, ["x", "y"]), "gaussian", **options)


def ratio_row(label: str, ratios: Any) -> Row:
    low, high = np.quantile(ratios, [0.05, 0.95])
    return [label, median_with_error(np.array(ratios)), f"{low:.2g} to {high:.2g}"]


def level_rows() -> Iterator[Row]:
    """The chance of a value whose true chance at the first level is 0.015."""

    def ratio(seed: int, counts: list[int], scales: Callable[[Any], Any]) -> float:
        generator = np.random.default_rng(seed)
        level = generator.permutation(np.repeat(range(len(counts)), counts))
        scale = np.asarray(scales(generator), float)
        values = exponentials(generator, len(level)) * scale[level]
        joint = fitted(values, covariates={"site": level.astype(str)})
        return joint.at({"site": "0"}).probability(f"x>{-np.log(0.015) * scale[0]}") / 0.015

    cases: dict[str, Any] = {
        "A level with 3 of 2,000 rows and no effect": ([3, 1997], lambda _: [1, 1]),
        "One with 20 rows, and 5 times the scale": ([20, 1980], lambda _: [5, 1]),
        "One with 60 rows, and 1.5 times the scale": ([60, 1940], lambda _: [1.5, 1]),
        "40 levels of 50 rows, with no effect": ([50] * 40, lambda _: [1] * 40),
        "The same, with scales that differ by 30%": ([50] * 40, lambda g: g.lognormal(0, 0.3, 40)),
    }
    for label, case in cases.items():
        yield ratio_row(label, [ratio(seed, *case) for seed in FEW])


def remedy_in(warnings: Any) -> str | None:
    return next((text for text in warnings if "not the straight line" in text), None)


def remedied(text: str, z: np.ndarray) -> dict[str, Any]:
    """The covariates that a warning asks for."""
    (words,) = re.findall(r"(?:with the factor|with|Add the covariate) (\S.*), which fits", text)
    column = eval(words, {"pd": pd, "z": pd.Series(z), **vars(np)})
    return {"z": z, "added": column} if "Add the" in text else {"z": column}


def form_rows(rates: list[Row]) -> Iterator[Row]:
    """A log-normal covariate, with the scale 1 + 0.3 log(1 + z)."""
    given, followed, warned = [], [], []
    for seed in FEW:
        generator = np.random.default_rng(seed)
        z = generator.lognormal(size=len(DAYS))
        scale = 1 + 0.3 * np.log1p(z)
        values = exponentials(generator, len(z)) * scale
        truth = optimize.brentq(lambda x, s=scale: np.exp(-x / s).mean() - CENTURY, 1, 100)
        joint = fitted(values, covariates={"z": z})
        given.append(joint.margins["x"].isf(CENTURY) / truth)
        warned.append((text := remedy_in(joint.warnings)) is not None)
        joint = fitted(values, covariates=remedied(text, z)) if text else joint
        followed.append(joint.margins["x"].isf(CENTURY) / truth)
    rates.append(["Warned of that covariate's form", percent(warned)])
    silent = (np.array(given) > 1.3) & ~np.array(warned)
    rates.append(["Not warned, with the level over 1.3 times too high", percent(silent)])
    yield ratio_row("The 100-year level, with a log-normal covariate that acts by its log", given)
    yield ratio_row("The same, after doing as any warning says", followed)


def dry_rows() -> Iterator[Row]:
    """Rain on half of the days, but never from June to September."""
    chance, found = np.where(DAYS.month.isin([6, 7, 8, 9]), 0, 0.5), []

    def sf(x: float) -> float:
        return stats.gamma.sf((x + 0.05) / 8, 0.8)

    level = 8 * stats.gamma.isf(1 / 3652 / chance.mean(), 0.8)
    for seed in FEW:
        wind, score = normal_pair(np.random.default_rng(seed), len(DAYS), 0.4)
        rain = 8 * stats.gamma.isf(np.minimum(special.ndtr(-score) / (chance + 1e-300), 1), 0.8)
        joint = fitted(np.array([rain.round(1), wind]), DAYS, season=True)
        found.append(
            [
                joint.probability("x>20") / (chance.mean() * sf(20)),
                joint.margins["x"].isf(1 / 3652) / level,
                joint.at("2015-01-31").probability("x>20") / (0.5 * sf(20)),
                joint.at("2015-07-31").probability("x>0"),
            ]
        )
    labels = [
        "Four dry months: the chance of 20 mm, over the year",
        "The 10-year level",
        "The chance of 20 mm, in the middle of the wet season",
        "The chance of any rain in the middle of the dry one (not a ratio)",
    ]
    yield from map(ratio_row, labels, np.transpose(found))


def harmonic_rows() -> Iterator[Row]:
    def kept(seed: int, years: int, lag_one: float, second: float) -> int:
        dates = DAYS[: int(365.25 * years)]
        angle = 2 * np.pi * np.arange(len(dates)) / 365.25
        values = normal_pair(np.random.default_rng(seed), len(dates), lag_one)
        joint = fitted(values + np.cos(angle) + second * np.sin(2 * angle), dates, season=True)
        return max(joint.margins["x"]._shift.sizes) // 2

    for years, lag_one, second in [(3, 0.9, 0), (1, 0.9, 0), (3, 0.99, 0), (10, 0.9, 0.5)]:
        true = 2 if second else 1
        yield [
            f"Kept just the true harmonics ({true}), in {years} years of AR(1) {lag_one}",
            percent([kept(seed, years, lag_one, second) == true for seed in FEW]),
        ]


def false_alarm_rows(missed: list[str]) -> Iterator[Row]:
    """The variables and the covariate are each an AR(1) with 0.9."""
    truths: dict[str, Any] = {
        "a normal covariate that multiplies the scale": lambda z, e: (z, e * np.exp(0.3 * z)),
        "a log-normal one with no effect": lambda z, e: (np.exp(z), e),
        "a log-normal one that adds to the level": lambda z, e: (
            np.exp(z),
            special.ndtri(np.exp(-e)) + 0.2 * np.exp(z),
        ),
    }

    def is_warned(seed: int, truth: Any) -> bool:
        generator = np.random.default_rng(seed)
        z, values = truth(
            normals(generator, len(DAYS), 0.9), exponentials(generator, len(DAYS), 0.9)
        )
        return any("'z'" in text for text in fitted(values, covariates={"z": z}).warnings)

    for label, truth in truths.items():
        found = [is_warned(seed, truth) for seed in SEEDS]
        if np.mean(found) > 0.05:
            missed.append(label)
        yield [f"Warned falsely, of {label}", percent(found)]


def effect_rows() -> Iterator[Row]:
    def is_warned(seed: int, link: Any) -> bool:
        generator = np.random.default_rng(seed)
        z = normals(generator, len(DAYS), 0.9)
        uv = special.ndtr(normal_pair(generator, len(z), 0.9, np.tanh(link(z)))).T
        return bool(remedy_in(wc.fit_covariates("gaussian", uv, {"z": z}, {"rho": "z"}).warnings))

    for label, link in {
        "Warned falsely, of a straight effect on the copula": lambda z: 0.5 + 0.2 * z,
        "Warned of a U-shaped one": lambda z: 0.3 + 0.2 * z**2,
    }.items():
        yield [label, percent([is_warned(seed, link) for seed in FEW])]


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    rates: list[Row] = []
    missed: list[str] = []
    ratios = [*level_rows(), *form_rows(rates), *dry_rows()]
    print_table(["Fitted ÷ true", "Median", "5% to 95%"], ratios)
    rates += [*false_alarm_rows(missed), *effect_rows(), *harmonic_rows()]
    print_table(["Of the samples", "%"], rates)
    if missed:
        raise SystemExit("False warnings of " + "; ".join(missed))


if __name__ == "__main__":
    main()
