"""A fit with covariates as plain JSON values and back, apart from its constant model."""

from typing import get_args

import numpy as np

from .._errors import InputError
from .._inference.covariates import CovariateFit
from .._inference.covariates.columns import Covariate
from .._inference.covariates.design import coefficient_names
from .._inference.results import FitResult, Status
from .descriptions import Description, field, finite_or_none, numbers, texts

_TEXTS = ("on_bound", "unidentified", "notes", "warnings")
_COVARIATE_KEYS = ("name", "levels", "low", "high", "mean")


def describe_effects(fit: CovariateFit) -> Description:
    return finite_or_none(
        {
            "effects": fit.effects,
            "covariates": [
                {key: getattr(covariate, key) for key in _COVARIATE_KEYS}
                for covariate in fit._covariates
            ],
            "link_coefficients": dict(zip(fit._names, fit._links, strict=True)),
            "link_covariance": fit._free_covariance,
            **{key: getattr(fit, key) for key in ("log_likelihood", "status", *_TEXTS)},
        }
    )


def rebuild_effects(description: Description, constant: FitResult) -> CovariateFit:
    covariates = tuple(map(_rebuild_covariate, field(description, "covariates", list)))
    stored = field(description, "effects", dict)
    effects = {name: texts(stored, name) for name in constant.parameters if name in stored}
    used = {column for own in effects.values() for column in own}
    if (
        len(effects) != len(stored)
        or not used
        or sorted(used) != sorted(c.name for c in covariates)
    ):
        raise InputError("Its effects do not match its parameters and covariates.")
    every_effect = {name: effects.get(name, ()) for name in constant.parameters}
    names = [name for own in coefficient_names(every_effect, covariates).values() for name in own]
    links = field(description, "link_coefficients", dict)
    marked = {key: texts(description, key) for key in _TEXTS}
    if sorted(links) != sorted(names) or {*marked["on_bound"], *marked["unidentified"]} - {*names}:
        raise InputError("Its coefficients' names are not those of its effects.")
    status = field(description, "status", str)
    if status not in get_args(Status) or "failed" in (status, constant.status):
        raise InputError(f"No fit with covariates has the status {status!r}.")
    covariance = numbers(description, "link_covariance", (len(names),) * 2, gaps=True)
    if (np.diag(covariance) < 0).any():
        raise InputError("It has a negative variance.")
    return CovariateFit(
        constant=constant,
        effects=effects,
        log_likelihood=float(numbers(description, "log_likelihood", ())),
        status=status,
        _covariates=covariates,
        _links=np.array([numbers(links, name, ()) for name in names]),
        _free_covariance=covariance,
        **marked,  # type: ignore[arg-type]
    )


def _rebuild_covariate(description: Description) -> Covariate:
    name, levels = field(description, "name", str), texts(description, "levels")
    low, high, mean = (float(numbers(description, key, ())) for key in ("low", "high", "mean"))
    if len(levels) == 1 or len(set(levels)) < len(levels) or low > high:
        raise InputError(f"Its covariate {name!r} has neither distinct levels nor a range.")
    return Covariate(name, levels, low, high, mean)
