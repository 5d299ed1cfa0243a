"""The families and weights that can be asked for by name. Defining a class registers it."""

from .._errors import warn
from .parameters import class_name

FAMILIES: dict[str, type] = {}
WEIGHTS: dict[str, type] = {}
# Users had families of these names before wcjax did, and their programs must keep their meaning.
YIELDING = frozenset({"bb1", "bb6", "bb7", "bb8", "tawn"})


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("wcjax.")


def register(registry: dict[str, type], cls: type) -> None:
    """A user's class replaces an earlier one of its name, as in a notebook, but few of ours."""
    if cls.__name__.startswith(("_", "Abstract")) or vars(cls).get("_is_composite"):
        return
    name = class_name(cls)
    if name not in registry or name in YIELDING or not is_built_in(registry[name]):
        registry[name] = cls
    elif not is_built_in(cls):
        warn(f"The name {name!r} still means the built-in class. Give {cls.__name__} another name.")
