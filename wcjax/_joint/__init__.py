"""Two variables in their own units: events, probabilities, periods and curves."""
