import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wcjax as wc
from wcjax._inference.ranking import in_order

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


@pytest.mark.parametrize(("lead", "winner"), [(0.3, "gumbel"), (0.4, "student_t")])
def test_the_simpler_model_wins_within_a_standard_error(lead, winner):
    noise = np.resize([1.0, -1.0], 10)  # The standard error of its mean is 1/3.
    fits = [
        dataclasses.replace(wc.fit(name, UV), held_out=tuple(scores))
        for name, scores in [("student_t", lead + noise), ("gumbel", 0 * noise), ("joe", noise - 1)]
    ]
    ranking = in_order(fits, "cv")
    assert (ranking.best.model, ranking[-1].model) == (winner, "joe")
    assert ("wins as the simplest" in repr(ranking)) == (winner == "gumbel")


@pytest.mark.parametrize("criterion", ["aic", "bic", "cv"])
def test_a_collapsed_fit_ranks_last(criterion):
    best, worse = (
        dataclasses.replace(fit, held_out=(fit.log_likelihood / 10,) * 10)
        for fit in (wc.fit("gumbel", UV), wc.fit("clayton", UV))
    )
    ranking = in_order([dataclasses.replace(best, collapsed=True), worse], criterion)
    assert ranking.best.model == "clayton"
    assert "A collapsed fit ranks last" in repr(ranking)
