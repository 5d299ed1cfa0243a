"""The joint model under jit, grad and vmap, against its own eager answers and closed forms."""

import equinox as eqx
import jax
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc

BLEND = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8))
DAYS = pd.date_range("2000", periods=2500)
SEASON = np.exp(0.3 * np.cos(2 * np.pi * np.asarray(DAYS.day_of_year) / 365))[:, None]
FRAME = pd.DataFrame(stats.genpareto.ppf(BLEND.sample(0, len(DAYS)), 0.05), DAYS, ["b", "a"])
MODELS = {
    "blend": lambda: wc.fit_joint(FRAME, BLEND),
    "spline": lambda: wc.fit_joint(FRAME, "gumbel+spline:power"),
    "season": lambda: wc.fit_joint(FRAME * SEASON, "gumbel", effects={"alpha": "season"}),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*(does not fit|on a bound|not identified)")


@pytest.fixture(scope="module", params=MODELS)
def joint(request):
    return MODELS[request.param]()


@pytest.fixture(scope="module")
def plain():
    return wc.fit_joint(FRAME, "gumbel", tail="both", quantile=0.9)


@pytest.fixture(scope="module")
def normal():
    rows = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]]).rvs(300, random_state=0)
    return wc.fit_joint(rows, "gaussian", margins=stats.norm(), fixed={"rho": 0.6})


def tail_of(model, name):
    return getattr(model.margins[name], "reference", model.margins[name])


def parameters(model):
    tails = [getattr(tail_of(model, name), key) for name in "ab" for key in ("shape", "scale")]
    if all_year := getattr(model.margins["a"], "all_year", None):
        tails += [all_year.shape, all_year.scale]
    return [*jax.tree.leaves(model.copula), *tails]


def assert_gradient_matches_differences(question, joint, bound):
    """Along a random direction in each array of parameters, and along the bound."""
    value, (gradient, slope) = eqx.filter_jit(
        eqx.filter_value_and_grad(lambda both: question(*both))
    )((joint, np.float64(bound)))
    assert_allclose(value, question(joint, bound), rtol=2e-5)
    step, generator = 1e-5, np.random.default_rng(0)
    ends = [question(joint, bound + h) for h in (step, -step)]
    assert_allclose(slope, np.subtract(*ends) / (2 * step), rtol=1e-4)
    for i, (leaf, own) in enumerate(zip(parameters(joint), parameters(gradient), strict=True)):
        direction = generator.uniform(0.5, 1, np.shape(leaf))
        ends = [
            question(
                eqx.tree_at(lambda m, i=i: parameters(m)[i], joint, leaf + h * direction), bound
            )
            for h in (step, -step)
        ]
        expected = np.subtract(*ends) / (2 * step)
        assert_allclose(np.sum(own * direction), expected, rtol=1e-4, atol=1e-8 * value)


def test_the_gradient_of_a_probability(joint):
    def question(model, bound):
        return model.probability({"a": (bound, None), "b": (6.0, 9.0)})

    assert_gradient_matches_differences(question, joint, 7.0)


def test_the_gradient_of_a_conditional_quantile(joint):
    def question(model, bound):
        return model.conditional_quantile("a", 0.9, given={"b": (bound, None)})

    assert_gradient_matches_differences(question, joint, 6.0)


@pytest.mark.parametrize("episodes", [None, "48h"])
def test_the_gradient_of_a_return_period(plain, episodes):
    def question(model, bound):
        return model.return_period({"a": (bound, None), "b": (6.0, None)}, episodes=episodes)

    assert_gradient_matches_differences(question, plain, 7.0)


def test_the_plain_calls_of_the_manual(plain):
    gradient = eqx.filter_grad(lambda m: m.probability("a>3 and b>3"))(plain)
    assert gradient.copula.alpha > 0 and gradient.margins["a"].scale > 0
    assert gradient.names == tuple(gradient.margins) == ("b", "a")
    assert "pytree" in repr(eqx.filter(plain, False))
    margin = plain.margins["a"]
    assert_allclose(jax.grad(margin.sf)(5.0), -np.exp(margin.logpdf(5.0)))
    assert_allclose(jax.grad(margin.isf)(1e-3), -np.exp(-margin.logpdf(margin.isf(1e-3))))


