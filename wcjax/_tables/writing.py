"""CSV that a spreadsheet opens without running any of it."""

import os
import re
from typing import TYPE_CHECKING, Any, TextIO

from .._files import write_atomically
from .cells import PLAIN_NUMBER

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")


def write_csv(frame: "pd.DataFrame", file: str | os.PathLike[str] | TextIO) -> None:
    """Write `frame` without its index. Text that could run as a formula gets an apostrophe."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_defused))
    safe.columns = [_defused(str(name)) for name in frame.columns]
    if isinstance(file, str | os.PathLike):
        write_atomically(file, safe.to_csv(index=False, lineterminator="\n"))
    else:
        safe.to_csv(file, index=False, lineterminator="\n")


def _defused(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # A bare carriage return may be left unquoted, and would then start a row.
    text = re.sub(r"\r\n?", "\n", cell)
    return "'" + text if _FORMULA.match(text) and not PLAIN_NUMBER.fullmatch(text) else text
