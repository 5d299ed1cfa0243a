"""What one cell holds: a number, a date, a missing value or text."""

import enum
import re
import unicodedata

from .._dates.spellings import has_date_shape
from .._recording import MISSING

# Text, or a number that a workbook or a Parquet file stored as one.
Cell = str | float

PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_INFINITY = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE)
_FLAWED = re.compile(r"[<>≤≥~=$£€('\"]{0,2} ?[-+−]?[.,]?\d[\d.,]* ?(?:[^\d\s/^]\S{0,3})?")
_MARKED = re.compile(
    r"(?P<sign>[<>]=?|[≤≥])? ?(?P<rest>[-+−]?[.,]?\d.*?) ?(?P<flag>[*#†‡]+|[A-Z]|)"
)
_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f\u2009’dD", "--   'ee")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '])(?:\d{{3}}\1|\d\d,)*\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


class Kind(enum.Enum):
    NUMBER = enum.auto()
    FLAWED = enum.auto()  # Meant as a number, such as ~3 or 12,3x.
    DATE = enum.auto()
    MISSING = enum.auto()
    TEXT = enum.auto()


def number(cell: Cell, decimal: str) -> float | None:
    """The value of `cell` under that decimal mark, or None if it is not a number."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    if decimal == "." and PLAIN_NUMBER.fullmatch(text):
        return float(text)
    text = text.translate(_TYPOGRAPHY)
    if _GRAMMARS[decimal].fullmatch(text):
        return float(text.translate(_TO_PLAIN[decimal]))
    return float(text) if _INFINITY.fullmatch(text) else None


def unmarked(cell: Cell) -> tuple[Cell, int, str]:
    """A cell without its marks: the rest, its side of censoring, and any flag that followed it."""
    if not isinstance(cell, str) or not (match := _MARKED.fullmatch(cell.strip())):
        return cell, 0, ""
    sign = match["sign"] or ""
    return match["rest"], (sign[:1] in (">", "≥")) - (sign[:1] in ("<", "≤")), match["flag"]


def is_trace(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in ("t", "tr", "tr.", "trace")


def kind(cell: Cell) -> Kind:
    if not isinstance(cell, str):
        return Kind.NUMBER if cell == cell else Kind.MISSING
    text = cell.strip()
    if text.lower() in MISSING:
        return Kind.MISSING
    if number(text, ".") is not None:
        return Kind.NUMBER
    if has_date_shape(text):
        return Kind.DATE
    if number(text, ",") is not None:
        return Kind.NUMBER
    if (rest := unmarked(text)[0]) != text and kind(rest) is Kind.NUMBER:
        return Kind.NUMBER
    return Kind.FLAWED if _FLAWED.fullmatch(text) else Kind.TEXT


def label(cell: Cell) -> str:
    """`cell` as trimmed text on one line."""
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def key(cell: Cell) -> str:
    """What two spellings of one name have in common."""
    return unicodedata.normalize("NFKC", label(cell)).casefold()


def quoted(cell: Cell) -> str:
    """`cell` for a message: short, with control characters escaped."""
    text = label(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
