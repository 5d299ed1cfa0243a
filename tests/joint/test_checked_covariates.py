"""Covariates with faulty values or forms, and margins that vary only as far as the rows show."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import wcjax as wc
from benchmarks.covariates import (
    CENTURY,
    DAYS,
    exponentials,
    fitted,
    normal_pair,
    normals,
    remedied,
    remedy_in,
)

N = 2000
RARE = -np.log(0.015)


def with_levels(seed, counts, scales):
    generator = np.random.default_rng(seed)
    level = generator.permutation(np.repeat(range(len(counts)), counts))
    return exponentials(generator, len(level)) * np.array(scales)[level], level


def with_effect(seed):
    generator = np.random.default_rng(seed)
    z = generator.normal(size=N)
    return exponentials(generator, N) * np.exp(0.3 * z), z


def with_copula_effect(seed, link):
    generator = np.random.default_rng(seed)
    z = generator.normal(size=N)
    return normal_pair(generator, N, 0.0, np.tanh(link(z))), z


@pytest.mark.parametrize(
    ("value", "every", "words"),
    [
        (-999, 50, "'z' has -999 in 40 of 2,000 rows.*replace it with NaN"),
        (9.96921e36, 500, "'z' has 9.96921e.36 in 4 of"),
        (327.67, N, "'z' is 327.67 in one row"),
        (-555, 50, "'z' is as far out as -555 in 40 rows"),
    ],
)
def test_codes_and_wild_values_in_a_covariate_are_named(value, every, words):
    values, z = with_effect(0)
    z[::every] = value
    frame = pd.DataFrame({"x": values[0], "y": values[1], "z": z})
    with pytest.warns(wc.WcjaxWarning, match=words):
        joint = wc.fit_joint(frame, "gaussian", covariates=["z"])
    assert sum("'z'" in text for text in joint.warnings) == 1
    uv = special.ndtr(with_copula_effect(0, lambda _: 0.5)[0]).T
    with pytest.warns(wc.WcjaxWarning, match=words):
        wc.fit_covariates("gaussian", uv, {"z": z}, {"rho": "z"})


def test_a_sound_covariate_gets_no_warning_and_keeps_its_effect():
    values, z = with_effect(1)
    joint = fitted(values, covariates={"z": z, "weekend": np.arange(N) % 7 > 4})
    assert joint.warnings == joint.notes == ()
    assert_allclose(joint.at({"z": 1}).probability(f"x>{RARE * np.exp(0.3)}"), 0.015, rtol=0.3)


@pytest.mark.parametrize(
    ("kind", "rows", "words"),
    [(str, 3, "'0' has 3"), (str, 1, "'0' has 1"), (float, 3, "in all but 3 of 2,000")],
)
def test_a_rare_level_is_drawn_to_the_average(kind, rows, words):
    found = []
    for seed in range(8):
        values, level = with_levels(seed, [rows, N - rows], [1, 1])
        with pytest.warns(wc.WcjaxWarning, match=words):
            joint = fitted(values, covariates={"site": level.astype(kind)})
        found += [own.sf(RARE) for own in joint.at({"site": kind(0)}).margins.values()]
    # About 3 in 100 such levels look clearly different by chance.
    assert np.isclose(found, 0.015, rtol=0.4).sum() >= 13


def test_a_small_level_keeps_a_clear_effect():
    values, level = with_levels(0, [50, N - 50], [5, 1])
    joint = fitted(values, covariates={"site": level.astype(str)})
    assert_allclose(joint.at({"site": "0"}).margins["x"].isf(0.2), -5 * np.log(0.2), rtol=0.3)


def test_many_small_levels_share_their_rows():
    values, level = with_levels(0, [50] * 40, [1] * 40)
    joint = fitted(values, covariates={"site": level.astype(str)})
    each = [joint.at({"site": str(own)}).margins["x"].sf(RARE) for own in range(0, 40, 4)]
    assert_allclose(each, 0.015, rtol=0.3)
    assert any("'site' has under 100 rows" in note for note in joint.notes)


def test_a_rare_level_is_resampled_and_saved(tmp_path):
    values, level = with_levels(0, [2, N - 2], [1, 1])
    with pytest.warns(wc.WcjaxWarning, match="too few rows"):
        joint = fitted(values, covariates={"site": level.astype(str)})
    assert np.isfinite(wc.bootstrap(joint, replicates=40, progress=False).parameters).all(axis=None)
    wc.save(joint, tmp_path / "model.json")
    loaded = wc.load(tmp_path / "model.json")
    assert loaded.warnings == joint.warnings
    assert_allclose(loaded.probability("x>4"), joint.probability("x>4"))


@pytest.mark.filterwarnings("ignore:.*does not fit the record")
@pytest.mark.parametrize("seed", range(3))
def test_a_form_that_does_not_fit_is_named_with_one_that_does(seed):
    generator = np.random.default_rng(seed)
    z = generator.lognormal(size=len(DAYS))
    scale = 1 + 0.3 * np.log1p(z)
    values = exponentials(generator, len(z)) * scale
    with pytest.warns(wc.WcjaxWarning, match="'z' on .* not the straight line"):
        text = remedy_in(fitted(values, covariates={"z": z}).warnings)
    level = fitted(values, covariates=remedied(text, z)).margins["x"].isf(CENTURY)
    truth = optimize.brentq(lambda x: np.exp(-x / scale).mean() - CENTURY, 1, 100)
    assert 1 / 1.3 < level / truth < 1.3


def test_a_direction_is_no_straight_line():
    generator = np.random.default_rng(0)
    z = generator.uniform(0, 360, N)
    values = exponentials(generator, N) * np.exp(0.5 * np.cos(np.radians(z)))
    with pytest.warns(wc.WcjaxWarning, match="'z' on x and y is not the straight line"):
        fitted(values, covariates={"z": z})


def test_a_bent_effect_on_the_copula_is_named():
    values, z = with_copula_effect(0, lambda z: 0.3 + 0.2 * z**2)
    words = r"'z' on rho is not the straight line.*Add the covariate z\*\*2"
    with pytest.warns(wc.WcjaxWarning, match=words):
        wc.fit_covariates("gaussian", special.ndtr(values).T, {"z": z}, {"rho": "z"})
    with pytest.warns(wc.WcjaxWarning, match=words):
        fitted(values, covariates={"z": z}, effects={"rho": "z"})
    wc.fit_covariates(
        "gaussian", special.ndtr(values).T, {"z": z, "square": z**2}, {"rho": ["z", "square"]}
    )


@pytest.mark.filterwarnings("ignore::wcjax.WcjaxWarning")
def test_a_slow_covariate_is_not_taken_for_a_bent_one():
    for seed in range(5):
        generator = np.random.default_rng(seed)
        z, values = normals(generator, N, 0.95), normal_pair(generator, N, 0.95)
        assert remedy_in(fitted(values + 0.3 * z, covariates={"z": z}).warnings) is None


@pytest.mark.filterwarnings("ignore::wcjax.WcjaxWarning")
@pytest.mark.parametrize(
    ("years", "lag_one", "second", "true"), [(3, 0.9, 0, 1), (3, 0.99, 0, 1), (10, 0.9, 0.7, 2)]
)
def test_serial_dependence_earns_no_harmonics(years, lag_one, second, true):
    dates = DAYS[: 365 * years]
    angle = 2 * np.pi * np.arange(len(dates)) / 365.25
    kept = []
    for seed in range(6):
        values = normal_pair(np.random.default_rng(seed), len(dates), lag_one)
        joint = fitted(values + np.cos(angle) + second * np.sin(2 * angle), dates, season=True)
        kept += [max(margin._shift.sizes) // 2 for margin in joint.margins.values()]
    assert kept.count(true) >= 8


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("dry", [range(6, 10), range(3, 11), "level"])
def test_wholly_dry_conditions_are_fitted(dry):
    is_dry = DAYS.month.isin(range(6, 10) if dry == "level" else dry)
    wind, score = normal_pair(np.random.default_rng(0), len(DAYS), 0.0)
    rain = 8 * stats.gamma.isf(np.minimum(2 * special.ndtr(-score), 1), 0.8) * ~is_dry
    if dry == "level":
        joint = fitted(np.array([rain.round(1), wind]), covariates={"dry": is_dry})
        wet, parched = joint.at({"dry": False}), joint.at({"dry": True})
    else:
        joint = fitted(np.array([rain.round(1), wind]), DAYS, season=True)
        wet, parched = joint.at("2015-01-01"), joint.at("2015-07-31")
    heavy = 0.5 * stats.gamma.sf(10.05 / 8, 0.8)
    assert_allclose(joint.probability("x>10"), heavy * np.mean(~is_dry), rtol=0.2)
    assert_allclose(wet.probability("x>10"), heavy, rtol=0.35)
    assert parched.probability("x>0") < 0.005
