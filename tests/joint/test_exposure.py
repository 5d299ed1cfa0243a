"""Records that watched only part of the time, against the complete record and against counts."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

import wcjax as wc
from wcjax._cli import main
from wcjax._records.coverage import coverage_doubts
from wcjax._records.exposure import exposure_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(does not fit|dates show a)")

DAYS = pd.date_range("1980", "2039-12-31")
HOURS = pd.date_range("2000", "2005-12-31 23:00", freq="h")
MINUTES = pd.date_range("2000", "2001-12-31", freq="10min")
IS_WINTER_LOST = ~DAYS.month.isin(range(4, 11)) & (DAYS.year % 5 > 0)


def series(dates, lag_one, swing=0.0):
    noise = np.random.default_rng(0).standard_normal((2, len(dates)))
    noise[1] = 0.6 * noise[0] + 0.8 * noise[1]
    scores = signal.lfilter([np.sqrt(1 - lag_one**2)], [1, -lag_one], noise)
    scale = np.exp(swing * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25))
    return pd.DataFrame((-stats.norm.logsf(scores) * scale).T, dates, ["x", "y"])


SEASONAL, STORMY = series(DAYS, 0.5, 0.4), series(HOURS, 0.97)


def counted_period(frame, level, years):
    times = frame.index[frame["x"] > level]
    return years / (1 + np.sum(np.diff(times) > np.timedelta64(48, "h")))


def period(frame, level, episodes="48h", **options):
    joint = wc.fit_joint(frame, "gaussian", quantile=0.9, **{"absent": "unrecorded"} | options)
    return joint.return_period(f"x>{level}", episodes=episodes)


@pytest.mark.parametrize("season", [False, True])
def test_a_season_that_is_seldom_recorded_keeps_its_share_of_the_year(season):
    """Each year's winter takes its turn, as twelve winters alone are a small sample."""
    is_summer = DAYS.month.isin(range(4, 11))
    found = [period(SEASONAL[is_summer | (DAYS.year % 5 == i)], 5, season=season) for i in range(5)]
    assert_allclose(stats.hmean(found), counted_period(SEASONAL, 5, 60), rtol=0.1)


@pytest.mark.parametrize("episodes", ["48h", "rows"])
@pytest.mark.parametrize("share", [0.1, 0.24, 0.26, 0.4, 0.6])
@pytest.mark.parametrize(("frame", "years", "rows"), [(SEASONAL, 60, 2), (STORMY, 6, 48)])
def test_rows_that_are_lost_at_random_leave_the_period(frame, years, rows, share, episodes):
    masks = np.random.default_rng(1).random((5 if share > 0.5 else 1, len(frame))) > share
    found = [period(frame[mask], 4, rows if episodes == "rows" else episodes) for mask in masks]
    assert_allclose(np.median(found), counted_period(frame, 4, years), rtol=0.15)


def test_years_at_a_longer_step_weigh_as_much_as_the_others():
    frame = STORMY.mul(np.where(HOURS.year < 2004, 1.0, 1.5), axis=0)
    thinned = frame[(HOURS.hour % 6 == 0) | (HOURS.year >= 2004)]
    joint = wc.fit_joint(thinned, "gaussian", quantile=0.9)
    for event, mask in [("x>5", frame.x > 5), ("x>3 and y>3", (frame > 3).all(axis=1))]:
        assert_allclose(joint.probability(event), mask.mean(), rtol=0.15)
    assert "step of 6 hours and then 1 hour" in repr(joint)
    assert_allclose(period(STORMY.loc[thinned.index], 4), counted_period(STORMY, 4, 6), rtol=0.2)


@pytest.mark.parametrize(
    ("dates", "rows", "closed"),
    [
        (DAYS[DAYS.day_of_week < 5], 260.9, "Saturday to Sunday"),
        (DAYS[(DAYS.day_of_week < 5) | (DAYS == "2001-01-06")], 260.9, "Saturday to Sunday"),
        (HOURS[HOURS.hour.isin(range(9, 18))], 3287, "18:00 to 08:59"),
        (MINUTES[MINUTES.hour % 12 == 0], 4383, "13:00 to 23:59"),
        (DAYS[DAYS.month.isin([6, 7, 8])], 92, "September to May"),
        (HOURS[(HOURS.day_of_week < 5) & (HOURS.hour < 12)], 3131, "23:59, or Saturday to Sunday"),
    ],
)
def test_times_that_are_never_watched_are_named_and_left_out(dates, rows, closed):
    exposure = exposure_of(dates.to_numpy())
    assert_allclose(exposure.per_year, rows, rtol=0.01)
    (doubt,) = coverage_doubts(exposure)
    assert closed in doubt and exposure.weights is None
    assert_allclose(exposure_of(dates.to_numpy(), "calm").per_year, rows, rtol=0.01)


@given(
    st.sampled_from(["1s", "10min", "h", "15h", "D", "7D", "MS", "QS", "YS"]), st.integers(2, 220)
)
def test_a_complete_record_is_not_weighted_or_doubted(step, rows):
    dates = pd.date_range("2000", periods=rows * (1 if step[-1] == "S" else 9), freq=step)
    exposure = exposure_of(dates.to_numpy())
    mean_step = (dates[-1] - dates[0]) / pd.Timedelta("365.2425D") / (len(dates) - 1)
    assert_allclose(exposure.per_year, 1 / mean_step, rtol=1e-6)
    assert exposure.weights is None and not coverage_doubts(exposure)


