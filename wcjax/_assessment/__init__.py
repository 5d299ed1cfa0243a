"""How good a fit is, and how sure: resampling, intervals, diagnostics and tests."""
