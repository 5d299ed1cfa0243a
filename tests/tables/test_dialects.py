"""One table, written in many ways, reads back the same; a damaged one fails clearly."""

import csv
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from wcjax import InputError, read_table

NAMES = ["Date", "Température", "Flow"]
DATE_FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y%m%d", "%Y/%m/%d"]


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None)


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(5, 60))
    values = np.column_stack([rng.normal(3, 8, n).round(1), rng.gamma(2, 900, n).round(2)])
    values[rng.permutation(n)[: n // 5], rng.integers(0, 2, n // 5)] = np.nan
    values[rng.integers(n)] = np.nan if n > 10 else 1.5
    return pd.DataFrame(
        dict(zip(NAMES, [pd.date_range("2021-03-14", periods=n), *values.T], strict=True))
    )


@st.composite
def files(draw):
    """A table, and its bytes in some dialect."""
    table = draw(tables())

    def choose(*options):
        return draw(st.sampled_from(options))

    delimiter = choose(",", ";", "\t", "|", " ")
    decimal, grouped = choose(".", ","), choose(False, True)
    thousands = choose("." if decimal == "," else ",", "'") if grouped else ""
    blank = choose("NA", "NaN", "-", "#N/A", "null", *(["", "No data"] if delimiter != " " else []))
    date_format = choose(*DATE_FORMATS)

    def spell(value):
        text = f"{value:,}".translate({ord(","): thousands, ord("."): decimal})
        return blank if np.isnan(value) else text

    rows = [[d.strftime(date_format), spell(a), spell(b)] for d, a, b in table.to_numpy()]
    rows = [NAMES, *choose([], [["", "°C", "m3/s"]] if delimiter != " " else []), *rows]
    if delimiter == " ":
        lines = ["".join(cell.rjust(13) for cell in row) for row in rows]
    else:
        if choose(False, True) and rows[1][0]:
            rows = [[str(i - 1) if i else "", *row] for i, row in enumerate(rows)]
        buffer = io.StringIO()
        quoting = choose(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
        csv.writer(buffer, delimiter=delimiter, quoting=quoting).writerows(rows)
        lines = buffer.getvalue().splitlines()
    if choose(False, True):
        lines.insert(4, "")
    titles = choose([], ["Gauge 17, daily values", ""], ["# Exported 2024-01-05", "# Height: 21"])
    footer = choose([], ["", "End"], ["Source: the river authority"])
    text = choose("\n", "\r\n", "\r").join([*titles, *lines, *footer, *choose([], [""])])
    content = text.encode(choose("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"))
    return table, gzip.compress(content, mtime=0) if choose(False, False, True) else content


def assert_reads_back(table, content, *columns):
    found, expected = read_table(io.BytesIO(content), *columns), table.dropna()
    assert list(found.frame) == NAMES[1:]
    np.testing.assert_array_equal(found.frame, expected[NAMES[1:]])
    assert list(found.dates) == list(expected["Date"])
    assert found.rows_read == len(expected) + sum(found.dropped.values()) == len(table)


def workbook(table):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    sheet = book.create_sheet("Daily")
    for row in [["Gauge 17"], [], NAMES, *table.astype(object).where(table.notna(), None).values]:
        sheet.append(list(row))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@examples(250)
@given(files(), st.sampled_from([(), (" TEMPÉRATURE", "flow ")]))
def test_every_dialect_reads_back_the_same(file, columns):
    assert_reads_back(*file, *columns)


@examples(10)
@given(tables())
def test_binary_formats_read_back_the_same(table):
    assert_reads_back(table, workbook(table))
    assert_reads_back(table, table.to_parquet())
    assert_reads_back(table, table.set_index("Date").to_parquet())


@examples(40)
@given(st.lists(st.floats(1e-300, 1e300), min_size=8, max_size=8), st.sampled_from(",;"))
def test_every_digit_survives(values, delimiter):
    frame = pd.DataFrame({"a": [*values, 0.5], "b": [*values[::-1], 0.25]})
    text = frame.to_csv(index=False, sep=delimiter, decimal="." if delimiter == "," else ",")
    found = read_table(io.StringIO(text), genuine=values)
    np.testing.assert_array_equal(found.frame, frame)


JUNK = st.sampled_from(
    [b"", b'"', b",", b";", b"\n", b" ", b"\t", b"#", b"e999", b"\0", b"-", b"9"]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 5, 40, 9999]), JUNK | st.binary(max_size=4)),
    min_size=1,
    max_size=5,
)


def assert_result_or_clear_error(content, edits):
    for place, length, junk in edits:
        at = int(place * len(content))
        content = content[:at] + junk + content[at + length :]
    try:
        table = read_table(io.BytesIO(content))
    except InputError as error:
        assert 15 < len(str(error)) < 3000
    else:
        assert table.frame.shape[1] == 2 and np.isfinite(table.frame.to_numpy()).all()
        assert table.rows_read == len(table.frame) + sum(table.dropped.values())


@examples(250)
@given(files(), EDITS)
def test_damaged_text_gives_a_result_or_a_clear_error(file, edits):
    assert_result_or_clear_error(file[1], edits)


@examples(30)
@given(tables(), st.sampled_from([workbook, pd.DataFrame.to_parquet]), EDITS)
def test_damaged_binary_gives_a_result_or_a_clear_error(table, write, edits):
    assert_result_or_clear_error(write(table), edits)
