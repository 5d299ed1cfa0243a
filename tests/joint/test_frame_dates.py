"""A frame keeps its names and its dates, and labelled columns find their rows."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import wcjax as wc
from wcjax._assessment.resampling.blocks import make_blocks
from wcjax._inference.covariates.terms import aligned_with
from wcjax._records.frames import gather, reading_of, rows_of

DAYS = pd.date_range("2003-11-20", periods=120, name="time")
HOURS = pd.date_range("2003-11-20", periods=120, freq="h")
VALUES = np.random.default_rng(0).gamma(3, 1, (120, 2)).round(2)
PLAIN = pd.DataFrame(VALUES, columns=["a", "b"])
FRAME = PLAIN.set_index(DAYS)
DATASET = xr.Dataset.from_dataframe(FRAME)
Z = pd.Series(np.arange(120.0), DAYS)


def read_frame(*given, **options):
    return reading_of(gather(*given, **options))


@pytest.mark.parametrize(
    ("frame", "dates"),
    [
        (FRAME.assign(lat=53.3).set_index("lat", append=True), DAYS),
        (FRAME.assign(lat=53.3).set_index("lat", append=True).swaplevel(), DAYS),
        (PLAIN.set_index([DAYS.year.rename("year"), DAYS.day_of_year.rename("doy")]), DAYS),
        (PLAIN.assign(year=DAYS.year, month=DAYS.month, day=DAYS.day), DAYS),
        (PLAIN.assign(day=DAYS.strftime("%d/%m/%Y")), DAYS),
        (PLAIN.assign(day=pd.Categorical(DAYS)), DAYS),
        (PLAIN.assign(month=DAYS.strftime("%Y-%m"), day=DAYS), DAYS),
        (PLAIN.assign(date=DAYS.strftime("%Y%m%d").astype(int)), DAYS),
        (PLAIN.assign(time=HOURS.time, date=HOURS.date), HOURS),
        (PLAIN.assign(date=HOURS.normalize(), time=HOURS - HOURS.normalize()), HOURS),
        (PLAIN.assign(date=HOURS.normalize(), hour=HOURS.hour), HOURS),
        (FRAME.assign(elapsed=DAYS - DAYS[0]), DAYS),
        (DATASET.assign(time_bnds=(("time", "nv"), np.c_[DAYS, DAYS]), crs=0), DAYS),
        (DATASET.rename(time="row").assign_coords(row=range(120), time=("row", DAYS)), DAYS),
        (DATASET.to_dataarray(), DAYS),
        (DATASET.to_dataarray().T, DAYS),
        ({"a": DATASET["a"], "b": DATASET["b"][::-1]}, DAYS),
        ({"a": FRAME["a"], "b": FRAME["b"][::-1]}, DAYS),
        ({"a": FRAME["a"], "b": FRAME["b"][::-1], "day": DAYS.to_numpy()}, DAYS),
    ],
)
def test_names_and_dates_are_kept(frame, dates):
    names, record, _, messages = read_frame(frame)
    assert (names, messages) == (["a", "b"], [])
    assert_array_equal(record.rows, VALUES)
    assert_array_equal(record.dates, dates)


@pytest.mark.parametrize("one", [FRAME["b"], FRAME["b"][::-1], DATASET["b"], FRAME[["b"]]])
def test_one_variable_keeps_its_name_and_dates(one):
    names, record, *_ = read_frame(one)
    assert names == ["b"]
    assert_array_equal(record.rows, VALUES[:, 1:])
    assert_array_equal(record.dates, DAYS)


def test_any_number_of_variables():
    assert read_frame(VALUES[:, 0]).names == ["x"]
    assert read_frame(pl.Series("b", VALUES[:, 0])).names == ["b"]
    assert read_frame(FRAME.assign(c=Z), variables="all").names == ["a", "b", "c"]


def test_the_label_of_a_winter_is_not_the_date():
    frame = PLAIN.assign(winter="2003-04", date=DAYS)
    reading = read_frame(frame)
    assert_array_equal(reading.record.dates, DAYS)
    assert "left out ['winter']" in reading.warnings[0]


def test_dates_that_are_not_read_are_named():
    unclear = read_frame(PLAIN.assign(day=[f"0{1 + i % 9}/02/2003" for i in range(120)]))
    assert unclear.record.dates is None and "pd.to_datetime" in unclear.warnings[0]
    counted = read_frame(PLAIN.set_index(pd.Index(np.arange(120) + 0.5, name="time")))
    assert "'time' may hold dates" in counted.notes[0]


def test_a_duration_is_a_variable_in_seconds():
    waves = FRAME.assign(b=pd.to_timedelta(FRAME["b"], unit="s"), direction=Z)
    names, record, notes, messages = read_frame(xr.Dataset.from_dataframe(waves))
    assert names == ["a", "b"] and "seconds" in notes[0] and "['direction']" in messages[0]
    assert_array_equal(record.rows, VALUES)
    np.testing.assert_allclose(rows_of(waves, names), VALUES)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "julian", "standard"])
@pytest.mark.parametrize(("start", "step"), [("2098", "D"), ("0002", "12h")])
def test_a_models_calendar_is_converted_as_xarray_does_it(calendar, start, step):
    pytest.importorskip("cftime")
    times = xr.date_range(start, periods=2400, freq=step, calendar=calendar, use_cftime=True)
    values = np.arange(2400) + 0.5
    dataset = xr.Dataset({"a": ("time", values), "b": ("time", -values)}, {"time": times})
    expected = dataset.convert_calendar("proleptic_gregorian", align_on="year", use_cftime=True)
    _, record, notes, messages = read_frame(dataset, covariates={"z": dataset["a"][::-1]})
    assert_array_equal(record.dates, np.array(expected.indexes["time"].map(str), "datetime64[us]"))
    assert_array_equal(record.rows[:, 0], expected["a"])
    assert_array_equal(record.covariates["z"], expected["a"])
    assert (calendar in " ".join(notes)) == (calendar != "standard")
    lost = len(values) - len(record)
    assert [f"Dropped {lost} of" in message for message in messages] == ([True] if lost else [])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(["index", "column", "table", "dataset"]))
def test_labelled_columns_find_their_rows(seed, form):
    rng = np.random.default_rng(seed)
    frame = FRAME.iloc[rng.permutation(120)[:100]].copy()
    frame.iloc[3, 0] = np.nan
    expected = Z[frame.dropna().index.sort_values()].to_numpy()
    z = Z.drop(frame.index[3]).sample(frac=1, random_state=seed)
    data = {
        "index": frame,
        "column": frame.reset_index(),
        "table": wc.read_table(io.StringIO(frame.to_csv())),
        "dataset": xr.Dataset.from_dataframe(frame),
    }[form]
    record = read_frame(data, {"a": z % 2}, covariates={"z": z, "w": z.to_xarray()}).record
    assert_array_equal(record.covariates["z"], expected)
    assert_array_equal(record.covariates["w"], expected)
    assert_array_equal(record.flags[:, 0], expected % 2)
    assert_array_equal(pd.factorize(make_blocks(record, 2, z // 30).codes)[0], expected // 30)


def test_columns_without_labels_go_by_position():
    for data, z in ((FRAME, Z.reset_index(drop=True)), (PLAIN, Z), (VALUES, Z)):
        assert_array_equal(read_frame(data, covariates={"z": z}).record.covariates["z"], Z)


def test_row_numbers_are_labels_too():
    z = Z.reset_index(drop=True)
    assert_array_equal(read_frame(PLAIN[::2], covariates={"z": z}).record.covariates["z"], z[::2])
    reading = read_frame(PLAIN, covariates={"z": z[::-1]})
    assert_array_equal(reading.record.covariates["z"], z)
    assert "to_numpy" in reading.warnings[0]
    with pytest.warns(wc.WcjaxWarning, match="by position"):
        make_blocks(reading.record, 2, z[::-1] // 30)


@pytest.mark.parametrize(
    ("z", "message"),
    [
        (Z.shift(1, freq="D"), "1 of 120 rows have no match, the first being 2003-11-20"),
        (pd.concat([Z[:60], Z[:60]]), "is repeated"),
        (Z.tz_localize("Asia/Tokyo"), "time zone"),
        (Z.rename(lambda day: f"row {day.day_of_year}"), "120 of 120 rows have no match"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(z, message):
    for options in ({"covariates": {"z": z}}, {"censored": {"a": z > 100}}):
        with pytest.raises(wc.InputError, match=message):
            read_frame(FRAME, **options)


def test_a_copulas_covariates_and_a_models_rows_are_aligned():
    assert_array_equal(aligned_with(FRAME, Z[::-1].to_frame("z"))["z"], Z)
    assert_array_equal(aligned_with(FRAME, {"z": Z[::-1]})["z"], Z)
    assert_array_equal(aligned_with(VALUES, {"z": Z, "w": Z[::-1]})["w"], Z)
    assert_array_equal(rows_of({"a": FRAME["a"], "b": FRAME["b"][::-1]}, ["a", "b"]), VALUES)


def test_a_zone_on_one_side_is_refused_for_a_column_of_dates_too():
    zoned = Z.tz_localize("Asia/Tokyo")
    for convert in (pd.DataFrame, pl.from_pandas):
        for own, z in ((zoned, Z), (Z, zoned)):
            frame = convert(PLAIN.assign(day=own.index))
            with pytest.raises(wc.InputError, match="time zone"):
                read_frame(frame, covariates={"z": z})
            assert_array_equal(read_frame(frame, covariates={"z": own[::-1]})[1].covariates["z"], Z)


def test_labels_are_read_as_dates_or_their_order_is_doubted():
    frame = PLAIN.assign(day=DAYS)
    compact = Z.set_axis(DAYS.strftime("%Y%m%d").astype(int))[::-1]
    assert_array_equal(read_frame(frame, covariates={"z": compact}).record.covariates["z"], Z)
    other = Z.set_axis(DAYS.strftime("%Y%j"))[::-1]
    assert "by position" in read_frame(frame, covariates={"z": other}).warnings[0]


def test_groups_may_be_indexed_by_the_days_of_hourly_rows():
    frame = PLAIN.assign(hour=HOURS.hour).set_index(HOURS.normalize())
    groups = pd.Series(np.arange(120) // 30, frame.index)
    assert_array_equal(make_blocks(read_frame(frame).record, 2, groups).codes, groups)
