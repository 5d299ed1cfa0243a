"""A million draws from a blend, against as many from its slower component."""

from functools import partial

import numpy as np
from scipy import stats

import wcjax as wc
from benchmarks.support import print_table, simulation_models, steady

DRAWS = 1_000_000


def row(blend: wc.WeightedCopula) -> list:
    calls = (partial(copula.sample, 0, DRAWS) for copula in (blend, blend.tail, blend.body))
    own, *parts = steady(*calls, rounds=3)
    tau = stats.kendalltau(*np.asarray(blend.sample(0, DRAWS)).T).statistic
    return [blend.name, own, max(parts), own / max(parts), abs(tau - float(blend.kendall_tau()))]


def main() -> None:
    # The last has the two quickest components, so the blend's own work weighs most.
    quickest = wc.WeightedCopula(wc.Clayton(2.0), wc.Gaussian(-0.4), wc.ExponentialWeight(3.0))
    print_table(
        ["Blend", "s", "Slower component, s", "Ratio", "Error of the sample's τ"],
        map(row, [*simulation_models(), quickest]),
    )


if __name__ == "__main__":
    main()
