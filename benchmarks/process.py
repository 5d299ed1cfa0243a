"""`wcjax fit` as a whole process, with an empty cache and a warm one, against importing JAX."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import wcjax as wc
from benchmarks.support import CASE_STUDY_MODEL, case_study, print_table


def timed_process(arguments: list[str], cache: Path) -> tuple[float, str]:
    environment = {**os.environ, "WCJAX_CACHE_DIR": str(cache)}
    start = time.perf_counter()
    output = subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True
    ).stdout
    return time.perf_counter() - start, output


def fit_command(folder: Path, *options: str) -> list[str]:
    """Arguments that fit the case study, which is written to `folder`."""
    case_study().to_csv(folder / "data.csv", index=False)
    return [
        "-m",
        "wcjax",
        "fit",
        str(folder / "data.csv"),
        "--criterion=aic",
        "--margins",
        "ranks",
        "--json",
        *options,
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fit = fit_command(folder, "--model", CASE_STUDY_MODEL, "--ties=midrank")
        commands = {
            "import jax": ["-c", "import jax"],
            "wcjax --help": ["-m", "wcjax", "--help"],
            "wcjax fit, empty cache": fit,
            "wcjax fit, warm cache": fit,
        }
        rounds = [[timed_process(c, folder / str(i)) for c in commands.values()] for i in range(5)]
    times = [statistics.median(time for time, _ in own) for own in zip(*rounds, strict=True)]
    print_table(
        ["Process", "s", "× import jax"],
        ([label, time, time / times[0]] for label, time in zip(commands, times, strict=True)),
    )
    cold, warm = (json.loads(output)["fits"][0] for _, output in rounds[0][2:])
    tail, body, weight = cold["parameters"].values()
    model = wc.WeightedCopula(wc.HuslerReiss(tail), wc.Gaussian(body), wc.ExponentialWeight(weight))
    exact = np.asarray(model.logpdf(wc.pseudo_observations(case_study()))).sum()
    error = abs(cold["log_likelihood"] - exact)
    print(f"Log-likelihood {cold['log_likelihood']:.4f}, error {error:.0e}")
    print(f"Warm equals cold: {warm == cold}")


if __name__ == "__main__":
    main()
