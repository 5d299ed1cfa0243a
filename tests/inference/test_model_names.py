import json

import numpy as np
import pytest

import wcjax as wc
from wcjax._cli import main

SHORT, FULL = "gumbel+clayton", "gumbel+clayton:power"
TRUTH = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8))
UV = wc.pseudo_observations(TRUTH.sample(0, 1000))
STUDY = """
seed = 1
replicates = 1
n = 200
fit = ["{0}", "gumbel"]

[[scenarios]]
truth = "{0}"
parameters = {{ tail.alpha = 2, body.alpha = 1, weight.theta = 0.8 }}
"""


def test_a_blend_without_a_weight_has_the_power_weight():
    found = wc.fit(SHORT, UV)
    assert (found.model, found.parameters) == (FULL, wc.fit(FULL, UV).parameters)


@pytest.mark.parametrize("name", ["gumbel+", "gumbel+clayton:", "gumbel:power", "joe+joe+joe"])
def test_other_incomplete_names_are_refused(name):
    with pytest.raises(wc.InputError, match=r"TAIL.BODY:WEIGHT"):
        wc.fit(name, UV)


def test_a_ranking_knows_every_spelling():
    ranking = wc.select(UV, [SHORT, FULL, "gumbel"], progress=False)
    assert len(ranking) == 2
    assert ranking[SHORT] is ranking["Gumbel + Clayton"] is ranking[FULL]
    with pytest.raises(KeyError, match="not in this ranking"):
        ranking["gumbel+joe"]


def test_a_study_is_the_same_under_either_name(tmp_path):
    for name in (SHORT, FULL):  # The folder would refuse a different study.
        (tmp_path / "study.toml").write_text(STUDY.format(name))
        study = wc.Study.from_file(tmp_path / "study.toml")
        results = wc.run_study(study, tmp_path / "results", progress=False)
    assert list(results.wins(models=[SHORT, "gumbel"])["model"]) == [FULL, "gumbel"]
    np.testing.assert_array_equal(study.dataset(SHORT, 200, 1), study.dataset(FULL, 200, 1))


def test_the_command_line_takes_the_short_name(tmp_path, capsys):
    np.savetxt(tmp_path / "data.csv", UV, delimiter=",", header="a,b", comments="")
    arguments = [str(tmp_path / "data.csv"), "--margins", "ranks", "--model", SHORT, "--json"]
    assert main(["fit", *arguments]) == 0
    assert FULL in json.dumps(json.loads(capsys.readouterr().out))
