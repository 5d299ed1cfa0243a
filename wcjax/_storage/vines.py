"""A vine, as plain JSON values and back."""

from .._copulas.mixture import components_of, mixed
from .._errors import InputError
from .._vines.vine import Vine, copulas_of
from .fields import Description, field, number, numbers, texts
from .parts import describe_component, rebuild_copula


def describe_vine(vine: Vine) -> Description:
    pairs = [
        {
            "variables": list(piece.edge.key),
            "start": piece.low,
            "shares": [share for share, _ in components_of(copula)],
            "copulas": [describe_component(own) for _, own in components_of(copula)],
        }
        for piece, copula in copulas_of(vine)
    ]
    return {"names": list(vine.names), "pairs": pairs}


def rebuild_vine(description: Description) -> Vine:
    pairs: dict[tuple[int, ...], dict] = {}
    for piece in field(description, "pairs", list):
        key, start = tuple(field(piece, "variables", list)), number(piece, "start")
        if start in (pair := pairs.setdefault(key, {})):
            raise InputError(f"It has the pair {key} twice.")
        copulas = list(map(rebuild_copula, field(piece, "copulas", list)))
        pair[start] = mixed(numbers(piece, "shares", (len(copulas),)), copulas)
    return Vine(pairs, texts(description, "names"))
