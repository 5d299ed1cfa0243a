"""How results print, in a terminal and in a notebook."""

import abc
import html
from collections.abc import Sequence

# Lines of heading, a table whose first row is its header, and remarks.
Summary = tuple[list[str], list[list[str]], list[str]]


class Summarised(abc.ABC):
    """Prints as a heading, a table and remarks."""

    @abc.abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        heading, rows, remarks = self._summary()

        def each(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        table = "".join(f"<tr>{each('td' if i else 'th', row)}</tr>" for i, row in enumerate(rows))
        return (
            f"<div>{each('b', heading[:1])}{each('div', heading[1:])}"
            f"<table>{table}</table>{each('p', remarks)}</div>"
        )


def as_text(summary: Summary) -> str:
    heading, rows, remarks = summary
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join(
            cell.rjust(width) if j else cell.ljust(width)
            for j, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    return "\n\n".join("\n".join(part) for part in (heading, table, remarks) if part)


def summary_of(result: Summarised) -> Summary:
    return result._summary()


def in_a_list(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
