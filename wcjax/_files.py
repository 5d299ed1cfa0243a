"""Writing files so that a reader never sees half of one."""

import contextlib
import os
import secrets
import stat
from pathlib import Path


def write_atomically(
    path: str | os.PathLike[str],
    content: str | bytes,
    *,
    mode: int | None = None,
    durable: bool = True,
) -> None:
    """Replace `path` with `content` in one step. Text is written as UTF-8.

    A file that is replaced keeps its permissions, unless `mode` sets them. `durable` waits until
    the content is on the disk.
    """
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{secrets.token_hex(6)}.tmp")
    replaced = None
    if mode is None:
        with contextlib.suppress(FileNotFoundError):
            replaced = target.stat()
        # A draft that is to inherit its permissions stays private until it has them.
        mode = 0o600 if replaced else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content.encode() if isinstance(content, str) else content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        if replaced:
            _inherit_permissions(draft, replaced)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _inherit_permissions(draft: Path, replaced: os.stat_result) -> None:
    mode = stat.S_IMODE(replaced.st_mode)
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):
            os.chown(draft, -1, replaced.st_gid)
            os.chown(draft, replaced.st_uid, -1)
        if draft.stat().st_gid != replaced.st_gid:
            mode &= ~stat.S_IRWXG  # What one group was allowed must not pass to another.
    with contextlib.suppress(OSError):  # Some file systems have no permissions.
        draft.chmod(mode)
