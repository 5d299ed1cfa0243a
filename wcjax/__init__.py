"""Weighted copula models for the body and the tail of two variables.

The public names are listed in `__init__.pyi` and imported on first use, so that `wcjax --help`
does not wait for JAX.
"""

import os as _os
import sys as _sys

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# float32 ruins the tails. JAX reads the variable when it is first imported.
if "jax" in _sys.modules:
    _sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    _os.environ["JAX_ENABLE_X64"] = "1"
# JAX otherwise takes most of every GPU's memory as it starts, and leaves none for other workers.
_os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
