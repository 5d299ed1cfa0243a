"""Saved models: versioned, strict JSON. Loading builds only registered classes, and checks them."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__, _limits
from .._assessment.bootstrap.result import Bootstrap
from .._copulas.base import Copula
from .._errors import InputError
from .._files import write_atomically
from .._inference.covariates.result import CovariateFit
from .._inference.result import FitResult
from .._inference.selection.ranking import Ranking
from .._joint.model import JointModel
from .._vines.vine import Vine
from .bootstraps import describe_bootstrap, rebuild_bootstrap
from .fields import Description, field
from .fits import (
    describe_covariate_fit,
    describe_fit,
    describe_ranking,
    rebuild_covariate_fit,
    rebuild_fit,
    rebuild_ranking,
)
from .joints import describe_joint, rebuild_joint
from .parts import describe_component, rebuild_copula
from .vines import describe_vine, rebuild_vine

FORMAT, VERSION = "wcjax", 3


class Kind(NamedTuple):
    cls: type
    describe: Callable[[Any], Description]
    rebuild: Callable[[Description], Any]


KINDS = {
    "copula": Kind(Copula, describe_component, rebuild_copula),
    "fit": Kind(FitResult, describe_fit, rebuild_fit),
    "covariate_fit": Kind(CovariateFit, describe_covariate_fit, rebuild_covariate_fit),
    "ranking": Kind(Ranking, describe_ranking, rebuild_ranking),
    "joint": Kind(JointModel, describe_joint, rebuild_joint),
    "bootstrap": Kind(Bootstrap, describe_bootstrap, rebuild_bootstrap),
    "vine": Kind(Vine, describe_vine, rebuild_vine),
}


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model or a result as JSON, replacing `path` at once.

    Args:
        model: A copula, a vine, a fit, a ranking, a joint model or a bootstrap. The last two hold
            the record, as the empirical margins need it.
        path: The file.

    Raises:
        InputError: If it is something else, or has a part that loading could not find by name.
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
