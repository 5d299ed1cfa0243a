import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wcjax as wc
from wcjax._inference.selection.ranking import in_order

UV = wc.pseudo_observations(wc.Gumbel(2.0).sample(0, 600))


def test_scores_are_those_of_refits_to_the_other_blocks(tmp_path):
    names = ["gaussian", "gumbel", "gumbel+clayton:power", "independence"]
    ranking, fold = wc.select(UV, names, criterion="cv", progress=False), np.arange(600) // 20 % 10
    assert ranking.best.model == "gumbel"
    for fit in ranking:
        refits = [wc.fit(fit.copula, UV[fold != i]).copula for i in range(10)]
        expected = [own.logpdf(UV[fold == i]).sum() for i, own in enumerate(refits)]
        assert_allclose(fit.held_out, expected, atol=0.05)
    table = ranking.table.set_index("model")
    gaps = np.subtract(ranking[table["cv"].idxmax()].held_out, ranking["gaussian"].held_out)
    assert_allclose(table.loc["gaussian", "delta_cv"], gaps.sum())
    assert_allclose(table.loc["gaussian", "cv_se"], gaps.std(ddof=1) * np.sqrt(10))
    assert {"aic", "delta_bic", "message"} < set(table)
    wc.save(ranking, tmp_path / "ranking.json")
    assert repr(wc.load(tmp_path / "ranking.json")) == repr(ranking)


def scored(name, score, flattery=1.0, wobble=0.0):
    """With this held-out score, and a log-likelihood that each parameter flatters by so much."""
    fit, folds = wc.fit(name, UV), score / 10 + wobble * np.resize([1.0, -1.0], 10)
    height = score + flattery * fit.n_parameters
    return dataclasses.replace(fit, held_out=tuple(folds), log_likelihood=height, collapsed=False)


@pytest.mark.parametrize(
    ("lead", "flattery", "winner"),
    [(0.9, 0.5, "gumbel"), (1.1, 1, "student_t"), (2.9, 3, "gumbel")],
)
def test_the_simpler_model_wins_within_the_noise(lead, flattery, winner):
    pairs = [("student_t", lead), ("gumbel", 0), ("joe", -9)]
    ranking = in_order([scored(*pair, flattery) for pair in pairs], "cv")
    assert (ranking.best.model, ranking[-1].model) == (winner, "joe")
    assert ("wins as the simpler" in repr(ranking)) == (winner == "gumbel")


@pytest.mark.filterwarnings("ignore::wcjax.WcjaxWarning")
@pytest.mark.parametrize(("lead", "tail"), [(3.0, "gumbel"), (3.5, "gaussian")])
def test_a_blend_has_a_dependent_tail_unless_the_data_tell_otherwise(lead, tail):
    # The standard error of the gap is 10/3.
    fits = [scored("gaussian+clayton:power", lead, wobble=1), scored("gumbel+clayton:power", 0)]
    assert in_order(fits, "cv").best.copula.tail.name == tail


@pytest.mark.parametrize("criterion", ["aic", "bic", "cv"])
def test_a_collapsed_fit_ranks_last(criterion):
    best, worse = (
        dataclasses.replace(fit, held_out=(fit.log_likelihood / 10,) * 10)
        for fit in (wc.fit("gumbel", UV), wc.fit("clayton", UV))
    )
    ranking = in_order([dataclasses.replace(best, collapsed=True), worse], criterion)
    assert ranking.best.model == "clayton"
    assert "A collapsed fit ranks last" in repr(ranking)
