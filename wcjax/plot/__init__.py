"""Plots. Each takes matplotlib axes as `ax`, or makes new ones, and returns them.

The names in `__init__.pyi` are imported on first use.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
