"""A vine, as plain JSON values and back."""

from .._copulas.mixture import components_of, mixed
from .._errors import InputError
from .._vines.fit import VineFit, restored_fit, what_refits_need
from .._vines.structure import Edge, Piece
from .._vines.vine import Vine, copulas_of
from .fields import Description, field, number, numbers, texts
from .fits import describe_ranking, rebuild_ranking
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


def describe_vine_fit(fit: VineFit) -> Description:
    mixes, depth, tried = what_refits_need(fit)
    pieces = [
        {
            "variables": list(piece.edge.key),
            "range": [piece.low, piece.high],
            **describe_ranking(own),
        }
        for piece, own in tried.items()
    ]
    kept = {"n": fit.n, "warnings": fit.warnings, "mixes": mixes, "depth": depth}
    return {"vine": describe_vine(fit.copula), **kept, "tried": pieces}


def rebuild_vine_fit(description: Description) -> VineFit:
    vine, tried = rebuild_vine(field(description, "vine", dict)), {}
    for own in field(description, "tried", list):
        first, second, *given = field(own, "variables", list)
        piece = Piece(Edge(first, second, tuple(given)), *numbers(own, "range", (2,)).tolist())
        tried[piece] = rebuild_ranking(own)
    depth = field(description, "depth", int)
    if not vine.depth <= depth < vine.dimension or any(p not in tried for p, _ in copulas_of(vine)):
        raise InputError("Its depth, or the models that it tried, do not match its vine.")
    needed = field(description, "mixes", bool), depth, tried
    return restored_fit(vine, field(description, "n", int), texts(description, "warnings"), needed)
