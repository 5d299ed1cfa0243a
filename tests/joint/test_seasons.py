import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import wcjax as wc

DAYS = pd.date_range("2000", "2019-12-31")
YEARS = np.asarray(DAYS.year + (DAYS.day_of_year - 1) / (365 + DAYS.is_leap_year))
SCALE = np.exp(0.5 * np.cos(2 * np.pi * YEARS) + 0.25 * np.sin(4 * np.pi * YEARS))
COPULA = wc.Gumbel(1.6)
JANUARY, JULY = DAYS.get_loc("2010-01-15"), DAYS.get_loc("2010-07-15")


def exponentials(seed, copula=COPULA):
    return -np.log1p(-np.asarray(copula.sample(seed, len(DAYS))))


def dated(values, **more):
    return pd.DataFrame(values, DAYS, ["x", "y"]).assign(**more)


def true_probability(x, y, scale=SCALE):
    return float(np.mean(COPULA.sf(1 - np.exp(-np.outer(1 / scale, [x, y])))))


@pytest.fixture(scope="module")
def seasonal():
    return wc.fit_joint(dated(exponentials(0) * SCALE[:, None]), "gumbel", season=True)


@pytest.fixture(scope="module")
def weather():
    """Wind in whole knots, and rain in tenths that is 0 more often in summer."""
    wind, rain = exponentials(1).T
    rain = np.maximum(4 * rain + 1.2 * np.cos(2 * np.pi * YEARS) - 2, 0)
    frame = dated(np.column_stack([(3 + 4 * wind * SCALE**0.5).round(), rain.round(1)]))
    return frame, wc.fit_joint(frame, "gumbel", season=True)


def test_a_shared_season_is_not_taken_for_dependence():
    frame = dated(exponentials(2, wc.Independence()) * SCALE[:, None])
    with pytest.warns(wc.WcjaxWarning, match="season in x and y.*season=True"):
        assert wc.fit_joint(frame, "gaussian").fit.parameters["rho"] > 0.06
    assert abs(wc.fit_joint(frame, "gaussian", season=True).fit.parameters["rho"]) < 0.03


def test_answers_are_averages_unless_the_date_is_fixed(seasonal):
    assert_allclose(seasonal.probability("x>4 and y>5"), true_probability(4, 5), rtol=0.15)
    assert_allclose(seasonal.margins["x"].sf(4), np.exp(-4 / SCALE).mean(), rtol=0.1)
    for day in (JANUARY, JULY, JULY + 45):  # The last needs the second harmonic.
        level, own = 3 * SCALE[day], seasonal.at(DAYS[day])
        assert_allclose(
            own.probability(f"x>{level} and y>{level}"),
            true_probability(3, 3, np.ones(1)),
            rtol=0.25,
        )


def test_the_average_is_that_of_the_days(seasonal):
    days = pd.date_range("2001-01-03", periods=73, freq="5D")
    each = [seasonal.at(day).probability("x>6 and y<3") for day in days]
    assert_allclose(seasonal.probability("x>6 and y<3"), np.mean(each), rtol=0.01)


def test_quantiles_invert_an_averaged_margin(seasonal):
    margin, levels = seasonal.margins["x"], np.array([0.05, 1e-3, 1e-6])
    assert_allclose(margin.sf(margin.isf(levels)), levels, rtol=1e-3)
    quantile = seasonal.conditional_quantile("y", 0.9, given="x>6")
    assert_allclose(seasonal.probability(f"y>{quantile}", given="x>6"), 0.1, rtol=0.01)


def test_samples_match_probabilities_and_stay_positive(seasonal):
    rows = seasonal.sample(0, 200_000)
    assert (rows > 0).all().all()
    assert_allclose(
        ((rows.x > 4) & (rows.y > 3)).mean(), seasonal.probability("x>4 and y>3"), rtol=0.06
    )
    near = rows[(rows.x - 3).abs() < 0.1]
    assert_allclose((near.y > 3).mean(), seasonal.probability("y>3", given="x=3"), rtol=0.1)


@pytest.mark.parametrize("kind", ["and", "or"])
def test_a_seasonal_curve_has_its_period(seasonal, kind):
    for x, y in seasonal.return_curve(5000, per_year=1, kind=kind).to_numpy()[[8, 20, 30]]:
        assert_allclose(seasonal.probability(f"x>{x} {kind} y>{y}"), 1 / 5000, rtol=0.01)


