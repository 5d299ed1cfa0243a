"""Dates in a file are read, or a message says why not and names the option."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcjax as wc

HOURS = pd.date_range("2001-03-14", periods=60, freq="h")
MINUTES = pd.date_range("2001-03-14", periods=200, freq="10min")
DAYS = pd.date_range("2003-12-05", periods=100)
MONTHS = pd.date_range("2003-01-01", periods=30, freq="MS")


def read(names, cells, *columns, **options):
    """A table whose variable `a` numbers the rows, after these cells."""
    rows = [f"{cell};{i}.5;{i % 7}.25" for i, cell in enumerate(cells)]
    return wc.read_table(io.StringIO("\n".join([f"{names};a;b", *rows])), *columns, **options)


def assert_dated(table, dates):
    assert list(table.dates) == list(dates)
    assert table.frame["a"].tolist() == [i + 0.5 for i in range(len(dates))]


def unix(dates):
    return (dates - pd.Timestamp("1970")) // pd.Timedelta("1s")


def excel(dates):
    return np.round((dates - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"), 6)


@pytest.mark.parametrize(
    ("names", "spelling", "dates"),
    [
        ("time (YYYY-MM-DD-HH)", "%Y-%m-%d-%H", HOURS),
        ("Year Mnth Day Hr", "%Y %m %d %H", HOURS),
        ("stamp", "%d/%m/%Y %H%M", MINUTES),
        ("stamp", "%H:%M %d.%m.%Y", MINUTES),
        ("stamp", "%a %b %d %H:%M:%S UTC %Y", MINUTES),
        ("stamp", "%d%b%Y:%H:%M:%S", MINUTES),
        ("stamp", "%Y-%m-%d %I:%M %p", MINUTES),
        ("stamp", "%Y-%m-%d %H:%M CET", MINUTES),
        ("stamp", "%Y-%m-%d %H:00-%H:59", HOURS),
        ("AAAAMMJJ", "%Y%m%d", DAYS),
        ("AAAAMMJJHH", "%Y%m%d%H", HOURS),
        ("period", "%b %Y", MONTHS),
        ("period", "%m/%Y", MONTHS),
        ("YEAR;DOY", "%Y;%j", DAYS),
        ("year;day", "%Y;%j", DAYS),
        ("year;doy;hhmm", "%Y;%j;%H%M", MINUTES),
        ("Year;Mnth;Day;Hr", "%Y;%m;%d;%H", HOURS),
        ("Tag;Monat;Jahr", "%d;%b;%Y", DAYS),
        ("year;month;day;time", "%Y;%m;%d;%H:%M", MINUTES),
        ("time;date", "%H:%M;%Y-%m-%d", MINUTES),
        ("date;site;Time (UTC)", "%Y-%m-%d;x;%H:%M", MINUTES),
        ("date;time", "%Y-%m-%d;%H%M", MINUTES),
        ("date;hour", "%Y-%m-%d;%H.%M", MINUTES),
        ("date;time;half", "%Y-%m-%d;%I:%M;%p", MINUTES),
        ("date;time", "%Y-%m-%d;%H%M%S", MINUTES),
        ("date;time", "%Y-%m-%d 00:00:00;%H:%M", MINUTES),
        ("time;length", "%Y-%m-%d %H:%M;0:05", MINUTES),
        ("month;date", "%Y-%m;%Y-%m-%d", DAYS),
        ("issued;valid", "2020-01-02;%Y-%m-%d", DAYS),
    ],
)
def test_forms_of_dates(names, spelling, dates):
    for columns in ((), ("a", "b")):
        assert_dated(read(names, dates.strftime(spelling), *columns), dates)


@pytest.mark.parametrize(
    ("name", "counts", "unit"),
    [
        ("time", unix(MINUTES), "seconds since 1970"),
        ("timestamp", 1000 * unix(MINUTES), "milliseconds since 1970"),
        ("time", excel(MINUTES), "days since 1899"),
        ("Date", excel(MINUTES), "days since 1899"),
    ],
)
def test_counts_of_time_are_read_with_a_note(name, counts, unit):
    table = read(name, counts)
    assert_dated(table, MINUTES)
    assert unit in str(table) and "--date-format" in str(table)


@pytest.mark.parametrize(
    ("names", "cells", "options", "dates"),
    [
        ("when", DAYS.strftime("%d%m%y"), {"date": "when", "date_format": "%d%m%y"}, DAYS),
        ("date", DAYS.strftime("%y%m%d"), {"date_format": "%y%m%d"}, DAYS),
        ("when", DAYS.strftime("%y/%m/%d"), {"date_format": "%y/%m/%d"}, DAYS),
        ("when", DAYS.strftime("%y-%b-%d"), {"date_format": "%y-%b-%d"}, DAYS),
        ("when", MONTHS.strftime("%Y.%m"), {"date": 1, "date_format": "%Y.%m"}, MONTHS),
        ("when", excel(HOURS), {"date": "when", "date_format": "excel"}, HOURS),
        ("time", range(60), {"date_format": "hours since 2001-03-14"}, HOURS),
        ("time", unix(HOURS) - unix(HOURS)[0], {"date_format": "seconds since 2001-03-14"}, HOURS),
        ("id", DAYS.strftime("%Y%j"), {"date": "id", "date_format": "%Y%j"}, DAYS),
        ("id", MONTHS.strftime("%b-%y"), {"date_format": "%b-%y"}, MONTHS),
        ("year", range(1990, 2000), {"date": "year"}, pd.date_range("1990", "1999", freq="YS")),
        ("year;m;d", DAYS.strftime("%Y;%m;%d"), {"date": ["year", "m", "d"]}, DAYS),
        (
            "when;at",
            MINUTES.strftime("%j/%Y;%H%M"),
            {"date": ["when", "at"], "date_format": "%j/%Y %H%M"},
            MINUTES,
        ),
    ],
)
def test_what_is_not_read_gets_a_note_and_the_options_settle_it(names, cells, options, dates):
    unread = read(names, cells, "a", "b")
    assert unread.dates is None and "--date" in str(unread)
    assert_dated(read(names, cells, **options), dates)


def test_a_time_that_is_not_read_gets_a_note():
    cells = HOURS.strftime("%Y-%m-%d;x;%H:%M")
    assert "'at' may hold times" in str(read("date;site;at", cells))
    assert_dated(read("date;site;at", cells, date=["date", "at"]), HOURS)


def test_a_part_of_the_date_may_also_be_a_variable():
    table = read("year;month;day;hour", HOURS.strftime("%Y;%m;%d;%H"), "a", "hour")
    assert_dated(table, HOURS)


def test_of_a_start_and_an_end_the_first_is_used_and_named():
    cells = [f"{day:%Y-%m-%d};{day + pd.Timedelta('1D'):%Y-%m-%d}" for day in DAYS]
    table = read("start;end", cells)
    assert_dated(table, DAYS)
    assert "'start', not 'end'" in str(table)
    assert_dated(read("start;end", cells, date="end"), DAYS + pd.Timedelta("1D"))


def test_the_label_of_a_winter_is_no_date():
    days = pd.date_range("2003-01-15", periods=8, freq="365D")
    winters = [f"{day.year - 1}-{day:%y}" for day in days]
    assert read("winter", winters).dates is None
    table = read("winter;date", winters + days.strftime(";%Y-%m-%d"), extra="winter")
    assert_dated(table, days)
    assert table.extra["winter"].tolist() == winters


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date": "day"}, "no column 'day'"),
        ({"date": "when"}, "--day-first"),
        ({"date_format": "%Y-%m-%d"}, "Line 2 has '01/03/2024'"),
        ({"date_format": "dd/mm/yyyy"}, "--date-format takes"),
        ({"date_format": "%d/%m"}, "include the year"),
        ({"date_format": "%Y %Q"}, "cannot be used"),
        ({"date_format": "days since never"}, "--date-format takes"),
    ],
)
def test_stated_dates_that_cannot_be_read_stop_the_read(options, message):
    with pytest.raises(wc.InputError, match=message):
        read("when", ["01/03/2024", "02/03/2024"], **options)


def test_summer_time_is_put_back_and_other_zones_are_not_mixed():
    hours = pd.date_range("2001-10-27", periods=60, freq="h")
    local = hours.tz_localize("Etc/GMT-1").tz_convert("Europe/Paris")
    assert_dated(read("time", local.strftime("%Y-%m-%d %H:%M %Z")), hours)
    mixed = read("time", ["2001-01-01 10:00 EST", "2001-01-01 11:00 PST"])
    assert mixed.dates is None and "EST, PST" in str(mixed)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.integers(1902, 1990),
    st.integers(2, 120),
    st.booleans(),
    st.sampled_from([{"day_first": True}, {"date_format": "%d/%m/%y"}]),
)
def test_short_years_stay_in_order_and_their_century_is_named(first, span, is_reversed, options):
    days = pd.date_range(f"{first}-03-14", periods=4 * span, freq="91D")
    cells = days.strftime("%d/%m/%y")[:: -1 if is_reversed else 1]
    table = read("date", cells, **options)
    assert table.frame["a"].diff().dropna().eq(-1 if is_reversed else 1).all()
    assert list(table.dates.dt.strftime("%d/%m/%y")) == list(days.strftime("%d/%m/%y"))
    assert f"{table.dates.iloc[0].year} to {table.dates.iloc[-1].year}" in str(table)


@pytest.mark.parametrize(
    ("last", "spelling"), [(50, "{};7;1"), (150, "{};7;1"), (50, "{:04}-07-01")]
)
def test_a_models_years_stay_in_order(last, spelling):
    names = "year;month;day" if ";" in spelling else "time"
    table = read(names, [spelling.format(year) for year in range(1, last + 1)])
    assert table.frame["a"].is_monotonic_increasing
    assert (table.dates.dt.year.diff().dropna() == 1).all()


def model_days(lengths):
    months = list(enumerate(lengths, 1))
    return [
        f"{year}-{month:02}-{day:02}"
        for year in (2003, 2004)
        for month, length in months
        for day in range(1, length + 1)
    ]


def test_a_year_of_360_days_is_spread_over_the_real_one():
    table = read("time", model_days([30] * 12))
    assert len(table.frame) == 720 and table.frame["a"].is_monotonic_increasing
    assert set(table.dates.diff().dropna().dt.days) == {1, 2}
    assert table.dates.iloc[-1] == pd.Timestamp("2004-12-31") and "360_day" in str(table)


def test_a_leap_day_in_every_year_is_dropped_with_a_count():
    table = read("time", model_days([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]))
    assert list(table.dates) == list(pd.date_range("2003", "2004-12-31"))
    assert table.dropped == {"on a day that the real calendar lacks": 1}


def test_a_variable_may_be_named_like_a_part_of_a_date():
    rows = [f"{day:%Y-%m-%d},{i % 20},{i}.5" for i, day in enumerate(DAYS)]
    table = wc.read_table(io.StringIO("\n".join(["date,time,speed", *rows])))
    assert list(table.frame) == ["time", "speed"] and list(table.dates) == list(DAYS)


@pytest.mark.parametrize(("names", "first"), [("year,doy", 1950), ("time,doy", 30000)])
def test_the_only_two_columns_are_the_variables(names, first):
    rows = [f"{first + i},{100 + i % 7}" for i in range(30)]
    table = wc.read_table(io.StringIO("\n".join([names, *rows])))
    assert list(table.frame) == names.split(",")
    assert table.dates is None and "may hold dates" in str(table)


@pytest.mark.parametrize(
    ("names", "spelling"), [("date;time", "%Y-%m-%d;{}"), ("date;hour;min", "%Y-%m-%d;%H;{}")]
)
def test_a_time_that_may_be_a_measurement_is_named(names, spelling):
    cells = [day.strftime(spelling.format(i % 20)) for i, day in enumerate(DAYS)]
    assert f"{names.split(';')[-1]!r} was taken for the" in str(read(names, cells))


def test_fractions_of_an_hour_are_not_minutes():
    for step in ("30min", "15min", "6min"):
        times = pd.date_range("2001-03-14", periods=100, freq=step)
        cells = [f"{time:%Y-%m-%d};{time.hour + time.minute / 60:.2f}" for time in times]
        assert_dated(read("date;hour", cells), times)


def test_one_day_in_each_short_year():
    years = pd.date_range("2001", "2020", freq="YS")
    for spelling in ("%d/%m/%y", "%d-%b-%y"):
        assert_dated(read("date", years.strftime(spelling)), years)


def test_spaces_within_dates_do_not_separate_the_columns():
    rows = [f"{hour:%Y-%m-%d %I %p},{i}.5,2.25" for i, hour in enumerate(HOURS)]
    text = "\n".join(["time,a,b", *rows])
    assert_dated(wc.read_table(io.StringIO(text), date_format="%Y-%m-%d %I %p"), HOURS)
