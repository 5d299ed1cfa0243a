"""Sizes past which a request is refused at once, as more likely a slip than a plan."""

from ._errors import InputError

MAX_ROWS = 20_000_000
MAX_FILE_BYTES = 2_000_000_000
MAX_DRAWS = 100_000_000
MAX_VARIABLES = 100
MAX_REPLICATES = 1_000_000
MAX_STUDY_FITS = 100_000_000


def checked_count(value: object, name: str, limit: int, minimum: int = 1) -> int:
    """`value` as an int, if it is a whole number from `minimum` to `limit`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputError(f"{name} must be a whole number; got {value!r}.")
    count: int = value.__index__()
    if not minimum <= count <= limit:
        raise InputError(f"{name} must be from {minimum:,} to {limit:,}; got {count:,}.")
    return count
