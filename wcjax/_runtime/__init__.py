"""Compiling, the cache, devices and threads. Knows no mathematics."""
