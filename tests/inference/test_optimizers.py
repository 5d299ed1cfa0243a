import numpy as np
import optax
import pytest

import wcjax as wc
from wcjax._inference.optimise.loss import Box
from wcjax._inference.optimise.trust_region import trust_region
from wcjax._runtime import cache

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


ADAM = optax.adam(0.05)
OF_EACH_KIND = {
    "lookahead": optax.lookahead(ADAM, 3, 0.5),
    "lookahead in a chain": optax.chain(optax.clip(1.0), optax.lookahead(ADAM, 3, 0.5)),
    "sophia": optax.contrib.sophia(0.01),
    "sam": optax.contrib.sam(ADAM, optax.sgd(0.01)),
    "opaque sam": optax.contrib.sam(ADAM, optax.sgd(0.01), opaque_mode=True),
    "momo": optax.contrib.momo(lower_bound=-1.0),
    "random": optax.noisy_sgd(1.0, eta=1e-12, key=0),
    "multi-step": optax.MultiSteps(ADAM, 2),
    "backtracking": optax.chain(
        optax.sgd(1.0), optax.scale_by_backtracking_linesearch(15, store_grad=True)
    ),
    "trust region": trust_region(),
}


@pytest.mark.parametrize("kind", OF_EACH_KIND)
def test_each_kind_of_optimiser_reaches_the_peak(kind):
    found = wc.fit(wc.Gumbel(4.0), UV, optimizer=OF_EACH_KIND[kind])
    assert found.status == "converged"
    assert found.log_likelihood == pytest.approx(wc.fit("gumbel", UV).log_likelihood, abs=1e-4)


@pytest.mark.parametrize("name", ["gumbel", "student_t"])
def test_one_that_needs_each_rows_gradient_is_told_why_not(name):
    private = optax.contrib.dpsgd(0.1, 1.0, 0.1, 0)
    with pytest.raises(wc.InputError, match="not one for each row"):
        wc.fit(name, UV, optimizer=private)
    with pytest.raises(wc.InputError, match=r"^This optimizer"):
        wc.select(UV, [name], optimizer=private)


def test_one_that_diverges_keeps_its_best_point():
    with pytest.warns(wc.WcjaxWarning, match="still to gain"):
        found = wc.fit(wc.Gumbel(5.0), UV, optimizer=optax.scale(np.nan))
    assert (found.parameters["alpha"], found.evaluations) == (pytest.approx(5), 1)


@pytest.mark.parametrize("optimizer", [ADAM, optax.lbfgs()], ids=["adam", "lbfgs"])
def test_a_batch_gives_what_single_fits_give(optimizer):
    datasets = [UV[:300], UV[300:], UV]
    for uv, found in zip(datasets, wc.fit_many("joe", datasets, optimizer=optimizer), strict=True):
        alone = wc.fit("joe", uv, optimizer=optimizer)
        assert found.status == "converged"
        assert (found.parameters, found.evaluations) == (alone.parameters, alone.evaluations)


@pytest.mark.parametrize("criterion", ["aic", "cv"])
def test_a_search_takes_an_optimiser(criterion):
    options = {"criterion": criterion, "progress": False}
    usual = wc.select(UV, ["gumbel", "frank"], **options)
    found = wc.select(UV, ["gumbel", "frank"], optimizer=ADAM, **options)
    for ours, theirs in zip(usual, found, strict=True):
        assert theirs.parameters == wc.fit(ours.model, UV, optimizer=ADAM).parameters
        assert theirs.held_out == pytest.approx(ours.held_out, abs=0.05)


def test_batches_and_searches_keep_to_the_steps():
    options = {"optimizer": optax.sgd(1e-3), "steps": 3}
    with pytest.warns(wc.WcjaxWarning, match="still to gain"):
        fits = [
            *wc.fit_many(wc.Gumbel(5.0), [UV], **options),
            *wc.select(UV, [wc.Gumbel(5.0)], progress=False, **options),
        ]
    assert [(fit.status, fit.evaluations) for fit in fits] == [("not_converged", 4)] * 2


def test_a_spline_takes_a_line_search():
    usual, found = wc.fit("spline", UV[:300]), wc.fit("spline", UV[:300], optimizer=optax.lbfgs())
    assert (found.status, found.penalty) == ("converged", usual.penalty)
    assert found.log_likelihood == pytest.approx(usual.log_likelihood, abs=0.05)


def test_an_optimisers_programs_are_never_stored(monkeypatch):
    wc.fit("gumbel", UV, optimizer=ADAM)
    looked_up = []
    monkeypatch.setattr(cache, "entry_for", looked_up.append)
    wc.fit("gumbel", UV, optimizer=optax.rmsprop(0.01))
    wc.fit("gumbel", UV, optimizer=optax.lbfgs())
    assert not looked_up


def test_the_trust_region_works_in_a_plain_optax_loop():
    optimizer, links = trust_region(), np.zeros(2)
    assert isinstance(optimizer, optax.GradientTransformationExtraArgs)
    state, bounds = optimizer.init(links), Box(np.full(2, -2.0), np.full(2, 2.0))
    for _ in range(5):
        gradient = links - np.array([3.0, -1.0])
        extras = {"value": gradient @ gradient / 2, "information": np.eye(2), "bounds": bounds}
        moves, state = optimizer.update(gradient, state, links, **extras)
        links = optax.apply_updates(links, moves)
    np.testing.assert_allclose(links, [2, -1], atol=1e-8)