def test_atoms_and_rounding_move_with_the_season(weather):
    frame, joint = weather
    assert_allclose(joint.probability("y<=0"), (frame.y == 0).mean(), atol=0.01)
    assert_allclose(joint.probability("x=5"), (frame.x == 5).mean(), atol=0.01)
    for day in (JANUARY, JULY):
        dry = stats.expon.cdf((2.05 - 1.2 * np.cos(2 * np.pi * YEARS[day])) / 4)
        assert_allclose(joint.at(DAYS[day]).probability("y<=0"), dry, atol=0.05)
    rows = joint.sample(0, 5000)
    assert rows.y.min() == 0 and (rows.x[rows.x <= frame.x.quantile(0.9)] % 1 == 0).all()
    assert_allclose(joint.fit.parameters["alpha"], 1.6, atol=0.06)


def test_a_trend_carries_on_with_a_warning():
    rising = 1 + 0.02 * (YEARS - 2000)
    frame = dated(exponentials(3) * rising[:, None])
    with pytest.warns(wc.WcjaxWarning, match="trend=True"):
        wc.fit_joint(frame, "gumbel")
    joint = wc.fit_joint(frame, "gumbel", trend=True)
    truth = true_probability(5, 5, rising[-180:-179])
    assert_allclose(joint.at(2019).probability("x>5 and y>5"), truth, rtol=0.25)
    with pytest.warns(wc.WcjaxWarning, match="far outside"):
        assert joint.at("2060-01-01").margins["x"].ppf(0.5) > 1.3 * joint.at(2019).margins["x"].ppf(
            0.5
        )


def test_serial_dependence_is_no_season():
    for seed in range(10):
        rows = signal.lfilter(
            [1], [1, -0.98], np.random.default_rng(seed).normal(size=(2, len(DAYS)))
        )
        assert not wc.fit_joint(dated(rows.T), "gaussian", margins="ranks").warnings


def test_a_record_of_summers():
    is_summer = DAYS.month.isin([6, 7, 8])
    joint = wc.fit_joint(dated(exponentials(4) * SCALE[:, None])[is_summer], "gumbel", season=True)
    assert_allclose(
        joint.probability("x>2 and y>2"), true_probability(2, 2, SCALE[is_summer]), rtol=0.2
    )
    assert_allclose(
        joint.at("2010-08-20").margins["x"].ppf(0.5), np.log(2) * SCALE[JULY + 36], rtol=0.15
    )
    with pytest.warns(wc.WcjaxWarning, match="no rows at the time of year"):
        joint.at("2010-01-15")


def test_only_the_tail_varies():
    values = exponentials(5)
    values = np.where(
        values > 2.3,
        2.3 + (values - 2.3) * np.exp(0.7 * np.cos(2 * np.pi * YEARS))[:, None],
        values,
    )
    joint = wc.fit_joint(dated(values), "gumbel", season=True)
    for day, stretch in ((JANUARY, np.exp(0.68)), (JULY, np.exp(-0.68))):
        assert_allclose(joint.at(DAYS[day]).margins["x"].isf(1e-3), 2.3 + 4.6 * stretch, rtol=0.2)


@pytest.fixture(scope="module")
def sites():
    generator = np.random.default_rng(0)
    nao, site = generator.normal(size=len(DAYS)), generator.choice(["north", "south"], len(DAYS))
    values = np.where((site == "south")[:, None], exponentials(6, wc.Gumbel(2.5)), exponentials(7))
    frame = dated(values * np.exp(0.3 * nao)[:, None], nao=nao, site=site).iloc[:3000]
    shuffled = frame.sample(frac=1, random_state=0)
    return frame, wc.fit_joint(shuffled, "gumbel", covariates=["nao"], effects={"alpha": "site"})


