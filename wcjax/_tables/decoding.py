"""From a path or a stream to text, a workbook's rows or a Parquet frame."""

import codecs
import contextlib
import datetime
import gzip
import io
import os
import sys
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import pandas as pd

from .. import _limits
from .._dates.columns import is_elapsed_time
from .._errors import InputError, import_extra
from .._recording import as_recorded
from .cells import Cell, Kind, key, kind

Source = str | os.PathLike[str] | IO[Any]

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def load(source: Source) -> bytes | str:
    """Everything in `source`, unpacked if it is gzip."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a table in, or name a file.")
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise InputError(f"Expected a path, '-' or an open file; got {type(source).__name__}.")
    try:
        if isinstance(source, str | os.PathLike):
            with open(os.path.expanduser(source), "rb") as file:
                _check_size(os.fstat(file.fileno()).st_size)
                content = _read_within_limit(file)
        else:
            content = _read_within_limit(source)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror or error}.") from error
    except UnicodeError as error:
        raise InputError(f"Cannot decode the file ({error}). Open it with mode 'rb'.") from error
    if isinstance(content, bytes) and content.startswith(b"\x1f\x8b"):
        with _reading("gzip"):
            return _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(content)))
    return content


def decode(content: bytes | str, encoding: str | None, notes: list[str]) -> str:
    """The text, with plain line ends and no byte-order mark."""
    text = content if isinstance(content, str) else _decode(content, encoding, notes)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0\n")
    if "\0" in text:
        raise InputError(
            "The file is not text, xlsx or Parquet. Save it as one of those, or give --encoding."
        )
    check_rows(text.count("\n"))
    return text


def workbook_rows(content: bytes, sheet: str | int | None, notes: list[str]) -> list[list[Cell]]:
    """The rows of the sheet asked for, or of the only one that holds a table of numbers."""
    with _reading("xlsx"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError("This archive is not an xlsx workbook. Unpack it, or save it as xlsx.")
    openpyxl = import_extra("openpyxl", "excel", "Reading xlsx")
    with _reading("xlsx"), warnings.catch_warnings(action="ignore"):  # They concern styles.
        pages = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        titles = [page.title for page in pages.worksheets]
        if sheet is not None:
            chosen = [title for title in titles if key(title) == key(sheet)]
            chosen = chosen or [t for i, t in enumerate(titles, 1) if key(sheet) == str(i)]
            if not chosen:
                raise InputError(f"There is no sheet {sheet!r}. Give --sheet one of {titles}.")
            return _sheet_rows(pages[chosen[0]])
        sheets = {title: _sheet_rows(pages[title]) for title in titles}
    tables = [title for title, rows in sheets.items() if _holds_numbers(rows)] or titles[:1]
    if len(tables) != 1:
        raise InputError(f"The sheets {tables} each hold numbers. Choose one with --sheet.")
    if len(titles) > 1:
        notes.append(f"Used the sheet {tables[0]!r}.")
    return sheets[tables[0]]


def parquet_frame(content: bytes, notes: list[str]) -> pd.DataFrame:
    """The columns of a Parquet file, each as floats or as text."""
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    with _reading("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        check_rows(file.metadata.num_rows)
        frame = file.read().to_pandas()
        if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
            frame = frame.reset_index(allow_duplicates=True)
        columns = [_parquet_column(column, notes) for _, column in frame.items()]
        return pd.concat(columns, axis=1)


def check_rows(count: int) -> None:
    if count > _limits.MAX_ROWS:
        raise InputError(
            f"The table has {count:,} rows; the limit is {_limits.MAX_ROWS:,}. Read a part of it."
        )


def _check_size(size: int) -> None:
    if size > _limits.MAX_FILE_BYTES:
        raise InputError(
            f"The file holds more than the limit of {_limits.MAX_FILE_BYTES:,} bytes. "
            "Keep only the columns and rows that you need."
        )


def _read_within_limit(file: Any) -> bytes | str:
    pieces, size = [], 0
    while piece := file.read(1 << 20):
        pieces.append(piece)
        size += len(piece)
        _check_size(size)
    if not pieces:
        raise InputError("The file is empty.")
    return pieces[0][:0].join(pieces)


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or locked Excel workbook. Save it as plain xlsx or CSV.")
    encoding = encoding or _wide_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from error
    except UnicodeError as error:
        if encoding:
            raise InputError(f"The file is not {encoding} ({error}). Give --encoding.") from error
    # Digits are the same in every code page, so a wrong guess can garble only names and text.
    notes.append("Not UTF-8, so read as Windows-1252; if names look wrong, give --encoding.")
    return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _wide_encoding(content: bytes) -> str | None:
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(marks):
            return encoding
    start = content[:4096]
    if start.count(0) > len(start) / 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return None


@contextlib.contextmanager
def _reading(form: str) -> Iterator[None]:
    """The libraries for binary formats raise almost anything on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"The {form} file is damaged ({error}). Save it again.") from error


def _parquet_column(column: pd.Series, notes: list[str]) -> pd.Series:
    if column.dtype.kind == "m" and not is_elapsed_time(column):
        notes.append(f"{column.name!r} holds durations, taken in seconds.")
        column = column.dt.total_seconds()
    if column.dtype.kind in "iuf":
        return pd.Series(as_recorded(column, "The column"), column.index, name=column.name)
    return column.astype(object).where(column.notna(), None).map(_cell).astype(object)


def _sheet_rows(page: Any) -> list[list[Cell]]:
    page.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    rows = [[_cell(value) for value in row] for row in page.iter_rows(values_only=True)]
    check_rows(len(rows) - 1)
    for row in rows:
        while row and row[-1] == "":
            row.pop()
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) if row else row for row in rows]


def _cell(value: Any) -> Cell:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, str | bool) or not hasattr(value, "__float__"):
        return "" if value is None else str(value)
    return float(value)


def _holds_numbers(rows: list[list[Cell]]) -> bool:
    return sum([kind(cell) for cell in row].count(Kind.NUMBER) >= 2 for row in rows[:2000]) >= 2
