import io
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wcjax as wc
from wcjax._studies import summaries
from wcjax._studies.rows import describe_table


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def measured():
    scenario = {"truth": wc.Gumbel(2.0), "name": r"cost $\nonsense{$"}
    options = {"summaries": ["tau", "chi", "eta"], "levels": [0.9, 0.7]}
    return wc.run_study(wc.Study(scenario, n=60, replicates=5, seed=3, **options), progress=False)


def test_the_summary_matches_the_textbook_formulas(reference):
    rows = reference.table.query("n == 120 and model == 'gumbel'")
    errors = rows["estimate.alpha"].to_numpy() - 2
    covered = np.mean((rows["lower.alpha"] < 2) & (rows["upper.alpha"] > 2))
    rmse = np.sqrt(np.mean(errors**2))
    expected = {
        "truth": 2,
        "fits": 60,
        "bias": errors.mean(),
        "bias_mcse": stats.sem(errors),
        "rmse": rmse,
        "coverage": covered,
        "coverage_mcse": np.sqrt(covered * (1 - covered) / 60),
    }
    summary = reference.summary().set_index(["n", "model"])
    found = summary.loc[120, "gumbel"]
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    resampled = stats.bootstrap((errors,), lambda e: np.sqrt(np.mean(e**2)), random_state=0)
    assert found["rmse_mcse"] == pytest.approx(resampled.standard_error, rel=0.1)

    assert abs(found["bias"]) < 3 * found["bias_mcse"]
    assert found["rmse"] < summary.loc[(60, "gumbel"), "rmse"]
    assert found["coverage"] > 0.85
    # Joe's alpha is not Gumbel's, so it has no true value.
    assert summary.loc[(120, "joe"), ["truth", "bias", "coverage"]].isna().all()


def test_wins_count_the_lowest_score(reference):
    scores = reference.table.query("n == 60").pivot(index="replicate", columns="model")["bic"]
    share = np.mean(scores["gumbel"] < scores["joe"])
    wins = reference.wins(criterion="bic", models=["joe", "gumbel"]).query("n == 60")
    assert wins["share"].tolist() == pytest.approx([share, 1 - share])
    with pytest.raises(wc.InputError, match="Unknown model 'frank'"):
        reference.wins(models=["joe", "frank"])


def test_ties_share_a_win_and_an_unconverged_fit_has_none():
    table = pd.DataFrame(
        {
            "scenario": "s",
            "n": 10,
            "replicate": [1, 1, 2, 2, 3, 3],
            "model": ["a", "b"] * 3,
            "status": ["converged"] * 3 + ["not_converged", "failed", "failed"],
            "aic": [1, 1, 5, 0, np.nan, np.nan],
            "collapsed": [True, False, True, True, False, False],
        }
    )
    wins = summaries.wins(table, "aic")
    assert wins[["replicates", "failed", "share"]].to_numpy().tolist() == [
        [2, 1, 0.75],
        [2, 2, 0.25],
    ]
    assert wins["collapsed"].tolist() == [2, 0]


def test_collapsed_fits_are_counted_and_shown(reference_folder):
    results = wc.load_study(reference_folder)
    assert "component collapsed" not in repr(results)
    results._table["collapsed"] = results.table.eval("model == 'joe' and replicate <= 3")
    for counts in (results.summary(), results.wins()):
        assert counts["collapsed"].tolist() == [0, 3, 0, 3]
    assert "In 6 fits a component collapsed" in repr(results)


def test_measures_match_gumbels_closed_forms(measured):
    def closed_form(quantity, r, alpha):
        joint = 1 - 2 * r + r ** (2 ** (1 / alpha))
        forms = {"chi": joint / (1 - r), "eta": np.log(1 - r) / np.log(joint)}
        return (forms | {"kendall_tau": 1 - 1 / alpha, "alpha": alpha})[quantity]

    alphas = measured.table.set_index("replicate")["estimate.alpha"]
    assert len(measured.estimates) == 5 * 6
    for row in measured.estimates.itertuples():
        expected = [closed_form(row.quantity, row.r, a) for a in (alphas[row.replicate], 2)]
        assert [row.estimate, row.truth] == pytest.approx(expected, rel=1e-6)


def test_a_blend_around_the_truth_has_a_true_value_for_that_component():
    quantities = describe_table(wc.Study.from_file("paper-misspecification-1"))["quantities"]
    assert [(q["model"], q["quantity"]) for q in quantities if q["truth"] == 2] == [
        ("joe", "alpha"),
        ("joe+gaussian:power", "tail.alpha"),
        ("clayton+joe:power", "body.alpha"),
    ]


def test_estimates_are_boxed_by_sample_size(reference):
    _, given = plt.subplots()
    (ax,) = wc.plot.study_estimates(reference, model="gumbel", ax=given)
    assert ax is given
    assert [label.get_text() for label in ax.get_xticklabels()] == ["60", "120"]
    assert [segment[0, 1] for segment in ax.collections[0].get_segments()] == [2, 2]
    drawn = {y for line in ax.lines for y in line.get_ydata()}
    for median in reference.summary().query("model == 'gumbel'")["median"]:
        assert any(y == pytest.approx(median) for y in drawn)


def test_measures_are_boxed_by_level_and_names_stay_text(measured):
    chi, eta, tau = wc.plot.study_measures(measured)
    assert [label.get_text() for label in eta.get_xticklabels()] == ["0.7", "0.9"]
    assert tau.collections[0].get_segments()[0][0, 1] == pytest.approx(0.5)
    chi.figure.savefig(io.BytesIO())  # As mathematics, the name would not parse.
    assert "nonsense" in chi.figure.get_suptitle()


def test_a_plot_says_what_it_lacks(reference):
    stored = wc.load_study(Path(__file__).parent / "version_1" / "results")
    with pytest.raises(wc.InputError, match=r"Choose one with n=\. The study has 40, 80"):
        wc.plot.study_measures(stored, scenario="gumbel")
    with pytest.raises(wc.InputError, match="no measures"):
        wc.plot.study_measures(reference, model="joe", n=60)
    with pytest.raises(wc.InputError, match="needs 3 axes"):
        wc.plot.study_measures(stored, scenario="gumbel", n=40, ax=plt.subplots(2)[1])


def test_models_are_compared_only_where_all_were_fitted():
    stored = wc.load_study(Path(__file__).parent / "version_1" / "results")
    assert stored.wins(models=["narrow", "gumbel+clayton:power"])["share"].tolist() == [1, 0]
    with pytest.raises(wc.InputError, match="No scenario has all"):
        stored.wins(models=["narrow", "gumbel"])


def test_a_folder_with_no_fits_yet_can_be_summarised(study, tmp_path):
    results = wc.run_study(study, tmp_path, shard=(99, 99))
    with pytest.warns(wc.WcjaxWarning, match="holds 0 of"):
        assert repr(results).startswith("0 fits")
    assert results.summary().empty
    assert results.wins().empty
