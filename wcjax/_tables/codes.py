"""Numbers that stand for a missing value: those declared, and those that look it."""

import dataclasses
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from .._errors import InputError
from .cells import label, number

Values = Float[np.ndarray, " rows"]
Declared = str | float | Iterable[str | float] | None

_NINES = [float("9" * n + "." + "9" * d) for n in range(2, 10) for d in range(4)]
_REPEATS = [float(digit * n) for digit in "78" for n in range(3, 6)]
_FILL_VALUES = [32767, 32768, 65535, 2147483647, 2147483648, 1e20, 1e30, 1e36, 9.96921e36]
_USUAL = np.array([*_NINES, *_REPEATS, *_FILL_VALUES])
_USUAL = np.concatenate([_USUAL, -_USUAL, [-9.0, -9.9, -9.99, -9.999, 9.969209968386869e36]])
# A code that was stored in single precision comes back a little changed.
_SPELLINGS = {float(form(code)): float(code) for code in _USUAL for form in (np.float32, float)}


@dataclasses.dataclass(frozen=True)
class Codes:
    numbers: tuple[float, ...]
    words: frozenset[str]

    @classmethod
    def parse(cls, declared: Declared) -> "Codes":
        """From numbers, words, or text such as '99,999' that lists them."""
        if isinstance(declared, Mapping):
            raise InputError("Codes apply to every column: give a list, not a mapping.")
        if isinstance(declared, str) or not isinstance(declared, Iterable):
            declared = [] if declared is None else [declared]
        numbers, words = [], set()
        for item in map(str, declared):
            parts = [label(part) for part in item.split(",")]
            # In '<0,5' and '12,3x' the comma is a decimal mark; in '99,NR' it separates.
            if re.fullmatch(r"[<>≤≥] ?\d+,\d+|\d+,\d+[^\d\s.,]+", item):
                parts = [label(item)]
            for part in parts:
                if (value := number(part, ".")) is None:
                    words.add(part.lower())
                else:
                    numbers.append(value)
        return cls(tuple(numbers), frozenset(words))

    def found_in(self, values: Values) -> Bool[np.ndarray, " rows"]:
        single = [float(np.float32(code)) for code in self.numbers if abs(code) < 1e38]
        return np.isin(values, [*self.numbers, *single])


def refuse_undeclared(
    columns: Mapping[str, Values], missing: Codes, genuine: Codes, notes: list[str]
) -> None:
    """Stop if a usual code lies far from the rest of a column; note one that piles up within it."""
    findings: list[str] = []
    suspects: list[str] = []
    for name, values in columns.items():
        values = values[~np.isnan(values)]
        usual = pd.Index(values).isin(list(_SPELLINGS)) & ~genuine.found_in(values)
        if not usual.any():
            continue
        rest = np.sort(values[~usual])
        for value, count in zip(*np.unique(values[usual], return_counts=True), strict=True):
            code = label(_SPELLINGS[value])
            finding = f"{name!r} has {code} in {count:,} of {len(values):,} rows"
            if _is_far(value, count, rest):
                others = f", and other values from {rest[0]:g} to {rest[-1]:g}" if len(rest) else ""
                findings.append(finding + others)
                suspects += [] if code in suspects else [code]
            elif _is_spike(value, count, rest):
                notes.append(f"{finding}; if that is a code, give --missing {code}.")
    if findings:
        declared = [*map(label, missing.numbers), *sorted(missing.words)]
        raise InputError(
            f"{'; '.join(findings)}. If that marks missing values, give --missing "
            f"{','.join([*declared, *suspects])}. If it is real data, give --genuine "
            f"{','.join([*map(label, genuine.numbers), *suspects])}."
        )


def _is_far(value: float, count: int, rest: Values) -> bool:
    """One value must be a whole range away from the sorted `rest`; a pile, a tenth of it."""
    if len(rest) == 0 or (value <= -99 and rest[0] >= 0):
        return True
    strays = min(count // 5, len(rest) // 100)  # A few wild values must not hide a pile.
    low, high = float(rest[strays]), float(rest[-1 - strays])
    return max(value - high, low - value) > (high - low) / min(count, 10)


def _is_spike(value: float, count: int, rest: Values) -> bool:
    distinct, counts = np.unique(rest, return_counts=True)
    at = int(np.searchsorted(distinct, value))
    return bool(count > 5 * counts[max(0, at - 10) : at + 10].max())
