"""The `wcjax` command. Its modules import JAX and pandas only once a command runs."""

from .program import main

__all__ = ["main"]
