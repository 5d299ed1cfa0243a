"""The result of a fit."""

import dataclasses
import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from .._copulas.base import Copula
from .._copulas.families.spline import splines_in
from .._copulas.parameters import declared_parameters, named_parameters
from .._errors import InputError
from .._printing import Summarised, Summary
from .data.pseudo_observations import Ties

Status = Literal["converged", "on_bound", "not_identified", "not_converged", "failed"]


def normal_multiplier(level: float) -> float:
    """The half-width, in standard errors, of an interval with this coverage."""
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
    return NormalDist().inv_cdf((1 + level) / 2)


class Fit(Summarised):
    """What a constant fit and one with covariates have in common."""

    @property
    def converged(self: Any) -> bool:
        """Whether a maximum was reached, be it on a bound or on a ridge."""
        return self.status not in ("not_converged", "failed")

    @property
    def aic(self: Any) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self: Any) -> float:
        return math.log(max(self.n, 1)) * self.n_parameters - 2 * self.log_likelihood

    def _heading(self: Any, subject: str) -> list[str]:
        return [
            f"{subject} fitted to {self.n:,} rows: {self.status.replace('_', ' ')}",
            f"log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
        ]

    def _table(
        self: Any, kind: str, estimates: Mapping[str, float], fixed: tuple[str, ...]
    ) -> list[list[str]]:
        rows = [[kind, "estimate", "std. error", "95% interval", ""]]
        errors, intervals = self.standard_errors, self.confidence_intervals()
        marks = {
            **dict.fromkeys(self.unidentified, "not identified"),
            **dict.fromkeys(self.on_bound, "on a bound"),
            **dict.fromkeys(fixed, "fixed"),
        }
        for name, value in estimates.items():
            spread = ["-", "-"]
            if errors[name] > 0:
                spread = [f"{errors[name]:.3g}", "{:.4g} to {:.4g}".format(*intervals[name])]
            rows.append([name, f"{value:.5g}", *spread, marks.get(name, "")])
        return rows if estimates else []


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FitResult(Fit):
    """A maximum-likelihood fit. Parameters have names such as "tail.alpha" and "weight.theta".

    `covariance` is in the order of `parameters`. It is 0 for a fixed parameter, and NaN for one
    on a bound or along which the likelihood is flat. `notes` explain the status; `warnings` are
    reasons to doubt the numbers.

    For a model with a spline, `penalty` is the one that cross-validation chose. `held_out` has each
    fold's score after a search with `criterion="cv"`. `ties` is "interval" if any rows were taken
    as rectangles; each then adds the log of its mass over its area.
    """

    copula: Copula
    n: int
    log_likelihood: float
    status: Status
    covariance: Float[np.ndarray, "parameters parameters"]
    bounds: dict[str, tuple[float, float]]
    fixed: tuple[str, ...] = ()
    on_bound: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    collapsed: bool = False
    evaluations: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    penalty: float | None = None
    effective_parameters: float | None = None
    held_out: tuple[float, ...] = ()
    ties: Ties = "midrank"

    @property
    def model(self) -> str:
        """The model's name, such as "joe+frank:exponential"."""
        return self.copula.name

    @property
    def parameters(self) -> dict[str, float]:
        return self.copula.parameters

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the Hessian, for independent rows with known margins."""
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def n_parameters(self) -> float:
        """The number of parameters that were estimated. With a spline, their effective number."""
        if self.effective_parameters is not None:
            return self.effective_parameters
        return len(self.bounds) - len(self.fixed)

    def confidence_intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Wald intervals on the link scale, cut at the bounds. NaN without a standard error."""
        multiplier, values, errors = normal_multiplier(level), self.parameters, self.standard_errors
        intervals = {}
        for name, parameter in declared_parameters(self.copula).items():
            value, error = values[name], errors[name]
            if not error > 0:
                intervals[name] = (value + error, value + error)
                continue
            reach = min(multiplier * error / parameter.link_slope(value), 500.0)
            ends = parameter.from_link(parameter.to_link(value) + np.array([-reach, reach]), np)
            low, high = np.clip(ends, *self.bounds[name]).tolist()
            intervals[name] = low, high
        return intervals

    def _summary(self) -> Summary:
        heading = self._heading(self.model)
        if self.ties == "interval":
            heading[0] += ", with ties as intervals"
        if self.penalty is not None:
            size = splines_in(self.copula)[0].size
            heading.append(
                f"{size} × {size} knots with the penalty {self.penalty:.2g}: "
                f"{self.n_parameters:.1f} effective parameters in all"
            )
        rows = self._table("parameter", named_parameters(self.copula), self.fixed)
        advice = [
            f'For the class of dependence, use wc.profile_interval(result, uv, "{name}").'
            for name in self.parameters
            if "huser_wadsworth" in self.model and name.endswith("delta") and name not in self.fixed
        ]
        return heading, rows, [*self.notes, *advice, *self.warnings]
