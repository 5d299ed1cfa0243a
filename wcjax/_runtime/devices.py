"""Which device does the work."""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar

import jax

from . import cache

P = ParamSpec("P")
T = TypeVar("T")

_claim = threading.local()


def chosen_device() -> Any:
    """The device that `jax.default_device` has set, or None."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen


def current_device() -> Any:
    """Where JAX would put a new array."""
    return chosen_device() or jax.local_devices()[0]


def usable_devices() -> list[Any]:
    """The devices to share a batch among: all, unless the caller has chosen one."""
    return [device] if (device := chosen_device()) else jax.local_devices()


def is_under_mesh() -> bool:
    return not jax.sharding.get_abstract_mesh().empty


def resident(build: Callable[..., T]) -> Callable[..., T]:
    """Build constant arrays once, and keep a copy on each device that asks for them."""
    on_host = functools.cache(build)
    copies: dict[Hashable, T] = {}

    @functools.wraps(build)
    def fetch(*args: Hashable) -> T:
        if is_under_mesh():  # A copy made now would belong to the mesh, and outlive it.
            return on_host(*args)
        key = chosen_device(), *args
        if key not in copies:
            copies[key] = jax.device_put(on_host(*args))
        return copies[key]

    return fetch


def on_own_device(method: Callable[P, Any]) -> Callable[P, Any]:
    """As under `jit`, run where the arguments were put, and return JAX arrays that stay there."""

    @functools.wraps(method)
    def call(*args: P.args, **kwargs: P.kwargs) -> Any:
        # A list of numbers holds no device, and may be long.
        leaves = jax.tree.leaves((args, kwargs), is_leaf=lambda node: isinstance(node, list))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return jax.device_put(method(*args, **kwargs))
        arrays = (leaf for leaf in leaves if isinstance(leaf, jax.Array) and leaf.committed)
        homes = {device for array in arrays for device in array.devices()}
        if len(homes) != 1 or is_under_mesh():
            return jax.device_put(method(*args, **kwargs))
        with jax.default_device(*homes):
            return jax.device_put(method(*args, **kwargs), *homes)

    return call


def claimed_device() -> Any:
    """A device for this worker, such that the workers on one machine spread over its devices.

    Each holds a lock on the first free numbered file for as long as it lives. That needs no word
    between workers, so it serves a pool, Dask and a job array alike.
    """
    devices = usable_devices()
    if len(devices) == 1:
        return devices[0]
    if not hasattr(_claim, "number"):
        _claim.number = threading.get_native_id()  # A spread by chance, if nothing can be locked.
        with contextlib.suppress(ImportError, OSError, RuntimeError):
            _claim.number, _claim.lock = _first_free_lock()
    return devices[_claim.number % len(devices)]


def _first_free_lock() -> tuple[int, Any]:
    import fcntl
    import platform

    folder = cache.default_folder() / "workers"
    for own in (folder.parent, folder):
        own.mkdir(parents=True, exist_ok=True, mode=0o700)
    for number in itertools.count():
        lock = (folder / f"{platform.node()}-{number}").open("a")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
        else:
            break
    return number, lock
