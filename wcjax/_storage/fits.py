"""Fits and rankings as plain JSON values, and back."""

from typing import get_args

import numpy as np

from .._arrays import Floats
from .._copulas.base import Copula
from .._copulas.families.spline import splines_in
from .._copulas.parameters import declared_parameters
from .._errors import InputError
from .._inference.covariates.predictors import coefficient_names
from .._inference.covariates.result import (
    CovariateFit,
    LinkEstimates,
    covariate_fit,
    link_estimates,
)
from .._inference.covariates.terms import Covariate
from .._inference.cross_validation import FOLDS
from .._inference.data.pseudo_observations import checked_ties
from .._inference.result import FitResult, Status
from .._inference.selection.ranking import Criterion, Ranking
from .fields import Description, field, finite_or_none, number, numbers, picked, texts
from .parts import describe_component, rebuild_copula

_REMARKS = ("on_bound", "unidentified", "notes", "warnings")
_FIT_KEYS = (
    *("n", "log_likelihood", "status", "covariance", "bounds", "fixed", "on_bound"),
    *("unidentified", "collapsed", "evaluations", "notes", "warnings"),
    *("penalty", "effective_parameters", "held_out", "ties"),
)
COVARIATE_KEYS = ("name", "levels", "low", "high", "mean")


def describe_fit(fit: FitResult) -> Description:
    return {"copula": describe_component(fit.copula), **picked(fit, _FIT_KEYS)}


def rebuild_fit(description: Description) -> FitResult:
    failed = field(description, "status", str) == "failed"
    copula = rebuild_copula(field(description, "copula", dict), without_values=failed)
    names = list(declared_parameters(copula))
    verdict = _verdict(description, names)
    limits, fixed = field(description, "bounds", dict), texts(description, "fixed")
    if set(limits) != set(names) or set(fixed) - set(names):
        raise InputError(f"Its parameters' names are not those of {copula.name}.")
    bounds = {name: tuple(numbers(limits, name, (2,)).tolist()) for name in names}
    if any(low > high for low, high in bounds.values()):
        raise InputError("It has a lower bound above an upper one.")
    if field(description, "n", int) < 1 - failed:
        raise InputError("It has no rows.")
    return FitResult(
        copula=copula,
        n=description["n"],
        covariance=_covariance(description, "covariance", len(names)),
        bounds=bounds,
        fixed=fixed,
        collapsed=field(description, "collapsed", bool),
        evaluations=field(description, "evaluations", int),
        **verdict,
        **_additions(description, copula, failed),
    )


def _additions(description: Description, copula: Copula, failed: bool) -> Description:
    """What version 1 lacks."""
    found: Description = {"ties": checked_ties(description.get("ties", "midrank"))}
    if description.get("held_out"):
        found["held_out"] = tuple(numbers(description, "held_out", (FOLDS,)).tolist())
    if splines_in(copula) and not failed:
        found |= {key: number(description, key) for key in ("penalty", "effective_parameters")}
        if found["penalty"] <= 0 or found["effective_parameters"] < 0:
            raise InputError("Its spline's penalty and effective parameters must be positive.")
    return found


def _verdict(description: Description, names: list[str]) -> Description:
    """What every fit records of its outcome. `names` are those of its estimates."""
    if (status := field(description, "status", str)) not in get_args(Status):
        raise InputError(f"No fit has the status {status!r}.")
    remarks = {key: texts(description, key) for key in _REMARKS}
    if {*remarks["on_bound"], *remarks["unidentified"]} - set(names):
        raise InputError("It marks names that are not those of its estimates.")
    if status == "failed" and not remarks["warnings"]:
        raise InputError("A failed fit lacks its reason.")
    height = float(numbers(description, "log_likelihood", (), gaps=status == "failed"))
    return {"status": status, "log_likelihood": height, **remarks}


def _covariance(description: Description, key: str, size: int) -> Floats:
    covariance = numbers(description, key, (size, size), gaps=True)
    if (np.diag(covariance) < 0).any():
        raise InputError("It has a negative variance.")
    return covariance


def describe_covariate_fit(fit: CovariateFit) -> Description:
    covariates, values, covariance, hessian, blocks = link_estimates(fit)
    return {
        "constant": describe_fit(fit.constant),
        **picked(fit, ["effects"]),
        "covariates": [picked(covariate, COVARIATE_KEYS) for covariate in covariates],
        "link_coefficients": dict(zip(fit.coefficients, values.tolist(), strict=True)),
        "link_covariance": finite_or_none(covariance),
        **(
            {}
            if hessian is None
            else {"hessian_covariance": finite_or_none(hessian), "blocks": blocks}
        ),
        **picked(fit, ("log_likelihood", "status", *_REMARKS)),
    }


def rebuild_covariate_fit(description: Description) -> CovariateFit:
    constant = rebuild_fit(field(description, "constant", dict))
    covariates = tuple(map(rebuild_covariate, field(description, "covariates", list)))
    stored = field(description, "effects", dict)
    effects = {name: texts(stored, name) for name in constant.parameters if name in stored}
    used = sorted({column for own in effects.values() for column in own})
    if len(effects) != len(stored) or not used or used != sorted(c.name for c in covariates):
        raise InputError("Its effects do not match its parameters and covariates.")
    every_effect = {name: effects.get(name, ()) for name in constant.parameters}
    names = [name for own in coefficient_names(every_effect, covariates).values() for name in own]
    links, verdict = field(description, "link_coefficients", dict), _verdict(description, names)
    if sorted(links) != sorted(names):
        raise InputError("Its coefficients' names are not those of its effects.")
    if "failed" in (verdict["status"], constant.status):
        raise InputError("No fit with covariates has the status 'failed'.")
    values = np.array([number(links, name) for name in names])
    covariance = _covariance(description, "link_covariance", len(names))
    estimates = LinkEstimates(covariates, values, covariance)
    if "blocks" in description:
        hessian, blocks = (
            _covariance(description, "hessian_covariance", len(names)),
            field(description, "blocks", int),
        )
        estimates = estimates._replace(hessian=hessian, blocks=max(blocks, 3))
    return covariate_fit(estimates, constant=constant, effects=effects, **verdict)


def rebuild_covariate(description: Description) -> Covariate:
    name, levels = field(description, "name", str), texts(description, "levels")
    low, high, mean = (number(description, key) for key in ("low", "high", "mean"))
    if len(levels) == 1 or len(set(levels)) < len(levels) or low > high:
        raise InputError(f"Its covariate {name!r} has neither distinct levels nor a range.")
    return Covariate(name, levels, low, high, mean)


def describe_ranking(ranking: Ranking) -> Description:
    return {"criterion": ranking.criterion, "fits": list(map(describe_fit, ranking))}


def rebuild_ranking(description: Description) -> Ranking:
    fits = tuple(map(rebuild_fit, field(description, "fits", list)))
    if (criterion := field(description, "criterion", str)) not in get_args(Criterion) or not fits:
        raise InputError("A ranking needs fits, and the criterion 'cv', 'aic' or 'bic'.")
    return Ranking(fits=fits, criterion=criterion)
