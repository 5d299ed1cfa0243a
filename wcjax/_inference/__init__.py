"""Uniform data in: the likelihood, the optimiser, fits, selection and covariates."""
