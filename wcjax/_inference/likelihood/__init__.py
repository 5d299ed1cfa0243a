"""The log-likelihood and its scores, as compiled programs."""
