import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wcjax as wc

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def dated(frame):
    return frame.set_index(pd.date_range("2001-07-01", periods=len(frame), name="date"))


def test_one_variable_from_a_file_to_its_levels(run, dated, folder):
    options = "--variables smog --limits smog=0,170 --quantile auto --bootstrap 45"
    result = json.loads(run(f"fit data.csv {options} --json --save m.json --report r.html").out)
    assert (result["variables"], result["fits"], result["warning_codes"]) == (["smog"], [], [])
    assert "Return levels of smog" in (folder / "r.html").read_text(encoding="utf-8")
    joint = wc.fit_joint(dated["smog"], limits={"smog": (0, 170)})
    table = pd.read_csv(io.StringIO(run("level m.json smog 2 20 --bootstrap 45").out))
    assert_allclose(table["estimate"], joint.return_level("smog", [2, 20]))
    assert_allclose(table["predictive"], joint.predictive().return_level("smog", [2, 20]))
    assert (table["lower"] < table["estimate"]).all() and (table["upper"] < 170).all()
    rows = json.loads(run("level m.json smog 20 --by-threshold --json").out)["levels"]
    assert_allclose([row["level"] for row in rows], joint.threshold_table("smog", 20)["level"])
    found = float(run("probability m.json smog>160 --predictive").out)
    assert_allclose(found, joint.predictive().probability("smog>160"), rtol=1e-5)
    assert "needs two variables" in run("curve m.json 10", code=3).err
    assert "needs two variables" in run("fit data.csv --variables smog --goodness 19", code=3).err


def test_a_table_of_sites(run, dated):
    table = pd.concat({7: dated, 8: 2 * dated, 9: np.nan * dated}, names=["station"]).reset_index()
    table.fillna(1.0).to_csv("long.csv", index=False)
    output = run("sites long.csv --by station --variables heat --years 5 --no-share")
    found = pd.read_csv(io.StringIO(output.out), index_col="station")
    level = wc.fit_joint(dated["heat"]).predictive().return_level("heat", 5)
    assert_allclose(found["heat: 5-year predictive"], [level, 2 * level, np.nan])
    assert "two different" in found["error"][9] and "1 of 3 sites could not" in output.err
    assert "wcjax sites FILE" in run("fit long.csv --variables heat", code=0).err