@given(st.integers(0, 10**6), st.floats(0, 0.7), st.integers(40, 3000))
def test_chance_gaps_close_no_day_or_hour(seed, share, rows):
    dates = HOURS[:rows][np.random.default_rng(seed).random(rows) > share]
    exposure = exposure_of(dates.to_numpy())
    assert not exposure.schedule.closed
    assert len(dates) < 100 or exposure.per_year == pytest.approx(8765.8, rel=1e-3)


def test_a_selection_says_what_was_assumed_and_calm_counts_it_as_it_came():
    chosen = SEASONAL[SEASONAL["y"] > 1]
    joint = wc.fit_joint(chosen, "gaussian", quantile=0.9)
    with pytest.warns(wc.WcjaxWarning, match='taken as unrecorded.*absent="calm"'):
        joint.return_period("x>5", episodes="48h")
    assert_allclose(period(chosen, 5, absent="calm"), counted_period(chosen, 5, 60), rtol=0.1)


def test_a_per_year_that_counts_only_the_rows_that_came_keeps_its_meaning():
    thinned = STORMY[np.random.default_rng(1).random(len(STORMY)) > 0.4]
    joint = wc.fit_joint(thinned, "gaussian", quantile=0.9)
    for per_year in (len(thinned) / 6, 8766):
        found = joint.return_period("x>4", episodes="48h", per_year=per_year)
        assert_allclose(found, counted_period(STORMY, 4, 6), rtol=0.15)


def test_irregular_dates_have_their_mean_step_and_crowding_is_named():
    generator = np.random.default_rng(0)
    dates = pd.Timestamp("2000") + pd.to_timedelta(np.sort(generator.random(2000)) * 3652, "D")
    assert_allclose(exposure_of(dates.to_numpy()).per_year, 200, rtol=0.01)
    assert not coverage_doubts(exposure_of(dates.to_numpy()))
    crowded = dates[dates.month.isin([6, 7]) | (generator.random(2000) < 0.4)]
    assert "crowd into June to July" in coverage_doubts(exposure_of(crowded.to_numpy()))[0]


@pytest.fixture(scope="module")
def uneven():
    return wc.fit_joint(SEASONAL[~IS_WINTER_LOST][:5000], "gaussian", quantile=0.9)


def test_resamples_and_diagnostics_carry_the_weights(uneven):
    share = (SEASONAL["x"] > 3).mean()
    estimate, lower, upper = wc.bootstrap(uneven, replicates=59, progress=False).probability("x>3")
    assert lower < share < upper
    assert (lower + upper) / 2 > 1.3 * (uneven.data["x"] > 3).mean()
    table = wc.diagnose(uneven, events="x>3", replicates=59, progress=False).table
    assert_allclose(table["empirical"].iloc[-1], estimate, rtol=0.1)


def test_a_saved_model_keeps_its_weights(uneven, tmp_path):
    wc.save(uneven, path := tmp_path / "model.json")
    assert wc.load(path).probability("x>2 and y>2") == uneven.probability("x>2 and y>2")
    document = json.loads(path.read_text())
    document["content"]["exposure"]["weights"][0] = -1
    path.write_text(json.dumps(document))
    with pytest.raises(wc.InputError, match="must be positive"):
        wc.load(path)


def test_the_plot_has_each_months_share(uneven):
    shares = wc.plot.coverage(uneven).collections[0].get_array()
    assert_allclose(shares[:, 1], [0] * 3 + [100] * 7 + [0] * 2)
    assert_allclose(shares[:, 5], 100)


def test_the_command_line_and_the_report_say_what_was_covered(tmp_path, capsys):
    SEASONAL[DAYS.day_of_week < 5][:2000].rename_axis("date").to_csv(
        data := tmp_path / "prices.csv"
    )
    quick = ["fit", str(data), "--model", "gaussian", "--bootstrap", "0", "--goodness", "0"]
    report = tmp_path / "report.html"
    assert main([*quick, "--report", str(report)]) == 0
    for text in (capsys.readouterr().out, report.read_text()):
        assert "cover 71% of that, and a year counts as 261" in text
    assert "does not watch Saturday to Sunday" in report.read_text()
    assert main([*quick, "--absent", "calm", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["coverage"]["absent"] == "calm"


def test_a_gap_under_the_step_warns_and_numpys_durations_are_read():
    joint = wc.fit_joint(SEASONAL[:3000], "gaussian", quantile=0.9)
    with pytest.warns(wc.WcjaxWarning, match="shorter than the record's step of 1 day"):
        joint.return_period("x>3", episodes="12h")
    gaps = np.timedelta64(48, "h"), np.timedelta64(2, "D"), "48h"
    assert len({joint.return_period("x>3", episodes=gap) for gap in gaps}) == 1


@pytest.mark.filterwarnings("ignore:This period is far beyond")
def test_a_curve_takes_years_and_says_when_its_period_is_in_rows():
    joint = wc.fit_joint(series(HOURS[:3000], 0.0), "gaussian", quantile=0.9)
    with pytest.warns(wc.WcjaxWarning, match="50 rows, which is 2.08 days.*years=50"):
        assert joint.return_curve(50).equals(joint.return_curve(50, per_year=1))
    assert_allclose(joint.return_curve(years=50), joint.return_curve(50, per_year=8765.82))
    for wrong in ({}, {"period": 5, "years": 5}):
        with pytest.raises(wc.InputError, match="once"):
            joint.return_curve(**wrong)


@pytest.mark.parametrize(("absent", "message"), [("calm", "needs dates"), ("zero", "must be")])
def test_a_wrong_absent_is_refused(absent, message):
    with pytest.raises(wc.InputError, match=message):
        wc.fit_joint(SEASONAL.to_numpy(), "gaussian", absent=absent)
