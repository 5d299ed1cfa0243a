import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wcjax as wc

BLEND = wc.WeightedCopula(wc.Gumbel(2.0), wc.Gaussian(-0.3), wc.PowerWeight(0.8))
POINTS = np.array([[0.2, 0.3], [0.9, 0.95], [0.01, 0.99]])


def train(start, loss, optimizer, steps):
    @jax.jit
    def step(point, state):
        value, gradient = jax.value_and_grad(loss)(point)
        moves, state = optimizer.update(gradient, state, point)
        return optax.apply_updates(point, moves), state, value

    point, state = start, optimizer.init(start)
    for _ in range(steps):
        point, state, value = step(point, state)
    return point, value


@pytest.mark.parametrize(
    "model",
    [BLEND, wc.Gumbel(1.0), wc.Gumbel(40.0), wc.Rotated(wc.Frank(-3.0), 90), wc.PowerWeight(2.0)],
)
def test_constrain_undoes_unconstrain(model):
    back = wc.constrain(wc.unconstrain(model))
    assert back.name == model.name
    assert back.parameters == pytest.approx(model.parameters, rel=1e-13)


@settings(max_examples=25)
@given(st.lists(st.floats(-1e300, 1e300), min_size=3, max_size=3))
def test_any_step_gives_a_valid_model(steps):
    raw = wc.unconstrain(BLEND)
    moved = jax.tree.unflatten(jax.tree.structure(raw), map(jnp.asarray, steps))
    assert np.isfinite(wc.constrain(moved).logpdf(POINTS)).all()


def test_a_loop_stops_at_the_edge_of_the_range_only_if_unconstrained():
    uv, adam = wc.Gaussian(-0.15).sample(0, 300), optax.adam(0.02)
    assert np.isnan(train(wc.Joe(1.5), lambda model: -model.logpdf(uv).sum(), adam, 150)[1])
    raw, loss = train(
        wc.unconstrain(wc.Joe(1.5)),
        lambda raw: -wc.constrain(raw).logpdf(uv).sum(),
        optax.adam(0.3),
        300,
    )
    assert 1 < wc.constrain(raw).alpha < 1.01
    assert 0 < loss < 0.1


@pytest.mark.parametrize(
    "fixed",
    [
        "weight.theta",
        ["weight.theta"],
        {"weight.theta": True, "tail.alpha": False},
        eqx.tree_at(lambda m: m.weight.theta, jax.tree.map(lambda _: False, BLEND), True),
    ],
)
def test_no_step_moves_a_fixed_parameter(fixed):
    moved = wc.constrain(jax.tree.map(lambda x: x + 0.5, wc.unconstrain(BLEND, fixed))).parameters
    assert moved["weight.theta"] == 0.8
    assert_allclose(moved["tail.alpha"], 1 + np.exp(0.5))


def test_bad_masks_and_arguments_are_refused():
    with pytest.raises(wc.InputError, match="no parameter 'theta'"):
        wc.unconstrain(BLEND, "theta")
    with pytest.raises(wc.InputError, match="keeps the value"):
        wc.unconstrain(BLEND, {"weight.theta": 2.0})
    with pytest.raises(wc.InputError, match="takes the result"):
        wc.constrain(BLEND)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.logpdf(POINTS),
        lambda model: model.cdf([[1.0, 0.5]]),
        lambda model: model.sample(0, 3),
        lambda model: model.kendall_tau(),
        lambda model: model.chi_limit(),
    ],
)
def test_a_leaf_out_of_range_never_gives_a_number(call):
    broken = eqx.tree_at(lambda model: model.alpha, wc.Gumbel(2.0), 0.7)
    with pytest.raises(wc.InputError, match=r"alpha must be in \[1, inf\); got 0.7"):
        call(broken)
    assert np.isnan(jax.jit(call)(broken)).all()


def test_a_known_value_out_of_range_is_refused_everywhere(tmp_path):
    broken = eqx.tree_at(lambda model: model.weight.theta, BLEND, -1.0)
    for call in (
        lambda: jax.jit(lambda x: wc.Gumbel(0.7).logpdf(x))(POINTS),
        lambda: broken.tail_share(),
        lambda: broken.weight(0.3, 0.4),
        lambda: wc.fit(broken, BLEND.sample(0, 50)),
        lambda: wc.save(broken, tmp_path / "broken.json"),
        lambda: wc.unconstrain(broken),
    ):
        with pytest.raises(wc.InputError, match="must be in"):
            call()


def test_methods_work_as_functions_and_with_jit_disabled():
    copula, weight = wc.Gumbel(2.0), wc.PowerWeight(2.0)
    expected = copula.logpdf(POINTS)
    for jitted in (jax.jit(copula.logpdf), eqx.filter_jit(copula.logpdf)):
        assert_allclose(jitted(POINTS), expected)
    assert_allclose(jax.jit(lambda method: method(POINTS))(copula.logpdf), expected)
    assert_allclose(jax.jit(weight)(0.3, 0.4), 0.12**2)
    uv = copula.sample(0, 100)
    estimate = wc.fit("gumbel", uv).parameters
    with jax.disable_jit():
        assert_allclose(copula.logpdf(POINTS), expected)
        assert_allclose(jax.vmap(copula.logpdf)(POINTS), expected)
        assert wc.fit("gumbel", copula.sample(0, 100)).parameters == estimate


def test_float32_is_refused_when_traced_too():
    copula = wc.Gumbel(2.0)
    copula.logpdf(POINTS)
    jax.config.update("jax_enable_x64", False)
    try:
        for call in (copula.logpdf, jax.jit(copula.logpdf), lambda x: wc.fit("gumbel", x)):
            with pytest.raises(RuntimeError, match="needs float64"):
                call(np.random.default_rng(0).uniform(size=(50, 2)))
    finally:
        jax.config.update("jax_enable_x64", True)
