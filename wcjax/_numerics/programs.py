"""Compile a function once for each structure and shape of its arguments."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, Literal, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np

from . import cache

P = ParamSpec("P")
T = TypeVar("T")

# The programs are small. The older emitters and light optimisation compile them in under half
# the time, and splitting one among threads costs more than it saves: whole fits run in parallel.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


def _classify(cls: Any) -> Literal["traced", "array", "float", "static"]:
    """How a leaf of this type is passed. `isinstance` with JAX's types is slow for a hot loop."""
    if issubclass(cls, jax.core.Tracer):
        return "traced"
    if hasattr(cls, "shape") and hasattr(cls, "dtype"):
        return "array"
    return "float" if issubclass(cls, float) else "static"


_kind: Callable[[Any], str] = functools.cache(_classify)


def is_traced(tree: Any) -> bool:
    """Whether any leaf stands for an unknown value, as under jit, vmap and grad."""
    return any(_kind(type(leaf)) == "traced" for leaf in jax.tree.leaves(tree))


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Like `equinox.filter_jit`, but quicker to call, and served from the disk cache if it is on.

    Arrays and floats are traced and all other leaves are static. The result must hold arrays
    only. Under a JAX transformation the function becomes part of the caller's program.
    """
    programs: dict[Hashable, Callable[..., T]] = {}
    locks: dict[Hashable, threading.Lock] = {}
    nested = eqx.filter_jit(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, structure = jax.tree.flatten((args, kwargs))
        arrays: list[Any] = []
        signature: list[Any] = []
        for leaf in leaves:
            kind = _kind(type(leaf))
            if kind == "array":
                arrays.append(leaf)
                signature.append((leaf.shape, leaf.dtype))
            elif kind == "static":
                signature.append(leaf)
            elif kind == "float":
                arrays.append(np.float64(leaf))
                signature.append(((), arrays[-1].dtype))
            else:
                return nested(*args, **kwargs)
        key = (structure, *signature)
        program = programs.get(key)
        if program is None:
            with locks.setdefault(key, threading.Lock()):
                if key not in programs:
                    programs[key] = _build(function, structure, leaves, key)
            program = programs[key]
        return program(*arrays)

    return call


def _build(
    function: Callable[..., T], structure: Any, leaves: list[Any], key: tuple[Any, ...]
) -> Callable[..., T]:
    if not jax.config.read("jax_enable_x64"):
        raise RuntimeError("wcjax needs float64: call jax.config.update('jax_enable_x64', True).")
    name = f"{function.__module__}.{function.__qualname__}"
    # A user's class can change under the same name, so its programs are never stored.
    is_ours = name.startswith(tuple(f"wcjax.{layer}." for layer in cache.LAYERS)) and _is_ours(key)
    storable = is_ours and cache.cache_folder() is not None
    signature = repr((name, key, jax.config.values["jax_threefry_partitionable"]))
    if storable and (stored := cache.load(signature)) is not None:
        return stored

    def flat(*arrays: jax.Array) -> T:
        remaining = iter(arrays)
        args, kwargs = structure.unflatten(
            [leaf if _kind(type(leaf)) == "static" else next(remaining) for leaf in leaves]
        )
        return function(*args, **kwargs)

    flat.__name__ = function.__name__
    shapes = [
        jax.ShapeDtypeStruct(*entry)
        for leaf, entry in zip(leaves, key[1:], strict=True)
        if _kind(type(leaf)) != "static"
    ]
    program = jax.jit(flat).lower(*shapes).compile(_compiler_options())
    if storable:
        cache.store(signature, program)
    return program


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """Those of the tuning options that this version of XLA knows."""
    options = dict(_CPU_OPTIONS) if jax.default_backend() == "cpu" else {}
    while options:
        try:
            jax.jit(lambda: None).lower().compile(options)
            break
        except jax.errors.JaxRuntimeError as error:
            known = {name: value for name, value in options.items() if name not in str(error)}
            options = known if len(known) < len(options) else {}
    return options


def _is_ours(static: Any) -> bool:
    """Whether a program's static part is made only of plain values and this package's classes."""
    if isinstance(static, tuple):
        return all(map(_is_ours, static))
    if isinstance(static, jax.tree_util.PyTreeDef):
        node = static.node_data()
        owner = node[0].__module__.partition(".")[0] if node else "builtins"
        return owner in ("builtins", "wcjax") and all(map(_is_ours, static.children()))
    return isinstance(static, int | str | np.dtype) or type(static).__name__ == "KeyTy"
