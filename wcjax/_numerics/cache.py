"""Compiled programs kept on disk.

JAX's own cache is looked up after tracing and lowering, which are half of the cost here. This
one is keyed on the package's source and the arguments' shapes, so a hit skips both.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import sys
from pathlib import Path

import jax
from jax.experimental import serialize_executable

from .._files import write_atomically

LAYERS = ("_numerics", "_copulas", "_inference")  # The source that stored programs come from.

_DIGEST_BYTES = hashlib.sha256().digest_size
# Read at import, so that an upgrade under a running notebook cannot relabel the old programs.
_SOURCE_DIGEST = hashlib.sha256(
    b"".join(
        source.read_bytes()
        for layer in LAYERS
        for source in sorted((Path(__file__).parents[1] / layer).rglob("*.py"))
    )
).digest()
_folder: Path | None = None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled programs on disk for later processes, and return the folder used.

    The default is `$WCJAX_CACHE_DIR` if set, else `wcjax` in the user's cache folder. An entry
    that is damaged, another user's or from another machine or version is ignored.
    """
    import platformdirs

    global _folder
    _folder = Path(
        folder or os.environ.get("WCJAX_CACHE_DIR") or platformdirs.user_cache_dir("wcjax")
    ).expanduser()
    return _folder


def cache_folder() -> Path | None:
    """The folder in use, or None while the cache is off."""
    return _folder


def load(signature: str) -> jax.stages.Compiled | None:
    """The stored program with this signature, if there is a sound one."""
    path = _entry(signature)
    try:
        # An entry is machine code, so only the user's own are run.
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            return None
        content = path.read_bytes()
        payload = content[_DIGEST_BYTES:]
        if content[:_DIGEST_BYTES] != _checksum(path, payload):
            return None
        code, inputs, outputs = pickle.loads(payload)
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.local_devices()[:1]
        )
    except Exception:  # Whatever the fault, compiling again gives the same program.
        return None


def store(signature: str, program: jax.stages.Compiled) -> None:
    """Store a program. A full or read-only disk only costs time later."""
    path = _entry(signature)
    with contextlib.suppress(OSError, ValueError, jax.errors.JaxRuntimeError):
        payload = pickle.dumps(serialize_executable.serialize(program))
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        write_atomically(path, _checksum(path, payload) + payload)


def _entry(signature: str) -> Path:
    assert _folder is not None
    return _folder / _environment() / hashlib.sha256(signature.encode()).hexdigest()[:32]


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + payload).digest()


@functools.cache
def _environment() -> str:
    """A digest of all that a program depends on besides its arguments."""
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
