"""Compile a function once for each structure and shape of its arguments."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np

from . import cache
from .devices import chosen_device, current_device, is_under_mesh
from .threads import usable_cores

P = ParamSpec("P")
T = TypeVar("T")

jax.config.update("jax_enable_x64", True)

# The programs are small. The older emitters, where they still exist, and light optimisation
# compile them in under half the time. Splitting one among threads costs more than it saves: whole
# fits run in parallel.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_llvm_disable_expensive_passes": True,
    # Without the second, XLA would drop the barriers of `lanes.stored` before it fuses.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}


class _Thread(threading.local):
    compilers: ThreadPoolExecutor | None = None  # Set during a rehearsal.
    hit_jax_cache = False


_thread = _Thread()


def _note_event(event: str, **_: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _thread.hit_jax_cache = True


jax.monitoring.register_event_listener(_note_event)


def _classify(cls: Any) -> Literal["traced", "device", "host", "float", "static"]:
    """How a leaf of this type is passed. `isinstance` with JAX's types is slow for a hot loop."""
    if issubclass(cls, jax.core.Tracer):
        return "traced"
    if hasattr(cls, "shape") and hasattr(cls, "dtype"):
        return "device" if hasattr(cls, "committed") else "host"
    return "float" if issubclass(cls, float) else "static"


_kind: Callable[[Any], str] = functools.cache(_classify)


def is_traced(tree: Any) -> bool:
    """Whether any leaf stands for an unknown value, as under jit, vmap and grad."""
    return "traced" in map(_kind, map(type, jax.tree_util.tree_leaves(tree)))


