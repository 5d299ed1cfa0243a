"""Steady-state fits at n = 1000: against both baselines, optax's L-BFGS and pyvinecopulib."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import optax
import pyvinecopulib as pv

import wcjax as wc
from benchmarks.baselines import numpy_grid, paper_method
from benchmarks.support import family_names, print_table, seconds, simulation_models, steady
from wcjax._copulas.parameters import with_values
from wcjax._inference.likelihood.constant import ConstantLikelihood, Resolution
from wcjax._inference.likelihood.launches import trial_at
from wcjax._inference.likelihood.parameter_vector import from_links
from wcjax._inference.problem import make_problem

STARTS = ([1.5, 1.5, 1.5], [0.4, 1.5, 1.5])
SEEDS = range(5)
LANES = 8


def against_baselines(model: wc.WeightedCopula, start: list[float]) -> Iterator[list[Any]]:
    """Mean times over five samples (A: the first), and errors in the maximised log-likelihood."""
    samples = [np.asarray(model.sample(seed, 1000)) for seed in SEEDS]
    names, copula = family_names(model), with_values(model, list(np.array(start)))

    def ours(uv: np.ndarray, **options: Any) -> tuple[Any, float, int]:
        result = wc.fit(copula, uv, **options)
        return list(result.parameters.values()), result.log_likelihood, result.evaluations

    def error(found: tuple[Any, float, int], uv: np.ndarray) -> float:
        # `logpdf` is within 1e-9 of the reference values for these models.
        exact = np.asarray(with_values(model, list(np.array(found[0]))).logpdf(uv)).sum()
        return abs(found[1] - exact)

    methods = {
        "wcjax, estimates only": partial(ours, standard_errors=False),
        "wcjax, with standard errors": ours,
        "B": partial(numpy_grid.fit, *names, start=start),
    }
    times = steady(*(lambda f=f: [f(uv) for uv in samples] for f in methods.values()), rounds=7)
    times = [time / len(samples) for time in times]
    for (label, method), time in zip(methods.items(), times, strict=True):
        found = [method(uv) for uv in samples]
        evaluations = float(np.mean([count for *_, count in found]))
        yield [
            model.name,
            label,
            1e3 * time,
            time / times[0],
            evaluations,
            max(map(error, found, samples)),
        ]
    slow: list[Any] = []
    time = seconds(lambda: slow.append(paper_method.fit(*names, samples[0], start)))
    yield [model.name, "A", 1e3 * time, time / times[0], slow[0][2], error(slow[0], samples[0])]


def lbfgs_evaluations(model: wc.WeightedCopula, start: list[float]) -> list[Any]:
    """How many evaluations `optax.lbfgs` needs to come as close to the same maxima."""
    copula, solver = with_values(model, list(np.array(start))), optax.lbfgs()
    problem = make_problem(copula)

    @jax.jit
    def step(links: Any, state: Any, uv: Any) -> tuple[Any, Any]:
        def loss(links: Any) -> Any:
            return -from_links(jax.tree.structure(model), links).logpdf(uv).mean()

        value, gradient = optax.value_and_grad_from_state(loss)(links, state=state)
        updates, state = solver.update(
            gradient, state, links, value=value, grad=gradient, value_fn=loss
        )
        return optax.apply_updates(links, updates), state

    ours, theirs = [], []
    for seed in SEEDS:
        uv = np.asarray(model.sample(seed, 1000))
        result = wc.fit(copula, uv)
        peak = np.asarray(result.copula.logpdf(uv)).sum()
        links, state, count = problem.given_start, solver.init(problem.given_start), 1
        while count < 200 and peak + 1000 * optax.tree.get(state, "value") > 1e-6:
            links, state = step(links, state, uv)
            count += int(optax.tree.get(state, "num_linesearch_steps"))
        ours.append(result.evaluations)
        theirs.append(count)
    return [model.name, float(np.mean(ours)), float(np.mean(theirs))]


def slow_families(uv: np.ndarray) -> Iterator[list[Any]]:
    models = [
        simulation_models()[0],
        wc.WeightedCopula(wc.StudentT(0.72, 4.98), wc.Clayton(1.0), wc.PowerWeight(0.8)),
        wc.WeightedCopula(wc.ColesTawn(0.33, 4.8), wc.Clayton(1.0), wc.PowerWeight(0.8)),
    ]

    def one_launch(model: wc.WeightedCopula) -> Any:
        problem = make_problem(model)
        likelihood = ConstantLikelihood(problem.layout, [uv])
        trial = trial_at([problem.given_start] * LANES, likelihood.width.lanes)
        return partial(likelihood.bind([0] * LANES, Resolution(grid=1)), trial)

    calls = list(map(one_launch, models))
    times = steady(*calls, rounds=20, repeats=20)
    for model, call, time in zip(models, calls, times, strict=True):
        error = abs(float(call()[0, 0, 0]) - np.asarray(model.logpdf(uv)).sum())
        yield [model.name, 1e3 * time / LANES, time / times[0], error]


def single_copulas(uv: np.ndarray, many: list[np.ndarray]) -> Iterator[list[Any]]:
    for family in ("gaussian", "student", "frank", "clayton", "joe", "gumbel"):
        name = family.replace("student", "student_t")
        other = pv.Bicop(family=getattr(pv.BicopFamily, family))
        batches = steady(partial(wc.fit_many, name, many), partial(fit_each, other, many), rounds=5)
        alone = steady(partial(wc.fit, name, uv), partial(other.fit, uv), repeats=20)
        gap = wc.fit(name, uv).log_likelihood - other.loglik(uv)
        yield [name, *(1e3 * time for time in (*alone, *batches)), gap]


def fit_each(copula: pv.Bicop, datasets: list[np.ndarray]) -> None:
    for uv in datasets:
        copula.fit(uv)


def main() -> None:
    cases = list(zip(simulation_models(), STARTS, strict=True))
    print_table(
        ["Model", "Method", "ms", "× wcjax", "Evaluations", "Log-likelihood error"],
        (row for case in cases for row in against_baselines(*case)),
    )
    uv = np.asarray(cases[0][0].sample(0, 1000))
    print_table(
        ["Value and gradient, 48 nodes", "ms", "× Gumbel + Clayton", "Log-likelihood error"],
        slow_families(uv),
    )
    print_table(
        [
            "Single copula",
            "wcjax ms",
            "pyvinecopulib ms",
            "100 data sets: wcjax ms",
            "pyvinecopulib ms",
            "wcjax's log-likelihood less theirs",
        ],
        single_copulas(uv, [np.asarray(cases[0][0].sample(seed, 1000)) for seed in range(100)]),
    )
    print_table(["Evaluations", "wcjax", "optax.lbfgs"], [lbfgs_evaluations(*cases[0])])


if __name__ == "__main__":
    main()
