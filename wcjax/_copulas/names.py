"""Models by name: "gumbel", "clayton_180" or "joe+frank:exponential"."""

import difflib
import re
import unicodedata
from collections.abc import Collection
from typing import Any

from .._errors import InputError
from .base import Copula
from .blend.copula import WeightedCopula
from .blend.weights import Weight
from .parameters import typical
from .registry import FAMILIES, WEIGHTS
from .rotations import Rotated

PAPER_FAMILIES = (
    "gaussian",
    "student_t",
    "frank",
    "clayton",
    "joe",
    "gumbel",
    "inverted_gumbel",
    "husler_reiss",
    "galambos",
    "coles_tawn",
)
PAPER_WEIGHTS = ("power", "exponential")
_USUAL_WEIGHT = "power"
PAPER_PAIRS = (
    "husler_reiss+gaussian",
    "galambos+gaussian",
    "coles_tawn+gaussian",
    "coles_tawn+frank",
    "joe+frank",
    "clayton+gaussian",
    "inverted_gumbel+gaussian",
    "husler_reiss+joe",
    "student_t+galambos",
    "gaussian+clayton",
    "gumbel+joe",
)


def as_copula(model: Any) -> Copula:
    """A copula as it is; for a name or a family's class, one with typical parameters."""
    if isinstance(model, Copula):
        return model
    if isinstance(model, type) and issubclass(model, Copula):
        return typical(model)
    if not isinstance(model, str):
        raise InputError(
            f'A model is a name, such as "gumbel" or "joe+frank:exponential", or a copula; '
            f"got {type(model).__name__}."
        )
    if not {"+", ":"} & set(model):
        return _family(model)
    parts = re.fullmatch(r"([^+:]+)\+([^+:]+)(?::([^+:]+))?", model)
    if parts is None:
        raise InputError(
            f'A blend is written TAIL+BODY:WEIGHT, as in "joe+frank:exponential"; got {model!r}. '
            f"The weights are {', '.join(sorted(WEIGHTS))}; without one it is {_USUAL_WEIGHT}."
        )
    weight = as_weight(parts[3] or _USUAL_WEIGHT)
    return WeightedCopula(_family(parts[1]), _family(parts[2]), weight)


def name_among(name: Any, known: Collection[str]) -> Any:
    """The known name that this is another spelling of, or else itself. It needs no classes."""
    if not isinstance(name, str) or name in known:
        return name
    spelt = "".join(map(_key, re.split(r"([+:])", name)))
    if "+" in spelt and ":" not in spelt:
        spelt += f":{_USUAL_WEIGHT}"
    return spelt if spelt in known else name


def as_weight(weight: Any) -> Any:
    """As `as_copula`, for a weight. A blend checks the result."""
    if isinstance(weight, str):
        weight = find_class(WEIGHTS, weight, "weight")
    return typical(weight) if isinstance(weight, type) and issubclass(weight, Weight) else weight


def _family(name: str) -> Copula:
    if rotation := re.fullmatch(r"(.+)_(0|90|180|270)", name.strip()):
        return Rotated(_family(rotation[1]), int(rotation[2]))
    return typical(find_class(FAMILIES, name, "family"))


def _key(name: str) -> str:
    """The same for "Hüsler–Reiss" as for "husler_reiss"."""
    letters = unicodedata.normalize("NFKD", name.strip().lower())
    return re.sub(r"[\s\-–]+", "_", "".join(c for c in letters if not unicodedata.combining(c)))


def find_class(registry: dict[str, type], name: str, kind: str) -> Any:
    """The class with this name, however it is spelt."""
    key = _key(name)
    if key in registry:
        return registry[key]
    close = difflib.get_close_matches(key, registry, n=1)
    raise InputError(
        f"Unknown {kind} {name.strip()!r}. "
        + (f"Did you mean {close[0]!r}? " if close else "")
        + f"The known ones are {', '.join(sorted(registry))}."
    )
