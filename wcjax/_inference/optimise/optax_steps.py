"""The steps of a user's optax transformation, for the lanes of a launch.

It minimises the loss per row, so that a learning rate suits any sample size. Its programs go
through `jax.jit` and end with the fit: the disk cache cannot tell one optimiser from another.
"""

import functools
import inspect
import threading
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._errors import InputError
from ..._limits import checked_count
from ..._runtime.lanes import read
from ..._runtime.programs import compiled
from ..likelihood.constant import Evaluate
from ..likelihood.launches import Sums, Trial, trial_at
from .loss import Box, Loss, Penalty, loss_of

Known = dict[bytes, Loss]  # The losses that have been worked out for a line search, by point.

_MOST_STEPS = 10**6


class UserOptimizer:
    """A checked optax transformation, and the most steps that it may take in one climb."""

    def __init__(self, transformation: Any, steps: int) -> None:
        if not all(callable(getattr(transformation, part, None)) for part in ("init", "update")):
            raise InputError(
                "optimizer must be an optax transformation, such as optax.adam(0.05); got "
                f"{transformation!r}."
            )
        self.steps = checked_count(steps, "steps", _MOST_STEPS)
        if _looks_ahead(transformation):
            transformation = _with_slow_weights(transformation)
        self._init, self._update = transformation.init, functools.partial(_update, transformation)
        self.init_lanes = jax.jit(jax.vmap(self._init))
        self.update_lanes = jax.jit(jax.vmap(self._update, (0, 0, 0, None)))
        self.has_line_search = functools.cache(self._trace_step)
        self._update_one = jax.jit(functools.partial(self._update, loss_at=self._looked_up))
        self._lock = threading.Lock()
        self._known: Known = {}
        self._unknown: list[np.ndarray] = []

    def attempt(self, known: Known, *arguments: Any) -> tuple[Any, np.ndarray | None]:
        """One lane's update, and the first point at which it asked for a loss that is not known.

        If there is one, the update is void. The likelihood is a chain of programs, which a
        compiled line search cannot call, so it is run again once that loss is known.
        """
        with self._lock:
            self._known, self._unknown = known, []
            update = jax.device_get(self._update_one(*arguments))
            return update, self._unknown[0] if self._unknown else None

    def _looked_up(self, point: Any) -> Loss:
        # Any line search accepts this loss, so a void update ends at once.
        stand_in = Loss(np.float64(-1e100), np.zeros(len(point)), np.eye(len(point)))

        def on_host(point: Any) -> Loss:
            point = np.array(point)
            if point.tobytes() not in self._known:
                self._unknown.append(point)
            return self._known.get(point.tobytes(), stand_in)

        return jax.pure_callback(on_host, stand_in, point)

    def _trace_step(self, size: int) -> bool:
        """Whether a step on so many links asks for the loss at points of its own."""
        links, asked = np.zeros(size), []
        loss = Loss(np.float64(0), links, np.eye(size))

        def loss_at(point: Any) -> Loss:
            asked.append(True)
            return self._looked_up(point)

        def step(links: Any, loss: Loss) -> Any:
            return self._update(self._init(links), links, loss, Box(links, links), loss_at)

        try:
            jax.eval_shape(step, links, loss)
        except Exception as error:  # A user's transformation may raise anything.
            raise InputError(
                "This optimizer cannot take a step. It is given the parameters as one vector, the "
                "gradient of the mean loss (not one for each row), and the extra arguments value, "
                "grad, information, bounds, value_fn, grad_fn and obj_fn. "
                f"{type(error).__name__}: {error}"
            ) from error
        return bool(asked)


class Stepper:
    """A user's optimiser, with its state in each lane of a launch."""

    def __init__(
        self,
        optimizer: UserOptimizer,
        evaluate: Evaluate,
        starts: Trial,
        rows: Sequence[int],
        box: Box,
        penalty: Penalty,
    ) -> None:
        self._optimizer, self._evaluate = optimizer, evaluate
        self._box, self._penalty = box, penalty
        self._rows = np.pad(rows, (0, len(starts.active) - len(rows)), constant_values=1)
        self._states = optimizer.init_lanes(starts.links[:, : len(box.lower)])

    def after(self, trial: Trial, sums: Sums, active: Any) -> Trial:
        """The next point of each active lane, from the evaluations at `trial`."""
        optimizer, box = self._optimizer, self._box
        links, losses = _mean_losses(trial, sums, self._rows, box, self._penalty)
        if optimizer.has_line_search(len(box.lower)):
            moves, self._states = self._searched(
                *jax.device_get((self._states, links, losses, active))
            )
        else:
            moves, self._states = optimizer.update_lanes(self._states, links, losses, box)
        return _moved(trial, moves, losses, active, box)

    def _searched(self, states: Any, links: np.ndarray, losses: Loss, active: np.ndarray) -> Any:
        """Each lane's move and state. The points that the lanes ask for share launches."""
        lanes, box = len(links), self._box
        updates = [(np.zeros_like(links[lane]), _in_lane(states, lane)) for lane in range(lanes)]
        known: list[Known] = [{} for _ in range(lanes)]
        points, searching = links.copy(), active & np.isfinite(losses.value)
        while True:
            for lane in np.flatnonzero(searching):
                arguments = _in_lane((states, links, losses), lane)
                updates[lane], unknown = self._optimizer.attempt(known[lane], *arguments, box)
                if unknown is None:
                    searching[lane] = False
                else:
                    points[lane] = unknown
            if not searching.any():
                return jax.tree.map(_stacked, *updates)
            trial = trial_at(box.nearest(points), lanes)._replace(active=searching.copy())
            _, found = read(
                _mean_losses(trial, self._evaluate(trial), self._rows, box, self._penalty)
            )
            for lane in np.flatnonzero(searching):
                known[lane][points[lane].tobytes()] = _in_lane(found, lane)


