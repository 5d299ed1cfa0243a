"""A vine, as plain JSON values and back."""

from .._errors import InputError
from .._vines.links import pieces_of
from .._vines.vine import Vine
from .fields import Description, field, number, texts
from .parts import describe_component, rebuild_copula


def describe_vine(vine: Vine) -> Description:
    pieces = [
        {"variables": list(edge.key), "start": start, "copula": describe_component(copula)}
        for edge, pair in zip(vine.edges, vine.pairs, strict=True)
        for start, copula in zip((0, *edge.cuts), pieces_of(pair), strict=True)
    ]
    return {"names": list(vine.names), "pairs": pieces}


def rebuild_vine(description: Description) -> Vine:
    pairs: dict[tuple[int, ...], dict] = {}
    for piece in field(description, "pairs", list):
        key, start = tuple(field(piece, "variables", list)), number(piece, "start")
        if start in (pair := pairs.setdefault(key, {})):
            raise InputError(f"It has the pair {key} twice.")
        pair[start] = rebuild_copula(field(piece, "copula", dict))
    return Vine(pairs, texts(description, "names"))
