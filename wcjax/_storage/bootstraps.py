"""A bootstrap as plain JSON values and back. It holds its replicates, and draws none again."""

from typing import get_args

import numpy as np

from .._assessment.bootstrap.refits import parameters_of
from .._assessment.bootstrap.replicates import Replicates
from .._assessment.bootstrap.result import Bootstrap, Method, parts_of, restored_bootstrap
from .._assessment.fitted_model import Subject, on_uniform
from .._copulas.guards import validity
from .._copulas.parameters import with_values
from .._errors import InputError
from .._inference.result import FitResult
from .._joint.copula_effects import estimates_of
from .._joint.parts import record_of
from .._margins.parameters import condensed
from .._records.copies import stretch_count
from .arrays import describe_arrays, packed, rebuild_arrays, unpacked
from .fields import Description, field, number, numbers, picked, texts
from .fits import describe_fit, rebuild_fit
from .joints import describe_joint, rebuild_joint


def describe_bootstrap(refits: Bootstrap) -> Description:
    subject, replicates, source, lost_variance = parts_of(refits)
    return {
        **picked(refits, ("method", "replicates", "failed", "block_length", "warnings")),
        "source": source,
        "lost_variance": lost_variance,
        "model": describe_joint(subject.joint),
        "is_bare_fit": subject.on_uniform is not None,
        "rivals": [describe_fit(fit) for fit in replicates.models[1:]],  # type: ignore[arg-type]
        **picked(replicates, ("numbers", "parameters", "choices", "estimates")),
        "margins": list(map(describe_arrays, replicates.margins)),
        "copies": None if replicates.copies is None else packed(replicates.copies),
    }


def rebuild_bootstrap(description: Description) -> Bootstrap:
    joint = rebuild_joint(field(description, "model", dict))
    if field(description, "is_bare_fit", bool) and joint.names != ("u", "v"):
        raise InputError("The variables of a bare fit are u and v.")
    subject = Subject(joint, on_uniform(joint) if description["is_bare_fit"] else None)
    method, length = (
        field(description, "method", str),
        field(description, "block_length", int | None),
    )
    tried, failed = field(description, "replicates", int), field(description, "failed", int)
    lost_variance = number(description, "lost_variance")
    if method not in get_args(Method) or (length is None) != (method == "parametric"):
        raise InputError(f"No bootstrap has the method {method!r} and the block length {length}.")
    if not (0 <= failed < tried and 0 <= lost_variance < 1) or bool(lost_variance) != bool(length):
        raise InputError("No bootstrap has its counts of refits and its lost variance.")
    return restored_bootstrap(
        (
            subject,
            _replicates(description, subject, tried - failed),
            field(description, "source", str),
            lost_variance,
        ),
        method=method,
        replicates=tried,
        failed=failed,
        block_length=length,
        warnings=texts(description, "warnings"),
    )


def _replicates(description: Description, subject: Subject, count: int) -> Replicates:
    joint = subject.joint
    models = (joint.fit, *map(rebuild_fit, field(description, "rivals", list)))
    choices, stored = (
        numbers(description, "choices", (count,)),
        field(description, "estimates", list),
    )
    if len(stored) != len(models) or not np.isin(choices, range(len(models))).all():
        raise InputError("Its choices and estimates do not match its models.")
    estimates = []
    for choice, (model, rows) in enumerate(zip(models, stored, strict=True)):
        shape = int(np.sum(choices == choice)), len(estimates_of(model))
        estimates.append(numbers({"estimates": rows}, "estimates", shape))
        if isinstance(model, FitResult):
            validity(with_values(model.copula, estimates[-1].T))
    names = parameters_of(joint.fit, list(joint.margins.values()))
    pairs = zip(
        field(description, "margins", list), subject.for_events.margins.values(), strict=True
    )
    copies = None
    if description.get("copies") is not None:
        copies = unpacked(description, "copies", (count, stretch_count(len(record_of(joint)))))
    return Replicates(
        copies=copies,
        numbers=numbers(description, "numbers", (count,)).astype(int),
        parameters=numbers(description, "parameters", (count, len(names))),
        margins=tuple(rebuild_arrays(own, condensed(like), (count,)) for own, like in pairs),
        models=models,
        choices=choices.astype(int),
        estimates=tuple(estimates),
    )
