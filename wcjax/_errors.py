"""The error and the warning that every layer uses."""

import importlib
import os
import sys
import warnings
from types import ModuleType

from ._warning_codes import code_of


class InputError(ValueError):
    """Something the caller supplied cannot be used. The message names the cause and the remedy."""


class WcjaxWarning(UserWarning):
    """A result was returned, but needs a second look."""

    @property
    def code(self) -> str:
        """Its kind, such as "tail-spike". Later releases keep each code."""
        return code_of(str(self))


def warn(message: str) -> None:
    """Issue a `WcjaxWarning` that points at the first caller outside the package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, WcjaxWarning, stacklevel=level)


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module}, which is in the '{extra}' extra. "
            f'In the wcjax folder, run: pip install ".[{extra}]" (or: pip install {module})'
        ) from error
