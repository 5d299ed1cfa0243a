"""One variable in its own units: empirical, with a GPD tail, or known."""
