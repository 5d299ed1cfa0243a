"""Sending a user's families and weights to other processes.

A class that can be imported travels by name. One from a script or a notebook travels by value.
"""

import abc
import contextlib
import dataclasses
import inspect
import io
import pickle
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

from .._copulas.base import Copula
from .._copulas.parameters import Component
from .._copulas.registry import FAMILIES, WEIGHTS, is_built_in
from .._errors import InputError, import_extra


def pack_classes(copulas: Iterable[Copula]) -> bytes:
    """The classes, other than our own, that these copulas are made of."""
    used = dict.fromkeys(cls for copula in copulas for cls in _classes_in(copula))
    classes = [cls for cls in used if not is_built_in(cls)]
    if all(map(_is_importable, classes)):
        return pickle.dumps(classes)
    purpose = "Sending a class from a script or a notebook to workers"
    base: Any = import_extra("cloudpickle", "cluster", purpose).Pickler

    class Pickler(base):
        # cloudpickle makes a class empty and fills it later, but equinox reads the fields at once.
        def reducer_override(self, cls: Any) -> Any:
            if isinstance(cls, type) and issubclass(cls, Component) and not _is_importable(cls):
                return _declare, _declaration(cls), _members(cls), None, None, _fill
            return super().reducer_override(cls)

    packed = io.BytesIO()
    try:
        Pickler(packed).dump(classes)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"{', '.join(cls.__name__ for cls in classes)} cannot be sent to workers ({error}). "
            "Define it in a module that they can import."
        ) from error
    return packed.getvalue()


@contextlib.contextmanager
def classes_known(packed: bytes) -> Iterator[None]:
    """Within this, the classes' names stand for new copies of them.

    A worker outlives a run, and keeps the programs that it compiled for a class. Only a new class
    is compiled again, and so follows a change in any function that its formula calls.
    """
    families, weights = dict(FAMILIES), dict(WEIGHTS)
    try:
        classes = pickle.loads(packed)
    except ImportError as error:
        raise InputError(
            f"A worker cannot import a family or weight of yours ({error}). Install its module "
            "on every worker, or send it with Client.upload_file."
        ) from None
    try:
        for cls in classes:
            type(cls)(cls.__name__, (cls,), {"__module__": cls.__module__})  # This registers it.
        yield
    finally:
        # A Dask worker may be a thread of the driver, whose names must keep their meaning.
        FAMILIES.update(families)
        WEIGHTS.update(weights)


def _classes_in(component: Component) -> Iterator[type]:
    yield type(component)
    for field in dataclasses.fields(component):
        if isinstance(part := getattr(component, field.name), Component):
            yield from _classes_in(part)


def _is_importable(cls: type) -> bool:
    module = sys.modules.get(cls.__module__)
    return cls.__module__ != "__main__" and getattr(module, cls.__qualname__, None) is cls


def _declaration(cls: Any) -> tuple[Any, ...]:
    fields = {}
    for field in dataclasses.fields(cls):
        options = {key: getattr(field, key) for key in ("default", "default_factory", "kw_only")}
        fields[field.name] = {k: v for k, v in options.items() if v is not dataclasses.MISSING}
        fields[field.name] |= {"init": field.init, "metadata": dict(field.metadata)}
    return cls.__name__, cls.__module__, cls.__bases__, fields


def _declare(name: str, module: str, bases: tuple[Any, ...], fields: dict[str, Any]) -> type:
    namespace = {key: dataclasses.field(**options) for key, options in fields.items()}
    about = {"__module__": module, "__annotations__": dict.fromkeys(fields, Any)}
    return types.new_class(name, bases, exec_body=lambda body: body.update(namespace | about))


def _members(cls: Any) -> dict[str, Any]:
    """What the user wrote in the class, less what declaring it generates."""
    generated = {"_abc_impl", *(field.name for field in dataclasses.fields(cls))}
    if cls.__dataclass_params__.init:
        generated.add("__init__")
    return {
        name: member
        for name, member in vars(cls).items()
        if name not in generated and (inspect.isfunction(member) or not name.startswith("__"))
    }


def _fill(cls: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(cls, name, member)
    abc.update_abstractmethods(cls)
