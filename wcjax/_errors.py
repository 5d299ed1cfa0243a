"""The error and the warning that every layer uses."""

import importlib
import os
import sys
import warnings
from types import ModuleType


class InputError(ValueError):
    """Something the caller supplied cannot be used. The message names the cause and the remedy."""


class WcjaxWarning(UserWarning):
    """A result was returned, but needs a second look."""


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
