"""The cases of `versus`, timed on request. They use public names only, so any release runs them."""

import dataclasses
import itertools
import json
import os
import resource
import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import stats

import wcjax as wc
from benchmarks.support import (
    CASE_STUDY_MODEL,
    DATA_VARIABLE,
    case_study,
    seconds,
    simulation_models,
)

Run = Callable[[], Any]

_QUESTIONS = 5


def default_fits(index: int) -> Run:
    model = simulation_models()[index]
    samples = [np.asarray(model.sample(seed, 1000)) for seed in range(10)]
    return lambda: [wc.fit(model.name, uv).log_likelihood for uv in samples]


def joint_model() -> wc.JointModel:
    return wc.fit_joint(case_study(), CASE_STUDY_MODEL)


def refits(joint: wc.JointModel) -> wc.Bootstrap:
    return wc.bootstrap(joint, replicates=500, block_length=14, progress=False)


def bootstrap() -> Run:
    joint = joint_model()
    return lambda: list(refits(joint).parameters.median())


def search(models: str | None) -> Run:
    uv = wc.pseudo_observations(case_study())
    return lambda: wc.select(uv, models, progress=False).best.log_likelihood


def on_new_models(question: Callable[[wc.JointModel], Any]) -> Run:
    """Each call gets a model that it has not seen, so that nothing is remembered."""
    joint, calls = joint_model(), itertools.count(1)
    start = wc.WeightedCopula(wc.HuslerReiss(1.38), wc.Gaussian(-0.4), wc.ExponentialWeight(36.0))

    def run() -> Any:
        factor = 1 + next(calls) / 1000
        copula = jax.tree.map(lambda value: np.asarray(value) * factor, start)
        return question(
            dataclasses.replace(joint, fit=dataclasses.replace(joint.fit, copula=copula))
        )

    return run


def survival() -> Run:
    points = np.asarray(simulation_models()[0].sample(0, 1000))
    return on_new_models(lambda joint: joint.copula.sf(points))


def on_new_refits(question: Callable[[wc.Bootstrap, wc.JointModel], Any]) -> Run:
    """Each call is the first question to a bootstrap of 200 replicates."""
    joint = joint_model()
    fresh = [
        wc.bootstrap(joint, replicates=200, block_length=14, seed=seed, progress=False)
        for seed in range(1 + _QUESTIONS)
    ]
    return lambda: question(fresh.pop(), joint)


def interval(found: wc.Bootstrap, joint: wc.JointModel) -> Any:
    return found.probability({name: (x, None) for name, x in joint.data.quantile(0.95).items()})


def band(found: wc.Bootstrap, joint: wc.JointModel) -> Any:
    return [edge.to_numpy()[10:-10] for edge in found.return_curve(1000)]


def seasonal_bootstrap() -> Run:
    """On the case study if it has dates, and otherwise on 20 simulated years of days."""
    if os.environ.get(DATA_VARIABLE):
        frame = pd.read_csv(os.environ[DATA_VARIABLE])
    else:
        days = pd.date_range("2000", "2019-12-31")
        season = np.exp(0.3 * np.cos(2 * np.pi * np.asarray(days.day_of_year) / 365))
        values = stats.gamma.ppf(simulation_models()[0].sample(0, len(days)), 3)
        frame = pd.DataFrame(values * season[:, None], days, ["a", "b"])
    joint = wc.fit_joint(frame, "gumbel+gaussian:power", season=True)

    def spread_of_the_copula() -> list[float]:
        # Releases differ in the parameters of their tails, so only the copula's are compared.
        parameters = wc.bootstrap(joint, replicates=200, progress=False).parameters
        return list(parameters.iloc[:, :3].std())

    return spread_of_the_copula


def conditionals(is_inverse: bool) -> Run:
    u, v = np.random.default_rng(0).random((2, 10_000))

    def question(joint: wc.JointModel) -> Any:
        copula = joint.copula
        return copula.conditional_ppf(v, u) if is_inverse else copula.conditional_cdf(np.c_[u, v])

    return on_new_models(question)


def million_rows() -> Run:
    model = simulation_models()[0]
    uv = np.asarray(model.sample(0, 1_000_000))
    return lambda: wc.fit(model.name, uv).log_likelihood


def varying_sizes() -> Run:
    model = simulation_models()[0]
    pool, sizes = (
        np.asarray(model.sample(1, 50_000)),
        np.random.default_rng(0).integers(500, 1501, 500),
    )
    return lambda: [wc.fit(model.name, pool[90 * i :][:n]).aic for i, n in enumerate(sizes)]


# Each case's set-up, and how many times it is timed.
CASES: dict[str, tuple[Callable[[], Run], int]] = {
    "fit-1": (lambda: default_fits(0), 15),
    "fit-2": (lambda: default_fits(1), 15),
    "bootstrap": (bootstrap, 5),
    "search": (lambda: search(None), 7),
    "search-all": (lambda: search("all"), 3),
    "sf": (survival, 1),
    "curve": (lambda: on_new_models(lambda joint: joint.return_curve(1000)), 3),
    "chi": (lambda: on_new_models(lambda joint: joint.copula.chi(np.linspace(0.5, 0.999, 50))), 3),
    "conditional-cdf": (lambda: conditionals(False), 3),
    "conditional-ppf": (lambda: conditionals(True), 3),
    "probability": (lambda: on_new_refits(interval), _QUESTIONS),
    "band": (lambda: on_new_refits(band), _QUESTIONS),
    "seasonal": (seasonal_bootstrap, 3),
    "million": (million_rows, 3),
    "sizes": (varying_sizes, 1),
}


def serve(name: str) -> None:
    """For each line of input, print the seconds, the peak memory in MB, and the answer."""
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    wc.enable_cache()
    run, answers = CASES[name][0](), []
    for _ in sys.stdin:
        time = seconds(lambda: answers.append(np.ravel(run()).tolist()))
        unit = 1e-6 if sys.platform == "darwin" else 1.024e-3
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
        print(json.dumps([time, peak, answers.pop()]), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
