"""A joint model's analysis as one HTML page."""
