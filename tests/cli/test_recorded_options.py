import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wcjax as wc
from wcjax._cli import main


@pytest.fixture
def file(tmp_path):
    heat, smog = stats.gumbel_r.ppf(wc.Gumbel(2.0).sample(0, 400)).T
    cells = np.where(smog < -0.5, "<-0.5", smog.round(4).astype(str))
    frame = pd.DataFrame(
        {"site": "a", "heat": heat.clip(max=3), "capped": (heat > 3) * 1, "smog": cells}
    )
    frame.to_csv(tmp_path / "days.csv", index=False)
    return ["fit", str(tmp_path / "days.csv"), "--x", "2", "--y", "4", "--model", "gumbel"]


def test_censoring_comes_from_cells_and_from_a_column(file, tmp_path):
    assert main([*file, "--censored", "2=3", "--save", str(tmp_path / "model.json")]) == 0
    joint = wc.load(tmp_path / "model.json")
    assert joint.censored.equals(
        pd.DataFrame({"heat": joint.data["heat"] == 3, "smog": joint.data["smog"] == -0.5}).astype(
            "int8"
        )
        * np.int8([1, -1])
    )
    assert joint.copula.alpha == pytest.approx(2, abs=0.2)


def test_a_position_names_the_same_column_in_every_option(file, capsys):
    assert main([*file, "--lower", "2", "--quantile", "4=0.8", "--json"]) == 0
    heat, smog = json.loads(capsys.readouterr().out)["margins"]
    assert (heat["tail"], smog["quantile"]) == ("lower", 0.8)


@pytest.mark.parametrize("output", [[], ["--json"]])
def test_advice_names_the_commands_own_options(file, capsys, output):
    assert main([*file, "--bounds", "alpha=,1.5", *output]) == 0
    printed = "".join(capsys.readouterr())
    assert (
        "--bounds moves the limit" in printed
        and "bounds=" not in printed
        and "wc.plot" not in printed
    )
    assert main([*file, "--ties", "midrank"]) == 3
    assert "--ties interval" in capsys.readouterr().err
