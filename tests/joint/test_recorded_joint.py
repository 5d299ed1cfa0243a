"""Records as they are: rounded, with zeros, or censored."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wcjax as wc

UV = np.asarray(wc.Gumbel(2.0).sample(0, 2000))
EXACT = pd.DataFrame(
    {"wind": stats.gumbel_r.ppf(UV[:, 0], 10, 3), "rain": stats.expon.ppf(UV[:, 1], -2, 5)}
)
WEATHER = EXACT.clip(lower=0).round({"wind": 0, "rain": 1})
LIMITS = np.random.default_rng(0).choice([11.0, 14.0, 20.0, 99.0], 2000)
FLAGS = {"wind": (EXACT["wind"] > LIMITS) * 1, "rain": (EXACT["rain"] < 0.5) * -1}
CUT = pd.DataFrame(
    {"wind": np.minimum(EXACT["wind"], LIMITS), "rain": EXACT["rain"].clip(lower=0.5)}
)


@pytest.fixture(scope="module", params=["weather", "censored"])
def recorded(request):
    if request.param == "weather":
        return wc.fit_joint(WEATHER, "gumbel")
    return wc.fit_joint(CUT, "gumbel", censored=FLAGS)


def test_the_fit_is_that_of_the_exact_values(recorded):
    exact = wc.fit_joint(EXACT, "gumbel")
    assert recorded.warnings == ()
    assert_allclose(recorded.copula.alpha, exact.copula.alpha, atol=0.05)
    # Few rows are uncensored as far out as the second event.
    for event, error in (("wind>12.5 and rain>5", 0.05), ("wind>22.5 and rain>20", 0.25)):
        assert_allclose(recorded.probability(event), exact.probability(event), rtol=error)


def test_atoms_are_atoms():
    joint, rain = wc.fit_joint(WEATHER, "gumbel"), WEATHER["rain"]
    for event in ("rain>0", "rain>=0.1", "rain<=0"):
        assert_allclose(joint.probability(event), len(WEATHER.query(event)) / 2000)
    assert_allclose(np.mean(joint.sample(0, 20_000)["rain"] == 0), np.mean(rain == 0), atol=0.01)
    assert "allowing for steps of 1" in repr(joint)
    limited = wc.fit_joint(CUT, "gumbel", censored=FLAGS)
    assert_allclose(limited.probability("rain<0.5"), np.mean(FLAGS["rain"] != 0))


def test_midranks_give_the_plain_fit():
    with pytest.warns(wc.WcjaxWarning, match="tied"):
        joint = wc.fit_joint(WEATHER, "gumbel", margins="ranks", ties="midrank")
        assert joint.fit.parameters == wc.fit("gumbel", wc.pseudo_observations(WEATHER)).parameters


def test_a_known_margin_takes_rounded_and_censored_values():
    known = {"wind": stats.gumbel_r(10, 3), "rain": stats.expon(-2, 5)}
    frame = pd.DataFrame({"wind": WEATHER["wind"], "rain": CUT["rain"]})
    joint = wc.fit_joint(frame, "gumbel", margins=known, censored={"rain": FLAGS["rain"]})
    assert_allclose(joint.copula.alpha, wc.fit("gumbel", UV).copula.alpha, atol=0.04)


@pytest.mark.parametrize("method", ["block", "parametric"])
def test_refits_centre_on_the_fit(recorded, method):
    refits = wc.bootstrap(recorded, replicates=41, method=method, progress=False)
    estimates = refits.parameters
    assert refits.failed == 0
    for name, value in [
        ("alpha", recorded.copula.alpha),
        ("wind: scale", recorded.margins["wind"].scale),
    ]:
        assert abs(estimates[name].mean() - value) < 0.7 * estimates[name].std()
    assert 0.03 < estimates["alpha"].std() < 0.08
    estimate, lower, upper = refits.probability("wind>20 and rain>15")
    assert lower < estimate < upper


def test_the_checks_pass_the_true_family_and_fail_another(recorded):
    table = wc.diagnose(recorded, replicates=99, progress=False).table
    assert ((table["gumbel"] > table["lower"]) & (table["gumbel"] < table["upper"])).mean() > 0.8
    assert wc.goodness_of_fit(recorded, replicates=39, progress=False).p_value > 0.05
    with pytest.warns(wc.WcjaxWarning, match="does not fit"):
        wrong = wc.fit_joint(recorded.data, "clayton", censored=recorded.censored)
    assert wc.goodness_of_fit(wrong, replicates=39, progress=False).p_value < 0.05


def test_a_saved_model_keeps_its_intervals(recorded, tmp_path):
    wc.save(recorded, tmp_path / "model.json")
    loaded = wc.load(tmp_path / "model.json")
    assert repr(loaded) == repr(recorded)
    assert_array_equal(loaded.censored, recorded.censored)
    first, second = (wc.bootstrap(own, replicates=41, progress=False) for own in (loaded, recorded))
    assert first.parameters.equals(second.parameters)
    wc.write_report(loaded, tmp_path / "report.html", bootstrap=first)


@pytest.mark.filterwarnings("ignore::wcjax.WcjaxWarning")
def test_a_version_1_model_refits_on_midranks():
    old = wc.load(Path(__file__).parents[1] / "storage/version_1/joint.json")
    assert old.fit.ties == "midrank" and not old.censored.to_numpy().any()
    assert_allclose(old.fit.log_likelihood, old.copula.logpdf(old.uniform_data).sum())
    assert wc.bootstrap(old, replicates=41, progress=False).failed < 5


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (
            EXACT,
            {"censored": {"wind": [0, 1]}},
            "one flag for each of the 2,000 rows of wind; got 2",
        ),
        (EXACT, {"censored": {"wind": np.ones(2000)}}, "Every wind value is censored"),
        (EXACT, {"censored": {"wind": np.ones(2000)}, "margins": stats.norm(5, 9)}, "Every wind"),
        (EXACT, {"censored": {"wind": np.full(2000, 2)}}, "A flag of wind is 2"),
        (EXACT, {"censored": np.zeros(2000)}, "dict by name"),
        (CUT, {"censored": FLAGS, "ties": "midrank"}, "Censored values have no rank"),
        (EXACT, {"ties": "random"}, "ties must be"),
        (EXACT.assign(rain=0.0), {}, "two different rain values"),
    ],
)
def test_bad_input_names_its_cause(frame, options, message):
    with pytest.raises(wc.InputError, match=message):
        wc.fit_joint(frame, "gumbel", **options)


def test_low_extremes_mirror_high_ones():
    frame = CUT.assign(wind=CUT["wind"].round())
    high = wc.fit_joint(frame, "gumbel", censored=FLAGS)
    low = wc.fit_joint(-frame, "gumbel", censored={k: -v for k, v in FLAGS.items()}, tail="lower")
    assert_allclose(low.fit.log_likelihood, high.fit.log_likelihood, rtol=1e-7)
    assert_allclose(
        low.probability("wind<-17 and rain<-9"), high.probability("wind>17 and rain>9"), rtol=1e-6
    )
