"""The pairs of a pyvinecopulib vine, as our copulas."""

from collections.abc import Callable
from typing import Any

from .._copulas.base import Copula
from .._copulas.families.archimedean import Clayton, Frank, Independence, Joe
from .._copulas.families.bb import BB1, BB6, BB7, BB8
from .._copulas.families.elliptical import Gaussian, StudentT
from .._copulas.families.extreme_value import Gumbel
from .._copulas.families.tawn import Tawn
from .._copulas.rotations import Rotated
from .._errors import InputError

# Each takes pyvinecopulib's parameters, in its order.
FAMILIES: dict[str, Callable[..., Copula]] = {
    "indep": Independence,
    "gaussian": Gaussian,
    "student": StudentT,
    "clayton": Clayton,
    "gumbel": Gumbel,
    "frank": Frank,
    "joe": Joe,
    "bb1": BB1,
    "bb6": BB6,
    "bb7": BB7,
    "bb8": BB8,
    "tawn": Tawn,
}


def pairs_of(vinecop: Any) -> dict[tuple[int, ...], Copula]:
    """What `Vine` takes."""
    if not all(hasattr(vinecop, name) for name in ("matrix", "pair_copulas", "var_types")):
        raise InputError(f"Give a pyvinecopulib.Vinecop; got {type(vinecop).__name__}.")
    if "d" in vinecop.var_types:
        raise InputError(
            "This vine has discrete variables, and a wc.Vine is continuous. Set its var_types to "
            '"c" to convert the copula that lies behind them.'
        )
    matrix, last = vinecop.matrix.astype(int) - 1, vinecop.dim - 1
    pairs: dict[tuple[int, ...], Copula] = {}
    for tree, bicops in enumerate(vinecop.pair_copulas):
        for column, bicop in enumerate(bicops):
            variables = matrix[[last - column, tree, *range(tree)], column]
            pairs[tuple(variables.tolist())] = _copula_of(bicop)
    # A vine with no trees at all is one tree of independent pairs.
    return pairs or {(j, j + 1): Independence() for j in range(last)}


def _copula_of(bicop: Any) -> Copula:
    if (name := bicop.family.name) not in FAMILIES:
        raise InputError(
            f"wcjax has no counterpart of pyvinecopulib's family {name!r}. Fit the vine again with "
            f"a family_set among {', '.join(FAMILIES)}, or use wc.fit_vine."
        )
    values = bicop.parameters.ravel()
    if name == "tawn" and bicop.rotation in (90, 270):
        values = values[[1, 0, 2]]  # pyvinecopulib turns the square, where we reflect it.
    copula = FAMILIES[name](*values)
    return Rotated(copula, bicop.rotation) if bicop.rotation else copula
