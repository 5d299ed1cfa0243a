import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import wcjax as wc
from wcjax._assessment.checks import serial_null
from wcjax._assessment.fitted_model import was_fitted_to
from wcjax._assessment.resampling import autocorrelation as serial
from wcjax._assessment.resampling.blocks import block_bootstrap_indices, make_blocks
from wcjax._assessment.resampling.intervals import percentile_interval, shortage_warnings
from wcjax._copulas.evaluation.pointwise import grid_cdf
from wcjax._inference.fit import replicate_problem
from wcjax._records.record import Record


@pytest.fixture(scope="module")
def uv():
    return np.asarray(wc.Gumbel(2.0).sample(3, 500))


@pytest.mark.filterwarnings("ignore:.*replicates are too few")
def test_block_replicates_are_whole_refits(frame, gumbel_joint):
    refits = wc.bootstrap(gumbel_joint, replicates=19, block_length=5, seed=4)
    event = "heat>=22 and smog>=120"
    with pytest.warns(wc.WcjaxWarning):
        joints = [
            wc.fit_joint(frame.iloc[rows], "gumbel", ties="midrank", quantile=0.9)
            for rows in block_bootstrap_indices(len(frame), 19, block_length=5, seed=4)
        ]
    alphas = np.array([joint.fit.parameters["alpha"] for joint in joints])
    assert_allclose(refits.parameters["alpha"], alphas, rtol=1e-3)
    assert_allclose(refits.parameters["smog: shape"], [j.margins["smog"].shape for j in joints])
    # The tails come from a posterior, so they differ from the refits', but not by much in range.
    found, (estimate, *ends) = (
        [joint.probability(event) for joint in joints],
        refits.probability(event),
    )
    assert estimate == gumbel_joint.probability(event)
    assert_allclose(ends, [min(found), max(found)], rtol=0.25)
    chi = (1 - 2 * 0.9 + 0.9**2 ** (1 / alphas)) / 0.1
    assert_allclose(refits.chi(0.9)[1:], [chi.min(), chi.max()], rtol=1e-3)
    assert refits.eta([0.9, 0.99]).upper.shape == (2,)


def test_with_known_margins_the_parametric_bootstrap_matches_the_hessian(uv):
    fit = wc.fit("gumbel", uv)
    refits = wc.bootstrap(fit, uv, method="parametric", replicates=200)
    assert_allclose(refits.standard_errors["alpha"], fit.standard_errors["alpha"], rtol=0.15)
    assert "taken as known" in repr(refits)
    assert_allclose(
        refits.probability("u>0.9999 and v>0.9999").estimate, fit.copula.sf([0.9999] * 2)
    )


def test_blocks_see_serial_dependence_and_independent_draws_warn(autocorrelated):
    fit = wc.fit("gumbel", autocorrelated)
    blocks = wc.bootstrap(fit, autocorrelated, replicates=100)
    with pytest.warns(wc.WcjaxWarning, match="autocorrelation"):
        single = wc.bootstrap(fit, autocorrelated, replicates=100, method="parametric")
    assert blocks.standard_errors["alpha"] > 1.4 * single.standard_errors["alpha"]


@pytest.mark.filterwarnings("ignore:.*replicates are too few")
def test_refits_keep_bounds_and_fixed_parameters(uv):
    held = wc.fit("gumbel", uv, fixed={"alpha": 1.5})
    assert set(wc.bootstrap(held, uv, replicates=19).parameters["alpha"]) == {1.5}
    bounded = wc.fit("gumbel", uv, bounds={"alpha": (1.1, 1.5)})
    assert wc.bootstrap(bounded, uv, replicates=19).parameters["alpha"].max() == 1.5


@pytest.mark.filterwarnings("ignore:.*replicates are too few")
def test_failed_replicates_are_counted(frame):
    threshold = {"smog": np.sort(frame.smog)[-13]}
    with pytest.warns(wc.WcjaxWarning):
        joint = wc.fit_joint(frame, "gumbel", threshold=threshold)
    with pytest.warns(wc.WcjaxWarning, match="refits failed.*Too few exceedances"):
        refits = wc.bootstrap(joint, replicates=40, block_length=1)
    resamples = [frame.smog.iloc[i] for i in block_bootstrap_indices(800, 40, block_length=1)]
    short = [(each > threshold["smog"]).sum() < 10 for each in resamples]
    assert refits.failed == sum(short) > 0
    assert_array_equal(refits.parameters.index, np.flatnonzero(np.logical_not(short)))


@pytest.mark.filterwarnings("ignore:.*replicates are too few")
def test_long_blocks_are_flagged(uv):
    with pytest.warns(wc.WcjaxWarning, match="too narrow"):
        wc.bootstrap(wc.fit("gumbel", uv), uv, replicates=19, block_length=200)


