import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import wcjax as wc
from benchmarks.baselines import numpy_grid
from tests.support import CountCompilations, central_differences
from wcjax._copulas.parameters import with_values
from wcjax._inference.optimise import multistart as search

MODEL = "gumbel+clayton:power"
TRUTH = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8))
NOISE = np.random.default_rng(0).uniform(size=(300, 2))


@pytest.fixture(scope="module")
def data():
    return np.asarray(TRUTH.sample(0, 1000))


@pytest.fixture(scope="module")
def result(data):
    return wc.fit(MODEL, data)


def test_reaches_the_optimum_of_an_independent_fit(data, result):
    values, log_likelihood, _ = numpy_grid.fit("gumbel", "clayton", "power", data, [2, 1, 0.8])
    assert (result.status, result.converged, result.on_bound) == ("converged", True, ())
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
    assert result.log_likelihood == pytest.approx(
        np.asarray(result.copula.logpdf(data)).sum(), abs=1e-4
    )
    np.testing.assert_allclose(list(result.parameters.values()), values, rtol=2e-3)
    assert result.aic == pytest.approx(6 - 2 * log_likelihood, abs=1e-2)
    assert result.bic == pytest.approx(3 * np.log(1000) - 2 * log_likelihood, abs=1e-2)


def test_covariance_inverts_the_numerical_hessian(data, result):
    def total(values):
        return np.asarray(with_values(TRUTH, list(values)).logpdf(data)).sum()

    at = np.array(list(result.parameters.values()))
    hessian = central_differences(lambda x: central_differences(total, x, 1e-3), at, 1e-3)
    np.testing.assert_allclose(result.covariance, np.linalg.inv(-hessian), rtol=5e-3, atol=1e-5)
    alpha, error = result.parameters["tail.alpha"], result.standard_errors["tail.alpha"]
    factor = np.exp(stats.norm.ppf(0.95) * error / (alpha - 1))
    expected = 1 + (alpha - 1) / factor, 1 + (alpha - 1) * factor
    assert result.confidence_intervals(0.9)["tail.alpha"] == pytest.approx(expected)


@pytest.mark.parametrize("family", ["gaussian", "student", "frank", "clayton", "joe", "gumbel"])
def test_single_fits_are_at_least_as_good_as_pyvinecopulibs(data, family):
    other = pv.Bicop(family=getattr(pv.BicopFamily, family))
    other.fit(data)
    found = wc.fit(family.replace("student", "student_t"), data)
    assert -1e-6 < found.log_likelihood - other.loglik(data) < 0.01


@settings(max_examples=15)
@given(st.floats(1.2, 5), st.floats(0.3, 6), st.floats(0.2, 30), st.integers(0, 1000))
@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_default_starts_do_at_least_as_well_as_the_truth(alpha, beta, theta, seed):
    truth = wc.WeightedCopula(wc.Gumbel(alpha), wc.Clayton(beta), wc.PowerWeight(theta))
    sample = truth.sample(seed, 600)
    found = wc.fit(MODEL, sample)
    assert found.converged
    assert found.log_likelihood > np.asarray(truth.logpdf(sample)).sum() - 1e-4


def test_fixed_parameters_are_kept_and_not_counted(data, result):
    held = wc.fit(MODEL, data, fixed={"weight.theta": 2})
    assert (held.parameters["weight.theta"], held.standard_errors["weight.theta"]) == (2, 0)
    assert (held.status, held.n_parameters) == ("converged", 2)
    assert held.log_likelihood < result.log_likelihood
    everything = wc.fit(TRUTH, data, fixed=list(TRUTH.parameters))
    assert everything.aic == pytest.approx(-2 * np.asarray(TRUTH.logpdf(data)).sum(), abs=1e-3)


def test_a_bound_that_binds_is_reported(data):
    found = wc.fit(MODEL, data, bounds={"tail.alpha": (None, 1.3)})
    assert (found.status, found.on_bound) == ("on_bound", ("tail.alpha",))
    assert found.parameters["tail.alpha"] == 1.3
    assert np.isnan(found.standard_errors["tail.alpha"])
    assert "tail.alpha is on its upper bound" in str(found)


