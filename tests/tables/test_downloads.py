"""Joined downloads, flags after values, and lines of names that differ from their rows."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcjax as wc


def read(text, *columns, **options):
    return wc.read_table(io.StringIO(text), *columns, **options)


def record(rows):
    values = np.random.default_rng(0).gamma(3, 1, (rows, 3)).round(2)
    days = pd.date_range("2001-03-14", periods=rows).strftime("%Y-%m-%d")
    return pd.DataFrame(values, columns=["a", "b", "c"]).assign(date=days)


NAMES = st.sampled_from([["date", "a", "b"], ["date", "a", "b", "c"]]).flatmap(st.permutations)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(NAMES, st.sampled_from([4, 30, 365, 2100])), min_size=2, max_size=3),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["", "#"]),
)
def test_joined_downloads_are_matched_by_name(parts, delimiter, prefix):
    whole, text, start = record(sum(rows for _, rows in parts)), "", 0
    for names, rows in parts:
        part = whole[start : start + rows][list(names)]
        decimal = "," if delimiter == ";" else "."
        text += prefix + part.to_csv(index=False, sep=delimiter, decimal=decimal)
        start += rows
    table = read(text, "a", "b")
    np.testing.assert_array_equal(table.frame, whole[["a", "b"]])
    assert list(table.dates) == list(pd.to_datetime(whole["date"]))


def test_joined_downloads_in_a_workbook():
    whole, book = record(40), openpyxl.Workbook()
    for part in (whole[:10][["date", "a", "b"]], whole[10:][["date", "c", "b", "a"]]):
        for row in [list(part), *part.to_numpy().tolist()]:
            book.active.append(row)
    book.save(buffer := io.BytesIO())
    table = wc.read_table(io.BytesIO(buffer.getvalue()), "a", "c")
    np.testing.assert_array_equal(table.frame, whole[10:][["a", "c"]])
    assert table.dropped == {"with no 'c'": 10}


def test_a_buoys_later_years_bring_minutes_and_a_row_of_units():
    times = [*pd.date_range("1998-12-31", periods=9, freq="h")]
    times += [*pd.date_range("2005", periods=30, freq="10min")]
    lines = ["YY MM DD hh a b", *(f"{t:%y %m %d %H} 1.5 2.5" for t in times[:9])]
    lines += ["#YYYY MM DD hh mm a b", "#yr mo dy hr mn m s"]
    table = read("\n".join([*lines, *(f"{t:%Y %m %d %H %M} 3.5 4.5" for t in times[9:])]))
    assert list(table.dates) == times and not table.dropped
    assert table.frame["a"].tolist() == [1.5] * 9 + [3.5] * 30


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_rows_under_other_names_are_counted(delimiter):
    whole = record(60)
    first = whole[:10][["date", "a"]].set_axis(["day", "height"], axis=1)
    text = first.to_csv(index=False, sep=delimiter) + whole[10:].to_csv(index=False)
    table = read(text, "a", "b")
    assert (table.rows_read, table.dropped) == (60, {"above the names of the columns": 10})


def test_a_table_of_the_site_above_the_data_is_no_part():
    text = "lat,lon,height\n50.1,3.2,10\nlat,lon,a,b\n" + "50.1,3.2,1.5,2.5\n" * 9
    assert read(text, "a", "b").rows_read == 9


FLAGGED = "Row a b\n" + "".join(
    f"{i + 1}) {i}.25{'M' if i % 4 == 0 else 'T' if i == 5 else ''} {i % 7}.5\n" for i in range(12)
)


def test_a_letter_after_a_value_is_a_flag_with_a_count():
    table = read(FLAGGED)
    assert table.frame["a"].tolist() == [i + 0.25 for i in range(12)]
    assert "3 with M, 1 with T" in str(table)
    assert read(FLAGGED, missing="M").dropped == {"with no 'a'": 3}


@pytest.mark.parametrize(
    "cells", [("1.5K", "2.5M", "300"), ("1.5N", "2.5S", "3.5N"), ("8C", "50F", "9C")]
)
def test_letters_that_may_give_a_size_or_a_sign_are_refused(cells):
    with pytest.raises(wc.InputError, match="size or their sign"):
        read("a,b\n" + "".join(f"{cell},{i}\n" for i, cell in enumerate(cells)))


def test_lettered_labels_stay_apart():
    table = read("plot,a,b\n1A,1.5,2\n1B,2.5,1\n2A,3.5,7\n", extra="plot")
    assert table.extra["plot"].tolist() == ["1A", "1B", "2A"]


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#WERT!"])
def test_a_spreadsheets_error_is_missing(error):
    table = read(f"a,b\n1.5,2\n{error},3\n2.5,{error}\n3.5,1\n4.5,7\n")
    assert table.dropped == {"with no 'a'": 1, "with no 'b'": 1}


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Year Mnth Day Hr note a b", "2001 03 {} 00\t\t{}\t{}"),
        ("date a b", "2001-03-{}\t{}\t{}"),
        ("site,date,a,b\n,UTC,meters,seconds", "X,2001-03-{},{},{}"),
        ("site,date,a,b\n,local,meters,fathoms", "X,2001-03-{},{},{}"),
        ("#YY MM DD a b\n#yr mo dy m s", "2001 03 {} {} {}"),
    ],
)
def test_names_are_found_above_units_and_with_other_separators(head, row):
    table = read("\n".join([head, *(row.format(14 + i, i + 0.5, i % 3) for i in range(8))]))
    assert table.frame.to_dict("list") == {
        "a": [i + 0.5 for i in range(8)],
        "b": [0, 1, 2] * 2 + [0, 1],
    }
    assert list(table.dates) == list(pd.date_range("2001-03-14", periods=8))


def test_a_point_far_down_a_file_of_decimal_commas_is_not_misread():
    body = "a;b\n" + "".join(f"{i},5;{i % 7}\n" for i in range(3000))
    assert read(body + "1,5;1.234\n").frame["b"].iloc[-1] == 1234
    with pytest.raises(wc.InputError, match="mixes decimal marks"):
        read(body + "2.5;1\n")


def test_durations_in_parquet_are_seconds():
    frame = pd.DataFrame({"a": [1.5, 2.5, 0.5], "b": pd.to_timedelta([8, 6.5, 9], unit="s")})
    assert wc.read_table(io.BytesIO(frame.to_parquet())).frame["b"].tolist() == [8, 6.5, 9]


@pytest.mark.parametrize("rows", [1, 2])
def test_a_short_first_download_is_kept_or_counted(rows):
    whole = record(40)[["date", "a", "b", "c"]]
    first, rest = whole[:rows][["date", "a", "b"]], whole[rows:].to_csv(index=False)
    table = read(first.to_csv(index=False) + rest, "a", "b")
    np.testing.assert_array_equal(table.frame, whole[["a", "b"]])
    table = read(first.to_csv(index=False, header=["day", "p", "q"]) + rest, "a", "b")
    assert table.dropped == {"above the names of the columns": rows}


def test_rows_that_pass_for_a_footer_are_counted():
    whole = record(60)[["date", "a", "b"]]
    text = whole[:50].to_csv(index=False) + whole[50:].to_csv(index=False, sep=";")
    assert read(text).dropped == {"in the footer": 10}
    assert not read(text, footer=11).dropped
