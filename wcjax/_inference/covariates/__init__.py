"""Parameters that are linear, on their link scale, in columns that the user supplies."""

from .fitting import fit_covariates
from .results import CovariateFit

__all__ = ["CovariateFit", "fit_covariates"]
