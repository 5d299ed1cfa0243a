"""What a likelihood asks of a copula and of a weight alike."""

from ..._numerics.elementary import Real
from ..base import Copula
from .weights import Weight


def log_value(component: Copula | Weight, x: Real, y: Real) -> Real:
    """log c or log π at the logits of u and v, unchecked."""
    formula = component._log_weight if isinstance(component, Weight) else component._log_density
    return formula(x, y)


def is_exchangeable(component: Copula | Weight) -> bool:
    """Whether it is known to stay the same when u and v trade places."""
    return component._transposed() is component
