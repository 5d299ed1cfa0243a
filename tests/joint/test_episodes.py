import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc
from wcjax._cli import main
from wcjax._records.exposure import exposure_of

pytestmark = pytest.mark.filterwarnings("ignore:.*does not fit")

SPELL, GUMBEL = 6, stats.gumbel_r()
# Each value lasts six hours, so every episode has six rows however rare it is.
STORMS = -np.log(-np.log(np.asarray(wc.Gumbel(2.0).sample(0, 5000))))
HOURS = pd.date_range("2000", periods=SPELL * len(STORMS), freq="h")
FRAME = pd.DataFrame(STORMS.repeat(SPELL, axis=0), HOURS, ["wave", "surge"])


@pytest.fixture(scope="module")
def joint():
    return wc.fit_joint(FRAME, "gumbel", ties="midrank", margins={"wave": GUMBEL, "surge": GUMBEL})


@pytest.mark.parametrize("episodes", ["2h", datetime.timedelta(hours=3), 2, True])
@pytest.mark.parametrize(
    "event", ["wave>4 and surge>4", "wave>12 and surge>11", "wave>5 and surge<4"]
)
def test_a_storm_counts_once(joint, event, episodes):
    exact = SPELL / (joint.probability(event) * 365.2425 * 24)
    assert_allclose(joint.return_period(event, episodes=episodes), exact, rtol=0.1)


def test_a_common_event_has_its_own_count_of_episodes(joint):
    hours = np.flatnonzero((FRAME > 2).all(axis=1))
    size = len(hours) / (1 + np.sum(np.diff(hours) > 48))
    period = joint.return_period("wave>2 and surge>2", episodes="48h", per_year=1000)
    assert_allclose(period, size / joint.probability("wave>2 and surge>2") / 1000)


def test_a_curves_points_have_its_period(joint):
    for wave, surge in joint.return_curve(50, episodes="2h", points=5).to_numpy():
        event = {"wave": (wave, None), "surge": (surge, None)}
        assert_allclose(joint.return_period(event, episodes="2h"), 50, rtol=0.05)


def test_counting_rows_warns_only_if_they_cluster(joint):
    with pytest.warns(wc.WcjaxWarning, match="Give episodes="):
        assert joint.return_period("wave>9") == 1 / joint.probability("wave>9")
    with pytest.warns(wc.WcjaxWarning, match="Give episodes="):
        joint.return_curve(1000, per_year=1)
    for seed in range(20):
        independent = wc.fit_joint(
            wc.Gumbel(2.0).sample(seed, 30 + 30 * seed), "gumbel", margins="ranks"
        )
        independent.return_period("x>0.5 and y>0.8")


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (HOURS.delete(np.r_[100:5000, 9000:20000:7]), 8765.8),
        ((days := pd.date_range("2000", "2010"))[days.month.isin([6, 7, 8])], 92),
        (days[days.month.isin([12, 1, 2]) & (days.year != 2004)], 90.25),
        (pd.date_range("2000", periods=100, freq="MS"), 12),
        (pd.date_range("1950", periods=60, freq="YS"), 1),
        (some := days[np.random.default_rng(0).random(len(days)) < 0.3], 365.24),
        (days[:100], 365.24),
    ],
)
def test_rows_per_year_allow_for_gaps_and_closed_seasons(dates, expected):
    assert_allclose(exposure_of(dates.to_numpy()).per_year, expected, rtol=0.025)


def test_a_selections_year_has_only_its_own_rows():
    assert_allclose(exposure_of(some.to_numpy(), "calm").per_year, 110, rtol=0.025)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"episodes": True}, "give per_year="),
        ({"episodes": "48h", "per_year": 9}, "no dates, so a gap of 48h"),
        ({"episodes": "soon", "per_year": 9}, "longest pause"),
        ({"episodes": "48", "per_year": 9}, "longest pause"),
        ({"episodes": 0, "per_year": 9}, "longest pause"),
        ({"episodes": 4000, "per_year": 9}, "fewer than 15 episodes"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(wc.InputError, match=message):
        wc.fit_joint(STORMS, "gumbel").return_period("x>3", **options)


def test_a_saved_model_knows_its_dates_and_groups(tmp_path, capsys):
    FRAME[::3].rename_axis("time").to_csv(data := str(tmp_path / "storms.csv"))
    model = str(tmp_path / "model.json")
    assert main(["fit", data, "--model", "gumbel", "--group-by", "year", "--save", model]) == 0
    assert main(["probability", model, "wave>6", "--episodes", "4h", "--bootstrap", "41"]) == 0
    printed = capsys.readouterr()
    period = wc.fit_joint(FRAME[::3], "gumbel").return_period("wave>6", episodes="4h")
    assert f"{period:.4g} years between episodes" in printed.out
    assert "within 4 groups" in printed.err
