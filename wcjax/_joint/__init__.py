"""Variables together, in their own units: probabilities, periods, curves and contours."""

# Importing it lets `unconstrain` take a joint model.
from . import training  # noqa: F401
