"""The rows of a fit: checked, ranked, binned, and turned into weighted points."""
