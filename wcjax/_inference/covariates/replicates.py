"""A fit with covariates, taken to other data that have the same rows' covariates."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np

from ..._arrays import Floats
from ..data.samples import Sample
from ..diagnosis import has_converged
from ..likelihood.constant import Resolution
from ..optimise.loop import terms_within
from ..optimise.multistart import search
from ..problem import problem_of
from .likelihood import CovariateLikelihood
from .predictors import make_design, predictor
from .result import CovariateFit

Table = Mapping[str, Floats]  # Of numbers only.


def links_at(fit: CovariateFit, table: Table, coefficients: Floats | None = None) -> Floats:
    """Each row's links, with no check on its range. `coefficients` may be a stack of others."""
    columns = {name: column[:, None] for name, column in table.items()}
    parts = [predictor(own, columns) for own in fit._all_effects.values()]
    values = fit._estimates.values if coefficients is None else coefficients
    split = np.split(values, np.cumsum([part.shape[1] for part in parts])[:-1], axis=-1)
    return np.stack([own @ part.T for part, own in zip(parts, split, strict=True)], axis=-1)


def with_coefficients(fit: CovariateFit, values: Floats) -> CovariateFit:
    """The fit with other coefficients, on the link scale, and nothing else changed."""
    return dataclasses.replace(fit, _estimates=fit._estimates._replace(values=values))


class Replicator:
    """`table` has the covariates of the rows that `fit` was fitted to."""

    def __init__(self, fit: CovariateFit, table: Table) -> None:
        covariates, self.fit, self.problem = (
            fit._estimates.covariates,
            fit,
            problem_of(fit.constant),
        )
        columns = {own.name: table[own.name][:, None] for own in covariates}
        self.design = make_design(fit._all_effects, covariates, columns)
        self.anchors = np.linalg.solve(self.design.to_coefficients, fit._estimates.values)

    def _likelihood(self, sample: Sample, rows: np.ndarray) -> CovariateLikelihood:
        design = dataclasses.replace(self.design, group=self.design.group[rows])
        return CovariateLikelihood(self.problem.layout, design, sample)

    def refit(self, sample: Sample, rows: np.ndarray) -> CovariateFit | str:
        """The fit with new coefficients and nothing else changed, or why there are none."""
        terms = terms_within(self.design.box(self.problem))
        (peak,) = search(self._likelihood(sample, rows), terms, [[self.anchors]])
        if not (np.isfinite(peak.ascent.height) and has_converged(peak)):
            return "The fit of the effects did not converge."
        return with_coefficients(self.fit, self.design.to_coefficients @ peak.ascent.links)

    def jackknifed(self, remainders: Iterable[tuple[Sample, np.ndarray]]) -> CovariateFit:
        """The fit, with the covariance of its Newton steps as each block of rows is left out."""
        estimates, to_coefficients = self.fit._estimates, self.design.to_coefficients
        gradients = np.array(
            [self._likelihood(*own).sums(self.anchors, Resolution(1))[1:, 0] for own in remainders]
        )
        steps = np.nan_to_num(estimates.covariance) @ np.linalg.solve(
            to_coefficients.T, gradients.T
        )
        covariance = len(gradients) * np.atleast_2d(np.cov(steps)) + 0 * estimates.covariance
        robust = estimates._replace(
            covariance=covariance, hessian=estimates.covariance, blocks=len(gradients)
        )
        return dataclasses.replace(self.fit, _estimates=robust)
