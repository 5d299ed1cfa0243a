import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc
from wcjax._inference.likelihood.launches import trial_at
from wcjax._inference.problem import links_of, problem_of


def test_it_beats_a_parametric_blend_on_new_rows(fit, steep):
    rival = wc.fit("gumbel+clayton:power", steep[::2]).copula
    assert fit.converged
    assert fit.copula.logpdf(steep[1::2]).sum() > rival.logpdf(steep[1::2]).sum() + 100


def test_the_result_has_the_copulas_likelihood_and_its_effective_size(fit, steep):
    assert_allclose(fit.log_likelihood, fit.copula.logpdf(steep[::2]).sum(), atol=1e-8)
    assert 10 < fit.n_parameters < 60 < len(fit.parameters)
    assert_allclose(fit.aic, 2 * fit.n_parameters - 2 * fit.log_likelihood)
    assert np.isfinite(fit.standard_errors[next(n for n in fit.parameters if "[5,5]" in n)])


def test_the_tail_carries_dependence_beyond_the_data():
    """A spline could fit these data by itself, and would then extrapolate χ as 0."""
    truth = wc.StudentT(0.4, 3.0)
    fit = wc.fit("gumbel+spline:power", wc.pseudo_observations(truth.sample(3, 3000)))
    assert_allclose(fit.copula.chi_limit(), truth.chi_limit(), atol=0.1)


def test_gaussian_data_leave_a_spline_almost_gaussian():
    truth = wc.Gaussian(0.6)
    fit = wc.fit("spline", wc.pseudo_observations(truth.sample(0, 2000)))
    assert fit.n_parameters < 8
    fresh = truth.sample(1, 4000)
    assert np.mean(truth.logpdf(fresh) - fit.copula.logpdf(fresh)) < 0.005


def test_the_objectives_gradient_and_information_match_differences(blend_fit, steep):
    problem = problem_of(blend_fit)
    likelihood, links = problem.likelihood([steep]), links_of(blend_fit.copula)
    evaluate = likelihood.bind([0], likelihood.first(0, 1).resolution)
    links[0], step = -0.5, np.random.default_rng(0).normal(size=len(links))
    down, here, up = (
        np.asarray(evaluate(trial_at([links + h * step], 1)))[0] for h in (-1e-5, 0, 1e-5)
    )
    assert_allclose(here[1:, 0] @ step, (up[0, 0] - down[0, 0]) / 2e-5, rtol=1e-6)
    # The expected information is the observed one only on average.
    assert_allclose(step @ here[1:, 1:] @ step, (down - up)[1:, 0] @ step / 2e-5, rtol=0.1)


def test_a_likelihood_that_no_grid_confirms_is_not_reported():
    u = np.random.default_rng(0).normal(size=600)
    uv = wc.pseudo_observations(np.column_stack([u, u]))
    with pytest.raises(wc.InputError, match="too strong for spline"):
        wc.fit("spline", uv)


def test_the_bootstrap_keeps_the_penalty_and_covers(lone_fit, steep):
    refits = wc.bootstrap(lone_fit, steep[::2], replicates=40, block_length=1, progress=False)
    assert refits.failed == 0
    assert "Bootstrap" in repr(refits)
    first, second = np.random.default_rng(1).gamma(2, size=(2, 10**6))
    truth = np.mean(np.min(stats.rankdata([first, np.sqrt(first) + second / 2], axis=1), 0) > 0.9e6)
    _, lower, upper = refits.probability("u>0.9 and v>0.9", level=0.9)
    assert 0.6 * truth < lower < truth < upper < 1.5 * truth


def test_a_study_fits_and_simulates_a_spline(lone_fit, tmp_path):
    study = wc.Study(lone_fit.copula, n=400, fit=["spline", "gaussian"], replicates=2, seed=0)
    results = wc.run_study(study, tmp_path / "results", progress=False)
    row = results.table.iloc[0]
    alone = wc.fit("spline", study.dataset("spline", 400, 1))
    assert (row["log_likelihood"], row["n_parameters"]) == (
        alone.log_likelihood,
        alone.n_parameters,
    )
    assert results.wins().set_index("model")["share"]["spline"] == 1
    assert "spline" in repr(results)
    assert not [column for column in results.table if "coefficients" in column]


def test_what_a_penalty_rules_out_is_refused(blend_fit, steep):
    with pytest.raises(wc.InputError, match=r"Use wc\.bootstrap"):
        wc.profile_interval(blend_fit, steep[::2], "tail.alpha")
    with pytest.raises(wc.InputError, match="takes no bounds"):
        wc.fit("spline", steep, bounds={"coefficients": (-1, 1)})
    with pytest.raises(wc.InputError, match="takes no covariates"):
        wc.fit_covariates("gumbel+spline:power", steep, {"t": steep[:, 0]}, {"tail.alpha": "t"})