def test_equal_columns_end_on_a_bound_and_say_so():
    equal = wc.pseudo_observations(np.column_stack([np.arange(200)] * 2))
    assert wc.fit("gumbel", equal).parameters == {"alpha": 10}
    with pytest.warns(wc.WcjaxWarning, match="collapsed"):
        found = wc.fit(MODEL, equal)
    assert (found.status, found.collapsed) == ("on_bound", True)


def test_independence_is_a_quiet_optimum_on_a_bound():
    negative = np.asarray(wc.Gaussian(-0.4).sample(0, 500))
    for family, bound in [("clayton", 1e-4), ("joe", 1.0001), ("gumbel", 1.0001)]:
        found = wc.fit(family, negative)
        assert (found.status, found.parameters["alpha"]) == ("on_bound", bound)
    assert wc.fit("independence", negative).aic == 0


def test_a_weight_between_equal_components_is_not_identified():
    equal = {"tail.alpha": 2.0, "body.alpha": 2.0}
    found = wc.fit("gumbel+gumbel:power", wc.Gumbel(2.0).sample(0, 500), fixed=equal)
    assert (found.status, found.unidentified) == ("not_identified", ("weight.theta",))


def test_an_unfinished_ascent_is_not_called_converged(data, monkeypatch):
    monkeypatch.setattr(search, "_MOST_EVALUATIONS", 1)
    with pytest.warns(wc.WcjaxWarning, match="still to gain"):
        found = wc.fit(wc.Gumbel(8.0), data)
    assert (found.status, found.converged) == ("not_converged", False)


def test_new_data_sizes_and_pairs_compile_nothing(data, result):
    wc.fit("gaussian+gaussian:power", data, starts=1)
    with CountCompilations() as counter:
        wc.fit(MODEL, data[::-1])
        wc.fit(MODEL, data[:333])
        wc.fit("gumbel+gaussian:power", np.tile(data, (2, 1)))
    assert counter.count == 0
    with CountCompilations() as counter:
        jnp.zeros(12345) + 1
    assert counter.count > 0


def test_a_large_sample_is_searched_on_a_part_and_finished_on_the_whole():
    sample = np.asarray(wc.Gaussian(0.5).sample(0, 50_000))
    a, b = stats.norm.ppf(sample).T
    roots = np.roots([-1, np.mean(a * b), 1 - np.mean(a * a + b * b), np.mean(a * b)])
    assert wc.fit("gaussian", sample).parameters["rho"] == pytest.approx(roots.real.max(), abs=1e-5)


def test_summaries_show_the_estimates(result):
    for text in (str(result), result._repr_html_()):
        assert f"{result.parameters['tail.alpha']:.5g}" in text
        assert f"AIC {result.aic:.2f}" in text


@given(st.lists(st.integers(0, 5), min_size=3, max_size=40).filter(lambda x: len(set(x)) > 1))
def test_pseudo_observations_are_average_ranks(values):
    expected = stats.rankdata(values) / (len(values) + 1)
    np.testing.assert_allclose(wc.pseudo_observations(values), expected)


@pytest.mark.parametrize("convert", [np.ndarray.tolist, jnp.asarray, pd.DataFrame, np.float32])
def test_any_array_type_can_be_fitted(data, convert):
    expected = wc.fit("gumbel", data).log_likelihood
    assert wc.fit("gumbel", convert(data)).log_likelihood == pytest.approx(expected, abs=1e-3)


