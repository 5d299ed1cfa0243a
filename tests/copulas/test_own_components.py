import re
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import wcjax as wc
from wcjax._copulas.registry import FAMILIES, WEIGHTS

MANUAL = Path(__file__).parents[2] / "docs" / "extending.md"
EXAMPLE = re.search(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.S)[1]
POINTS = np.array([[0.5, 0.5], [0.2, 0.7], [0.93, 0.9], [0.01, 0.03], [0.999, 0.002]])


@pytest.fixture(scope="module")
def example():
    """What the manual's worked example defines. Its names are forgotten afterwards."""
    namespace = {"__name__": "manual"}
    exec(EXAMPLE, namespace)
    yield namespace
    del FAMILIES["plackett"], WEIGHTS["logistic"]


class _Skewed(wc.Copula):
    """C = uv + a u(1 − u)² v(1 − v), which is not exchangeable."""

    a: float = wc.parameter(-1, 1, start=0.2, bounds=(-0.95, 0.95))

    def log_density(self, u, v):
        return jnp.log1p(self.a * (1 - u) * (1 - 3 * u) * (1 - 2 * v))


class _Bump(wc.Weight):
    height: float = wc.parameter(0, 1, start=0.8, bounds=(0.05, 0.99))
    centre: float = wc.parameter(0, 1, start=0.7, bounds=(0.1, 0.9))
    tilt: float = wc.parameter(0, start=1.0, bounds=(0.1, 5))

    def __call__(self, u, v):
        return self.height * jnp.exp(-8 * (u - self.centre) ** 2 - self.tilt * (1 - v))


class _Constant(wc.Weight):
    def __call__(self, u, v):
        return 0.3


def plackett_cdf(u, v, psi):
    s = 1 + (psi - 1) * (u + v)
    return (s - np.sqrt(s * s - 4 * psi * (psi - 1) * u * v)) / (2 * (psi - 1))


def plackett_conditional(u, v, psi):
    return plackett_cdf(u + 1e-30j, v, psi).imag / 1e-30


def test_the_manuals_example_is_short_and_recovers_its_blend(example):
    assert len(EXAMPLE[EXAMPLE.index("class ") : EXAMPLE.index("truth =")].splitlines()) < 25
    result, truth = example["result"], example["truth"]
    assert (result.model, result.status) == ("gumbel+plackett:logistic", "converged")
    for name, value in truth.parameters.items():
        assert abs(result.parameters[name] - value) < 3 * result.standard_errors[name]
    exact = np.sum(np.asarray(result.copula.logpdf(example["uv"])))
    assert result.log_likelihood == pytest.approx(exact, abs=1e-3)


def test_a_log_density_gives_the_whole_interface(example):
    psi, (u, v), r = 7.0, POINTS.T, np.array([0.5, 0.99])
    copula, cdf = example["Plackett"](psi), plackett_cdf(u, v, psi)
    np.testing.assert_allclose(copula.cdf(POINTS), cdf, rtol=1e-7)
    np.testing.assert_allclose(copula.sf(POINTS), plackett_cdf(1 - u, 1 - v, psi), rtol=1e-7)
    given_u = plackett_conditional(u, v, psi)
    np.testing.assert_allclose(copula.conditional_cdf(POINTS), given_u, rtol=1e-7)
    np.testing.assert_allclose(copula.conditional_ppf(given_u, u), v, rtol=1e-6)
    joint = plackett_cdf(1 - r, 1 - r, psi)
    np.testing.assert_allclose(copula.chi(r), joint / (1 - r), rtol=1e-7)
    np.testing.assert_allclose(copula.eta(r), np.log(1 - r) / np.log(joint), rtol=1e-7)
    rho = (psi + 1) / (psi - 1) - 2 * psi * np.log(psi) / (psi - 1) ** 2
    assert copula.spearman_rho() == pytest.approx(rho, abs=1e-7)
    product = integrate.dblquad(
        lambda a, b: plackett_conditional(a, b, psi) * plackett_conditional(b, a, psi), 0, 1, 0, 1
    )[0]
    assert copula.kendall_tau() == pytest.approx(1 - 4 * product, abs=1e-7)
    a, b = np.asarray(copula.sample(0, 1000)).T
    assert stats.kstest(plackett_conditional(a, b, psi), "uniform").pvalue > 0.01
    with pytest.raises(wc.UnknownLimitError):
        copula.chi_limit()


def test_own_components_are_selected_saved_and_loaded(example, tmp_path):
    ranking = wc.select(example["uv"], ["gumbel", example["result"].copula], progress=False)
    assert ranking.best.model == "gumbel+plackett:logistic"
    wc.save(ranking, tmp_path / "ranking.json")
    loaded = wc.load(tmp_path / "ranking.json").best.copula
    assert type(loaded.body) is example["Plackett"]
    assert loaded.parameters == ranking.best.parameters


