"""The paper's estimation study again: how well the likelihood, not its Hessian, is calibrated."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import wcjax as wc
from benchmarks.support import print_table, simulation_models

REPLICATES = 100


def rows(study: wc.Study, truth: wc.WeightedCopula, n: int) -> Iterator[list[Any]]:
    samples = [study.dataset(truth.name, n, replicate) for replicate in range(1, REPLICATES + 1)]

    def heights(fits: list[wc.FitResult]) -> np.ndarray:
        return np.array([fit.log_likelihood for fit in fits])

    fits = wc.fit_many(truth.name, samples)
    gain = heights(fits) - heights(wc.fit_many(truth, samples, standard_errors=False))
    print(
        f"{truth.name}, n = {n}: a start at the truth ends lower than the default starts in "
        f"{np.sum(gain > 0.01)} samples, and higher in {np.sum(gain < -0.01)}",
        file=sys.stderr,
    )
    for name, value in truth.parameters.items():
        estimates = np.array([fit.parameters[name] for fit in fits])
        low, median, high = np.quantile(estimates, [0.25, 0.5, 0.75])
        ends = np.array([fit.confidence_intervals()[name] for fit in fits])
        held = wc.fit_many(truth, samples, fixed=[name], standard_errors=False)
        wald = np.sum((ends[:, 0] <= value) & (value <= ends[:, 1]))
        ratio = np.sum(2 * (heights(fits) - heights(held)) < stats.chi2.ppf(0.95, 1))
        yield [truth.name, n, name, median, high - low, estimates.mean() - value, wald, ratio]


def main() -> None:
    study = wc.Study.from_file("paper-estimation")
    print_table(
        [
            "Model",
            "n",
            "Parameter",
            "Median",
            "IQR",
            "Bias",
            "Wald covers",
            "Likelihood ratio covers",
        ],
        (
            row
            for truth in simulation_models()
            for n in (500, 1000)
            for row in rows(study, truth, n)
        ),
    )


if __name__ == "__main__":
    main()