def _stacked(*leaves: Any) -> Any:
    # NumPy is far quicker here, but cannot hold the random keys that some states have.
    return jnp.stack(leaves) if isinstance(leaves[0], jax.Array) else np.stack(leaves)


def _in_lane(stacked: Any, lane: int | np.integer) -> Any:
    return jax.tree.map(lambda leaf: leaf[lane], stacked)


@compiled
def _mean_losses(trial: Trial, sums: Sums, rows: Any, box: Box, penalty: Penalty) -> Any:
    """Each lane's links and its loss per row, without a gradient that leads out of the box."""

    def on_lane(links: Any, sums: Any, count: Any) -> Loss:
        value, gradient, information = loss_of(links, sums, penalty)
        is_blocked = jnp.where(gradient < 0, links >= box.upper, links <= box.lower)
        gradient = jnp.where(is_blocked, 0.0, gradient)
        return Loss(value / count, gradient / count, information / count)

    links = trial.links[:, : len(box.lower)]
    return links, jax.vmap(on_lane)(links, sums, rows)


@compiled
def _moved(trial: Trial, moves: Any, losses: Loss, active: Any, box: Box) -> Trial:
    """A lane stops once a loss or a move is not finite, since that spoils the optimiser's state."""
    size = len(box.lower)
    active &= jnp.isfinite(losses.value + (losses.gradient + moves).sum(axis=1))
    links = jnp.clip(trial.links[:, :size] + jnp.where(active[:, None], moves, 0.0), *box)
    return Trial(trial.links.at[:, :size].set(links), active)


def _update(
    transformation: Any, state: Any, links: Any, loss: Loss, box: Box, loss_at: Any = None
) -> tuple[Any, Any]:
    """One update, with those of optax's extra arguments that the transformation takes."""

    @jax.custom_jvp
    def value_at(point: Any) -> Any:
        return loss_at(point).value

    @value_at.defjvp
    def _(points: Any, tangents: Any) -> Any:
        found = loss_at(points[0])
        return found.value, found.gradient @ tangents[0]

    # optax's line searches refuse any extra argument that `value_fn` does not name.
    def value_fn(
        point: Any,
        information: Any = None,
        bounds: Any = None,
        grad_fn: Any = None,
        obj_fn: Any = None,
    ) -> Any:
        return value_at(point)

    def quadratic(point: Any) -> Any:
        """Sophia differentiates this twice, and the likelihood has no second derivatives."""
        step = point - links
        return loss.value + step @ (loss.gradient + loss.information @ step / 2)

    extras = {
        "value": loss.value,
        "grad": loss.gradient,
        "information": loss.information,
        "bounds": box,
        "value_fn": value_fn,
        "grad_fn": lambda point, _: loss_at(point).gradient,
        "obj_fn": quadratic,
    }
    taken = inspect.signature(transformation.update).parameters
    if not any(argument.kind is argument.VAR_KEYWORD for argument in taken.values()):
        extras = {name: extra for name, extra in extras.items() if name in taken}
    moves, state = transformation.update(loss.gradient, state, links, **extras)
    if jnp.shape(moves) != links.shape:
        raise ValueError(f"Its update has the shape {jnp.shape(moves)}, not {links.shape}.")
    return moves, state


def _looks_ahead(transformation: Any) -> bool:
    """Whether it holds `optax.lookahead`, which takes a pair of fast and slow parameters."""
    import optax

    def is_lookahead(node: Any) -> bool:
        return isinstance(node, optax.LookaheadState)

    try:
        state = jax.eval_shape(transformation.init, optax.LookaheadParams.init_synced(np.zeros(1)))
    except Exception:  # Then it does not take such a pair.
        return False
    return any(map(is_lookahead, jax.tree.leaves(state, is_lookahead)))


def _with_slow_weights(lookahead: Any) -> Any:
    """`lookahead` as a transformation of the fast parameters, with the slow ones in its state."""
    import optax

    def init(links: Any) -> Any:
        return links, lookahead.init(optax.LookaheadParams(links, links))

    def update(gradient: Any, state: Any, links: Any) -> Any:
        slow, inner = state
        moves, inner = lookahead.update(gradient, inner, optax.LookaheadParams(links, slow))
        return moves.fast, (slow + moves.slow, inner)

    return optax.GradientTransformation(init, update)  # type: ignore[arg-type]
