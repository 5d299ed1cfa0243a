"""A joint model of one variable, return levels, and the predictive model."""

import pickle

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wcjax as wc
from tests.margins.test_automatic_tails import DAYS, days_of, quietly

TRUTH = stats.gamma(3)
SCALE = np.exp(0.4 * np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25))


@pytest.fixture(scope="module")
def storms():
    return wc.fit_joint(days_of(TRUTH, 0, 0.8))


@pytest.fixture(scope="module")
def refits(storms):
    return wc.bootstrap(storms, replicates=99, progress=False)


@pytest.fixture(scope="module")
def seasonal():
    return wc.fit_joint(days_of(stats.expon(), 1) * SCALE, season=True)


@pytest.fixture(scope="module")
def pair():
    values = TRUTH.ppf(wc.Gumbel(1.7).sample(0, len(DAYS)))
    return wc.fit_joint(pd.DataFrame(values, DAYS, ["x", "y"]), "gumbel", tail="both")


def test_one_variable_comes_in_any_form(pair, tmp_path):
    x = pair.data["x"].set_axis(DAYS).rename_axis("date")
    wide = x.reset_index().assign(y=1.0, z=2.0, note="calm")
    x.to_csv(tmp_path / "one.csv")
    wide.to_csv(tmp_path / "wide.csv", index=False)
    models = [
        *map(wc.fit_joint, (x, x.to_frame(), x.reset_index(), x.to_xarray(), x.to_numpy())),
        wc.fit_joint(wc.read_table(tmp_path / "one.csv")),
        wc.fit_joint(wc.read_table(tmp_path / "wide.csv", variables="x")),
        wc.fit_joint(wide, variables=["x"]),
        wc.fit_joint(pair.data.to_numpy(), variables="x"),
        pair,
    ]
    levels = [model.return_level("x", 50, per_year=365) for model in models]
    assert_allclose(levels, levels[0], rtol=1e-9)
    assert wc.fit_joint(pair.data.assign(z=1.0), "gumbel", variables=["y", "x"]).names == ("y", "x")


def test_it_answers_as_its_margin_does(storms):
    margin = storms.margins["x"]
    assert storms.fit is None and "One variable" in repr(storms)
    assert_allclose(storms.probability("x>12 or x<1"), margin.sf(12) + margin.cdf(1))
    assert_allclose(storms.probability("x>30", given="x>25"), margin.sf(30) / margin.sf(25))
    assert_allclose(storms.conditional_quantile("x", 0.5, "x>12"), margin.isf(margin.sf(12) / 2))
    assert_allclose(storms.logpdf({"x": [2.0, 12.0]}), margin.logpdf([2.0, 12.0]))
    for floor, condition in ((0, None), (25, "x>25")):
        draws = storms.sample(0, 2000, given=condition)["x"]
        assert stats.kstest(margin.sf(draws) / margin.sf(floor), "uniform").pvalue > 0.01


@pytest.mark.filterwarnings("ignore:These extremes come in spells")
@pytest.mark.parametrize("name", ["storms", "seasonal", "pair"])
@pytest.mark.parametrize("episodes", [None, "48h", True])
def test_a_level_has_its_period(name, episodes, request):
    joint = request.getfixturevalue(name)
    for model in (joint, joint.predictive()):
        levels = model.return_level("x", [1, 10, 100], episodes=episodes)
        found = [
            model.return_period(f"x>{x}", per_year=365.2425, episodes=episodes) for x in levels
        ]
        assert_allclose(found[1:], [10, 100], rtol=1e-4)
        assert_allclose(found[0], 1, rtol=0.07)  # The record's own episodes are counted in steps.


def test_a_low_level_has_its_period(pair):
    level = pair.return_level("y", 20, tail="lower")
    assert_allclose(pair.return_period(f"y<{level}", per_year=365.2425), 20)
    assert 0 < level < pair.return_level("y", 2, tail="lower") < TRUTH.ppf(1 / 100)
    assert pair.threshold_table("y", 20, tail="lower")["threshold"].is_monotonic_decreasing
    with pytest.warns(wc.WcjaxWarning, match="stops at the most extreme"):
        wc.fit_joint(pair.data["y"]).return_level("y", 99, per_year=365, tail="lower")


