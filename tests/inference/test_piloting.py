import optax
import pytest

import wcjax as wc

TRUTH = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8))
UV = wc.pseudo_observations(TRUTH.sample(0, 1000))


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.adam(0.05),
        optax.lbfgs(),
        optax.chain(
            optax.clip(1.0), optax.adam(optax.warmup_cosine_decay_schedule(0, 0.1, 5, 900))
        ),
    ],
    ids=["adam", "lbfgs", "warm-up"],
)
def test_an_optax_optimiser_gives_the_usual_result(optimizer):
    usual, found = wc.fit(TRUTH.name, UV), wc.fit(TRUTH.name, UV, optimizer=optimizer)
    assert found.status == "converged"
    assert found.log_likelihood == pytest.approx(usual.log_likelihood, abs=1e-3)
    assert found.standard_errors == pytest.approx(usual.standard_errors, rel=0.02)


@pytest.mark.parametrize("optimizer", [optax.adam(0.1), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_it_keeps_to_bounds_and_fixed_values(optimizer):
    options = {"fixed": {"weight.theta": 2.0}, "bounds": {"tail.alpha": (None, 1.5)}, "starts": 1}
    found = wc.fit(TRUTH.name, UV, optimizer=optimizer, **options)
    assert (found.status, found.on_bound) == ("on_bound", ("tail.alpha",))
    assert found.parameters == pytest.approx(wc.fit(TRUTH.name, UV, **options).parameters, rel=2e-3)


def test_the_steps_are_its_own():
    with pytest.warns(wc.WcjaxWarning, match="still to gain"):
        stuck = wc.fit(wc.Gumbel(5.0), UV, optimizer=optax.sgd(0.0), steps=3)
    assert (stuck.status, stuck.parameters["alpha"]) == ("not_converged", pytest.approx(5))


def test_something_else_is_refused():
    with pytest.raises(wc.InputError, match="optax transformation"):
        wc.fit("gumbel", UV, optimizer=optax.adam)
