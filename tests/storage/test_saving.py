import contextlib
import json
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wcjax as wc
from wcjax._assessment.fitted_model import was_fitted_to
from wcjax._joint.parts import sample_of

VERSION_1 = Path(__file__).with_name("version_1")
KINDS = ("copula", "fit", "ranking", "joint")


class Tilted(wc.Copula):
    tilt: float = wc.parameter(-1, 1, start=0.1)
    label: str = eqx.field(static=True, default="plain")

    def log_density(self, u, v):
        raise ArithmeticError("out of order")


class FlatWeight(wc.Weight):
    height: float = wc.parameter(0, 1, start=0.5)

    def __call__(self, u, v):
        return self.height


def reloaded(model, folder):
    wc.save(model, folder / "model.json")
    return wc.load(folder / "model.json")


BLEND = wc.WeightedCopula(wc.ColesTawn(0.1 + 0.2, 5), wc.Frank(-2), wc.PowerWeight(1 / 3))


@pytest.mark.parametrize(
    "copula",
    [
        wc.Independence(),
        wc.InvertedGumbel(1.0),
        wc.WeightedCopula(wc.Rotated(BLEND, 270), BLEND, wc.ExponentialWeight(2)),
        wc.WeightedCopula(Tilted(0.3, "odd"), wc.StudentT(0.2, 4), FlatWeight(0.2)),
    ],
)
def test_copulas_come_back_exactly(copula, tmp_path):
    assert eqx.tree_equal(reloaded(copula, tmp_path), copula)


def test_a_joint_model_comes_back_exactly(frame, tmp_path):
    options = {"margins": {"smog": stats.expon(50, 15)}, "tail": {"heat": "lower"}}
    with pytest.warns(wc.WcjaxWarning):
        joint = wc.fit_joint(frame.reindex(range(-2, 500)), ["gaussian", Tilted], **options)
    loaded = reloaded(joint, tmp_path)
    assert repr(loaded) == repr(joint)
    assert loaded.ranking.table.equals(joint.ranking.table)
    assert loaded.ranking["tilted"].status == "failed"
    assert_array_equal(loaded.fit.covariance, joint.fit.covariance)
    assert_array_equal(loaded.sample(0, 50), joint.sample(0, 50))
    first, second = (
        wc.bootstrap(model, replicates=49, groups=np.arange(502) // 251)
        for model in (joint, loaded)
    )
    assert first.parameters.equals(second.parameters)


def test_version_1_files_still_load():
    copula, fit, ranking, joint = (wc.load(VERSION_1 / f"{kind}.json") for kind in KINDS)
    assert copula.name == "gumbel+clayton_90:power"
    assert copula.parameters == {"tail.alpha": 2.0, "body.alpha": 1.0, "weight.theta": 1.5}
    assert_allclose(fit.log_likelihood, np.sum(fit.copula.logpdf(joint.uniform_data)))
    assert [each.model for each in ranking] == [each.model for each in joint.ranking]
    heat = joint.margins["heat"]
    tail = stats.genpareto.sf(1, heat.shape, scale=heat.scale) * heat.exceedances / fit.n
    assert_allclose(joint.probability({"heat": (heat.threshold + 1, None)}), tail)


def test_version_2_files_still_load():
    joint = wc.load(VERSION_1.with_name("version_2") / "joint.json")
    spline = joint.ranking["gumbel+spline:power"]
    assert was_fitted_to(spline, sample_of(joint))
    assert (joint.ranking.criterion, len(spline.held_out), spline.ties) == ("cv", 10, "interval")
    assert 1 < spline.n_parameters < 30
    assert joint.margins["period"].step == 0.5
    assert_array_equal(joint.censored["height"], -1 * (joint.data["height"] == 0.5))
    with pytest.warns(wc.WcjaxWarning, match="shorter than the record's step"):
        in_years, in_days = (
            joint.return_period("height>3", episodes="12h", per_year=n) for n in (None, 1)
        )
    assert_allclose(in_days / in_years, 365.2425)


def test_a_version_2_model_that_varies_still_loads():
    joint = wc.load(VERSION_1.with_name("version_2") / "varying.json")
    assert "Answers are for nao 1.0" in repr(joint)
    assert_allclose(joint.fit.likelihood_ratio_test().p_value, 0.09979, rtol=1e-3)
    event = "wind>12 and surge>12"
    found = joint.probability(event), joint.at("2005-01-15").probability(event)
    assert_allclose([*found, joint.probability("wind<0.3")], [0.0040206, 0.014312, 0.0037919], 1e-3)


def test_version_3_files_still_load():
    refits, replaced = (
        wc.load(VERSION_1.with_name("version_3") / f"{name}.json")
        for name in ("bootstrap", "replaced")
    )
    event = "wind>12 and surge>12"
    assert (refits.replicates, refits.block_length, sum(refits.choices.values())) == (19, 3, 19)
    assert_allclose(refits.probability(event, level=0.8), [0.037921, 0.015967, 0.058769], rtol=1e-3)
    assert_allclose(
        refits.at("2005-01-15").probability(event, level=0.8),
        [0.093271, 0.037346, 0.13764],
        rtol=1e-3,
    )
    assert (replaced.copula.name, replaced.margins["wind"].reference.shape) == ("frank", 0.1)
    assert_allclose(replaced.probability(event), 0.026314, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        (
            "varying",
            lambda content: content.update(conditions=None, fit=content["fit"]["constant"]),
        ),
        ("varying", lambda content: content.pop("conditions")),
        ("varying", lambda content: content["conditions"].update(fixed={})),
        ("varying", lambda content: content["margins"][0].update(lower=None)),
        ("varying", lambda content: content["margins"][0].update(kind="ranks")),
        ("joint", lambda content: content["margins"][0].update(kind="ranks")),
        ("joint", lambda content: content["margins"][1].pop("step")),
        ("joint", lambda content: content.update(censored=None)),
    ],
)
def test_a_model_that_has_lost_a_part_is_refused(name, damage, tmp_path):
    document = json.loads((VERSION_1.with_name("version_2") / f"{name}.json").read_text())
    damage(document["content"])
    (tmp_path / "x.json").write_text(json.dumps(document))
    with pytest.raises(wc.InputError, match="damaged"):
        wc.load(tmp_path / "x.json")


