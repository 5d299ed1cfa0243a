"""A user's optax transformation at the helm of the engine."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ..._errors import InputError
from ..._limits import checked_count
from .loop import Objective
from .trust_region import Box

_MOST_STEPS = 10**6


class _LineSearchError(Exception):
    """The transformation asked for the loss while it was being compiled."""


@dataclasses.dataclass
class OptaxPilot:
    """It minimises minus the log-likelihood a row, on the link scale, and is kept in the bounds."""

    optimizer: Any
    steps: int
    rows: int
    _searches: bool = False

    def __post_init__(self) -> None:
        import optax

        if not all(callable(getattr(self.optimizer, part, None)) for part in ("init", "update")):
            raise InputError(
                "optimizer must be an optax transformation, such as optax.adam(0.05); got "
                f"{self.optimizer!r}."
            )
        self.steps = checked_count(self.steps, "steps", _MOST_STEPS)
        self.optimizer = optax.with_extra_args_support(self.optimizer)
        self._compiled = jax.jit(functools.partial(self._update, _refuse))

    def path(self, objective: Objective, start: np.ndarray, box: Box) -> Iterator[np.ndarray]:
        def loss(links: Any) -> tuple[Any, np.ndarray]:
            inside = box.nearest(np.asarray(links))
            height, gradient = objective(inside)
            is_blocked = np.where(gradient > 0, inside >= box.upper, inside <= box.lower)
            return np.float64(-height / self.rows), np.where(is_blocked, 0.0, -gradient / self.rows)

        value_fn = jax.custom_jvp(lambda links: jax.numpy.asarray(loss(links)[0]))

        @value_fn.defjvp
        def _(primals: Any, tangents: Any) -> Any:
            value, gradient = map(jax.numpy.asarray, loss(primals[0]))
            return value, gradient @ tangents[0]

        links, state = start, self.optimizer.init(jax.numpy.asarray(start))
        while np.isfinite((found := loss(links))[0] + found[1].sum()):
            moves, state = self._advance(value_fn, links, state, *found)
            links = box.nearest(links + np.asarray(moves))
            yield links

    def _advance(self, value_fn: Any, *arguments: Any) -> Any:
        """A line search runs uncompiled, so that it calls the engine's programs as they are."""
        if not self._searches:
            try:
                return self._compiled(*arguments)
            except _LineSearchError:
                self._searches = True
        with jax.disable_jit():
            return self._update(value_fn, *jax.device_put(arguments))

    def _update(self, value_fn: Any, links: Any, state: Any, value: Any, gradient: Any) -> Any:
        return self.optimizer.update(
            gradient, state, links, value=value, grad=gradient, value_fn=value_fn
        )


def _refuse(links: Any) -> Any:
    raise _LineSearchError
