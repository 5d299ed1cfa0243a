import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import wcjax as wc
from wcjax._events.parser import parse_event
from wcjax._joint.checks.quadrant_counts import compare
from wcjax._joint.parts import distribution_of, record_of


@pytest.fixture(scope="module")
def waves():
    height, excess = np.random.default_rng(0).gamma(2, size=(2, 3000))
    return pd.DataFrame({"height": height, "period": 3 * np.sqrt(height) + 1.5 * excess})


@pytest.mark.parametrize("tail", ["upper", {"period": "lower"}])
def test_a_misfit_is_told_in_the_users_units_with_true_counts(waves, tail):
    with pytest.warns(wc.WcjaxWarning, match="does not fit the record"):
        joint = wc.fit_joint(waves, "gaussian", tail=tail)
    clauses = re.findall(
        r"([\d,.]+) rows? with (.*?), but the record has ([\d,]*\d)", joint.warnings[0]
    )
    assert any(re.match(r"height >= .* period <", event) for _, event, _ in clauses)
    for expected, event, observed in clauses:
        assert parse_event(event, joint.names).mask(waves).sum() == int(observed.replace(",", ""))
        assert float(expected) == pytest.approx(3000 * joint.probability(event), rel=0.06)
    ax = wc.plot.misfit(joint)
    assert (len(ax.patches), ax.get_xlabel()) == (len(clauses), "height")
    plt.close("all")


def test_the_default_search_finds_a_spline_that_passes(waves):
    joint = wc.fit_joint(waves, progress=False)
    assert "spline" in joint.fit.model
    assert joint.warnings == ()


def test_on_simple_data_a_parametric_model_wins_and_aic_tries_no_spline():
    frame = stats.gumbel_r.ppf(wc.Gumbel(1.8).sample(0, 500))
    ranking = wc.fit_joint(frame, progress=False).ranking
    assert ranking.best.n_parameters == 1
    assert len(ranking) == len(wc.fit_joint(frame, criterion="aic", progress=False).ranking) + 4


def test_the_expected_counts_are_the_models(waves):
    with pytest.warns(wc.WcjaxWarning):
        joint = wc.fit_joint(waves, "gumbel+clayton:power", tail={"height": "lower"})
    (x, y), expected, observed, _ = compare(distribution_of(joint), record_of(joint))
    assert observed.sum() == 3000
    for i, j in [(0, 0), (4, 6), (7, 2)]:
        exact = 3000 * joint.probability(f"height>={x[i]} and period<{y[j]}")
        assert_allclose(expected[i + 1 :, : j + 1].sum(), exact, rtol=2e-3, atol=0.01)


@pytest.mark.parametrize("lag_one", [0.0, 0.9])
def test_the_true_family_seldom_gets_a_warning(lag_one):
    noise = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (30, 1000))
    series = signal.lfilter([1], [1, -lag_one], noise, axis=1) * np.sqrt(1 - lag_one**2)
    flagged = 0
    for rows in stats.gumbel_r.ppf(stats.norm.cdf(series)):
        with warnings.catch_warnings(action="ignore"):
            flagged += any("not fit" in text for text in wc.fit_joint(rows, "gaussian").warnings)
    assert flagged <= 2


@pytest.mark.filterwarnings("ignore::wcjax.WcjaxWarning")
@pytest.mark.parametrize(
    "first", [np.arange(10.0), np.arange(40.0) > 0, 1e9 + np.arange(40) * 1e-3]
)
def test_awkward_records_are_checked_without_an_error(first):
    rows = np.column_stack([first, np.random.default_rng(0).normal(size=len(first))])
    joint = wc.fit_joint(rows, "frank", margins="ranks")
    assert not any("not fit" in text for text in joint.warnings)
    wc.plot.misfit(joint)
    plt.close("all")
