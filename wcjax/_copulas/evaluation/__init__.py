"""How a copula's formulas become numbers: point by point, or from a table."""
