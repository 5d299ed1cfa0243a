"""The cost of a spline blend, with its penalty chosen, in default fits of a parametric blend."""

import functools

import numpy as np

import wcjax as wc
from benchmarks.support import print_table, simulation_models, steady


def steep_edge(n: int) -> np.ndarray:
    """One variable sets a floor under the other, which no parametric blend can follow."""
    first, second = np.random.default_rng(0).gamma(2, size=(2, n))
    return wc.pseudo_observations(np.column_stack([first, np.sqrt(first) + second / 2]))


def main() -> None:
    blend, rows = simulation_models()[0], []
    for name, draw in (
        (blend.name, lambda n: wc.pseudo_observations(blend.sample(0, n))),
        ("a steep edge", steep_edge),
    ):
        small, large = draw(3000), draw(80_000)
        spline = functools.partial(wc.fit, "gumbel+spline:power")
        parametric, *splines = steady(
            functools.partial(wc.fit, blend.name, small),
            functools.partial(spline, small),
            functools.partial(spline, large),
            rounds=3,
        )
        rows.append([name, splines[0], splines[0] / parametric, splines[1] / splines[0]])
    print_table(["Data", "n = 3000, s", "× a parametric blend", "n = 80,000, × n = 3000"], rows)


if __name__ == "__main__":
    main()
