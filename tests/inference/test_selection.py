from unittest import mock

import jax.numpy as jnp
import numpy as np
import pytest

import wcjax as wc
from wcjax._copulas.registry import FAMILIES
from wcjax._inference.selection.select import ALL_MODELS, DEFAULT_MODELS, record_models


class AlwaysNan(wc.Copula):
    slope: float = wc.parameter(start=0.0)

    def log_density(self, u, v):
        return jnp.log(-u) + self.slope


@pytest.fixture(scope="module")
def data():
    return np.asarray(wc.Gumbel(2.0).sample(4, 800))


def test_the_true_family_wins_and_the_table_agrees_with_single_fits(data):
    ranking = wc.select(data, ["clayton", "gumbel", "gumbel+clayton:power"], criterion="bic")
    table = ranking.table
    assert list(table.model) == ["gumbel", "gumbel+clayton:power", "clayton"]
    assert ranking["clayton"].aic == table.aic[2] == wc.fit("clayton", data).aic
    np.testing.assert_allclose(table.delta_bic, table.bic - ranking.best.bic)


def test_combinations_are_searched_from_default_starts(data):
    ranking = wc.select(data, tails=["gumbel", wc.Clayton], bodies="clayton", weights=["power"])
    assert {fit.model for fit in ranking} == {"gumbel+clayton:power", "clayton+clayton:power"}
    assert ranking.best.evaluations == wc.fit("gumbel+clayton:power", data).evaluations


def test_the_standard_searches():
    assert (len(set(DEFAULT_MODELS)), len(set(ALL_MODELS))) == (32, 210)
    assert [len(set(record_models(own, "cv", 500))) for own in (None, "all")] == [36, 214]
    assert record_models(None, "aic", 500) is None


@pytest.mark.filterwarnings("error")
@mock.patch.dict(FAMILIES)
def test_a_users_family_keeps_a_name_that_wcjax_took_later(data, tmp_path):
    class BB1(wc.Copula):
        slope: float = wc.parameter(-1, 1, start=0.0)

        def log_density(self, u, v):
            return jnp.log1p(self.slope * (1 - 2 * u) * (1 - 2 * v))

    wc.save(wc.fit("bb1", data), tmp_path / "fit.json")
    assert type(wc.load(tmp_path / "fit.json").copula) is BB1
    assert not any("bb1" in name for name in record_models(None, "cv", 500))


def test_a_failed_model_is_listed_last_with_its_reason(data):
    with pytest.warns(wc.WcjaxWarning, match="always_nan failed"):
        table = wc.select(data, [AlwaysNan, "gumbel"]).table
    assert list(table.status) == ["converged", "failed"]
    assert "not finite" in table.message[1]


def test_a_tail_collapsed_on_a_few_rows_does_not_win():
    values = np.random.default_rng(0).normal(size=(400, 2))
    values[:5] = 10 + np.arange(5)[:, None]
    ranking = wc.select(wc.pseudo_observations(values), ["gaussian", "gumbel+gaussian:power"])
    assert ranking[1].collapsed and ranking[1].aic < ranking.best.aic
    assert "collapsed" in ranking.table["message"][1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["gumbel", "gauss"]}, "Unknown family 'gauss'"),
        ({"models": []}, "no models"),
        ({"criterion": "hq"}, '"aic" or "bic"'),
        ({"bounds": {"tail.alfa": (1, 2)}}, "tail.alfa"),
    ],
)
def test_bad_options_stop_before_any_fit(data, options, message):
    with pytest.raises(wc.InputError, match=message):
        wc.select(data, **options)
