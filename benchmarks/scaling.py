"""Time and memory as n grows, and as n keeps changing."""

import resource
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

import wcjax as wc
from benchmarks.support import print_table, seconds, simulation_models
from tests.support import CountCompilations


def varying_sizes(name: str, pool: np.ndarray) -> Iterator[list[Any]]:
    generator = np.random.default_rng(0)
    with CountCompilations() as compilations:
        for done in range(1, 501):
            rows = generator.choice(len(pool), generator.integers(500, 1501), replace=False)
            wc.fit(name, pool[rows])
            if done in (1, 10, 100, 300, 500):
                yield [done, compilations.count, psutil.Process().memory_info().rss / 1e6]


def growing_sizes(model: wc.WeightedCopula) -> Iterator[list[Any]]:
    for n in (10_000, 100_000, 1_000_000):
        uv, found = np.asarray(model.sample(0, n)), []
        _, time = (seconds(lambda: found.append(wc.fit(model.name, uv))) for _ in range(2))  # noqa: B023
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )
        error = abs(found[0].log_likelihood - np.asarray(found[0].copula.logpdf(uv)).sum())
        yield [f"{n:,}", time, 1e6 * time / n, peak / 1e6, error]


def main() -> None:
    model = simulation_models()[0]
    pool = np.asarray(model.sample(1, 50_000))
    print_table(
        ["Refits, n from 500 to 1500", "Compilations", "Memory, MB"],
        varying_sizes(model.name, pool),
    )
    print_table(
        ["n", "s", "µs a row", "Peak memory, MB", "Log-likelihood error"], growing_sizes(model)
    )


if __name__ == "__main__":
    main()
