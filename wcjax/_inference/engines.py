"""Two ways to run many ascents: one after another from Python, or together on the devices."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from .._numerics.quadrature import Grid
from .._parallel import usable_cores
from .data import Uniform
from .kernels import Evaluation, Links
from .likelihood import GRIDS, Block, Layout, evaluate, in_blocks, padded
from .optimiser import Ascent, Box, maximise

_DEVICE_CELLS = 2**21  # Grid cells and rows in flight on a device: about 1 GB at order 2.
_MOST_LANES = 256

_prepared: set[tuple[Layout, int]] = set()


class Engine(Protocol):
    """Holds data sets. A job is the index of one, with an optimiser's state or a point."""

    def climb(
        self, jobs: list[tuple[int, Ascent]], grid: Grid, tolerance: float
    ) -> list[Ascent]: ...

    def curvatures(self, jobs: list[tuple[int, Links]], grid: Grid) -> list[np.ndarray]: ...

    def preparing_curvatures(self) -> contextlib.AbstractContextManager[None]: ...


class LoopEngine:
    """Compiles little and wastes no step, which suits a CPU."""

    def __init__(self, layout: Layout, box: Box, datasets: Sequence[Uniform]) -> None:
        self.layout, self.box = layout, box
        self.blocks = jax.device_put([in_blocks(uv, layout.signs) for uv in datasets])

    @contextlib.contextmanager
    def preparing_curvatures(self) -> Iterator[None]:
        """In a model's first fit, compile the Hessian on a second core while the search runs."""
        key = self.layout, len(self.blocks[0][0].counts)
        if key in _prepared or usable_cores() == 1:
            yield
            return
        _prepared.add(key)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(evaluate, self.layout, self.box.lower, self.blocks[0][:1], GRIDS[0], 2)
            yield

    def _objective(self, index: int, grid: Grid, order: int) -> Callable[[Links], Evaluation]:
        return lambda links: evaluate(self.layout, links, self.blocks[index], grid, order)

    def climb(self, jobs: list[tuple[int, Ascent]], grid: Grid, tolerance: float) -> list[Ascent]:
        return [
            maximise(self._objective(i, grid, 1), state, self.box, tolerance) for i, state in jobs
        ]

    def curvatures(self, jobs: list[tuple[int, Links]], grid: Grid) -> list[np.ndarray]:
        return [np.asarray(self._objective(i, grid, 2)(links).curvature) for i, links in jobs]


class VmapEngine:
    """Runs whole ascents under vmap, in chunks that are shared out among all local devices."""

    def __init__(self, layout: Layout, box: Box, datasets: Sequence[Uniform]) -> None:
        self.layout, self.box = layout, box
        self.rows = _power_of_two(max(256, *map(len, datasets)))
        self.blocks = [padded(uv, self.rows, layout.signs) for uv in datasets]

    def climb(self, jobs: list[tuple[int, Ascent]], grid: Grid, tolerance: float) -> list[Ascent]:
        return self._run(climb_on_device, jobs, grid, self.box, tolerance)

    def curvatures(self, jobs: list[tuple[int, Links]], grid: Grid) -> list[np.ndarray]:
        return self._run(curvature_on_device, jobs, grid)

    def preparing_curvatures(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def _run(
        self, lane: Callable[..., Any], jobs: list[Any], grid: Grid, *shared: Any
    ) -> list[Any]:
        devices = jax.local_device_count()
        fitting = _power_of_two(_DEVICE_CELLS / (grid.size**2 + self.rows)) // 2
        # Lanes depend on the data sets, not on the jobs, so that later stages reuse the program.
        wanted = _power_of_two(len(self.blocks) / devices)
        lanes = devices * max(1, min(fitting, wanted, _MOST_LANES))
        program = batched(lane, self.layout, grid)
        results = []
        for first in range(0, len(jobs), lanes):
            chunk = [(self.blocks[i], state) for i, state in jobs[first : first + lanes]]
            filled = chunk + chunk[:1] * (lanes - len(chunk))
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *filled)
            found = jax.device_get(program(stacked, shared))
            results += [jax.tree.map(lambda leaf, i=i: leaf[i], found) for i in range(len(chunk))]
        return results


def climb_on_device(
    layout: Layout, grid: Grid, block: Block, state: Ascent, box: Box, tolerance: float
) -> Ascent:
    return maximise(lambda links: evaluate(layout, links, [block], grid, 1), state, box, tolerance)


def curvature_on_device(layout: Layout, grid: Grid, block: Block, links: Links) -> Any:
    return evaluate(layout, links, [block], grid, 2).curvature


@functools.lru_cache(maxsize=64)
def batched(lane: Callable[..., Any], layout: Layout, grid: Grid) -> Any:
    """`lane` as one program over a leading axis. No device waits for another's slowest lane."""

    def on_device(stacked: Any, shared: Any) -> Any:
        return jax.vmap(lambda own: lane(layout, grid, *own, *shared))(stacked)

    if jax.local_device_count() == 1:
        return jax.jit(on_device)
    mesh, by_lane = Mesh(jax.local_devices(), ("lanes",)), PartitionSpec("lanes")
    specs = by_lane, PartitionSpec()
    return jax.jit(
        jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=by_lane, check_vma=False)
    )


def _power_of_two(size: float) -> int:
    return 2 ** max(0, math.ceil(math.log2(size)))
