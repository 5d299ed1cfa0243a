"""Return curves and design contours of two variables."""