def replaced(index, value):
    changed = NOISE.copy()
    changed[index] = value
    return changed


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (NOISE.T, r"shape \(n, 2\)"),
        (NOISE[:4], "at least 10 rows"),
        (replaced((slice(None), 1), 0.5), "Column 1 is constant"),
        (replaced(([3, 17], 0), np.nan), "NaN.* rows 3, 17"),
        (np.ma.masked_greater(replaced((5, 0), 999), 1), "NaN.* row 5"),
        (replaced((8, 1), 1.0), "exactly 0 or 1.* row 8"),
        (NOISE * 30, "pseudo_observations"),
        (NOISE / 4, "not uniform.*pseudo_observations"),
        (pd.DataFrame({"day": pd.date_range("2020", periods=300), "v": NOISE[:, 0]}), "dates"),
    ],
)
def test_bad_data_name_their_cause(bad, message):
    with pytest.raises(wc.InputError, match=message):
        wc.fit("gumbel", bad)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"theta": 1}}, "no parameter 'theta'.*weight.theta"),
        ({"fixed": {"tail.alpha": 0.2}}, r"in \[1, inf\)"),
        ({"fixed": ["tail.alpha"]}, "Give the values"),
        ({"bounds": {"tail.alpha": (3, 2)}}, "lower < upper"),
        ({"bounds": {"tail.alpha": 3}}, "must be a pair"),
        ({"starts": 0}, "starts must be"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(wc.InputError, match=message):
        wc.fit(MODEL, NOISE, **options)


def test_a_bound_at_the_end_of_a_range_is_reached_and_left(data):
    limits = {"alpha": (1, 10)}
    negative = wc.fit("gumbel", data * [1, -1] + [0, 1], bounds=limits)
    assert (negative.status, negative.parameters) == ("on_bound", {"alpha": 1})
    from_the_end = wc.fit(wc.Gumbel(1.0), data, bounds=limits)
    assert from_the_end.aic == pytest.approx(wc.fit("gumbel", data).aic)


def test_a_rotated_blend_fits_as_the_blend_does_on_reflected_data(data, result):
    turned = wc.fit(wc.Rotated(TRUTH, 90), data * [-1, 1] + [1, 0], starts=3)
    assert turned.parameters == pytest.approx(result.parameters, rel=1e-3)
    assert turned.standard_errors == pytest.approx(result.standard_errors, rel=1e-2)


def test_a_ridge_on_the_other_diagonal_is_seen_to_collapse(data):
    ridge = wc.WeightedCopula(wc.Gaussian(-0.98), wc.Clayton(1.0), wc.PowerWeight(5.0))
    with pytest.warns(wc.WcjaxWarning, match="tail has collapsed"):
        wc.fit(ridge, data, fixed=["tail.rho", "weight.theta"])


@pytest.mark.parametrize(
    ("doubtful", "message"),
    [
        (
            wc.pseudo_observations(np.maximum(NOISE, [0, 0.4])),
            "Column 1 has 3.% of its values tied",
        ),
        (NOISE ** [1.8, 1], "Column 0 is not uniform"),
    ],
)
def test_doubtful_data_are_fitted_with_a_warning(doubtful, message):
    with pytest.warns(wc.WcjaxWarning, match=message):
        assert wc.fit("gumbel", doubtful).warnings
    with pytest.warns(wc.WcjaxWarning, match=message):
        wc.fit_many("gumbel", [doubtful])
    with pytest.warns(wc.WcjaxWarning, match=message):
        wc.select(doubtful, ["gumbel"])


def test_a_large_sample_reaches_the_exact_peak_with_its_curvature():
    sample = np.asarray(TRUTH.sample(3, 20_000))
    found = wc.fit(MODEL, sample)

    def total(values):
        return np.asarray(with_values(TRUTH, list(values)).logpdf(sample)).sum()

    peak = np.array(list(found.parameters.values()))
    assert found.log_likelihood == pytest.approx(total(peak), abs=1e-3)
    # One standard error along any axis of the covariance costs half a unit.
    for axis in 0.1 * np.linalg.cholesky(found.covariance).T:
        up, down = total(peak + axis), total(peak - axis)
        assert (up - down) / 0.2 == pytest.approx(0, abs=0.005)
        assert (up + down - 2 * total(peak)) / 0.1**2 == pytest.approx(-1, abs=0.005)


class _Holed(wc.Copula):
    """Undefined in a thin band beside the diagonal, where merged rows fall and no real row does."""

    a: float = wc.parameter(-1, 1, start=0.2, bounds=(-0.95, 0.95))

    def log_density(self, u, v):
        is_hole = (u != v) & (jnp.abs(u - v) < 0.01)
        return jnp.where(is_hole, jnp.nan, jnp.log1p(self.a * (1 - 2 * u) * (1 - 2 * v)))


def test_a_search_that_fails_on_merged_rows_starts_again_on_the_real_ones():
    sample = np.asarray(wc.Frank(1.0).sample(0, 10_000))
    sample = sample[np.abs(sample[:, 0] - sample[:, 1]) > 0.01]
    product = np.prod(1 - 2 * sample, axis=1)
    expected = optimize.brentq(lambda a: np.sum(product / (1 + a * product)), -0.9, 0.9)
    assert wc.fit(_Holed, sample).parameters["a"] == pytest.approx(expected, abs=1e-4)
