"""Choosing a command, and turning its outcome into a message and an exit code."""

import argparse
import gc
import io
import os
import re
import shlex
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from .. import __version__
from .._errors import InputError, MissingExtraError, WcjaxWarning
from . import cache, design, example, fit, levels, probability, sample, study
from .common import tell
from .table_options import attach_negative_codes

FAULT, BAD_INPUT, MISSING_EXTRA, FILE_ERROR, INTERRUPTED, CLOSED_PIPE = 1, 3, 4, 5, 130, 141

_COMMANDS = (fit, levels, probability, design, sample, study, example, cache)
_EPILOG = """\
examples:
  wcjax example simulated_ozone --out ozone.csv
  wcjax fit ozone.csv --report report.html --save model.json
  wcjax probability model.json "ozone>=160" --given "28<=temperature<=29"
  wcjax level model.json ozone 10 100 --per-year 92
  wcjax curve model.json 10 100 --per-year 92 --out curves.csv
  wcjax sample model.json -n 10000 --out simulated.csv

exit codes:
  0 success, 1 a fault in wcjax, 2 wrong usage, 3 unusable input, 4 a missing extra,
  5 a file that cannot be read or written, 130 interrupted
"""


def script() -> int:
    """`main`, in a process of its own."""
    # Importing and tracing make many objects that last, and collecting them costs half a second.
    gc.set_threshold(200_000)
    code = main()
    gc.freeze()
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        # A console that cannot show χ must not lose a finished fit.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        given = sys.argv[1:] if arguments is None else arguments
        namespace = _parser().parse_args(list(map(_as_value, attach_negative_codes(given))))
        namespace.command = shlex.join(["wcjax", *given])
        with warnings.catch_warnings():
            warnings.simplefilter("default", WcjaxWarning)
            warnings.showwarning = _show_warning
            code = namespace.run(namespace)
        sys.stdout.flush()
        return code or 0
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        tell("wcjax: interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except MissingExtraError as error:
        return _fail(str(error), MISSING_EXTRA)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", FILE_ERROR)
    except MemoryError:
        return _fail("There is not enough memory. Use fewer rows or draws.", BAD_INPUT)
    except Exception:
        traceback.print_exc()
        return _fail("This is a fault in wcjax. Please report it, with the lines above.", FAULT)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="wcjax",
        description="Weighted copula models for the body and the tail of one or two variables.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"wcjax {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.add_parser(subparsers)
    return parser


def _as_value(argument: str) -> str:
    """argparse takes an event such as -5<=x<=0 for an option, unless it holds a space."""
    return argument + " " if re.match(r"-[\d.][\d.eE+-]*[<>=≤≥]", argument) else argument


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"warning: {message}")


def _fail(message: str, code: int) -> int:
    tell(f"wcjax: error: {message}")
    return code