def test_a_family_need_not_be_exchangeable():
    a, (u, v) = 0.9, POINTS.T
    copula = _Skewed(a)
    given_u = v + a * (1 - u) * (1 - 3 * u) * v * (1 - v)
    given_v = u + a * u * (1 - u) ** 2 * (1 - 2 * v)
    np.testing.assert_allclose(copula.conditional_cdf(POINTS), given_u, rtol=1e-7)
    np.testing.assert_allclose(copula.conditional_cdf(POINTS, "v"), given_v, rtol=1e-7)


def test_a_lopsided_blend_has_uniform_margins_and_the_fit_uses_both():
    blend = wc.WeightedCopula(wc.Gumbel(2.5), _Skewed(0.9), _Bump(0.9, 0.6, 2.0))
    nodes, weights = np.polynomial.legendre.leggauss(128)
    free = 1 / (1 + np.exp(-16 * nodes))
    for held in (0.1, 0.5, 0.9):
        line = np.column_stack([np.full_like(free, held), free])
        for points in (line, line[:, ::-1]):
            mass = np.asarray(blend.pdf(points)) @ (16 * weights * free * (1 - free))
            assert mass == pytest.approx(1, abs=1e-4)
    uv = wc.pseudo_observations(wc.Gumbel(1.3).sample(0, 250))
    fit = wc.fit(blend, uv, fixed=list(blend.parameters), standard_errors=False)
    assert fit.log_likelihood == pytest.approx(np.sum(np.asarray(blend.logpdf(uv))), abs=1e-4)


def test_a_constant_weight_without_parameters_gives_a_plain_mixture():
    tail, body = wc.Gumbel(2.5), wc.Clayton(1.0)
    uv = wc.pseudo_observations(tail.sample(0, 250))
    start = wc.WeightedCopula(tail, body, _Constant())
    fit = wc.fit(start, uv, standard_errors=False)
    densities = [np.asarray(part.pdf(uv)) for part in (fit.copula.tail, fit.copula.body)]
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(np.log([0.3, 0.7] @ np.array(densities)).sum())


def test_a_log_posterior_has_a_true_reverse_mode_gradient():
    uv = wc.pseudo_observations(wc.Gumbel(2.0).sample(0, 100))

    def log_likelihood(z):
        parts = (
            wc.Gumbel(1 + jnp.exp(z[0])),
            wc.Clayton(jnp.exp(z[1])),
            wc.PowerWeight(jnp.exp(z[2])),
        )
        return wc.WeightedCopula(*parts).logpdf(uv).sum()

    both, z = jax.jit(jax.value_and_grad(log_likelihood)), np.array([0.3, -0.2, 0.1])
    differences = [(both(z + step)[0] - both(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(both(z)[1], differences, rtol=1e-4)


def test_check_accepts_sound_components(example):
    for component in (example["Plackett"], example["LogisticWeight"], _Skewed(0.5), _Constant()):
        assert wc.check(component) is None


class _Faulty(wc.Copula):
    a: float = wc.parameter(0, 1, start=0.1, bounds=(0.01, 0.9))
    formula: object = eqx.field(static=True)

    def log_density(self, u, v):
        return self.formula(self.a, u, v)


class _Steep(wc.Weight):
    slope: float = wc.parameter(0, start=0.3, bounds=(0.1, 0.6))

    def __call__(self, u, v):
        return self.slope * (u + v)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda a, u, v: jnp.where(a > 0.8, 0.01, 0.0) + 0 * u, r"a=0\.9.*integrate to 1.*1\.0101"),
        (lambda a, u, v: jnp.log1p(a * (2 * u - 1)), "integrate to 1: over v at u"),
        (lambda a, u, v: jnp.log1p(a * (2 * v - 1)), "integrate to 1: over u at v"),
        (lambda a, u, v: jnp.where(u < 1e-13, jnp.nan, 0.0), "is not finite"),
        (lambda a, u, v: jnp.where(u < 2, 0.0, a) * jnp.sqrt(jnp.abs(u - v)), "has a derivative"),
        (lambda a, u, v: np.log(u), "jax.numpy"),
    ],
)
def test_check_finds_a_faulty_density(formula, message):
    with pytest.raises(wc.InputError, match=message):
        wc.check(_Faulty(0.1, formula))


def test_check_finds_a_weight_that_leaves_its_range_only_at_a_bound():
    with pytest.raises(wc.InputError, match=r"slope=0\.6\) leaves \[0, 1\]: it is 1\.2 "):
        wc.check(_Steep)
