"""The posterior of a tail, its thresholds, and the checks against its exceedances."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, special, stats

import wcjax as wc
from wcjax._margins.pareto.grid import ShapePrior, grid_of
from wcjax._margins.pareto.likelihood import Excesses
from wcjax._margins.pareto.margin import posterior_of
from wcjax._margins.pareto.storms import likelihood_inflation, storm_gap, storms_beyond

DAYS = pd.date_range("2000", "2014-12-31")
ONCE = 1 / 36524.25  # In 100 years.


def days_of(truth, seed, lag_one=0.0, dates=DAYS):
    noise = np.random.default_rng(seed).standard_normal(len(dates) + 200)
    scores = signal.lfilter([np.sqrt(1 - lag_one**2)], [1, -lag_one], noise)[200:]
    return pd.Series(truth.isf(special.ndtr(-scores)), dates, name="x")


def quietly(*given, **options):
    with warnings.catch_warnings(action="ignore", category=wc.WcjaxWarning):
        return wc.fit_joint(*given, **options)


def codes(joint):
    return [text.code for text in joint.warnings]


@pytest.mark.parametrize(
    ("shape", "step", "limit", "inflation"),
    [(0.3, 0, np.inf, 1), (-0.3, 0, np.inf, 4), (0.0, 1.0, np.inf, 1), (0.1, 0.5, 3.0, 2)],
)
def test_the_grid_gives_the_posterior_that_scipy_does(shape, step, limit, inflation):
    y = stats.genpareto.rvs(shape, size=400, random_state=0)
    low, counts = np.unique(np.minimum(y // step * step if step else y, limit), return_counts=True)
    high = np.where(low == limit, np.inf, low + step)
    grid = grid_of([Excesses(low, high, counts * 1.0)], np.array([inflation]), ShapePrior())

    shapes, scales = np.meshgrid(np.linspace(-0.7, 0.8, 90), np.geomspace(0.5, 2, 60))
    gpd = stats.genpareto(shapes[..., None], 0, scales[..., None])
    with np.errstate(divide="ignore"):
        logs = (np.log(gpd.sf(low) - gpd.sf(high)) if step else gpd.logpdf(low)) @ counts
    prior = 0.9 * stats.norm.pdf(shapes, 0, 0.12) + 0.1 * stats.norm.pdf(shapes, 0.2, 0.4)
    weights = prior * np.exp((logs - logs.max()) / inflation)
    for found, expected in ((grid.shapes, shapes), (grid.scales, scales)):
        mean, variance = (
            np.average(expected, weights=weights),
            np.cov(expected.ravel(), aweights=weights.ravel(), ddof=0),
        )
        masses = grid.masses(ShapePrior()).ravel()
        assert_allclose(masses @ found.ravel(), mean, atol=0.06 * np.sqrt(variance))
        assert_allclose(np.cov(found.ravel(), aweights=masses, ddof=0), variance, rtol=0.1)


def test_copies_of_a_row_say_no_more_than_the_row():
    x = stats.expon.rvs(size=3000, random_state=1)
    for copies in (1, 5):
        values = x.repeat(copies)
        storms = storms_beyond(values, np.quantile(x, 0.9), storm_gap(values))
        assert_allclose(likelihood_inflation(values, storms), copies, rtol=0.15)
    once, five_times = (quietly(own).margins["x"].standard_errors for own in (x, x.repeat(5)))
    assert_allclose(five_times["shape"], once["shape"], rtol=0.2)


def test_sorted_values_are_not_one_long_storm():
    x = stats.expon.rvs(size=3000, random_state=2)
    assert_allclose(*(wc.fit_joint(own).margins["x"].isf(1e-4) for own in (x, np.sort(x))), 0.03)


@pytest.mark.parametrize(
    ("truth", "low", "high"), [(stats.genpareto(0.5), 0.6, 2.2), (stats.norm(), 0.4, 1.2)]
)
def test_the_predictive_level_keeps_its_promise_better_than_the_best_estimate(truth, low, high):
    models = [quietly(days_of(truth, seed)) for seed in range(30)]
    best, averaged = (
        np.mean([truth.sf(own.return_level("x", 100)) for own in kind]) / ONCE
        for kind in (models, [model.predictive() for model in models])
    )
    assert low < averaged < high and averaged < 0.8 * best


def test_a_bounded_tail_is_not_taken_for_an_exponential():
    truth = stats.genpareto(-0.3)
    levels = [
        quietly(days_of(truth, seed)).predictive().return_level("x", 100) for seed in range(9)
    ]
    assert_allclose(np.median(levels), truth.isf(ONCE), rtol=0.15)


def test_the_predictive_tail_is_the_mean_of_its_gpds():
    joint = wc.fit_joint(days_of(stats.gamma(2), 3))
    margin, averaged = joint.margins["x"], joint.predictive().margins["x"]
    (shapes, scales), masses = posterior_of(margin).mixture
    x = margin.threshold + np.array([0.01, 1, 4, 9, 20])
    gpds = stats.genpareto(shapes, margin.threshold, scales)
    share = margin.sf(margin.threshold)
    assert_allclose(averaged.sf(x), share * gpds.sf(x[:, None]) @ masses, rtol=0.005)
    assert_allclose(np.exp(averaged.logpdf(x)), share * gpds.pdf(x[:, None]) @ masses, rtol=0.05)
    assert_allclose(averaged.isf(averaged.sf(x)), x)
    assert averaged.sf(2.0) == margin.sf(2.0) and averaged.sf(1e6) > 0


@settings(max_examples=15)
@given(st.floats(1e-3, 1e4), st.floats(-100, 100), st.booleans(), st.integers(0, 99))
def test_a_level_follows_the_units(unit, origin, is_turned, seed):
    x = stats.t.rvs(8, size=1500, random_state=seed)
    sign, options = -1 if is_turned else 1, {"limits": (-np.inf, None)}
    moved = quietly(sign * unit * (x + origin), tail="lower" if is_turned else "upper", **options)
    found, plain = (
        own.predictive().return_level("x", 20, per_year=365) for own in (moved, quietly(x))
    )
    assert_allclose(sign * found / unit - origin, plain, rtol=1e-4)


@pytest.fixture(scope="module")
def two_populations():
    generator = np.random.default_rng(0)
    usual, rare = 10.6 - generator.gamma(4, 0.6, 20_000), generator.normal(13.5, 1.2, 20_000)
    values = np.where(generator.random(20_000) < 0.012, rare, usual)
    return pd.Series(values, pd.date_range("1950", periods=20_000))


def test_a_second_population_sets_the_threshold_and_is_named(two_populations):
    with pytest.warns(wc.WcjaxWarning, match="about 1[01].* second population.*those alone"):
        joint = wc.fit_joint(two_populations)
    truth = stats.norm.isf(ONCE / 0.012, 13.5, 1.2)
    assert_allclose(joint.return_level("x", 100), truth, rtol=0.07)
    table = joint.threshold_table("x")
    assert table["weight"][table["threshold"] < 10.6].sum() < 1e-6
    assert_allclose(table["weight"].sum(), 1)
    assert ((table["lower"] < table["level"]) & (table["level"] < table["upper"])).all()
    assert table["level"][1] > 3 * truth and abs(table["level"].iloc[-1] - truth) < 1
    with pytest.warns(wc.WcjaxWarning, match='second population.*"auto" it is 17'):
        wc.fit_joint(two_populations, quantile=0.9)


def test_a_threshold_below_a_change_of_slope_is_a_misfit():
    x = days_of(stats.expon(), 4, 0.5, pd.date_range("1960", "2019"))
    x = np.minimum(x, 3.5) + 5 * np.sqrt(np.maximum(x - 3.5, 0) + 0.16) - 2
    assert codes(quietly(x, quantile=0.9))[0] in ("tail-misfit", "tail-second-population")
    heavy = stats.genpareto(0.6).ppf
    cut = days_of(stats.uniform(), 5, 0.5, pd.date_range("1960", "2019")).map(heavy)
    with pytest.warns(wc.WcjaxWarning, match="upper tail of x does not fit.*expects .* rows above"):
        wc.fit_joint(30 * np.tanh(cut / 60) + np.minimum(cut, 8), quantile=0.9)


@pytest.mark.parametrize("spike", [32.76, 327.67])
@pytest.mark.parametrize("options", [{}, {"quantile": 0.9}, {"tail": "lower"}])
def test_a_spike_is_named_with_the_answer_without_it(spike, options):
    sign = -1 if "tail" in options else 1
    clean = sign * days_of(stats.weibull_min(1.5, 0, 2.2), 1, 0.5, DAYS[:3652]).round(2)
    spoilt = clean.copy()
    spoilt.iloc[[5, 1234]] = np.nan, sign * spike
    (text,) = (own for own in quietly(spoilt, **options).warnings if own.code == "tail-spike")
    assert f"{sign * spike} on 2003-05-19 (row 1234," in text
    without = float(re.search(r"without it, (\S+)\. ", text)[1])
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(without, quietly(clean, **options).return_level("x", 100), rtol=0.02)


def test_sound_records_are_seldom_warned_of():
    truths = [stats.lognorm(0.6), stats.norm(), stats.genpareto(0.3), stats.gamma(2)]
    fits = [quietly(days_of(truths[seed % 4], seed, 0.8).round(1)) for seed in range(60)]
    assert sum(any(code.startswith("tail") for code in codes(fit)) for fit in fits) <= 4


def test_a_natural_floor_is_no_fault_and_a_warning_names_its_end():
    x = stats.weibull_min.rvs(1.5, size=3000, random_state=2)
    for quantile in ("auto", 0.9):
        assert wc.fit_joint(x, tail="both", quantile=quantile).margins["x"].lower.shape < -0.5
        with pytest.warns(wc.WcjaxWarning, match="at its lower end"):
            wc.fit_joint(x + 5, tail="both", quantile=quantile)
        wc.fit_joint(x + 5, tail="both", quantile=quantile, limits={"x": (5, None)})


@pytest.mark.parametrize("quantile", ["auto", 0.9])
def test_a_positive_variable_stays_positive_unless_it_is_let_go(quantile):
    x = 8 + stats.norm.rvs(0, 2, size=3000, random_state=3)
    kept, free = (
        wc.fit_joint(x, tail="lower", quantile=quantile, limits=limits).predictive().margins["x"]
        for limits in (None, {"x": (-np.inf, None)})
    )
    assert free.ppf(1e-9) < 0 < kept.ppf(1e-9) and kept.cdf(0.0) == 0
    assert_allclose(kept.cdf(kept.ppf([1e-7, 1e-3])), [1e-7, 1e-3], rtol=1e-6)
    slope = (kept.cdf(1 + 1e-6) - kept.cdf(1 - 1e-6)) / 2e-6
    assert_allclose(np.exp(kept.logpdf(1.0)), slope, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"quantile": 0.9}, {"season": True}, {"tail": "both"}])
@pytest.mark.parametrize("decimals", [0, 6])
def test_a_limit_holds_the_mass_that_reaches_it(options, decimals, tmp_path):
    truth = stats.norm(70, 11.5)
    x = days_of(truth, 6).clip(upper=100).round(decimals)
    joint = wc.fit_joint(x, limits={"x": (0, 100)}, **options)
    wc.save(joint, tmp_path / "model.json")
    for model in (joint, joint.predictive(), wc.load(tmp_path / "model.json")):
        assert model.return_level("x", 100) == 100 and model.margins["x"].sf(100) == 0
        assert_allclose(model.probability("x>=100"), np.mean(x == 100), rtol=0.35)
    assert joint.sample(0, 3000)["x"].max() == 100
    refits = wc.bootstrap(joint, replicates=49, progress=False)
    assert refits.return_level("x", 100) == (100, 100, 100)


def test_a_distant_limit_changes_nothing():
    x = days_of(stats.lognorm(1), 7)
    levels = (wc.fit_joint(x, limits=own).return_level("x", 100) for own in (None, (0, 1e7)))
    assert_allclose(*levels, rtol=1e-5)


def test_a_gpd_may_cover_a_whole_sample_of_peaks():
    peaks = stats.genpareto.rvs(0.1, 3, 2, size=150, random_state=8)
    for given_threshold in (None, 3):
        margin = wc.fit_joint(peaks, quantile=0, threshold=given_threshold).margins["x"]
        shape, _, scale = stats.genpareto.fit(peaks, floc=margin.threshold)
        assert margin.exceedances == 150 and abs(margin.threshold - 3) < 0.1
        assert_allclose([margin.shape, margin.scale], [shape, scale], atol=1e-3)
        assert_allclose(
            margin.logpdf([2, 4]),
            stats.genpareto.logpdf([2, 4], shape, margin.threshold, scale),
            1e-3,
        )
    assert wc.fit_margin(peaks, quantile=0).exceedances == 150
    refits = wc.bootstrap(wc.fit_joint(peaks, quantile=0), replicates=49, progress=False)
    _, lower, upper = refits.return_level("x", 50, per_year=3)
    assert lower < stats.genpareto.isf(1 / 150, 0.1, 3, 2) < upper


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"x": (0, 2)}}, "x values, such as .* are outside its limits"),
        ({"limits": {"x": (3, 1)}}, "a pair, the lower first"),
        ({"limits": {"x": 5}}, "a pair, the lower first"),
        ({"limits": {"y": (0, 9)}}, "Unknown variable 'y'"),
        ({"limits": (0, 99), "margins": stats.expon()}, "has its own range"),
        ({"quantile": "best"}, "quantile must be"),
        ({"threshold": -1}, "add quantile=0"),
    ],
)
def test_errors_name_their_causes(options, message):
    with pytest.raises(wc.InputError, match=message):
        wc.fit_joint(stats.expon.rvs(size=300, random_state=0), **options)


@pytest.mark.parametrize(
    ("season", "message"), [(False, "are all equal"), (True, "only two values")]
)
def test_a_yes_or_no_has_no_tail(season, message):
    with pytest.raises(wc.InputError, match=message):
        wc.fit_joint(days_of(stats.bernoulli(0.4), 0), season=season)


def test_a_margin_on_its_own_is_checked_too(two_populations):
    with pytest.warns(wc.WcjaxWarning, match="second population"):
        wc.fit_margin(two_populations)


def test_intervals_hold_a_heavy_tail_that_the_prior_pulls_down():
    truth, covers = stats.genpareto(0.25), []
    for seed in range(40):
        scores = signal.lfilter([0.8], [1, -0.6], np.random.default_rng(seed).normal(size=1000))
        joint = quietly(truth.ppf(special.ndtr(scores)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wc.WcjaxWarning)
            refits = wc.bootstrap(joint, replicates=99, seed=seed, progress=False)
            _, lower, upper = refits.probability(f"x>{truth.isf(1e-4)}")
        covers.append(lower <= 1e-4 <= upper)
    assert np.mean(covers) >= 0.85
