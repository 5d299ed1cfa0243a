import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wcjax as wc
from wcjax._cli import main

NAME = "=<b>wave"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, days = (
        tmp_path_factory.mktemp("design"),
        pd.date_range("2010", "2017-12-31", name="date"),
    )
    nao = np.random.default_rng(0).normal(size=len(days)).round(2)
    scale = np.exp(0.3 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365) + 0.2 * nao)
    values = (-np.log1p(-np.asarray(wc.Gumbel(1.6).sample(0, len(days))))) ** 0.4 * scale[:, None]
    pd.DataFrame(values, days, [NAME, "wind"]).assign(nao=nao).to_csv(folder / "data.csv")
    options = "--y wind --model gumbel --season --trend --both-tails"
    options += " --covariate nao --effect alpha=season"
    outputs = ["--save", folder / "model.json", "--report", folder / "report.html"]
    arguments = ["fit", folder / "data.csv", f"--x={NAME}", *options.split(), *outputs]
    more = ["--bootstrap", "40", "--goodness", "0", "--event", f"wind>3 or {NAME}>3"]
    assert main(list(map(str, [*arguments, *more]))) == 0
    return folder


@pytest.fixture
def call(folder, capsys):
    def call(command, *arguments, code=0):
        assert main([command, str(folder / "model.json"), *arguments]) == code
        return capsys.readouterr()[code != 0]

    return call


def test_the_report_leads_with_the_answer_and_ends_with_the_command(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    joint = wc.load(folder / "model.json")
    wind = joint.return_curve(100, per_year=365.2425).attrs["design_event"]["wind"]
    alone = joint.margins["wind"].isf(1 / 36524.25)
    (shown,) = re.findall(r"Each on its own.*? wind above ([\d.]+)", page)
    assert float(shown) == pytest.approx(alone, rel=0.005)
    places = [
        page.index(text)
        for text in (
            "Once in 100 years",
            f"wind above {wind:.2f} (",
            "Warnings",
            "Your questions",
            "Design contours",
            "The model<",
            "<pre>wcjax fit",
        )
    ]
    assert places == sorted(places)
    assert "<b>" not in page and "model 1" not in page


def test_curves_as_csv_keep_names_as_text(call, folder):
    table = pd.read_csv(
        io.StringIO(call("curve", "10", "100", "--kind", "or", "--bootstrap", "40"))
    )
    assert list(table.columns[:4]) == ["years", f"'{NAME}", "wind", f"'{NAME} (inner)"]
    assert table.groupby("years").design_event.sum().tolist() == [1, 1]
    curve = wc.load(folder / "model.json").return_curve(100, per_year=365.2425, kind="or")
    own = table[table.years == 100]
    assert_allclose(own[~own.design_event].iloc[:, 1:3], curve)
    assert own.wind.is_monotonic_decreasing
    assert (own["wind (inner)"] <= own.wind).all() and (own.wind <= own["wind (outer)"]).all()


def test_contours_probabilities_and_samples_at_fixed_conditions(call, folder):
    joint, at = (
        wc.load(folder / "model.json").at({"date": "2015-01-15", "nao": 1.0}),
        ["--at", "2015-01-15", "--at", "nao=1"],
    )
    (found,) = json.loads(call("contour", "20", "--contour", "isorm", "--json", *at))["curves"]
    assert_allclose(found["points"], joint.contour(20, method="isorm"))
    found = json.loads(
        call("probability", "wind>3", "--json", "--episodes", "3D", "--bootstrap", "40", *at)
    )
    assert found["probability"] == joint.probability("wind>3")
    assert (
        found["return_period_interval"][0]
        < found["return_period"]
        < found["return_period_interval"][1]
    )
    assert (pd.read_csv(io.StringIO(call("sample", "--given", "wind>4", *at))).wind > 4).all()


def test_errors_speak_of_the_commands_options(call, folder, capsys):
    assert "--at nao=NUMBER" in call("curve", "10", "--at", "nao=high", code=3)
    assert "longer period, or check --per-year" in call("contour", "0.001", code=3)
    pd.read_csv(folder / "data.csv").iloc[:, 1:3].to_csv(folder / "undated.csv", index=False)
    assert main(["fit", str(folder / "undated.csv"), "--season"]) == 3
    assert "--season needs dates" in capsys.readouterr().err
