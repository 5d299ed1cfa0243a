"""The cost of taking ties as intervals, in the default search.

The record is that of `--data`, or else a simulated one in steps of 0.1 with many zeros.
"""

import functools
import os
import warnings

import numpy as np
from scipy import stats

import wcjax as wc
from benchmarks.support import DATA_VARIABLE, case_study, print_table, simulation_models, steady


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    rows = stats.gumbel_r.ppf(simulation_models()[0].sample(0, 3000), [10, 0], [3, 4])
    record = case_study() if os.environ.get(DATA_VARIABLE) else np.maximum(rows, 0).round(1)
    search = functools.partial(wc.fit_joint, record, progress=False)
    midrank, interval = steady(functools.partial(search, ties="midrank"), search, rounds=2)
    print_table(
        ["Rows", "Midranks, s", "Intervals, s", "Ratio"],
        [[len(record), midrank, interval, interval / midrank]],
    )


if __name__ == "__main__":
    main()
