"""The families and weights that can be asked for by name. Defining a class registers it."""

from .parameters import class_name

FAMILIES: dict[str, type] = {}
WEIGHTS: dict[str, type] = {}


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("wcjax.")


def register(registry: dict[str, type], cls: type) -> None:
    """A user's class replaces an earlier one of its name, as in a notebook, but never ours."""
    if cls.__name__.startswith(("_", "Abstract")):
        return
    if is_built_in(cls) and cls.__name__ in ("Rotated", "WeightedCopula"):
        return
    name = class_name(cls)
    if name not in registry or not is_built_in(registry[name]):
        registry[name] = cls
