"""Traces of how numbers were recorded: decimals held in binary, and codes for missing values."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._arrays import Floats, as_floats

# The words for a missing value, in lower case. The last are a spreadsheet's errors.
MISSING = frozenset({
    "", "-", "--", "---", "–", "—", "−", ".", "..", "...", "…", "?", "\\n", "<na>", "#n/a", "#na",
    "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "none", "missing", "no data",
    "nodata", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!",
    "#error!", "#nv", "#wert!", "#zahl!", "#bezug!", "#valeur!", "#nombre!", "#¡div/0!", "#¡valor!",
})  # fmt: skip

_NINES = [float("9" * n + "." + "9" * d) for n in range(2, 10) for d in range(4)]
_REPEATS = [float(digit * n) for digit in "78" for n in range(3, 6)]
_FILL_VALUES = [32767, 32768, 65535, 2147483647, 2147483648, 1e20, 1e30, 1e36, 9.96921e36]
_USUAL = np.array([*_NINES, *_REPEATS, *_FILL_VALUES])
_USUAL = np.concatenate([_USUAL, -_USUAL, [-9.0, -9.9, -9.99, -9.999, 9.969209968386869e36]])


def as_recorded(values: Any, subject: str) -> Floats:
    """Floats, with decimals as they were written. A reading of 1.2 that was kept in single
    precision, or worked out as 12 × 0.1, would otherwise fall on the wrong side of 1.2."""
    found = as_floats(values, subject)
    if str(getattr(values, "dtype", "")).lower() in ("float32", "float16", "float[pyarrow]"):
        narrow = np.float16 if "16" in str(values.dtype) else np.float32
        distinct, place = np.unique(found.astype(narrow), return_inverse=True)
        return distinct.astype(str).astype(float)[place].reshape(found.shape)
    finite = found[np.isfinite(found)]
    largest = np.abs(finite).max(initial=0.0)
    if not 1e-12 < largest < 1e15:
        return found
    error = 1.2e-7 if (finite[:100].astype(np.float32) == finite[:100]).all() else 1e-15
    # Only decimals far coarser than that error can be told from chance.
    decimals = math.floor(-math.log10((50 if error > 1e-9 else 1e5) * error * largest))
    for own in (finite[:100], finite):
        if decimals < 0 or not (np.abs(own.round(decimals) - own) <= error * np.abs(own)).all():
            return found
    return found.round(decimals)


def spellings(code: float) -> list[float]:
    """A code, and what single precision makes of it, unless that is as plain a value as 1000000."""
    single = float(np.float32(code)) if 1e-37 < abs(code) < 1e38 else code
    return [code] if single == code or math.log10(abs(single)) % 1 == 0 else [code, single]


_SPELLINGS = {own: float(code) for code in _USUAL for own in spellings(float(code))}


def suspected_codes(
    values: Floats, name: str, is_genuine: Callable[[Floats], np.ndarray] | None = None
) -> Iterator[tuple[str, str, bool]]:
    """Each usual code that lies far from the other values, or else piles up among them: the code,
    what was found, and whether it is far."""
    known = np.sort(list(_SPELLINGS))
    usual = known[np.searchsorted(known, values).clip(max=len(known) - 1)] == values
    if is_genuine is not None:
        usual &= ~is_genuine(values)
    if not usual.any():
        return
    rest = np.sort(values[~usual])
    for value, count in zip(*np.unique(values[usual], return_counts=True), strict=True):
        code = f"{_SPELLINGS[value]:.15g}"
        finding = f"{name!r} has {code} in {count:,} of {len(values):,} rows"
        if _is_far(value, count, rest):
            others = f", and other values from {rest[0]:g} to {rest[-1]:g}" if len(rest) else ""
            yield code, finding + others, True
        elif _is_spike(value, count, rest):
            yield code, finding, False


def code_warnings(values: Floats, name: str) -> list[str]:
    return [
        f"{finding}, and they were fitted as data. If {code} marks a missing value, "
        "replace it with NaN."
        for code, finding, _ in suspected_codes(np.ravel(values), name)
    ]


def _is_far(value: float, count: int, rest: Floats) -> bool:
    """One value must be a whole range away from the sorted `rest`; a pile, a tenth of it."""
    if len(rest) == 0 or (value <= -99 and rest[0] >= 0):
        return True
    strays = min(count // 5, len(rest) // 100)  # A few wild values must not hide a pile.
    low, high = float(rest[strays]), float(rest[-1 - strays])
    return max(value - high, low - value) > (high - low) / min(count, 10)


def _is_spike(value: float, count: int, rest: Floats) -> bool:
    distinct, counts = np.unique(rest, return_counts=True)
    at = int(np.searchsorted(distinct, value))
    return bool(count > 5 * counts[max(0, at - 10) : at + 10].max())
