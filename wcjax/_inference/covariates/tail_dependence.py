"""How χ(r) changes with the covariates."""

from typing import Any

import numpy as np

from .result import CovariateFit

_STEP = 1e-4


def logit_chi(
    fit: CovariateFit, table: Any, r: np.ndarray, with_errors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """logit χ(r) for each row, and its delta-method error. What is on a bound is known."""

    def at(links: np.ndarray) -> np.ndarray:
        chi = np.clip(fit._copula(links).chi(r), 1e-300, 1 - 1e-16)
        return np.log(chi) - np.log1p(-chi)

    values, errors = [], []
    for predictor in fit._predictors(table):
        links = predictor @ fit._estimates.values
        values.append(at(links))
        steps = _STEP * np.eye(len(links))
        slopes = np.array(
            [at(links + step) - values[-1] if with_errors else 0 * r for step in steps]
        )
        spread = predictor.T @ slopes / _STEP
        errors.append(
            np.sqrt(np.abs(np.sum(spread * (fit._estimates.covariance @ spread), axis=0)))
        )
    return np.array(values), np.array(errors)
