"""Warnings about a vine's numbers. Under jit, they wait for the values."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._errors import warn
from .._runtime.programs import is_traced
from .._runtime.pytrees import constant, namespace
from .links import Links

_ROUGH = 0.05  # A probability's relative error.
_COARSE, _USUAL_REACH = 0.002, 14.0  # A table's error, within the logit of 1e-6.


def check_probabilities(estimates: Any, errors: Any) -> None:
    _when_known(_warn_if_rough, estimates, errors)


def check_values(links: Links, values: Any) -> None:
    """For log-densities or draws that came from these links."""
    _when_known(_warn_if_coarse, links.table_errors(_USUAL_REACH))
    _when_known(_warn_if_undefined, namespace(values).isnan(values).sum())


def _when_known(check: Callable[..., None], *values: Any) -> None:
    def on_host(*known: Any) -> None:
        check(*(np.asarray(own).ravel() for own in known))

    if is_traced(values := constant(values)):
        jax.debug.callback(on_host, *values)
    else:
        on_host(*values)


def _warn_if_rough(estimates: np.ndarray, errors: np.ndarray) -> None:
    if len(rough := np.flatnonzero(~(errors <= _ROUGH * estimates))):
        others = f" So are {len(rough) - 1:,} more." if len(rough) > 1 else ""
        warn(
            f"The vine's probability of {estimates[rough[0]]:.3g} is rough: its error is about "
            f"{errors[rough[0]]:.2g}, and may be more.{others} Ask for a less extreme event."
        )


def _warn_if_undefined(counts: np.ndarray) -> None:
    if counts.any():
        warn(
            "Some of the vine's values are NaN. Check that its parameters are in range, and run "
            "wc.check on any family of your own."
        )


def _warn_if_coarse(errors: np.ndarray) -> None:
    if errors.max() > _COARSE:
        warn(
            "A pair of this vine is too strongly dependent for its table: a conditional "
            f"probability may be out by {errors.max():.2g}. A family with closed forms, such as "
            "Gumbel, needs no table."
        )
