"""The `wcjax` command. Its modules import JAX and pandas only once a command runs."""

from .program import main, script

__all__ = ["main", "script"]
