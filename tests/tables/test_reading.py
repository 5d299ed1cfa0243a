"""Particular quirks: each gives the right values, or a message with the remedy."""

import gzip
import io
import re
import sys

import numpy as np
import pandas as pd
import pytest

from wcjax import InputError, _limits, read_table

PAIRS = [[1.5, 20.0], [2.5, 10.0], [-3.5, 40.0]]
BODY = "1.5,20\n2.5,10\n-3.5,40\n"


def read(text, *columns, **options):
    return read_table(io.BytesIO(text.encode()), *columns, **options)


def with_column(values):
    return "a,b\n" + "".join(f"{i % 7 + 0.5},{value}\n" for i, value in enumerate(values))


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n" + BODY,
        " a , b \n 1.5 , 20\n+2.5, 1e1\n−3.5, 4.0D1\n",
        "a,b\nm/s,mm\n" + BODY,
        "a,b\n---,---\n" + BODY,
        "a,b\nfathoms,fathoms\n" + BODY,
        "a,b\ndegC,mm\nAvg,Tot\n" + BODY,
        "Station,Hilltop\nHeight,21\na,b\n" + BODY,
        'A 5" gauge\n"Unclosed title\na,b\n' + BODY,
        "sep=;\na;b\n1,5;20\n2,5;10\n-3,5;40\n",
        "a,b\n1.5,20,\n2.5,10,\n-3.5,40,\n",
        "a,b,\n1.5,20\n2.5,10\n-3.5,40\n",
        "a,b\n1.5,20\n# moved\na,b\n2.5,10\n-3.5,40\n,\n",
        "a,b\n" + BODY + "3 rows\n",
        '"","a","b"\n"1",1.5,20\n"2",2.5,10\n"7",-3.5,40\n',
        '"a" "b"\n"1" 1.5 20\n"2" 2.5 10\n"3" -3.5 40\n',
        "index,a,b\n0,1.5,20\n1,2.5,10\n2,-3.5,40\n",
        "# a b\n1.5 20\n2.5 10\n-3.5 40\n",
        "site,a,b\nMax,1.5,20\nB,2.5,10\nC,-3.5,40\nTotal,0.5,70\n",
        'note,a,b\n"two\nlines, here",1.5,20\n"stray,2.5,10\nstray",-3.5,40\n',
        "date,a,b\n2020-01-01,1.5,20\nMean,1.5,20\n2020-02-01,2.5,10\n2020-02-02,-3.5,40\n",
        "site name     a    b\nOld Mill    1.5   20\nQuay        2.5   10\nNew Cut    -3.5   40\n",
        "   a    b\n 1.5   20\n       30\n 2.5   10\n-3.5   40\n",
        "a\tb\n5s\t14n\n1.5\t20\n2.5\t10\n-3.5\t40\n",
    ],
)
def test_ordinary_files_match_their_clean_twin(text):
    for columns in ((), ("a", "b")):
        frame = read(text, *columns).frame
        assert (list(frame), frame.to_numpy().tolist()) == (["a", "b"], PAIRS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no table"),
        (",0\n", "no rows of data"),
        ("a,b\n~0.5,~2\n" + BODY, "Line 2 has '~0.5'"),
        ("a,b\n" + BODY + "1,~0.5\n", "--missing '~0.5'"),
        ("a;b\n1,5;2\n12,3x;4\n2,5;3\n", "Line 3 has '12,3x'"),
        ("a,b\n" + BODY + "1,inf\n", "Line 5 has an infinite"),
        ("a,b\n" + BODY + "1,1e999\n", "infinite"),
        ("a,b\n" + BODY + "1,5,20\n" + BODY, "Line 5 has 3 cells"),
        ("date,a,b\n2020-01-01,1,5,3\n2020-01-02,2,5,4\n", "3 names"),
        ("a b\n1.5 20\n2\n2.5 10\n3.5 40\n", "Line 3 has 1 cells"),
        ("a;b\n1,234;2\n5,678;3\n", "--decimal ,"),
        ("a\tb\n1.234\t2\n987\t3\n", "--decimal ,"),
        ("a;b\n1,5;2\n2.5;3\n", "mixes decimal marks"),
        ("a,b,c\n1,2,3\n4,5,6\n", "--x and --y, from 'a', 'b', 'c'"),
        ("a,b,c\n" + "1,2,\n" * 3000 + "1,2,3\n", "--x and --y, from 'a', 'b', 'c'"),
        ("a,b\nu,1\nv,2\n", "found 'b'"),
        ("date,2019,2020\n2020-01-01,1,2\n2020-01-02,3,4\n2020-01-03,5,6\n", "--header"),
        ("0,1\n" + BODY, "--header 1"),
        ("a,b\n1,2\n3,4\n5,6\n7,8\n16,20\n", "--footer 1"),
        ("a,b\n1,2\n\0\n3,4\n", "not text"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_doubtful_files_name_the_remedy(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("a;b\n1,234;2\n5,678;3\n", {"decimal": ","}, [1.234, 2]),
        ("a;b\n1,234;2\n5,678;3\n", {"decimal": "."}, [1234, 2]),
        ("a;b\n1.234;2,5\n5.678;3\n", {}, [1234, 2.5]),
        ("a;b\n1\u202f234,5;2\n5,5;3\n", {}, [1234.5, 2]),
        ("a;b\n<0,5;1\n1,5;2\n2,5;3\n", {"missing": "<0,5"}, [1.5, 2]),
        ("a,b\n1,inf\n" + BODY, {"missing": "inf"}, PAIRS[0]),
        ("2019,2020\n" + BODY, {"header": 1, "x": "2020"}, PAIRS[0][::-1]),
        ("0,1\n" + BODY, {"header": 0}, [0, 1]),
        (BODY, {}, PAIRS[0]),
        ("a:b\n1.5:20\n2.5:10\n", {"delimiter": ":"}, PAIRS[0]),
        ("a,b\n" + BODY + "Rows,3\n", {"footer": 1}, PAIRS[0]),
        ("MM,mm,c\n1,2,3\n4,5,6\n", {"x": "mm", "y": 1}, [2, 1]),
    ],
)
def test_options_settle_the_doubt(text, options, first):
    assert read(text, **options).frame.iloc[0].tolist() == first


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "d", "y": "b"}, "no column 'd'"),
        ({"x": "a", "y": "b"}, "a position: 1 or 3"),
        ({"x": "b", "y": 2}, "two different columns"),
        ({"decimal": ";"}, "--decimal"),
        ({"delimiter": "ab"}, "--delimiter"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"header": -1}, "--header"),
        ({"header": 40}, "--header"),
        ({"footer": 9}, "--footer"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        read("a,b,a\n1,2,3\n4,5,6\n", **options)


def test_labels_that_recur_are_categories_and_a_rare_total_is_not():
    table = read("state,a,b\nND,1,2\nTotal,1,2\nND,2,1\nSD,3,4\nSD,5,6\n")
    assert table.frame["a"].tolist() == [1, 2, 3, 5]
    assert table.dropped == {"holding a total or a summary": 1}
    assert len(read("sex,a,b\nTotal,1,2\nTotal,3,4\n").frame) == 2


def test_numbers_above_the_header_are_not_skipped_in_silence():
    assert "Skipped line 2" in str(read("lat,lon\n50.1,3.2\na,b\n" + BODY))


def test_an_agency_file_with_titles_repeated_names_and_hour_24():
    table = read(
        "Hourly data, all GMT\nLatitude,,50.1,,,\nLongitude,,-1.2,,,\n"
        'Date,Time,"Ozone",Status,"Heat",Status\n'
        "2020-05-01,22:00:00,30.5,V ugm-3,11.5,N degC\n"
        "2020-05-01,23:00:00,No data,V ugm-3,11,N degC\n"
        "2020-05-01,24:00:00,28,V ugm-3,10.5,N degC\n\nEnd\n",
        "heat",
        "ozone",
    )
    assert table.frame.to_dict("list") == {"Heat": [11.5, 10.5], "Ozone": [30.5, 28]}
    assert list(table.dates) == [pd.Timestamp("2020-05-01 22:00"), pd.Timestamp("2020-05-02")]
    assert str(table) == (
        "Read 3 rows of 'Heat' and 'Ozone'; kept 2 and dropped 1 with no 'Ozone'.\n"
        "Skipped the footer, from 'End' on."
    )


def test_a_buoy_file_stops_until_its_codes_are_declared():
    text = "#YY  MM DD hh mm WDIR  WVHT\n#yr  mo dy hr mn degT     m\n" + "".join(
        f"2020 02 03 04 {10 * i:02} {direction:4} {height:5.2f}\n"
        for i, (direction, height) in enumerate([(10, 99), (350, 1.25), (999, 2), (80, 3), (5, 99)])
    )
    with pytest.raises(InputError, match="--missing 999,99"):
        read(text, "wdir", "wvht")
    table = read(text, "wdir", "wvht", missing="99,999")
    assert table.frame.to_numpy().tolist() == [[350, 1.25], [80, 3]]
    assert list(table.dates) == [pd.Timestamp("2020-02-03 04:10"), pd.Timestamp("2020-02-03 04:30")]


@pytest.mark.parametrize(
    ("rest", "code", "count"),
    [
        (np.arange(0, 30, 0.5), 999, 1),
        (np.arange(0, 30, 0.5), -9999, 3),
        (np.arange(0, 80, 0.5), 99.9, 20),
        (np.arange(0, 5000, 7), -99, 2),
        ([*np.arange(0, 30, 0.1), 140], 99, 40),
    ],
)
def test_codes_far_from_the_rest_must_be_declared_one_way_or_the_other(rest, code, count):
    text = with_column([*[code] * count, *rest])
    with pytest.raises(InputError, match=f"--missing {code}.*--genuine {code}"):
        read(text)
    assert len(read(text, missing=code).frame) == len(rest)
    assert len(read(text, genuine=[code]).frame) == len(rest) + count


def test_real_nines_and_zeros_pass_and_a_pile_within_the_range_is_noted():
    for values in (range(60, 100), range(960, 1040), [0] * 50 + [0.2, 31, 4]):
        table = read(with_column(values))
        assert (table.frame["b"].tolist(), table.notes) == (list(values), ())
    assert "--missing 999" in str(read(with_column([*range(5000), *[999] * 30])))
    assert "lies among" in str(read(with_column(range(200)), missing=99))


def test_a_code_in_single_precision_is_matched():
    frame = pd.DataFrame({"a": [1, 2, 3], "b": np.float32([1.5, -999.9, 2.5])})
    with pytest.raises(InputError, match=r"--missing -999\.9\."):
        read_table(io.BytesIO(frame.to_parquet()))
    assert len(read_table(io.BytesIO(frame.to_parquet()), missing=-999.9).frame) == 2


@pytest.mark.parametrize(
    ("spelling", "expected"),
    [
        ("14-aug-2003", "2003-08-14"),
        ("14AUG2003", "2003-08-14"),
        ("August 14, 2003", "2003-08-14"),
        ("Thu, 14th August 2003", "2003-08-14"),
        ("8/14/03 12:30 AM", "2003-08-14 00:30"),
        ("14/8/2003 1:05:07 pm", "2003-08-14 13:05:07"),
        ("04.08.2003", "2003-08-04"),
        ("2003-08-14 24:00", "2003-08-15"),
        ("2003-08-14T02:00:00+02:00", "2003-08-14"),
        ("2003/08/14 02:00 -0130", "2003-08-14 03:30"),
        ("200308140630", "2003-08-14 06:30"),
        ("2003-08", "2003-08-01"),
    ],
)
def test_spellings_of_dates(spelling, expected):
    table = read(f"date;a;b\n{spelling};1;2\n{spelling};3;4\n", extra="date")
    assert list(table.dates) == list(table.extra["date"]) == [pd.Timestamp(expected)] * 2


@pytest.mark.parametrize("second", ["02/03/2024", "31/02/2024"])
def test_doubtful_dates_stop_only_a_read_that_asks_for_them(second):
    text = f"day,a,b\n01/03/2024,1,2\n{second},3,4\n"
    table = read(text)
    assert table.dates is None and "--day-first" in str(table)
    with pytest.raises(InputError, match="--day-first"):
        read(text, extra=["day"])


@pytest.mark.parametrize("odd", ["", "soon", "2020-13-45", "0"])
def test_one_bad_date_in_a_long_clean_file_does_not_stop_the_read(odd):
    rows = [f"2020-01-01,{i},{i % 7}\n" for i in range(3000)]
    text = "".join(["day,a,b\n", *rows, f"{odd},1,2\n", *rows])
    table = read(text)
    assert (len(table.frame), table.dates is None) == (6001, bool(odd))  # A blank loses no others.
    assert "line 3002" in str(table).lower()
    with pytest.raises(InputError, match="number"):
        read(text, "day", "a")


def test_day_first():
    text = "day,a,b\n01/03/2024,1,2\n02/03/2024,3,4\n"
    assert list(read(text, day_first=True).dates.dt.month) == [3, 3]
    assert list(read(text, day_first=False).dates.dt.month) == [1, 2]


def test_extra_columns_stay_aligned():
    table = read("site,a,b,z\n N ,1,2,7\nS,,4,8\nE,5,6,NA\n", extra=["SITE", "z"])
    assert table.extra["site"].tolist() == ["N", "E"]
    np.testing.assert_array_equal(table.extra["z"], [7, np.nan])
    assert table.notes == ("'z' is missing in 1 of the rows kept.",)


def test_sources(tmp_path, monkeypatch):
    path = tmp_path / "table.dat"
    path.write_bytes(("ż,b\n" + BODY).encode("cp1250"))
    assert list(read_table(path, encoding="cp1250").frame) == ["ż", "b"]
    assert "--encoding" in str(read_table(str(path)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    assert read_table("-").frame.to_numpy().tolist() == PAIRS
    for unreadable in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="Cannot read"):
            read_table(unreadable)


def test_sheets_and_missing_extras(tmp_path, monkeypatch):
    path, frame = tmp_path / "book.xlsx", pd.DataFrame(PAIRS, columns=["a", "b"])
    with pd.ExcelWriter(path) as book:
        frame.to_excel(book, sheet_name="North")
        (2 * frame).to_excel(book, sheet_name="South")
    with pytest.raises(InputError, match=r"North.*South.*--sheet"):
        read_table(path)
    for sheet in ("south", 2):
        pd.testing.assert_frame_equal(read_table(path, sheet=sheet).frame, 2 * frame)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[excel\]"):
        read_table(path)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_FILE_BYTES"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_limits(monkeypatch, limit, pack):
    monkeypatch.setattr(_limits, limit, 200)
    with pytest.raises(InputError, match=r"limit .. 200"):
        read_table(io.BytesIO(pack(("a,b\n" + BODY * 100).encode())))
