"""1000 bootstrap refits against one steady-state fit, and the traffic that a GPU would see."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import wcjax as wc
from benchmarks.support import (
    CASE_STUDY_MODEL,
    case_study,
    print_table,
    seconds,
    simulation_models,
    steady,
)
from tests.support import Launches, at_gpu_width

REPLICATES = 1000


def main() -> None:
    frame = case_study()
    joint = wc.fit_joint(frame, CASE_STUDY_MODEL)
    uv = wc.pseudo_observations(frame)
    near = wc.WeightedCopula(wc.HuslerReiss(1.0), wc.Gaussian(-0.2), wc.ExponentialWeight(10.0))
    default, one_start = steady(
        lambda: wc.fit(CASE_STUDY_MODEL, uv), lambda: wc.fit(near, uv), rounds=30
    )
    each = (
        seconds(lambda: wc.bootstrap(joint, replicates=REPLICATES, block_length=14, progress=False))
        / REPLICATES
    )
    print_table(
        ["Case study", "ms a fit", "A refit ÷ this"],
        [
            [f"{REPLICATES} bootstrap refits, margins included", 1e3 * each, 1.0],
            ["wc.fit, default starts", 1e3 * default, each / default],
            ["wc.fit, one start", 1e3 * one_start, each / one_start],
        ],
    )

    model = simulation_models()[0]
    samples = [np.asarray(model.sample(seed, 1000)) for seed in range(256)]
    (each,) = steady(lambda: wc.fit_many(model, samples), rounds=5)
    print(f"fit_many from one start: {1e3 * each / len(samples):.2f} ms a fit\n")
    print_table(["At a GPU's width", "Data sets", "Launches", "Blocking reads"], gpu_traffic())


def gpu_traffic() -> Iterator[list[Any]]:
    """The worst of a few default fits, and 64 together. Counting needs no GPU."""

    def count(fit: Callable[[], Any]) -> tuple[int, int]:
        with Launches() as launches:
            fit()
        return launches.count, launches.reads

    with at_gpu_width():
        for model in simulation_models():
            samples = [np.asarray(model.sample(seed, 1000)) for seed in range(64)]
            wc.fit(model.name, samples[0])
            alone = [count(partial(wc.fit, model.name, uv)) for uv in samples[:10]]
            yield [model.name, 1, *np.max(alone, axis=0)]
            yield [model.name, 64, *count(partial(wc.fit_many, model.name, samples))]


if __name__ == "__main__":
    main()
