"""1000 bootstrap refits against one steady-state fit, and looping against vmap."""

import jax
import numpy as np

import wcjax as wc

from .support import CASE_STUDY_MODEL, case_study, print_table, seconds, simulation_models, steady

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
    rows, found = [], []
    for method in ("loop", "vmap"):
        first, second = (
            seconds(lambda m=method: found.append(wc.fit_many(model, samples, method=m)))
            for _ in range(2)
        )
        gap = max(
            abs(a.log_likelihood - b.log_likelihood)
            for a, b in zip(found[0], found[-1], strict=True)
        )
        rows.append([method, first, 1e3 * second / len(samples), gap])
    print_table(
        [
            f"{len(samples)} fits on {jax.default_backend()}",
            "First call, s",
            "Then, ms a fit",
            "Log-likelihood gap",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
