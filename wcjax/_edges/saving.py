"""Saved models: versioned, strict JSON. Loading builds only registered classes, and checks them."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from .. import __version__, _limits
from .._analysis.events import variable_index
from .._analysis.joint import JointModel
from .._copulas.base import Copula
from .._copulas.parameters import declared_parameters
from .._errors import InputError
from .._files import write_atomically
from .._inference.covariates import CovariateFit
from .._inference.results import FitResult, Status
from .._inference.selection import Ranking
from .covariate_descriptions import describe_effects, rebuild_effects
from .descriptions import (
    Description,
    describe_component,
    field,
    finite_or_none,
    numbers,
    rebuild_copula,
    texts,
)
from .margin_descriptions import describe_margin, rebuild_margin

FORMAT, VERSION = "wcjax", 1
_FIT_KEYS = (
    *("n", "log_likelihood", "status", "covariance", "bounds", "fixed", "on_bound"),
    *("unidentified", "collapsed", "evaluations", "notes", "warnings"),
)


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a copula, a fit result, a ranking or a joint model as JSON, replacing `path` at once.

    A joint model's file holds its data, as the empirical margins and the bootstrap need them.
    """
    name = next((name for name, kind in KINDS.items() if isinstance(model, kind.cls)), None)
    if name is None:
        classes = ", ".join(kind.cls.__name__ for kind in KINDS.values())
        raise InputError(f"Only these can be saved: {classes}; got {type(model).__name__}.")
    document = {"format": FORMAT, "version": VERSION, "written_by": __version__, "kind": name}
    document["content"] = KINDS[name].describe(model)
    write_atomically(path, _layout(document) + "\n")


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. Define a family or a weight of your own before loading it."""
    file = Path(path)
    if file.stat().st_size > _limits.MAX_FILE_BYTES:
        raise InputError(f"{file} is too large to be a saved model.")
    try:
        document = json.loads(file.read_bytes(), parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file} is not a saved model, or is damaged: it is not valid JSON ({error})."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{file} is not a saved model. Make one with wc.save or wcjax fit --save.")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{file} is in format version {version}, and wcjax {__version__} reads up to "
            f"version {VERSION}. Upgrade wcjax."
        )
    try:
        if field(document, "version", int) < 1:
            raise InputError(f"There is no format version {version}.")
        if (name := field(document, "kind", str)) not in KINDS:
            raise InputError(f"Its kind must be one of {', '.join(KINDS)}; got {name!r}.")
        return KINDS[name].rebuild(field(document, "content", dict))
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"{file} is damaged or cannot be used here. {error}") from error


def describe_fit(fit: FitResult) -> Description:
    plain = {key: getattr(fit, key) for key in _FIT_KEYS}
    return finite_or_none({"copula": describe_component(fit.copula), **plain})


def rebuild_fit(description: Description) -> FitResult:
    if (status := field(description, "status", str)) not in get_args(Status):
        raise InputError(f"No fit has the status {status!r}.")
    failed = status == "failed"
    copula = rebuild_copula(field(description, "copula", dict), without_values=failed)
    names = list(declared_parameters(copula))
    limits = field(description, "bounds", dict)
    marked = {key: texts(description, key) for key in ("fixed", "on_bound", "unidentified")}
    if set(limits) != set(names) or set().union(*marked.values()) - set(names):
        raise InputError(f"Its parameters' names are not those of {copula.name}.")
    bounds = {name: tuple(numbers(limits, name, (2,)).tolist()) for name in names}
    if any(low > high for low, high in bounds.values()):
        raise InputError("It has a lower bound above an upper one.")
    covariance = numbers(description, "covariance", (len(names),) * 2, gaps=True)
    if (np.diag(covariance) < 0).any() or field(description, "n", int) < 1 - failed:
        raise InputError("It has a negative variance or no rows.")
    warnings = texts(description, "warnings")
    if failed and not warnings:
        raise InputError("A failed fit lacks its reason.")
    return FitResult(
        copula=copula,
        n=description["n"],
        log_likelihood=float(numbers(description, "log_likelihood", (), gaps=failed)),
        status=status,
        covariance=covariance,
        bounds=bounds,
        fixed=marked["fixed"],
        on_bound=marked["on_bound"],
        unidentified=marked["unidentified"],
        collapsed=field(description, "collapsed", bool),
        evaluations=field(description, "evaluations", int),
        notes=texts(description, "notes"),
        warnings=warnings,
    )


def _describe_ranking(ranking: Ranking) -> Description:
    return {"criterion": ranking.criterion, "fits": [describe_fit(fit) for fit in ranking]}


def _rebuild_ranking(description: Description) -> Ranking:
    fits = tuple(map(rebuild_fit, field(description, "fits", list)))
    if (criterion := field(description, "criterion", str)) not in ("aic", "bic") or not fits:
        raise InputError("A ranking needs fits, and the criterion 'aic' or 'bic'.")
    return Ranking(fits=fits, criterion=criterion)


def _describe_joint(joint: JointModel) -> Description:
    return {
        "fit": describe_fit(joint.fit),
        "margins": [margin_settings(margin) for margin in joint.margins.values()],
        "warnings": joint.warnings,
        "notes": joint.notes,
        "ranking": None if joint.ranking is None else _describe_ranking(joint.ranking),
        "dropped_rows": joint._dropped,
        "columns": joint._rows.T.tolist(),
    }


def margin_settings(margin: Any) -> Description:
    """A margin's description without its data."""
    return {key: value for key, value in describe_margin(margin).items() if key != "values"}


def _rebuild_joint(description: Description) -> JointModel:
    fit = rebuild_fit(field(description, "fit", dict))
    columns, settings = numbers(description, "columns", (2, fit.n)), description.get("margins")
    if fit.status == "failed" or not isinstance(settings, list) or len(settings) != 2:
        raise InputError("A joint model needs a fit and two margins.")
    margins = [
        rebuild_margin(own | {"values": column.tolist()})
        for own, column in zip(settings, columns, strict=True)
    ]
    variable_index(margins[0].name, [margin.name for margin in margins])
    dropped = field(description, "dropped_rows", list)
    if len({i for i in dropped if type(i) is int and 0 <= i < fit.n + len(dropped)}) < len(dropped):
        raise InputError("Its 'dropped_rows' are not distinct positions of rows.")
    ranking = field(description, "ranking", dict | None)
    return JointModel(
        margins={margin.name: margin for margin in margins},
        fit=fit,
        ranking=None if ranking is None else _rebuild_ranking(ranking),
        warnings=texts(description, "warnings"),
        notes=texts(description, "notes"),
        _rows=columns.T,
        _dropped=tuple(dropped),
    )


class Kind(NamedTuple):
    cls: type
    describe: Callable[[Any], Description]
    rebuild: Callable[[Description], Any]


KINDS = {
    "copula": Kind(Copula, describe_component, rebuild_copula),
    "fit": Kind(FitResult, describe_fit, rebuild_fit),
    "covariate_fit": Kind(
        CovariateFit,
        lambda fit: {"constant": describe_fit(fit.constant)} | describe_effects(fit),
        lambda stored: rebuild_effects(stored, rebuild_fit(field(stored, "constant", dict))),
    ),
    "ranking": Kind(Ranking, _describe_ranking, _rebuild_ranking),
    "joint": Kind(JointModel, _describe_joint, _rebuild_joint),
}


def _layout(value: Any, indent: str = "") -> str:
    """Indented JSON, but with each list of numbers on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def _refuse_constant(name: str) -> float:
    raise ValueError(f"{name} is not a JSON value")