def test_a_level_has_a_gradient(storms):
    def level(model):
        return model.return_level("x", 100, episodes="48h")

    margin, slopes = storms.margins["x"], eqx.filter_grad(level)(storms).margins["x"]
    assert_allclose(slopes.scale, (level(storms) - margin.threshold) / margin.scale)
    assert_allclose(jax.jit(level)(storms.predictive()), level(storms.predictive()))
    assert_allclose(level(wc.constrain(wc.unconstrain(storms))), level(storms))
    slope = jax.grad(lambda x: storms.predictive().probability({"x": (x, None)}))(14.0)
    assert_allclose(slope, -np.exp(storms.predictive().logpdf([14.0])))


def test_a_season_shares_out_the_records_own_tail(seasonal):
    # Summer has a few storms as high as winter's, which a seasonal scale would multiply.
    x = days_of(stats.lognorm(0.5), 2) ** (SCALE**0.7)
    x[(DAYS.month == 7) & (DAYS.day == 1) & (DAYS.year % 3 == 0)] = [4.0, 4.5, 5.0, 5.5, 6.0]
    with_season, without = quietly(x, season=True), quietly(x)
    for pair in ((with_season, without), (with_season.predictive(), without.predictive())):
        assert_allclose(*(own.return_level("x", [1, 10, 100]) for own in pair), rtol=0.03)
    for date, scale in (("2010-01-01", SCALE.max()), ("2010-07-02", SCALE.min())):
        assert_allclose(seasonal.at(date).margins["x"].isf(1e-3), scale * np.log(1e3), rtol=0.15)
    margin, x = seasonal.margins["x"], np.array([11.0, 15.0])
    assert_allclose(
        np.exp(margin.logpdf(x)), (margin.sf(x - 1e-6) - margin.sf(x + 1e-6)) / 2e-6, 1e-4
    )


def test_an_interval_includes_the_threshold(storms, refits):
    estimate, lower, upper = refits.return_level("x", [10, 100], episodes="48h")
    assert_array_equal(estimate, storms.return_level("x", [10, 100], episodes="48h"))
    table = storms.threshold_table("x", 100, episodes="48h")
    widths = table["upper"] - table["lower"]
    assert 1.15 * widths.min() < upper[1] - lower[1] < 1.2 * widths.max()
    assert refits.choices == {} and list(refits.parameters) == ["x: shape", "x: scale"]
    assert_allclose(
        refits.standard_errors["x: shape"], storms.margins["x"].standard_errors["shape"], 0.25
    )


def test_an_interval_includes_the_length_of_an_episode():
    """If a few spells hold most of the rows, episodes are far better counted than rows are."""
    generator = np.random.default_rng(3)
    x = stats.expon.rvs(size=12_000, random_state=3)
    x = x.repeat(np.where(generator.random(len(x)) < 0.05, 40, 1))[:30_000]
    refits = wc.bootstrap(quietly(x), replicates=199, block_length=300, progress=False)
    counting = {"per_year": 365, "episodes": 1}
    _, lower, upper = refits.return_period("x>3", **counting)
    episodes = np.count_nonzero(np.diff((x > 3) * 1) == 1)
    assert_allclose(np.log(upper / lower), 2 * 1.96 / np.sqrt(episodes), rtol=0.4)
    _, lower, upper = refits.probability("x>3")
    assert np.log(upper / lower) > 4 * 1.96 / np.sqrt(episodes)


@pytest.mark.parametrize("name", ["storms", "seasonal", "pair"])
def test_models_and_their_predictive_ones_are_stored_whole(name, request, tmp_path):
    def answers(model):
        return [*model.return_level("x", [2, 200], episodes=2), model.probability("x>15")]

    joint, path = request.getfixturevalue(name), tmp_path / "model.json"
    for model in (joint, joint.predictive()):
        wc.save(model, path)
        for loaded in (wc.load(path), pickle.loads(pickle.dumps(model))):
            assert answers(loaded) == answers(model) and repr(loaded) == repr(model)
            assert answers(loaded.predictive()) == answers(joint.predictive())
    refits = wc.bootstrap(joint, replicates=45, progress=False)
    wc.save(refits, path)
    assert_array_equal(*(own.return_level("x", 50, episodes=2) for own in (refits, wc.load(path))))


def test_a_predictive_pair_answers_every_question(pair):
    averaged = pair.predictive()
    assert averaged.probability("x>19 and y>19") > 1.2 * pair.probability("x>19 and y>19")
    assert averaged.contour(100)["x"].max() > pair.contour(100)["x"].max()
    for x, y in averaged.return_curve(years=100).to_numpy()[10:30:5]:
        assert_allclose(averaged.return_period(f"x>{x} and y>{y}", per_year=365.2425), 100, 0.02)
    assert averaged.sample(0, 50, given="x>25")["x"].min() > 25
    assert averaged.conditional_quantile("y", 0.9, "x>15") > 15