def test_intervals_allow_for_the_variance_that_blocks_miss():
    rows = np.random.default_rng(0).normal(size=(4000, 2))
    blocks = make_blocks(Record(rows), 10, np.arange(4000) // 40)
    means = np.array([rows[indices, 0].mean() for indices in blocks.indices(4000, 0)])
    width = np.ptp(percentile_interval(means, 0.95, blocks.lost_variance))
    assert_allclose(width, 2 * 1.96 / np.sqrt(4000), rtol=0.07)


@pytest.mark.parametrize(("count", "place"), [(39, 1), (70, 1), (79, 2), (500, 12), (999, 25)])
def test_intervals_round_outwards(count, place):
    ranks = np.arange(1.0, count + 1)
    assert percentile_interval(ranks, 0.95).tolist() == [place, count + 1 - place]
    assert not shortage_warnings(ranks, 0.95)


def test_too_few_replicates_for_the_level_are_flagged(uv):
    fit = wc.fit("gumbel", uv)
    with pytest.warns(wc.WcjaxWarning, match="19 usable.*95%.*at least 39"):
        refits = wc.bootstrap(fit, uv, replicates=19, method="parametric")
    assert "too few" in repr(refits)
    refits.confidence_intervals(0.9)
    with pytest.warns(wc.WcjaxWarning, match="99%.*at least 199"):
        refits.chi(0.9, level=0.99)
    with pytest.warns(wc.WcjaxWarning, match="too few for a 95%"):
        assert wc.diagnose(fit, uv, replicates=19).warnings


def test_a_capped_block_length_is_flagged(autocorrelated):
    assert not make_blocks(Record(autocorrelated), None, None).warnings
    groups = np.arange(800) // 20
    assert "cut to 4" in make_blocks(Record(autocorrelated), None, groups).warnings[0]
    assert not make_blocks(Record(autocorrelated), 4, groups).warnings


def test_an_event_in_every_eligible_row_has_no_interval(uv):
    found = wc.diagnose(wc.fit("gumbel", uv), uv, events="v>0.3 given u>0.97", replicates=99)
    row = found.table.iloc[-1]
    assert row.empirical == 1 > row.gumbel and row.note == "all rows"
    assert np.isnan([row.lower, row.upper]).all()


def test_other_data_of_the_same_size_are_refused(uv):
    turned = np.column_stack([1 - uv[:, 0], uv[:, 1]])
    fit = wc.fit(wc.Rotated(wc.Gumbel(2.0), 90), turned)
    with pytest.raises(wc.InputError, match="not the data"):
        wc.bootstrap(fit, turned[:, ::-1])
    with pytest.raises(wc.InputError, match="fits to the same data"):
        wc.diagnose(wc.fit("gumbel", uv), uv, compare=fit)


def test_a_blend_knows_its_own_data(uv):
    fit = wc.fit("gumbel+clayton:power", uv)
    assert was_fitted_to(fit, uv) and not was_fitted_to(fit, wc.pseudo_observations(uv))


def test_an_autoregression_is_recognised_and_imitated():
    generator, n = np.random.default_rng(0), 20_000
    noise = generator.normal(size=n)
    series = signal.lfilter([1], [1, -0.6], noise)
    assert serial.autoregression(noise).size == 0
    assert_allclose(serial.autoregression(series), [0.6], atol=0.02)
    copy = serial.autoregression_sampler(np.array([0.6]), n)(generator)
    assert_allclose([copy.std(), np.corrcoef(copy[1:], copy[:-1])[0, 1]], [1, 0.6], atol=0.02)
    best = (1.5 * n * (1.2 / (1 - 0.36)) ** 2) ** (1 / 3)
    assert_allclose(serial.automatic_block_length(np.c_[series, noise]), best, rtol=0.25)


def test_the_statistic_is_the_textbook_one(uv):
    ranks = wc.pseudo_observations(uv)
    fit = wc.fit("gumbel", ranks)
    alpha = fit.parameters["alpha"]
    model = np.exp(-((((-np.log(ranks)) ** alpha).sum(axis=1)) ** (1 / alpha)))
    empirical = (ranks[None] <= ranks[:, None]).all(axis=2).mean(axis=1)
    test = wc.goodness_of_fit(fit, ranks, replicates=19)
    assert_allclose(test.statistic, np.sum((empirical - model) ** 2), rtol=1e-3)
    assert test.p_value > 0.05 and not test.serial


def test_a_wrong_family_is_rejected(uv):
    ranks = wc.pseudo_observations(1 - uv)
    assert wc.goodness_of_fit(wc.fit("gumbel", ranks), ranks, replicates=39).p_value == 1 / 40


def test_heavy_ties_alone_do_not_reject():
    p_values = []
    for seed in range(8):
        ranks = wc.pseudo_observations(
            np.asarray(wc.Gumbel(2.0).sample(seed, 300)).clip(0.35).round(1)
        )
        with pytest.warns(wc.WcjaxWarning, match="tied"):
            fit = wc.fit("gumbel", ranks)
        p_values.append(wc.goodness_of_fit(fit, ranks, replicates=19).p_value)
    assert np.median(p_values) > 0.2


def test_serial_dependence_widens_the_null(autocorrelated):
    fit = wc.fit("gumbel", autocorrelated)
    aware, naive = (
        wc.goodness_of_fit(fit, autocorrelated, replicates=99, serial=flag)
        for flag in (True, False)
    )
    assert aware.serial and aware.p_value > naive.p_value


def test_diagnostics_against_direct_counts(frame, gumbel_joint):
    events = ["heat>=22 and smog>=80", ({"smog": (80, None)}, "22<=heat<=23"), "smog>900 | heat>22"]
    with pytest.warns(wc.WcjaxWarning, match="tied"):
        other = wc.fit("gaussian", gumbel_joint.uniform_data)
    with pytest.warns(wc.WcjaxWarning, match="heavy ties"):
        found = wc.diagnose(gumbel_joint, events=events, r=[0.9, 0.9999], compare=[other])
    tau, chi, _, _, far_eta, both, given, unseen = (row for _, row in found.table.iterrows())
    assert_allclose(tau.empirical, stats.kendalltau(frame.heat, frame.smog).statistic)
    assert_allclose(tau.gumbel, 1 - 1 / gumbel_joint.fit.parameters["alpha"], rtol=1e-6)
    assert_allclose(tau.gaussian, 2 / np.pi * np.arcsin(other.parameters["rho"]), rtol=1e-6)
    assert_allclose(chi.empirical, (frame.rank() / 801 > 0.9).all(axis=1).mean() / 0.1)
    assert_allclose(found.chi.loc[0.9, "gumbel"], gumbel_joint.copula.chi(0.9))
    share = ((frame.heat >= 22) & (frame.smog >= 80)).mean()
    assert both.empirical == share and both.gumbel == gumbel_joint.probability(events[0])
    assert_allclose(both.upper - both.lower, 3.92 * np.sqrt(share * (1 - share) / 800), rtol=0.2)
    assert_allclose(given.empirical, (frame.smog[frame.heat.between(22, 23)] >= 80).mean())
    assert np.isnan([far_eta.empirical, unseen.upper]).all() and "no rows" in unseen.note


@pytest.mark.parametrize("assess", [wc.bootstrap, wc.diagnose, wc.goodness_of_fit])
def test_bad_input(assess, uv, gumbel_joint):
    fit = wc.fit("gumbel", uv)
    for arguments, options, message in [
        ((fit,), {}, "does not hold its data"),
        ((fit, uv[:400]), {}, "500 rows"),
        ((fit.copula, uv), {}, "result of fit_joint"),
        ((gumbel_joint, uv), {}, "its own data"),
        ((fit, uv), {"replicates": 10**9}, "replicates must be"),
    ]:
        with pytest.raises(wc.InputError, match=message):
            assess(*arguments, **options)


@pytest.mark.parametrize(
    "copula", [wc.Gaussian(0.95), wc.Gumbel(6.0), wc.Clayton(0.5)], ids=lambda copula: copula.name
)
def test_the_serial_samplers_table_holds_the_conditional_quantiles(copula):
    inner = np.abs(serial_null._SCORES) < 3.5
    levels = stats.norm.cdf(serial_null._SCORES[inner][::10])
    exact = stats.norm.ppf(copula.conditional_ppf(levels[None, :], levels[:, None]))
    table = serial_null._conditional_quantiles(copula)[inner][:, inner][::10, ::10]
    np.testing.assert_allclose(table, exact, atol=2e-3)


def test_the_cdf_of_many_rows_is_right_in_absolute_terms():
    copula = wc.Gumbel(3.0)
    uv = np.asarray(copula.sample(0, 2000))
    np.testing.assert_allclose(grid_cdf(copula, uv), copula.cdf(uv), rtol=0, atol=2e-6)


def test_large_replicates_stop_at_merged_rows_only_where_those_suffice(monkeypatch):
    uv = wc.pseudo_observations(wc.ColesTawn(0.5, 4.0).sample(0, 20_000))
    fit = wc.fit("coles_tawn", uv)
    quick = wc.bootstrap(fit, uv, replicates=40, block_length=1).parameters
    assert replicate_problem(fit, uv).merged
    monkeypatch.setattr("wcjax._inference.likelihood.constant.MERGED_ROWS", 16)
    assert not replicate_problem(fit, uv).merged
    exact = wc.bootstrap(fit, uv, replicates=40, block_length=1).parameters
    assert ((quick - exact).abs().max() < 0.05 * exact.std()).all()
