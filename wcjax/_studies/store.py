"""A results folder: a record of the study, and its rows in CSV files of a few replicates each.

The format is described in docs/studies.md. Reading needs nothing but the folder, not even the
families that were fitted. A replicate has one place in one file, so it cannot be stored twice,
and any number of processes can share a folder without locks.
"""

import csv
import hashlib
import io
import json
import math
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError
from .._files import clear_drafts, write_atomically

Plain = dict[str, Any]

FORMAT, VERSION = "wcjax-study-results", 1
_RECORD = "study.json"
_MAY_CHANGE = ("replicates", "description", "chunk_size")
_LONGEST_MESSAGE = 2000


class Chunk(NamedTuple):
    """Replicates `first` to `last` of one scenario and sample size, of which `held` are stored."""

    scenario: int
    n: int
    first: int
    last: int
    models: int
    held: int = 0

    @property
    def fits(self) -> int:
        return (self.last - self.first + 1) * self.models

    @property
    def outstanding(self) -> range:
        return range(self.first + self.held, self.last + 1)


class Store:
    def __init__(self, folder: Path, record: Plain, replicates: int | None = None) -> None:
        self.folder, self.record, self.study = folder, record, record["study"]
        self.replicates: int = replicates or self.study["replicates"]
        self.header = _csv_line([*record["columns"], "check"])

    @classmethod
    def open(cls, folder: Path) -> "Store":
        return cls(folder, _read_record(folder / _RECORD))

    @classmethod
    def prepare(cls, folder: Path, study: Plain, describe_table: Callable[[], Plain]) -> "Store":
        """Start a folder for this study, or take up one that holds it."""
        path = folder / _RECORD
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # In this order, since another shard may be starting the folder just now.
            has_rows = any((folder / "chunks").glob("*.csv"))
            if not path.exists():
                if has_rows:
                    raise InputError(f"{folder} has results but no {_RECORD}. Use a new folder.")
                about = {"format": FORMAT, "version": VERSION, "id": _digest(_design(study))[:16]}
                content = _sealed({**about, "study": study, **describe_table()})
                write_atomically(path, content, overwrite=False)
            record = _read_record(path)
            ours, theirs = _design(study), _design(record["study"])
            if changed := sorted(k for k in ours | theirs if ours.get(k) != theirs.get(k)):
                raise InputError(
                    f"{folder} holds a different study: its {' and '.join(changed)} changed. Use "
                    "a new folder. Only the number of replicates can change within one."
                )
            if study["replicates"] > record["study"]["replicates"]:
                record["study"]["replicates"] = study["replicates"]
                write_atomically(path, _sealed(record))
            for part in ("chunks", "environments"):
                (folder / part).mkdir(exist_ok=True)
                clear_drafts(folder / part)
            clear_drafts(folder, _RECORD)
        except OSError as error:
            raise InputError(f"Cannot keep results in {folder}: {error.strerror}.") from None
        return cls(folder, record, study["replicates"])

    def chunks(self) -> Iterator[Chunk]:
        """Every chunk, in the order of the table."""
        size = self.study["chunk_size"]
        for index, scenario in enumerate(self.study["scenarios"]):
            for n in scenario["n"]:
                for first in range(1, self.replicates + 1, size):
                    last = min(first + size - 1, self.replicates)
                    yield Chunk(index, n, first, last, len(scenario["fit"]))

    def path(self, chunk: Chunk) -> Path:
        return self.folder / "chunks" / f"s{chunk.scenario + 1:03}-n{chunk.n}-r{chunk.first:07}.csv"

    def read(self, chunk: Chunk) -> tuple[list[bytes], bool]:
        """The lines of the chunk's leading sound replicates, and whether any line is unsound."""
        try:
            content = self.path(chunk).read_bytes()
        except FileNotFoundError:
            return [], False
        header, *lines = content.splitlines() or [b""]
        sound = 0
        while header == self.header and sound < len(lines):
            if lines[sound] != self._checked(chunk, sound, lines[sound].rpartition(b",")[0]):
                break
            sound += 1
        sound -= sound % chunk.models
        return lines[: min(sound, chunk.fits)], sound < chunk.fits and not 0 < sound == len(lines)

    def write(self, chunk: Chunk, rows: list[Plain]) -> None:
        """Store the rows of the chunk's outstanding replicates after those that it holds."""
        kept = chunk.held * chunk.models
        lines = self.read(chunk)[0][:kept] if kept else []
        for place, row in enumerate(rows, kept):
            cells = [_cell(row.get(column)) for column in self.record["columns"]]
            lines.append(self._checked(chunk, place, _csv_line(cells)))
        write_atomically(self.path(chunk), b"\n".join([self.header, *lines, b""]), tidy=False)

    def note_environment(self, environment: Plain) -> None:
        path = self.folder / "environments" / f"{_digest(environment)[:16]}.json"
        if not path.exists():
            write_atomically(path, json.dumps(environment, indent=1) + "\n")

    def environments(self) -> list[Plain]:
        return [_read_json(path) for path in sorted((self.folder / "environments").glob("*.json"))]

    def _checked(self, chunk: Chunk, place: int, line: bytes) -> bytes:
        """The line and a checksum, which also ties it to its study, its file and its place."""
        origin = f"{self.record['id']} {chunk.scenario + 1} {chunk.n} {chunk.first} {place} "
        return b"%b,%d" % (line, zlib.crc32(origin.encode() + line))


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, str):
        # One row is one line, and text that a spreadsheet might run gets an apostrophe.
        text = "".join(c if c.isprintable() else " " for c in value[:_LONGEST_MESSAGE]).strip()
        return text if not text or text[0].isalnum() else "'" + text
    return "" if value is None else str(value)


def _csv_line(cells: list[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(cells)
    return line.getvalue().encode()


def _design(study: Plain) -> Plain:
    return {key: value for key, value in study.items() if key not in _MAY_CHANGE}


def _digest(content: Plain) -> str:
    covered = {key: value for key, value in content.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(covered, sort_keys=True).encode()).hexdigest()


def _sealed(record: Plain) -> str:
    return json.dumps({**record, "checksum": _digest(record)}, indent=1, allow_nan=False) + "\n"


def _read_json(path: Path) -> Plain:
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give the folder that a study was run in."
        ) from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path} is damaged. Restore it, or run the study in a new folder.")
    return content


def _read_record(path: Path) -> Plain:
    record = _read_json(path)
    if record.get("format") != FORMAT:
        raise InputError(f"{path} is not the record of a wcjax study. Use another folder.")
    if record.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {record.get('version')!r}, and this release reads "
            f"version {VERSION}. A later version needs a newer wcjax."
        )
    if record.get("checksum") != _digest(record):
        raise InputError(
            f"{path} is damaged or has been edited. Restore it, or run the study in a new folder."
        )
    return record
