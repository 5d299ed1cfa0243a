"""Time and peak memory of `read_table`, as ratios to `pandas.read_csv` on the same file."""

import functools
import tempfile
import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from wcjax import read_table

SIZES = (1_000, 100_000, 1_000_000)
COMMAS = {"sep": ";", "decimal": ","}
# For each file: the options that pandas writes and reads it with, and any footer.
FILES = {
    "clean CSV": ({}, ""),
    "decimal commas": (COMMAS, ""),
    "decimal commas, dotted dates, a footer": (
        {**COMMAS, "date_format": "%d.%m.%Y %H:%M"},
        "Source: a simulation\n",
    ),
}


def sample_table(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "time": pd.date_range("1900-01-01", periods=rows, freq="h"),
            "height": rng.gamma(2, 1, rows).round(4),
            "period": rng.gamma(9, 1, rows).round(4),
        }
    )


def measure(read: Callable[[], object]) -> tuple[float, int]:
    """The best of three times in seconds, and the peak bytes that Python and NumPy allocate."""
    seconds = min(timeit.repeat(read, number=1, repeat=3))
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main() -> None:
    print("| File | Rows | Time (ms) | Time / read_csv | Peak / file size | Peak / read_csv |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, (dialect, footer) in FILES.items():
            for rows in SIZES:
                path.write_text(sample_table(rows).to_csv(index=False, **dialect) + footer)
                seconds, peak = measure(functools.partial(read_table, path))
                base_seconds, base_peak = measure(
                    functools.partial(
                        pd.read_csv, path, parse_dates=["time"], nrows=rows, **dialect
                    )
                )
                print(
                    f"| {name} | {rows:,} | {1e3 * seconds:,.0f} | {seconds / base_seconds:.1f} "
                    f"| {peak / path.stat().st_size:.1f} | {peak / base_peak:.1f} |"
                )


if __name__ == "__main__":
    main()
