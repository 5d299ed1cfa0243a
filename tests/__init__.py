"""A package, so that another project's stray `tests` cannot shadow `tests.support`."""
