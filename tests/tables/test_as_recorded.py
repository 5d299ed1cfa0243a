"""Files whose cells carry marks, and whose dates come in pieces."""

import io

import numpy as np
import pandas as pd
import pytest

import wcjax as wc

LINES = [f"{i + 0.5},{3 * i % 7 + 0.25}" for i in range(8)]


def read(text, *columns, **options):
    return wc.read_table(io.StringIO(text), *columns, **options)


@pytest.mark.parametrize(
    ("cell", "value", "side"),
    [
        ("<0.5", 0.5, -1),
        ("> 100", 100, 1),
        ("<=0.5", 0.5, -1),
        ("≥7", 7, 1),
        ("<-2", -2, -1),
        ("14.2*", 14.2, 0),
        (">9#", 9, 1),
        ("T", 0.125, 0),
        ("trace", 0.125, 0),
    ],
)
@pytest.mark.parametrize("place", [0, 4, 8])
def test_a_marked_cell_is_kept_with_a_note(cell, value, side, place):
    table = read("\n".join(["x,y", *LINES[:place], f"9.5,{cell}", *LINES[place:]]))
    assert (len(table.frame), table.frame["y"][place]) == (9, value)
    assert (0 if table.censored is None else table.censored["y"][place]) == side
    assert len(table.notes) == 1 + (cell == ">9#")


def test_censored_cells_follow_the_dates_and_the_decimal_mark():
    table = read("date;lead;zinc\n2020-01-03;<0,5;1,5\n2020-01-02;0,7;>9\n2020-01-01;<0,2;2,5\n")
    assert table.frame.to_numpy().tolist() == [[0.2, 2.5], [0.7, 9], [0.5, 1.5]]
    assert table.censored.to_numpy().tolist() == [[-1, 0], [0, 1], [-1, 0]]


def test_a_column_of_mostly_traces_is_a_variable_and_named_t_is_none():
    rows = [f"{i}.5,{'T' if i % 4 else i / 10}" for i in range(40)]
    assert len(read("\n".join(["T,rain", *rows])).frame) == 40
    with pytest.raises(wc.InputError, match="trace only among amounts"):
        read("x,y\n1,-2\n2,T\n3,4\n4,5\n")


@pytest.mark.parametrize("largest", [1_000_000, 10_000_000, 100_000_000])
def test_a_round_loss_is_no_code(largest):
    text = "\n".join(["loss,cost", *LINES, f"{largest},3"])
    assert (
        read(text).frame["loss"].max()
        == read(text, missing=999999.999).frame["loss"].max()
        == largest
    )


def test_single_precision_in_parquet_reads_as_written():
    file = io.BytesIO()
    pd.DataFrame({"x": [1.2, 0.3, 2.7], "y": [0.1, 101325.3, 7.0]}, dtype="float32").to_parquet(
        file
    )
    assert wc.read_table(io.BytesIO(file.getvalue())).frame["y"].tolist() == [0.1, 101325.3, 7.0]


def test_months_flags_and_remarks_in_aligned_text():
    table = read(
        """Some station
   yyyy  mm   tmax    rain     sun
              degC      mm   hours
   1999  11    9.5    41.0    ---
   1999  12    7.0*   80.2    50.1
   2000   1    6.5    12.0*   61.0#
   2000   2    8.0    33.3    70.5#
   2000   3   11.5    20.9    98.0#  Provisional
""",
        "tmax",
        "sun",
    )
    assert table.frame.to_numpy().tolist() == [[7, 50.1], [6.5, 61], [8, 70.5], [11.5, 98]]
    assert table.dates.iloc[-1] == pd.Timestamp("2000-03-01")
    assert "'Provisional' on line 8" in str(table)


def test_padded_commas_and_an_hour_of_its_own():
    rows = [
        f"  260,20000101,{hour:5},     ,{10 * hour:5},{hour % 5:5},10215" for hour in range(1, 25)
    ]
    table = read("\n".join(["# STN,YYYYMMDD,   HH,   SQ,   FX,    T,    P", "", *rows]), "FX", "T")
    assert table.frame["FX"].tolist() == list(range(10, 250, 10))
    assert table.dates.equals(
        pd.Series(pd.date_range("2000-01-01 01:00", periods=24, freq="h", unit="us"))
    )


@pytest.mark.parametrize(
    "names", ["abcdefgh", [3, 5, 6, 9, 12, 13, 20, 21], [f"2020-01-0{i}" for i in range(1, 9)]]
)
@pytest.mark.parametrize("delimiter", [" ", "\t"])
def test_rs_row_names_need_no_quotes(names, delimiter):
    rows = [f"{name},{line}" for name, line in zip(names, LINES, strict=True)]
    table = read("\n".join(["x,y", *rows]).replace(",", delimiter))
    assert table.frame.equals(read("\n".join(["x,y", *LINES])).frame)


@pytest.mark.parametrize("hour", ["{:%H}", "{:%H%M}"])
def test_a_date_and_an_hour_newest_first(hour):
    times = pd.date_range("2020-01-01", periods=60, freq="h")
    rows = [f"{t:%Y-%m-%d},{hour.format(t)},{i}.5,{i % 7}" for i, t in enumerate(times)]
    table = read("\n".join(["date,hour,x,y", *rows[::-1]]))
    assert table.frame["x"].is_monotonic_increasing
    assert (table.dates == times).all()


def test_rows_of_one_date_are_reversed_with_the_rest():
    table = read(
        "\n".join(["date,x,y", *(f"2020-01-0{9 - i // 2},{9 - i},{i % 3}" for i in range(8))])
    )
    assert table.frame["x"].is_monotonic_increasing
    assert "4 of 8 rows repeat the date" in str(table)


def test_a_blank_time_and_a_new_step_keep_the_dates_with_notes():
    times = np.r_[
        pd.date_range("2020", periods=30, freq="3h"), pd.date_range("2020-02", periods=30, freq="h")
    ]
    rows = [
        f"{t:%Y-%m-%d},{'' if i == 9 else f'{t:%H:%M}'},{i}.5,{i % 7}"
        for i, t in enumerate(pd.to_datetime(times))
    ]
    table = read("\n".join(["date,time,x,y", *rows]))
    assert (table.dates == times).all()
    assert "the first on line 11" in str(table) and "from 3 hours to 1 hour" in str(table)
