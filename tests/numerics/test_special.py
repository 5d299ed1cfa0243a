import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from wcjax._numerics.beta import beta_tails
from wcjax._numerics.elementary import log_sinhc, safe_log, softplus
from wcjax._numerics.normal import normal_log_cdf, normal_quantile
from wcjax._numerics.roots import increasing_root
from wcjax._numerics.student import student_logit, student_quantile

shapes = st.floats(np.log(0.02), np.log(1000)).map(np.exp).map(float)
jitted_tails = jax.jit(beta_tails)
jitted_logit = jax.jit(student_logit)
jitted_quantile = jax.jit(student_quantile)


@given(shapes, shapes)
def test_beta_tails_match_scipy_where_the_fraction_is_slowest(a, b):
    spread = np.sqrt(1 / (a + 1) + 1 / (b + 1))
    z = np.log((a + 1) / (b + 1)) + np.array([-4, -1, -1e-9, 1e-9, 1, 4]) * spread
    lower, upper, _ = jitted_tails(a, b, z)
    np.testing.assert_allclose(np.exp(lower), special.betainc(a, b, special.expit(z)), rtol=1e-9)
    np.testing.assert_allclose(np.exp(upper), special.betainc(b, a, special.expit(-z)), rtol=1e-9)


@given(st.floats(np.log(0.5), np.log(1000)).map(np.exp).map(float))
def test_student_quantile_and_cdf_match_scipy(nu):
    logits = np.array([-60, -27.6, -3, -0.4, -1e-3, 0.0])
    s = np.asarray(jitted_quantile(logits, nu))
    found = stats.t.cdf(np.sqrt(nu) * np.sinh(s), nu)
    np.testing.assert_allclose(found, special.expit(logits), rtol=1e-9)
    np.testing.assert_allclose(jitted_logit(-s, nu), -logits, atol=1e-9)


def test_normal_functions_keep_their_digits_in_both_tails():
    z = np.array([-300, -35.1, -34.9, -5, 0, 5, 30.0])
    np.testing.assert_allclose(jax.jit(normal_log_cdf)(z), special.log_ndtr(z), rtol=1e-12)
    logits = np.array([-600, -40, -1, 0.0])
    expected = special.ndtri(special.expit(logits))
    np.testing.assert_allclose(jax.jit(normal_quantile)(-logits), -expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("function", "x", "second"),
    [(softplus, 0.0, 0.25), (log_sinhc, 0.0, 1 / 12), (lambda t: safe_log(1e-250 * t), 2.0, -0.25)],
)
def test_second_derivatives_at_awkward_points(function, x, second):
    assert jax.jit(jax.hessian(function))(x) == pytest.approx(second)


def test_a_root_is_found_where_newton_alone_diverges_and_has_exact_derivatives():
    def root(a):
        return increasing_root(lambda x: jax.numpy.arctan(x - a**3), 50.0, -700.0, 700.0)

    value, curvature = jax.jit(lambda a: (root(a), jax.hessian(root)(a)))(2.0)
    assert (value, curvature) == pytest.approx((8.0, 12.0))