def test_covariates_and_effects(sites):
    _, joint = sites
    assert joint.fit.likelihood_ratio_test().p_value < 1e-4
    assert_allclose(
        [joint.at({"site": s}).copula.alpha for s in ("north", "south")], [1.6, 2.5], rtol=0.08
    )
    assert_allclose(joint.at({"nao": 1.0}).margins["x"].ppf(0.8), np.log(5) * np.exp(0.3), rtol=0.1)
    one, other = (
        joint.at({"site": "north"}).at({"nao": 1.0}),
        joint.at({"nao": 1.0, "site": "north"}),
    )
    assert one.probability("x>3 and y>3") == other.probability("x>3 and y>3")


def test_errors_of_effects_grow_with_serial_dependence():
    """Each row comes four times, so the errors must be twice the Hessian's."""
    frame = dated(exponentials(8)[np.arange(len(DAYS)) // 4])
    joint = wc.fit_joint(frame, "gumbel", effects={"alpha": "trend"})
    plain = wc.fit_covariates("gumbel", joint.uniform_data, {"trend": YEARS}, {"alpha": "trend"})
    assert (
        1.4 < joint.fit.standard_errors["alpha:trend"] / plain.standard_errors["alpha:trend"] < 2.8
    )
    assert joint.fit.likelihood_ratio_test().p_value > plain.likelihood_ratio_test().p_value


@pytest.mark.filterwarnings("ignore::wcjax.WcjaxWarning")
@pytest.mark.parametrize("name", ["weather", "sites"])
def test_the_whole_analysis_runs_and_is_saved(name, request, tmp_path):
    _, joint = request.getfixturevalue(name)
    event, conditions = "x>9 and y>5", {"site": "south"} if name == "sites" else "2010-01-15"
    wc.save(joint.at(conditions), tmp_path / "model.json")
    loaded = wc.load(tmp_path / "model.json")
    assert loaded.probability(event) == joint.at(conditions).probability(event)
    assert repr(loaded) == repr(joint.at(conditions))
    for method in ("parametric", "block"):
        refits = wc.bootstrap(joint, replicates=19, method=method, progress=False)
        estimate, lower, upper = refits.at(conditions).probability(event)
        assert estimate / 4 < lower < estimate == loaded.probability(event) < upper < 4 * estimate
    assert refits.block_length < 10  # The season is no serial dependence.
    table = wc.diagnose(loaded, replicates=50, progress=False).table
    assert_allclose(table.iloc[:2]["gumbel"], table.iloc[:2]["empirical"], rtol=0.1)
    assert wc.goodness_of_fit(joint, replicates=19, progress=False).failed == 0
    wc.write_report(joint, tmp_path / "report.html", bootstrap=refits)
    assert "averages over the record" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_pile_of_values_in_the_middle_is_reported():
    values = stats.norm.ppf(COPULA.sample(9, len(DAYS))) + np.cos(2 * np.pi * YEARS)[:, None]
    values[::4, 0] = 0.0
    with pytest.warns(wc.WcjaxWarning) as caught:
        wc.fit_joint(dated(values), "gumbel", season=True)
    assert any("25% of the x values are 0" in str(own.message) for own in caught)


def test_errors_name_their_causes(seasonal, sites):
    frame, joint = sites
    two = frame[["x", "y"]]
    cases = {
        "season=True needs dates": lambda: wc.fit_joint(two.to_numpy(), season=True),
        "no covariate 'enso'": lambda: wc.fit_joint(two, covariates=["enso"]),
        "'nao' has missing": lambda: wc.fit_joint(
            two.assign(nao=frame.nao.shift()), covariates=["nao"]
        ),
        "one value for each of the 3,000": lambda: wc.fit_joint(two, covariates={"nao": [1, 2]}),
        "twice is a combination of nao": lambda: wc.fit_joint(
            two, covariates={"nao": frame.nao, "twice": 2 * frame.nao}
        ),
        "too few to tell a trend": lambda: wc.fit_joint(two[:300], season=True, trend=True),
        "No model of the search has": lambda: wc.fit_joint(two, effects={"tail.gamma": "season"}),
        "no level 'east'": lambda: joint.at({"site": "east"}),
        "not with 'date'": lambda: joint.at("2010-01-15"),
        "Give a date": lambda: seasonal.at("01/02/2010"),
        "no trend": lambda: seasonal.at(2030),
        "same under all conditions": lambda: wc.fit_joint(exponentials(0), "gumbel").at(2030),
    }
    for message, call in cases.items():
        with pytest.raises(wc.InputError, match=message):
            call()
