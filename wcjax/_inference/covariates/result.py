"""The result of a fit with covariates."""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..._copulas.base import Copula
from ..._copulas.inputs import as_points
from ..._copulas.parameters import declared_parameters, with_values
from ..._errors import InputError, warn
from ..._printing import Summary
from ..diagnosis import too_strong
from ..likelihood.parameter_vector import layout_of
from ..result import Fit, FitResult, Status, normal_multiplier
from .likelihood import CovariateLikelihood
from .predictors import INTERCEPT, Effects, coefficient_names, design_of_links, predictor
from .terms import Columns, Covariate, aligned_with, encode


@dataclasses.dataclass(frozen=True)
class LikelihoodRatioTest:
    """Twice the gain in log-likelihood, and its p-value."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


class LinkEstimates(NamedTuple):
    """A fit's coefficients, all on the link scale."""

    covariates: tuple[Covariate, ...]
    values: Float[np.ndarray, " coefficients"]
    covariance: Float[np.ndarray, "coefficients coefficients"]  # What is on a bound is known.
    # If that is a jackknife's over so many blocks, the covariance that the Hessian gave.
    hessian: Float[np.ndarray, "coefficients coefficients"] | None = None
    blocks: int = 0


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CovariateFit(Fit):
    """A maximum-likelihood fit whose parameters depend on covariates.

    A coefficient such as "weight.theta:year" is on its parameter's link scale. A parameter without
    effects keeps its own name and scale. `covariance` is in the order of `coefficients`, and
    `constant` is the fit of the same model with no effects.
    """

    constant: FitResult
    effects: Effects
    log_likelihood: float
    status: Status
    on_bound: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _estimates: LinkEstimates
    _columns: Columns | None = None  # The fitted rows' covariates, which are not saved.

    @property
    def model(self) -> str:
        return self.constant.model

    @property
    def n(self) -> int:
        return self.constant.n

    @property
    def n_parameters(self) -> int:
        """The number of coefficients that were estimated, not held fixed."""
        return len(self._estimates.values) - len(self.constant.fixed)

    @property
    def coefficients(self) -> dict[str, float]:
        return {
            n: self._shown(n, link)
            for n, link in zip(self._names, self._estimates.values, strict=True)
        }

    @property
    def covariance(self) -> Float[np.ndarray, "coefficients coefficients"]:
        declared = declared_parameters(self.constant.copula)
        slopes = [
            declared[n].link_slope(v) if n in declared else 1.0
            for n, v in self.coefficients.items()
        ]
        return self._link_covariance * np.outer(slopes, slopes)

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the Hessian or, in a joint model, from a jackknife that also refits the margins."""
        return dict(zip(self._names, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    def confidence_intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Wald intervals on the link scale. NaN without a standard error."""
        reaches = normal_multiplier(level) * np.sqrt(np.diag(self._link_covariance))
        return {
            name: (self._shown(name, link - reach), self._shown(name, link + reach))
            for name, link, reach in zip(self._names, self._estimates.values, reaches, strict=True)
        }

    def likelihood_ratio_test(self, against: "CovariateFit | None" = None) -> LikelihoodRatioTest:
        """Test all the effects, or just those that a smaller fit to the same data lacks.

        In a joint model the test allows for estimated margins and serial dependence.
        """
        from scipy.special import chdtrc, fdtrc

        smaller = self.constant if against is None else self._nested(against)
        gain = self.log_likelihood - smaller.log_likelihood
        if against is not None and gain < -0.1:
            raise InputError(
                f"The smaller fit has a log-likelihood higher by {-gain:.2f}, so this one missed "
                "its highest peak. Fit it again with more starts."
            )
        statistic, freedom = max(2 * gain, 0.0), round(self.n_parameters - smaller.n_parameters)
        if not (ratios := self._variance_ratios(getattr(smaller, "_names", []))).size:
            return LikelihoodRatioTest(statistic, freedom, float(chdtrc(freedom, statistic)))
        # The statistic is then a weighted sum of χ² variables (Rao and Scott 1984).
        shape = ratios.sum() ** 2 / np.sum(ratios**2)
        p_value = fdtrc(shape, shape * (self._estimates.blocks - 2), statistic / ratios.sum())
        return LikelihoodRatioTest(statistic, freedom, float(p_value))

    def _variance_ratios(self, untested: list[str]) -> np.ndarray:
        """The eigenvalues of the tested effects' jackknife covariance over the Hessian's."""
        if (hessian := self._estimates.hessian) is None:
            return np.zeros(0)
        is_effect = [":" in name and INTERCEPT not in name for name in self._names]
        is_tested = is_effect & ~np.isin(self._names, untested)
        jackknife, has_variance = self._estimates.covariance, np.diag(hessian) > 0
        block = np.ix_(is_tested & has_variance, is_tested & has_variance)
        ratios = np.linalg.eigvals(np.linalg.pinv(hessian[block], 1e-12) @ jackknife[block]).real
        ratios = ratios[ratios > 1e-9]
        # An effect with no variance of its own, as on a bound, gets the worst of the others'.
        inflations = np.diag(jackknife)[has_variance] / np.diag(hessian)[has_variance]
        missing = np.count_nonzero(is_tested) - len(ratios)
        return np.append(ratios, np.full(missing, inflations.max(initial=1.0)))

    def parameters_at(self, covariates: Any) -> dict[str, Float[np.ndarray, " rows"]]:
        """The copula's parameters for each row of a table of covariates."""
        return self._parameters(self._predictors(covariates) @ self._estimates.values)

    def copula_at(self, covariates: Any) -> Copula:
        """The copula at one value of each covariate, as in `copula_at({"year": 2020})`."""
        links = self._predictors(covariates) @ self._estimates.values
        if len(links) != 1:
            raise InputError(
                f"copula_at takes one value of each covariate; got {len(links):,}. "
                "parameters_at takes a whole table."
            )
        return self._copula(links[0])

    def logpdf(self, uv: Any, covariates: Any) -> Float[np.ndarray, " n"]:
        """The log-density of each row under the copula at that row's covariates."""
        covariates = aligned_with(uv, covariates)
        points = np.asarray(as_points(uv)).reshape(-1, 2)
        links = self._predictors(covariates, len(points)) @ self._estimates.values
        self._parameters(links)
        design, anchors = design_of_links(links, [bool(own) for own in self._all_effects.values()])
        likelihood = CovariateLikelihood(layout_of(self.constant.copula), design, points)
        values, doubt = likelihood.settled_rows(anchors)
        if doubt:
            warn(too_strong(doubt))
        return values

    @property
    def _names(self) -> list[str]:
        names = coefficient_names(self._all_effects, self._estimates.covariates)
        return list(itertools.chain.from_iterable(names.values()))

    @property
    def _link_covariance(self) -> Float[np.ndarray, "coefficients coefficients"]:
        held = np.isin(self._names, self.on_bound)
        return np.where(held[:, None] | held, np.nan, self._estimates.covariance)

    @property
    def _all_effects(self) -> Effects:
        return {name: self.effects.get(name, ()) for name in self.constant.parameters}

    def _shown(self, name: str, link: float) -> float:
        """A coefficient as it is; a constant parameter on its own scale, and within its bounds."""
        parameter = declared_parameters(self.constant.copula).get(name)
        if parameter is None or math.isnan(link):
            return float(link)
        low, high = self.constant.bounds[name]
        if link < parameter.to_link(low) + 1e-8:
            return low
        return (
            high if link > parameter.to_link(high) - 1e-8 else float(parameter.from_link(link, np))
        )

    def _predictors(
        self, table: Any, rows: int | None = None
    ) -> Float[np.ndarray, "rows parameters coefficients"]:
        """For each row, the map from coefficients to links."""
        columns = encode(self._estimates.covariates, aligned_with(None, table), rows)
        for c in self._estimates.covariates:
            slack = 0.01 * (c.high - c.low)
            outside = (columns[c.name] < c.low - slack) | (columns[c.name] > c.high + slack)
            if not c.levels and outside.any():
                warn(
                    f"{c.name} = {columns[c.name][outside][0]:g} is outside the fitted range, "
                    f"{c.low:g} to {c.high:g}, so this is an extrapolation."
                )
        parts = [predictor(own, columns) for own in self._all_effects.values()]
        owner = np.repeat(range(len(parts)), [part.shape[1] for part in parts])
        return np.hstack(parts)[:, None, :] * np.eye(len(parts))[:, owner]

    def _parameters(self, links: np.ndarray) -> dict[str, np.ndarray]:
        values = {}
        for (name, parameter), link in zip(
            declared_parameters(self.constant.copula).items(), links.T, strict=True
        ):
            with np.errstate(over="ignore"):
                values[name] = parameter.from_link(link, np)
            for extreme in (values[name].min(), values[name].max()):
                if not parameter.allows(extreme):
                    raise InputError(
                        f"At these covariates {name} reaches {extreme:g}, outside its range "
                        f"{parameter.describe_range()}. Check their units."
                    )
        return values

    def _copula(self, links: Float[np.ndarray, " parameters"]) -> Copula:
        values = list(self._parameters(links).values())
        return with_values(self.constant.copula, jax.device_put(values))

    def _nested(self, other: Any) -> Any:
        base, effects = getattr(other, "constant", other), getattr(other, "effects", {})
        own = self.constant
        if not (
            isinstance(base, FitResult)
            and (base.model, base.n, base.bounds) == (own.model, own.n, own.bounds)
            # Fits to the same data share their constant model's peak.
            and abs(base.log_likelihood - own.log_likelihood) < 0.1
            and all(set(c) <= set(self.effects.get(name, ())) for name, c in effects.items())
            and (
                base is other or set(other._estimates.covariates) <= set(self._estimates.covariates)
            )
            and other.n_parameters < self.n_parameters
        ):
            raise InputError(
                "against must be a fit of the same model, with the same data and bounds, that has "
                "some but not all of these effects."
            )
        return other

    def _summary(self) -> Summary:
        test = self.likelihood_ratio_test()
        heading = self._heading(f"{self.model} with covariates,")
        heading.append(
            f"against the constant model: likelihood ratio {test.statistic:.2f} on "
            f"{test.degrees_of_freedom} d.f., p = {test.p_value:.2g}"
        )
        if blocks := self._estimates.blocks:
            heading.append(f"errors and test from a jackknife over {blocks} blocks of rows")
        rows = self._table("coefficient", self.coefficients, self.constant.fixed)
        declared = declared_parameters(self.constant.copula)
        scales = ", ".join(_link_formula(name, declared[name]) for name in self.effects)
        return heading, rows, [f"The effects act on {scales}.", *self.notes, *self.warnings]


def link_estimates(fit: CovariateFit) -> LinkEstimates:
    return fit._estimates


def covariate_fit(estimates: LinkEstimates, **verdict: Any) -> CovariateFit:
    """A fit without its rows, from `link_estimates` and its public fields."""
    return CovariateFit(_estimates=estimates, **verdict)


def _link_formula(name: str, parameter: Any) -> str:
    low, high = parameter.low, parameter.high
    above = name if low == 0 else f"{name} {'-' if low > 0 else '+'} {abs(low):g}"
    if math.isinf(high):
        return name if math.isinf(low) else f"log({above})"
    below = f"({high:g} - {name})"
    return (
        f"-log{below}"
        if math.isinf(low)
        else f"log({above if low == 0 else f'({above})'} / {below})"
    )
