"""Numbers that stand for a missing value: those declared, and those that look it."""

import dataclasses
import re
from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Bool, Float

from .._errors import InputError
from .._recording import spellings, suspected_codes
from .cells import label, number

Values = Float[np.ndarray, " rows"]
Declared = str | float | Iterable[str | float] | None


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
        return np.isin(values, [own for code in self.numbers for own in spellings(code)])


def refuse_undeclared(
    columns: Mapping[str, Values], missing: Codes, genuine: Codes, notes: list[str]
) -> None:
    """Stop if a usual code lies far from the rest of a column; note one that piles up within it."""
    findings: list[str] = []
    suspects: list[str] = []
    for name, values in columns.items():
        for code, finding, is_far in suspected_codes(
            values[~np.isnan(values)], name, genuine.found_in
        ):
            if is_far:
                findings.append(finding)
                if code not in suspects:
                    suspects.append(code)
            else:
                notes.append(f"{finding}; if that is a code, give --missing {code}.")
    if findings:
        declared = [*map(label, missing.numbers), *sorted(missing.words)]
        raise InputError(
            f"{'; '.join(findings)}. If that marks missing values, give --missing "
            f"{','.join([*declared, *suspects])}. If it is real data, give --genuine "
            f"{','.join([*map(label, genuine.numbers), *suspects])}."
        )