def test_a_period_far_beyond_the_record_is_warned_of(pair):
    questions = [
        lambda: pair.return_level("x", 10_000),
        lambda: pair.return_curve(years=10_000),
        lambda: pair.contour(10_000),
        lambda: pair.return_period("x>24", per_year=365),
    ]
    for ask in questions:
        with pytest.warns(wc.WcjaxWarning, match="over 100 times its 15 years") as caught:
            ask()
        assert caught[0].message.code == "far-beyond-record"


def test_a_long_table_points_to_fit_sites():
    table = pd.concat([days_of(TRUTH, seed) for seed in (1, 2)])
    with pytest.warns(wc.WcjaxWarning, match="wc.fit_sites"):
        wc.fit_joint(table)


def test_errors_name_their_causes(storms, refits):
    x = storms.data
    cases = {
        "A return curve needs two variables": lambda: storms.return_curve(years=5),
        "A contour needs two variables": lambda: refits.contour(5),
        "A copula needs two": lambda: storms.copula,
        "with_copula needs two": lambda: storms.with_copula(wc.Gumbel(2.0)),
        "Dependence needs two": lambda: refits.chi(0.9),
        "diagnose needs two": lambda: wc.diagnose(storms),
        "goodness_of_fit needs two": lambda: wc.goodness_of_fit(storms),
        "This plot needs two": lambda: wc.plot.misfit(storms),
        "model= is for the copula": lambda: wc.fit_joint(x, "gumbel"),
        "Unknown variable 'y'": lambda: storms.return_level("y", 10),
        "Unknown variable 'z'": lambda: wc.fit_joint(x, variables=["z"]),
        "different names": lambda: wc.fit_joint(x, variables=["x", "x"]),
        "period must be a positive": lambda: storms.return_level("x", [10, -1]),
        "at least one return period": lambda: storms.return_level("x", []),
        "as short as an episode": lambda: storms.return_level("x", 0.01, episodes="48h"),
        "give per_year= for a return level": lambda: wc.fit_joint(x).return_level("x", 10),
        "already averaged": lambda: wc.bootstrap(storms.predictive()),
        "no parameters": lambda: wc.unconstrain(storms.predictive()),
        "has no GPD tail": lambda: storms.threshold_table("x", tail="lower", episodes=2),
    }
    for message, ask in cases.items():
        with pytest.raises(wc.InputError, match=message):
            ask()


def test_the_plots_show_the_answers(storms, refits):
    ax = wc.plot.return_levels(refits, episodes="48h")
    best, averaged, record = (line.get_xydata().T for line in ax.lines)
    assert_allclose(best[1], storms.return_level("x", best[0], episodes="48h"))
    assert_allclose(averaged[1], storms.predictive().return_level("x", best[0], episodes="48h"))
    assert_allclose(record[:, 0], [15, storms.data["x"].max()], rtol=1e-3)
    assert_allclose(np.interp(1, *record[:, ::-1]), np.interp(1, *best), rtol=0.05)
    ax = wc.plot.threshold_levels(storms, episodes="48h")
    table = storms.threshold_table("x", episodes="48h")
    assert_allclose(ax.collections[1].get_offsets(), table[["threshold", "level"]])


def test_the_report_leads_with_the_level(storms, refits, tmp_path):
    wc.write_report(storms, tmp_path / "page.html", bootstrap=refits, events="x>12", episodes="48h")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    design = storms.predictive().return_level("x", 100, episodes="48h")
    assert f"Once in 100 years, on average, expect x above {design:.3g}" in page
    assert "Your questions" in page and "copula" not in page


def test_censoring_and_a_covariate():
    z = np.random.default_rng(5).integers(0, 2, len(DAYS))
    x = days_of(stats.expon(), 5) * (1 + z)
    joint = wc.fit_joint(x.clip(upper=9), censored={"x": x > 9}, covariates={"z": z})
    refits = wc.bootstrap(joint, replicates=45, progress=False)
    for value in (0, 1):
        estimate, lower, upper = refits.at({"z": value}).return_level("x", 5)
        assert_allclose(estimate, (1 + value) * np.log(5 * 365.25), rtol=0.15)
        assert lower < estimate < upper


def test_a_season_that_is_seldom_watched_is_no_misfit():
    x = (days_of(stats.expon(), 6) * SCALE)[DAYS.month.isin(range(4, 11)) | (DAYS.year % 5 == 0)]
    assert wc.fit_joint(x, season=True).warnings == ()
