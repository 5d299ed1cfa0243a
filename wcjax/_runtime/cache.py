"""Compiled programs kept on disk.

JAX's own cache is looked up after tracing and lowering, which are half of the cost here. This
one is keyed on the package's source and the arguments' shapes, so a hit skips both. JAX is
imported late, so that `wcjax cache` does not wait for it.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import math
import os
import pickle
import platform
import stat
import sys
from pathlib import Path
from typing import Any, Literal, overload

from .._errors import InputError
from .._files import write_atomically

# The source that stored programs come from.
LAYERS = ("_runtime", "_numerics", "_copulas", "_inference", "_vines")

_DEFAULT_MEGABYTES = 500
_DIGEST_BYTES = hashlib.sha256().digest_size
# The folder may be one that the user keeps other files in, so only these names are ever deleted.
_ENTRIES = f"{'[0-9a-f]' * 16}/{'[0-9a-f]' * 32}"
# Read at import, so that an upgrade under a running notebook cannot relabel the old programs.
_SOURCE_DIGEST = hashlib.sha256(
    b"".join(
        source.read_bytes()
        for layer in LAYERS
        for source in sorted((Path(__file__).parents[1] / layer).rglob("*.py"))
    )
).digest()

_choice: Path | Literal[False] | None = None  # None leaves it to the environment.
_room: dict[Path, float] = {}  # The bytes that may be written before a folder is measured again.


@overload
def enable_cache(folder: Literal[False]) -> None: ...
@overload
def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path: ...
def enable_cache(folder: str | os.PathLike[str] | Literal[False] | None = None) -> Path | None:
    """Choose the folder that keeps compiled programs, and return it. `False` keeps none.

    The cache is on from the start, in `$WCJAX_CACHE_DIR` or else in the user's cache folder. It
    holds at most `$WCJAX_CACHE_MB` megabytes: 500 by default, and 0 switches it off.
    """
    global _choice
    _choice = False if folder is False else Path(folder or default_folder()).expanduser().absolute()
    return _choice or None


def default_folder() -> Path:
    import platformdirs

    named = os.environ.get("WCJAX_CACHE_DIR") or platformdirs.user_cache_dir("wcjax")
    return Path(named).expanduser()


def cache_folder() -> Path | None:
    """The folder in use, or None while the cache is off."""
    if _choice is False or size_limit() == 0:
        return None
    with contextlib.suppress(RuntimeError):  # A container's user may have no home.
        return _choice or default_folder()
    return None


def size_limit() -> float:
    """In bytes."""
    text = os.environ.get("WCJAX_CACHE_MB") or _DEFAULT_MEGABYTES
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text) * 1e6
    raise InputError(f"WCJAX_CACHE_MB must be a number of megabytes, or 0 for none; got {text!r}.")


def entries(folder: Path) -> dict[Path, os.stat_result]:
    """The stored programs, from the one that has gone unused the longest."""
    found = {}
    for path in folder.glob(_ENTRIES):
        with contextlib.suppress(OSError):  # Another process may be pruning.
            found[path] = path.stat()
    return dict(sorted(found.items(), key=lambda entry: entry[1].st_mtime))


def prune(folder: Path, most: float) -> int:
    """Delete the least recently used programs down to `most` bytes. Returns the bytes left."""
    stored = entries(folder)
    size = sum(status.st_size for status in stored.values())
    for path, status in stored.items():
        if size <= most:
            break
        with contextlib.suppress(OSError):
            path.unlink(missing_ok=True)
            size -= status.st_size
            path.parent.rmdir()  # Fails, as it should, while other programs are left.
    return size


def entry_for(signature: str) -> Path | None:
    """Where the program with this signature belongs, or None while the cache is off."""
    folder = cache_folder()
    return folder and folder / _environment() / hashlib.sha256(signature.encode()).hexdigest()[:32]


def load(path: Path, device: Any) -> Any:
    """The stored program, if it is sound, else None."""
    from jax.experimental.serialize_executable import deserialize_and_load

    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, payload = file.read(_DIGEST_BYTES), file.read()
        if checksum != _checksum(path, payload):
            return None
        with contextlib.suppress(OSError):
            path.touch()
        code, inputs, outputs = pickle.loads(payload)
        return deserialize_and_load(code, inputs, outputs, device.client, [device])
    except Exception:  # Whatever the fault, compiling again gives the same program.
        return None


def store(path: Path, program: Any) -> None:
    """Store a program. Any failure only costs time later."""
    from jax.experimental.serialize_executable import serialize

    with contextlib.suppress(Exception):
        payload, folder = pickle.dumps(serialize(program)), path.parents[1]
        for own in (folder, path.parent):
            own.mkdir(parents=True, exist_ok=True, mode=0o700)
        write_atomically(path, _checksum(path, payload) + payload, mode=0o600, durable=False)
        _room[folder] = _room.get(folder, 0) - len(payload) - _DIGEST_BYTES
        if _room[folder] < 0:
            # Other processes write too, so each measures again after a tenth of the limit.
            _room[folder] = min(size_limit() - prune(folder, size_limit()), size_limit() / 10)


def _is_private(status: os.stat_result) -> bool:
    """An entry is machine code, so it is run only if nobody else could have written it."""
    if not hasattr(os, "getuid"):
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + payload).digest()


@functools.cache
def _environment() -> str:
    """A digest of all that a program depends on besides its arguments."""
    import jax

    digest = hashlib.sha256(_SOURCE_DIGEST)
    libraries = ("jax", "jaxlib", "equinox", "optax", "interpax", "numpy")
    facts = (
        [importlib.metadata.version(name) for name in libraries],
        sys.version,
        os.getuid() if hasattr(os, "getuid") else None,
        _processor(),
        [(device.device_kind, device.client.platform_version) for device in jax.local_devices()],
        os.environ.get("XLA_FLAGS"),
    )
    digest.update(repr(facts).encode())
    return digest.hexdigest()[:16]


def _processor() -> str:
    """The instruction set, since the nodes of a cluster share a home folder but not a CPU."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.node()} {platform.machine()}"