def require_float64() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise RuntimeError("wcjax needs float64: call jax.config.update('jax_enable_x64', True).")


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Like `equinox.filter_jit`, but quicker to call, and served from the disk cache.

    Arrays and floats are traced and all other leaves are static. The result must hold arrays
    only. Under a JAX transformation or a mesh, JAX's own `jit` takes over.
    """
    programs: dict[Hashable, Program] = {}
    plain = eqx.filter_jit(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        require_float64()
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            # These programs are primitives to their callers, and far too slow step by step.
            with jax.disable_jit(False):
                return call(*args, **kwargs)
        leaves, structure = jax.tree_util.tree_flatten((args, kwargs))
        arrays: list[Any] = []
        signature: list[Any] = []
        homes = set()
        for leaf in leaves:
            kind = _kind(type(leaf))
            if kind == "static":
                signature.append(leaf)
                continue
            if kind == "traced":
                return plain(*args, **kwargs)
            if kind == "float":
                leaf = np.float64(leaf)
            elif kind == "device" and leaf.committed:
                homes.update(leaf.devices())
            arrays.append(leaf)
            signature.append((leaf.shape, leaf.dtype))
        if len(homes) > 1 or is_under_mesh():
            return plain(*args, **kwargs)
        # The one setting of JAX's that changes what a program computes.
        draws = jax.threefry_partitionable.value
        key = structure, tuple(signature), draws, *homes, chosen_device()
        program = programs.get(key) or programs.setdefault(key, Program(function, leaves, key))
        return program(arrays)

    return call


@compiled
def to_device(values: Any) -> Any:
    """`jax.device_put`, in a quarter of the time."""
    return values


@compiled
def as_scalars(values: Any) -> list[Any]:
    """A JAX array for each entry of a vector."""
    return list(values)


@contextlib.contextmanager
def rehearsal() -> Iterator[None]:
    """Within this, a program that is not ready returns zeros, and compiles on another thread.

    A chain of programs run through once in this way compiles on all cores, not link by link.
    """
    with ThreadPoolExecutor(usable_cores()) as _thread.compilers:
        try:
            yield
        finally:
            _thread.compilers = None


class Program:
    """A function for one signature on one device. It is loaded or compiled when first called."""

    def __init__(
        self, function: Callable[..., Any], leaves: list[Any], key: tuple[Any, ...]
    ) -> None:
        structure, signature, self._draws, *places = key
        is_static = [_kind(type(leaf)) == "static" for leaf in leaves]

        def flat(*arrays: jax.Array) -> Any:
            remaining = iter(arrays)
            pairs = zip(signature, is_static, strict=True)
            args, kwargs = structure.unflatten([a if s else next(remaining) for a, s in pairs])
            return function(*args, **kwargs)

        self.name = flat.__name__ = function.__name__
        self.jitted, self._device = jax.jit(flat), places[0] or current_device()
        self._lock, self._entry = threading.Lock(), _entry_for(function, key, self._device)
        self._traced: Any = None
        self._ready: Any = None

    def __call__(self, arrays: list[Any]) -> Any:
        if self._ready:
            return self._ready(*arrays)
        if self._traced is None:
            with self._lock:
                if self._ready is None and self._traced is None:
                    self._ready = self._load(arrays)
                    self._traced = None if self._ready else self._trace(arrays)
        if self._ready is None and _thread.compilers and (traced := self._traced):
            _thread.compilers.submit(self._compile)
            return jax.tree.map(lambda out: np.zeros(out.shape, out.dtype), traced.out_info)
        return self._compile()(*arrays)

    def _load(self, arrays: list[Any]) -> Any:
        program = self._entry and cache.load(self._entry, self._device)
        try:
            # A stored program can be whole and still lack its kernels, which only a call shows.
            jax.block_until_ready(program and program(*arrays))
        except jax.errors.JaxRuntimeError:
            return None
        return program

    def _trace(self, arrays: list[Any]) -> Any:
        with self._settings():
            return self.jitted.trace(*arrays)

    def _compile(self) -> Any:
        with self._lock, self._settings():
            if self._ready is None:
                _thread.hit_jax_cache = False
                program = self._traced.lower().compile(_compiler_options(self._device.platform))
                self._ready, self._traced = program, None
                # A program that came from JAX's own cache loses its kernels if stored again.
                if self._entry and not _thread.hit_jax_cache:
                    cache.store(self._entry, program)
        return self._ready

    @contextlib.contextmanager
    def _settings(self) -> Iterator[None]:
        """JAX's settings belong to a thread, and the caller's must not change a stored program."""
        with (
            jax.default_device(self._device),
            jax.threefry_partitionable(self._draws),
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
            jax.default_matmul_precision(None),
            jax.disable_jit(False),
        ):
            yield


@functools.cache
def _compiler_options(platform: str) -> dict[str, Any]:
    """Those of the tuning options that this version of XLA knows."""
    options = dict(_CPU_OPTIONS) if platform == "cpu" else {}
    while options:
        try:
            jax.jit(lambda: None).lower().compile(options)
            break
        except jax.errors.JaxRuntimeError as error:
            known = {name: value for name, value in options.items() if name not in str(error)}
            options = known if len(known) < len(options) else {}
    return options


def _entry_for(function: Callable[..., Any], key: tuple[Any, ...], device: Any) -> Path | None:
    """A user's class can change under the same name, so its programs are never stored."""
    name = f"{function.__module__}.{function.__qualname__}"
    if name.startswith(tuple(f"wcjax.{layer}." for layer in cache.LAYERS)) and _is_ours(key[:3]):
        return cache.entry_for(repr((name, key, device)))
    return None


def _is_ours(static: Any) -> bool:
    """Whether a program's static part is made only of plain values and this package's classes."""
    if isinstance(static, tuple):
        return all(map(_is_ours, static))
    if isinstance(static, jax.tree_util.PyTreeDef):
        cls = (static.node_data() or [tuple])[0]
        # A class can claim any module, as one made by `exec` does, so look it up there.
        home = sys.modules.get(cls.__module__) if cls.__module__.startswith("wcjax.") else None
        is_known = cls in (tuple, list, dict, type(None)) or getattr(home, cls.__name__, 0) is cls
        return is_known and all(map(_is_ours, static.children()))
    return isinstance(static, int | str | np.dtype) or type(static).__name__ == "KeyTy"
