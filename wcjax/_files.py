"""Writing files so that a reader never sees half of one.

The content goes to a hidden draft, which then takes the file's name. A writer holds a lock on its
draft, and the system releases that if the writer is killed. So a draft with no lock is abandoned.
"""

import contextlib
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_DRAFT = re.compile(r"\.(?P<target>.+)\.[0-9a-f]{12}\.tmp")


def write_atomically(
    path: str | os.PathLike[str],
    content: str | bytes,
    *,
    mode: int | None = None,
    durable: bool = True,
    overwrite: bool = True,
    tidy: bool = True,
) -> None:
    """Replace `path` with `content` in one step. Text is written as UTF-8.

    A file that is replaced keeps its permissions, unless `mode` sets them. `durable` waits until
    the content is on the disk. Without `overwrite`, a file that gets there first is kept. `tidy`
    lists the folder for this file's abandoned drafts: to write many files, use `clear_drafts` once.
    """
    target = Path(os.path.realpath(path))
    if tidy:
        clear_drafts(target.parent, target.name)
    replaced = None
    if mode is None:
        with contextlib.suppress(FileNotFoundError):
            replaced = target.stat()
        # A draft that is to inherit its permissions stays private until it has them.
        mode = 0o600 if replaced else 0o666
    while True:
        with _locked_draft(target, mode) as (draft, file):
            with file:
                file.write(content.encode() if isinstance(content, str) else content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            try:
                if replaced:
                    _inherit_permissions(draft, replaced)
                _publish(draft, target, overwrite)
                return
            except FileNotFoundError:
                # It was cleared just before it was locked, or by a machine that sees no lock.
                if draft.exists():
                    raise


def clear_drafts(folder: Path, name: str | None = None) -> None:
    """Remove the abandoned drafts in a folder, or just those of the file with this name."""
    try:
        entries = os.listdir(folder)
    except OSError:  # A folder can allow writing but not listing.
        return
    for match in filter(None, map(_DRAFT.fullmatch, entries)):
        draft = folder / match[0]
        if name in (None, match["target"]):
            # Opened for writing, which NFS asks of a lock.
            with contextlib.suppress(OSError), open(draft, "r+b") as file:
                if _lock(file.fileno()):
                    draft.unlink()


@contextlib.contextmanager
def _locked_draft(target: Path, mode: int) -> Iterator[tuple[Path, BinaryIO]]:
    draft = target.with_name(f".{target.name}.{secrets.token_hex(6)}.tmp")
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(draft.unlink, missing_ok=True)
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if _lock(file.fileno()):
                # A second descriptor keeps the lock between closing the file and renaming it.
                cleanup.callback(os.close, os.dup(file.fileno()))
            yield draft, file


def _lock(descriptor: int) -> bool:
    """False if another holds the lock, or if this system or file system has no locks."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _publish(draft: Path, target: Path, overwrite: bool) -> None:
    if not overwrite:
        # Unlike renaming, linking fails if the file exists. Some file systems have no links.
        with contextlib.suppress(OSError):
            os.link(draft, target)
    if overwrite or not target.exists():
        draft.replace(target)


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