def test_a_byte_order_mark_and_crlf_are_tolerated(tmp_path):
    text = (VERSION_1 / "fit.json").read_text().replace("\n", "\r\n")
    (tmp_path / "fit.json").write_bytes(text.encode("utf-8-sig"))
    assert repr(wc.load(tmp_path / "fit.json")) == repr(wc.load(VERSION_1 / "fit.json"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 99', "Upgrade"),
        ('"wcjax"', '"other"', "not a saved model"),
        ('"gumbel"', '"mine"', "Unknown family 'mine'.*Define a class"),
        ("2.0", "0.5", "alpha must be in"),
        ("2.0", "NaN", "not valid JSON"),
        ("2.0", '"2.0"', "numbers only"),
    ],
)
def test_damage_is_named(old, new, message, tmp_path):
    (tmp_path / "x.json").write_text((VERSION_1 / "copula.json").read_text().replace(old, new))
    with pytest.raises(wc.InputError, match=message):
        wc.load(tmp_path / "x.json")


def test_a_refused_model_leaves_the_old_file(tmp_path):
    class _Hidden(Tilted):
        pass

    wc.save(BLEND, tmp_path / "model.json")
    for model in (_Hidden(0.1), {"alpha": 2}):
        with pytest.raises(wc.InputError, match="saved"):
            wc.save(model, tmp_path / "model.json")
    assert wc.load(tmp_path / "model.json").name == BLEND.name


JUNK = [None, True, -1, 0, 1e308, 10**400, "", "failed", [], {}, [[1], 2], {"family": "frank"}]


@settings(max_examples=400)
@given(st.sampled_from(KINDS), st.randoms(use_true_random=False))
def test_random_damage_gives_a_result_or_a_clear_error(tmp_path_factory, kind, random):
    content = bytearray((VERSION_1 / f"{kind}.json").read_bytes())
    if random.random() < 0.3:
        place = random.randrange(len(content))
        content[place : place + random.randrange(9)] = random.randbytes(random.randrange(3))
    else:
        document = json.loads(content)
        parent, key = document, "content"
        while isinstance(parent[key], dict | list) and parent[key] and random.random() < 0.9:
            parent = parent[key]
            key = random.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        parent[key] = random.choice(JUNK)
        content = json.dumps(document).encode()
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_bytes(content)
    with contextlib.suppress(wc.InputError):
        assert repr(wc.load(path))


def test_version_3_files_of_one_variable_still_load():
    refits, averaged = (
        wc.load(VERSION_1.with_name("version_3") / f"{name}.json")
        for name in ("one_variable", "predictive")
    )
    found = refits.return_level("flow", 5, episodes=2, level=0.8)
    assert_allclose(found, [0.044236, 0.0084200, 0.075230], rtol=1e-3)
    assert_allclose(refits.map(lambda model: model.margins["flow"].cdf(0.0), level=0.8), 0)
    found = (
        averaged.probability("humidity>=100"),
        averaged.at("2002-07-01").probability("humidity>70"),
    )
    assert_allclose(found, [0.0086717, 0.0085543], rtol=1e-3)
    assert "It is predictive" in repr(averaged) and averaged.probability("humidity<=100") == 1


def test_a_users_old_family_is_not_taken_for_a_new_one_of_its_name(tmp_path):
    wc.save(wc.BB1(1.0, 2.0), path := tmp_path / "model.json")
    assert wc.load(path).parameters == {"theta": 1.0, "delta": 2.0}
    path.write_text(path.read_text().replace('"is_built_in": true,', ""))
    with pytest.raises(wc.InputError, match="a class of your own"):
        wc.load(path)
