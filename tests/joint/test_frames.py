import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy import signal

import wcjax as wc

NOISE = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 600)
SERIES = (10 + signal.lfilter([1], [1, -0.9], NOISE, axis=0)).round(1)
DAYS = pd.date_range("2001-01-01", periods=600, name="day")
FRAME = pd.DataFrame(SERIES, DAYS, ["wave", "surge"])
SHUFFLED = FRAME.sample(frac=1, random_state=0)
TABLE = SHUFFLED.reset_index()
COLUMNS = {"day": list(SHUFFLED.index.date), **SHUFFLED.to_dict("list")}


def fitted(frame, **options):
    return wc.fit_joint(frame, "gaussian", margins="ranks", **options)


@pytest.mark.parametrize(
    "frame",
    [
        SHUFFLED,
        SHUFFLED.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        SHUFFLED.to_period("D"),
        FRAME[::-1],
        TABLE,
        TABLE.astype({"day": str}),
        COLUMNS,
        SHUFFLED.astype("float32"),
        SHUFFLED.astype("Float32"),
        SHUFFLED.astype("float32").astype(float),
        (SHUFFLED * 10).round() * 0.1,
        SHUFFLED.map(lambda x: decimal.Decimal(str(x))),
        TABLE.astype({"wave": object}),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS).cast({"wave": pl.Float32}).lazy(),
        pa.table(COLUMNS),
        xr.Dataset.from_dataframe(SHUFFLED).assign_coords(latitude=53.3),
        xr.Dataset.from_dataframe(SHUFFLED).expand_dims(station=["a"]),
    ],
)
def test_every_kind_of_frame_gives_the_same_rows_in_time_order(frame):
    joint = fitted(frame)
    assert joint.names == ("wave", "surge")
    assert_array_equal(joint.data, SERIES)
    assert joint.probability("wave<=10.2") == pytest.approx(np.mean(SERIES[:, 0] <= 10.2))
    assert joint.notes == ("The rows were put in order of date.",)


def test_values_that_are_not_short_decimals_stay_as_they_are():
    for values in (
        NOISE,
        NOISE * 1e-9,
        NOISE.astype("float32").astype(float),
        np.round(NOISE * 256) / 256 + 1024,
    ):
        assert_array_equal(fitted(values).data, values)


def test_groups_and_flags_follow_their_rows(tmp_path):
    gappy = SHUFFLED.astype(object)
    gappy.iloc[5, 0] = pd.NA
    with pytest.warns(wc.WcjaxWarning, match="Dropped 1 of 600"):
        mixed, ordered = (
            fitted(own, censored={"surge": own["surge"] > 14})
            for own in (gappy, gappy.sort_index())
        )
    assert_array_equal(mixed.censored["surge"], mixed.data["surge"] > 14)
    wc.save(mixed, tmp_path / "model.json")
    first, second = (
        wc.bootstrap(joint, replicates=59, block_length=10, groups=days.year).standard_errors
        for joint, days in ((wc.load(tmp_path / "model.json"), gappy.index), (ordered, DAYS))
    )
    assert first == second


def test_odd_dates_get_notes():
    days = pd.Series(np.r_[DAYS[:300], pd.date_range("2002", periods=300, freq="h")])
    days[7], days[20] = pd.NaT, days[19]
    notes = " ".join(fitted(FRAME.set_index(days)).notes)
    for text in ("1 rows have no date", "1 of 600 rows repeat", "from 1 day to 1 hour"):
        assert text in notes


@pytest.mark.filterwarnings("ignore:.*does not fit")
@pytest.mark.parametrize(("code", "dtype"), [(-999, float), (-999.9, "float32"), (9999, int)])
def test_a_code_for_missing_values_gets_a_warning(code, dtype):
    coded = FRAME.assign(wave=np.where(np.arange(600) % 12, FRAME["wave"], code).astype(dtype))
    with pytest.warns(wc.WcjaxWarning, match=f"'wave' has {code} in 50 of 600 rows"):
        fitted(coded)


def test_a_dataset_of_many_places_is_refused():
    with pytest.raises(wc.InputError, match="Choose a place"):
        fitted(xr.Dataset.from_dataframe(FRAME).expand_dims(station=["a", "b"]))