def test_closed_forms_through_known_margins(normal):
    def beyond(x, rho):
        return normal.with_copula(wc.Gaussian(rho)).probability({"x": (x, None), "y": (2, None)})

    by_x, by_rho = jax.jit(jax.grad(beyond, (0, 1)))(1.0, 0.6)
    assert_allclose(by_x, -stats.norm.pdf(1) * stats.norm.sf(2, 0.6, 0.8), rtol=1e-8)
    assert_allclose(by_rho, stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).pdf([1, 2]))
    median = jax.jit(jax.value_and_grad(lambda x: normal.conditional_quantile("y", 0.5, {"x": x})))
    assert_allclose(median(2.0), [1.2, 0.6], rtol=1e-6)


def test_vmap_over_bounds_and_copulas(plain):
    bounds, alphas = np.array([0.5, 3.0, 8.0]), np.array([1.2, 2.0, 5.0])

    def question(bound, alpha):
        model = plain.with_copula(wc.Gumbel(alpha))
        return model.probability("b>4 or b<0.1", given={"a": (bound, None)})

    expected = list(map(question, bounds, alphas))
    assert_allclose(jax.jit(jax.vmap(question))(bounds, alphas), expected, rtol=1e-6)


def test_under_jit_a_bad_value_is_nan_and_never_a_number(plain):
    @jax.jit
    def ask(alpha, scale, level):
        model = eqx.tree_at(lambda m: (m.copula.alpha, m.margins["a"].scale), plain, (alpha, scale))
        return model.probability("a>5"), model.probability("a>5", given={"b": (None, level)})

    assert np.isfinite(ask(2.0, 1.0, 1.0)).all()
    assert np.isnan([*ask(0.5, 1.0, 1.0), *ask(2.0, -1.0, 1.0), ask(2.0, 1.0, -1.0)[1]]).all()
    with pytest.raises(wc.InputError, match="alpha must be in"):
        eqx.tree_at(lambda m: m.copula.alpha, plain, np.float64(0.5)).probability("a>5")
    with pytest.raises(wc.InputError, match="NaN"):
        eqx.tree_at(lambda m: m.margins["a"].scale, plain, np.float64(-1)).probability("a>5")
    with pytest.raises(wc.InputError, match="cannot run under jit"):
        jax.jit(lambda model: model.return_curve(100))(plain)


def test_conditions_can_be_fixed_under_grad():
    joint = MODELS["season"]()

    def question(model, bound):
        return model.at("2005-01-15").probability({"a": (bound, None), "b": (6.0, None)})

    assert_gradient_matches_differences(question, joint, 7.0)


def test_margins_and_copula_train_together(plain):
    start = eqx.tree_at(lambda m: m.margins["a"].scale, plain.with_copula(wc.Gumbel(3.0)), 2.0)
    rows, optimizer = FRAME.to_numpy(), optax.adam(0.05)
    raw = wc.unconstrain(start, fixed=["b: shape"])
    assert set(raw.links) >= {"alpha", "a: scale", "a: lower shape"} and "b: shape" not in raw.links

    @jax.jit
    def step(raw, state):
        updates, state = optimizer.update(
            jax.grad(lambda own: -wc.constrain(own).logpdf(rows).mean())(raw), state
        )
        return optax.apply_updates(raw, updates), state

    raw = wc.unconstrain(start, [name for name in raw.links if "lower" in name] + ["b: shape"])
    state = optimizer.init(raw)
    for _ in range(300):
        raw, state = step(raw, state)
    trained = wc.constrain(raw)
    assert trained.logpdf(rows).sum() > plain.logpdf(rows).sum() > start.logpdf(rows).sum() + 100
    assert trained.margins["b"].shape == plain.margins["b"].shape
    assert_allclose(trained.copula.alpha, plain.copula.alpha, rtol=0.03)
    assert_allclose(trained.return_curve(years=3), plain.return_curve(years=3), rtol=0.2, atol=0.01)
