"""Margins of values that are censored or rounded."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wcjax as wc
from wcjax._margins.fit import draft_margin
from wcjax._margins.pareto.likelihood import Excesses
from wcjax._margins.pareto.threshold_checks import qq_points
from wcjax._margins.settings import Settings
from wcjax._records.censoring import censored_like, turnbull

GENERATOR = np.random.default_rng(0)
TRUE = stats.genpareto(0.1, scale=2)
VALUES, LIMITS = TRUE.rvs(3000, GENERATOR), GENERATOR.choice([3.0, 8.0, 12.0, 1e3], 3000)


def margin_of(values, flags, kind="gpd", tail="upper"):
    return draft_margin(
        "x", values, np.int8(flags) * np.ones(len(values), np.int8), Settings(kind, 0.9, None, tail)
    ).finished()


@pytest.mark.parametrize("sign", [1, -1])
def test_one_sided_censoring_gives_kaplan_meier(sign):
    seen, is_censored = np.minimum(VALUES, LIMITS).round(1), VALUES > LIMITS
    theirs, x = (
        stats.ecdf(stats.CensoredData.right_censored(seen, is_censored)),
        np.arange(0.05, 20),
    )
    ours = margin_of(sign * seen, sign * is_censored, "ranks")
    assert_allclose(
        (ours.sf if sign > 0 else ours.cdf)(sign * x), theirs.sf.evaluate(x), atol=1e-12
    )


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_no_distribution_is_likelier_than_turnbulls(seed):
    generator = np.random.default_rng(seed)
    values, flags = generator.integers(8, size=25) * 1.0, np.int8(generator.integers(-1, 2, 25))
    flags[0] = 0
    points, masses = turnbull(values, flags)

    def holds(x):
        return np.sign(x - values[:, None]) == flags[:, None]

    # At the maximum, moving mass to any point cannot raise the likelihood.
    slopes = (holds(np.arange(-1, 9, 0.5)) / (holds(points) @ masses)[:, None]).mean(axis=0)
    assert masses.sum() == pytest.approx(1)
    assert slopes.max() < 1 + 1e-5


@pytest.mark.parametrize("sign", [1, -1])
def test_a_censored_gpd_matches_scipys(sign):
    seen, is_censored = np.minimum(VALUES, LIMITS), VALUES > LIMITS
    margin = margin_of(sign * seen, sign * is_censored, tail="upper" if sign > 0 else "lower")
    beyond = seen > sign * margin.threshold
    data = stats.CensoredData.right_censored(
        seen[beyond] - sign * margin.threshold, is_censored[beyond]
    )
    shape, _, scale = stats.genpareto.fit(data, floc=0)
    assert_allclose([margin.shape, margin.scale], [shape, scale], atol=2e-3)
    assert_allclose((margin.sf if sign > 0 else margin.cdf)(sign * 15), TRUE.sf(15), rtol=0.35)
    model, observed, _ = qq_points(margin)
    assert np.median(np.abs(model - observed)) < 0.1


@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.3])
def test_a_rounded_gpd_matches_a_general_optimiser(shape):
    values = np.round(stats.genpareto.rvs(shape, scale=2, size=5000, random_state=1) * 2) / 2
    margin = margin_of(values, 0)
    assert (margin.step, margin.threshold % 0.5) == (0.5, 0.25)
    assert "steps of 0.5" in margin._in_words()
    excesses = values[values > margin.threshold] - margin.threshold

    def loss(p):
        low, high = (stats.genpareto.sf(excesses + h, p[0], scale=p[1]) for h in (-0.25, 0.25))
        return -np.log(np.maximum(low - high, 1e-300)).sum()

    best = optimize.minimize(
        loss, [0.1, 2], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
    )
    assert_allclose([margin.shape, margin.scale], best.x, atol=1e-4)
    assert_allclose(margin.log_likelihood, -best.fun)
    assert 0 < margin.standard_errors["shape"] < 0.1


@pytest.mark.parametrize("shape", [-0.2, 0.3])
def test_finely_rounded_excesses_are_fitted_as_well_from_their_middles(shape):
    values = stats.genpareto.rvs(shape, scale=2, size=3000, random_state=1)
    middles, counts = np.unique(np.floor(values / 0.002) * 0.002 + 0.001, return_counts=True)
    excesses = Excesses(middles - 0.001, middles + 0.001, counts)
    gpd = excesses.fitted()
    assert excesses.are_narrow(gpd).all()
    best = optimize.minimize(
        lambda point: -excesses.heights(point),
        [0.1, 0.7],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-11},
    )
    assert_allclose([gpd.shape, np.log(gpd.scale)], best.x, atol=1e-5)


def test_a_threshold_comes_down_to_leave_three_kinds_of_value():
    margin = margin_of(np.arange(2000) % 10 * 1.0, 0)
    assert margin.threshold == 6.5
    assert_allclose(margin.sf([6.5, 7.5, 8.5]), [0.3, 0.2, 0.1], atol=2e-3)


def test_a_cap_that_is_not_marked_is_refused():
    with pytest.raises(wc.InputError, match="mark those as censored"):
        margin_of(VALUES.clip(max=3), 0)


def test_fit_margin_allows_for_coarse_steps():
    with pytest.warns(wc.WcjaxWarning, match="steps of 1|tied at"):
        assert_allclose(
            wc.fit_margin(VALUES.round()).sf(12), wc.fit_margin(VALUES).sf(12), rtol=0.1
        )


def test_simulated_values_meet_limits_like_the_records():
    seen, flags = np.clip(VALUES, 0.5, LIMITS), np.int8(VALUES > LIMITS) - (VALUES < 0.5)
    values, found = censored_like(TRUE.rvs(100_000, GENERATOR), seen, flags, GENERATOR)
    assert set(values[found == -1]) == {0.5} and values.min() == 0.5
    for limit in (3, 8, 12):
        assert_allclose(
            np.mean(values[found == 1] == limit), np.mean(seen[flags == 1] == limit), atol=0.02
        )
    assert_allclose(np.mean(found == 1), np.mean(flags == 1), atol=0.005)
