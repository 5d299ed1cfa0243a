import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import wcjax as wc
from wcjax._margins.pareto.margin import posterior_of

pytestmark = pytest.mark.filterwarnings("ignore:.* sites have warnings")

DAYS = pd.date_range("2000", "2005-12-31", name="date")


def stations(shapes, seed=0, shared=0.0):
    """GPD days, whose normal scores have this correlation between any two stations."""
    noise = np.random.default_rng(seed).standard_normal((len(shapes) + 1, len(DAYS)))
    u = special.ndtr(np.sqrt(shared) * noise[0] + np.sqrt(1 - shared) * noise[1:])
    values = stats.genpareto.ppf(u, np.array(shapes)[:, None])
    index = pd.MultiIndex.from_product(
        [100 + np.arange(len(shapes)), DAYS], names=["station", "date"]
    )
    return pd.DataFrame({"rain": values.ravel()}, index).reset_index()


def level(joint):
    return joint.return_level("rain", 50)


def prior_of(joint):
    return posterior_of(joint.margins["rain"]).prior


def test_without_sharing_each_site_is_fit_joint():
    table = stations([0.1, -0.1, 0.3]).sample(frac=1, random_state=0).assign(altitude=5.0)
    options = {"variables": ["rain"], "season": True}
    sites = wc.fit_sites(table, by="station", share=False, **options)
    assert list(sites) == [100, 101, 102]
    for station, rows in table.groupby("station"):
        assert repr(sites[station]) == repr(wc.fit_joint(rows, **options))
    assert_allclose(sites.map(level)["value"], list(map(level, sites.values())))


def test_sites_that_are_alike_lend_each_other_their_shape(tmp_path):
    table, truth = stations([0.25] * 24), stats.genpareto.isf(1 / (50 * 365.2425), 0.25)
    alone, shared = (wc.fit_sites(table, by="station", share=own) for own in (False, True))
    errors = [np.abs(np.log(own.map(level)["value"] / truth)).mean() for own in (alone, shared)]
    assert errors[1] < 0.6 * errors[0]
    assert_allclose(prior_of(shared[100]).mean, 0.25, atol=0.05)
    wc.save(shared[100], tmp_path / "site.json")
    assert level(wc.load(tmp_path / "site.json").predictive()) == level(shared[100].predictive())


def test_sites_share_less_if_they_differ_or_have_the_same_storms():
    alike, unlike, same_storms = (
        prior_of(wc.fit_sites(own, by="station")[100]).spread
        for own in (stations([0.1] * 16), stations([-0.3, 0.4] * 8), stations([0.1] * 16, 0, 0.999))
    )
    assert alike < 0.07 and unlike > 2 * alike and same_storms > 1.3 * alike


def test_a_bad_site_spoils_no_other_and_warnings_are_counted_by_kind():
    good = stations([0.1] * 8)
    bad = good.copy()
    for station, value in {100: np.nan, 101: 1.0}.items():
        bad.loc[bad["station"] == station, "rain"] = value
    bad.loc[[2 * len(DAYS), 3 * len(DAYS), 4 * len(DAYS)], "rain"] = np.inf, 900.0, np.nan
    with pytest.warns(wc.WcjaxWarning) as caught:
        sites = wc.fit_sites(bad, by="station")
    assert "3 of 8 sites could not be fitted. The first, 100" in str(caught[0].message)
    assert "dropped-rows 1" in str(caught[1].message) and caught[1].message.code == "sites"
    assert list(sites.failed) == [100, 101, 102] and 100 not in sites
    assert "tail-spike" in sites.warnings.loc[[103], "code"].tolist()
    assert "infinite" in sites.table.loc[102, "error"] and "5 sites" in repr(sites)
    with pytest.raises(KeyError, match="two different rain values"):
        sites[101]
    with pytest.warns(wc.WcjaxWarning, match="3 of 8 sites could not be answered"):
        levels = sites.map(level)["value"]
    assert levels[:3].isna().all()
    assert_allclose(levels[5:], wc.fit_sites(good, by="station").map(level)["value"][5:], rtol=0.1)


def test_a_grid_comes_back_as_a_grid():
    pytest.importorskip("xarray")
    table = stations([0.0] * 6)
    table["lat"], table["lon"] = np.repeat(
        [[50, 51] * 3, [1.0, 1.0, 1.5, 1.5, 2.0, 2.0]], len(DAYS), 1
    )
    grid = table.set_index(["date", "lat", "lon"])[["rain"]].to_xarray()
    grid["altitude"] = grid["rain"].mean("date")
    sites = wc.fit_sites(grid, by=["lat", "lon"], share=False)
    found = sites.map(lambda joint: {"level": level(joint)}).to_xarray()
    assert found["level"].dims == ("lat", "lon")
    alone = wc.fit_joint(grid["rain"].sel(lat=51, lon=1.5))
    assert found["level"].sel(lat=51, lon=1.5) == level(alone) == level(sites[51, 1.5])
    assert sites.table.to_xarray()["rain: shape"].shape == (2, 3)


def test_two_variables_get_a_copula_at_each_site():
    rows = [np.asarray(wc.Gumbel(alpha).sample(0, 600)) for alpha in (1.5, 3.0)]
    table = pd.DataFrame(stats.expon.ppf(np.vstack(rows)), columns=["a", "b"])
    table["site"] = np.repeat(["north", "south"], 600)
    sites = wc.fit_sites(table, "gumbel", by="site", share=False)
    alone = wc.fit_joint(table[["a", "b"]][600:], "gumbel")
    assert sites["south"].fit.parameters == alone.fit.parameters
    assert_allclose(sites.map(lambda joint: joint.fit.parameters)["alpha"], [1.5, 3], rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "place"}, "by='place' is not among the columns"),
        ({"by": "station", "seasons": True}, "no option 'seasons'"),
        ({"by": "station", "tail": {"wind": "lower"}}, "Unknown variable 'wind'"),
        ({"by": "station", "quantile": 2}, "No site could be fitted.*quantile must be"),
    ],
)
def test_errors_name_their_causes(options, message):
    with pytest.raises(wc.InputError, match=message):
        wc.fit_sites(stations([0, 0]), **options)
