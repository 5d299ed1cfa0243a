import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import wcjax as wc
from wcjax._copulas.names import as_copula

COPULA = wc.Gumbel(2.0)
POINTS = [[0.25, 0.5], [0.75, 0.125]]


@pytest.mark.parametrize(
    "convert",
    [list, np.float32, jnp.asarray, pd.DataFrame, lambda p: pd.DataFrame(p, dtype="Float32")],
)
def test_any_array_type_gives_the_same_float64_answer(convert):
    found = COPULA.logpdf(convert(POINTS))
    assert found.dtype == np.float64
    np.testing.assert_array_equal(found, COPULA.logpdf(np.array(POINTS)))


@pytest.mark.parametrize("shape", [(), (0,), (1,), (3, 5), (9000,)])
def test_results_have_the_shape_of_the_batch(shape):
    found = COPULA.pdf(np.full((*shape, 2), 0.5))
    assert found.shape == shape
    np.testing.assert_allclose(found, float(COPULA.pdf([0.5, 0.5])), rtol=1e-14)


def test_the_edges_of_the_square():
    edges = [[0.3, 1], [1, 0.4], [0, 0.4], [1, 1]]
    np.testing.assert_allclose(COPULA.cdf(edges), [0.3, 0.4, 0, 1])
    np.testing.assert_allclose(COPULA.sf(edges), [0, 0, 0.6, 0])
    np.testing.assert_array_equal(COPULA.conditional_ppf([0, 1], 0.3), [0, 1])


def test_seeds_and_keys_agree_also_under_jit():
    expected = COPULA.sample(7, 5)
    for key in (np.int32(7), jax.random.key(7), jax.random.PRNGKey(7)):
        np.testing.assert_array_equal(COPULA.sample(key, 5), expected)
    np.testing.assert_allclose(jax.jit(lambda seed: COPULA.sample(seed, 5))(7), expected)
    assert len(np.unique(np.asarray(COPULA.sample(0, 150_000))[:, 0])) == 150_000


@pytest.mark.parametrize("name", ["Hüsler–Reiss", "husler-reiss", " HUSLER_REISS "])
def test_spellings_of_a_family(name):
    assert as_copula(name).name == "husler_reiss"


def test_names_and_parameter_names():
    blend = as_copula("student_t + clayton_180 : power")
    assert blend.name == "student_t+clayton_180:power"
    assert list(blend.parameters) == ["tail.rho", "tail.nu", "body.alpha", "weight.theta"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wc.Gumbel(0.5), r"alpha must be in \[1, inf\); got 0.5"),
        (lambda: wc.Gaussian(1), r"rho must be in \(-1, 1\)"),
        (lambda: wc.StudentT(0.2, float("nan")), "nu must be in"),
        (lambda: wc.PowerWeight(0), "theta must be in"),
        (lambda: wc.Frank([1, 2]), "one number"),
        (lambda: wc.Frank("big"), "must be a number"),
        (lambda: wc.Rotated(COPULA, 45), "0, 90, 180 or 270"),
        (lambda: wc.WeightedCopula(wc.Gumbel, COPULA, wc.PowerWeight(1)), "with its parameters"),
        (lambda: as_copula("gumble"), "Did you mean 'gumbel'.*coles_tawn"),
        (lambda: as_copula("joe+frank:"), "TAIL.BODY:WEIGHT"),
        (lambda: as_copula("joe+frank:linear"), "Unknown weight.*exponential"),
        (lambda: COPULA.logpdf([0.1, 0.2, 0.3]), r"shape \(..., 2\)"),
        (lambda: COPULA.logpdf([0.1, 1.0]), "exactly 0 or 1"),
        (lambda: COPULA.cdf([0.1, 22.0]), "pseudo_observations"),
        (lambda: COPULA.cdf([0.1, np.nan]), "NaN"),
        (lambda: COPULA.chi(1.0), "strictly between"),
        (lambda: COPULA.conditional_cdf([0.1, 0.2], given="x"), '"u" or "v"'),
        (lambda: COPULA.sample(0.5, 10), "seed"),
        (lambda: COPULA.sample(0, -1), "n must be"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(wc.InputError, match=message):
        call()


def test_a_traced_parameter_out_of_range_gives_nan():
    density = jax.jit(jax.vmap(lambda alpha: wc.Gumbel(alpha).logpdf([0.3, 0.4])))
    np.testing.assert_array_equal(np.isnan(density(np.array([0.8, 1.0]))), [True, False])


def test_a_formula_that_would_be_bypassed_is_refused():
    class Steeper(wc.Gumbel):
        def log_density(self, u, v):
            return 0 * u

    with pytest.raises(wc.InputError, match="not one of the built-in"):
        Steeper(2.0)


def test_names_and_starts_of_a_users_classes():
    class ABCCopula(wc.Copula):
        alpha: float = wc.parameter(-1, 1, bounds=(-0.9, 0.9), start=lambda tau: 4.5 * tau)
        copula: wc.Copula = eqx.field(default_factory=lambda: wc.Gumbel(2.0))

        def log_density(self, u, v):
            return 0 * u

    assert as_copula("abc").parameters == {"copula.alpha": 2.0, "alpha": 0.9}
    with pytest.warns(wc.WcjaxWarning, match="still means the built-in"):

        class ClaytonCopula(ABCCopula):
            pass


def test_a_weight_with_a_jump_is_reported():
    class Step(wc.Weight):
        def __call__(self, u, v):
            return jnp.where((u > 0.9) & (v > 0.9), 1.0, 0.0)

    with pytest.warns(wc.WcjaxWarning, match="jump"):
        wc.check(Step)
