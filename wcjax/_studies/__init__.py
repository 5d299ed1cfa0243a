"""Simulation studies: designs, the runner and the result store."""
