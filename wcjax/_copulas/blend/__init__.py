"""The weighted copula: its weights, and the margins that make it a copula."""
