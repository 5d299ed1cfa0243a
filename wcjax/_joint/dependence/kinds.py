"""The kind of dependence that a fit gives: none, a pair or a vine."""

from ..._arrays import Floats
from ..._vines.fit import VineFit
from ..averaging import Averaging
from ..copula_effects import AnyFit
from .alone import Alone
from .pair import Pair, pair_of
from .vine import Vines

AnyDependence = Alone | Pair | Vines


def dependence_from(
    fit: AnyFit, averaging: Averaging | None, estimates: Floats | None = None
) -> AnyDependence:
    """`estimates` make a stack of pairs."""
    if fit is None:
        return Alone(averaging=averaging)
    if isinstance(fit, VineFit):
        return Vines(replicates=(fit.copula,), averaging=averaging)
    return pair_of(fit, averaging, estimates)
