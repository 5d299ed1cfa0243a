"""All 200 blends as a whole process, against baseline B from the same starts on a sample."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np

import wcjax as wc
from benchmarks.baselines import numpy_grid
from benchmarks.process import fit_command, timed_process
from benchmarks.support import case_study, print_table
from wcjax._copulas.names import PAPER_FAMILIES, PAPER_WEIGHTS
from wcjax._inference.problem import make_problem


def baseline_sample(uv: np.ndarray) -> dict[str, tuple[float, float]]:
    """Time and log-likelihood of 20 blends, with each family twice as tail and twice as body."""
    results = {}
    for shift, weight in zip((3, 6), PAPER_WEIGHTS, strict=True):
        for i, tail in enumerate(PAPER_FAMILIES):
            body = PAPER_FAMILIES[i - shift]
            problem = make_problem(f"{tail}+{body}:{weight}")
            starts = [list(problem.values(links).values()) for links in problem.starts(uv)]
            begun = time.perf_counter()
            best = max(numpy_grid.fit(tail, body, weight, uv, start)[1] for start in starts)
            results[problem.copula.name] = time.perf_counter() - begun, best
    return results


def main() -> None:
    baseline = baseline_sample(wc.pseudo_observations(case_study()))
    projected = 200 * float(np.mean([time for time, _ in baseline.values()]))
    with tempfile.TemporaryDirectory() as name:
        command = fit_command(Path(name), "--all", "--ties=midrank")
        (cold, output), (warm, _) = (timed_process(command, Path(name) / "cache") for _ in range(2))
    print_table(
        ["Search", "s", "B ÷ this"],
        [
            [f"B, projected from {len(baseline)} blends", projected, 1.0],
            ["wcjax fit --all, empty cache", cold, projected / cold],
            ["wcjax fit --all, warm cache", warm, projected / warm],
        ],
    )
    fits = {fit["model"]: fit for fit in json.loads(output)["fits"]}
    gaps = [fits[model]["log_likelihood"] - value for model, (_, value) in baseline.items()]
    unfinished = sum(fit["status"] in ("failed", "not_converged") for fit in fits.values())
    print(f"wcjax's log-likelihood less B's: {min(gaps):.1e} to {max(gaps):.1e}")
    print(f"Failed or not converged: {unfinished} of {len(fits)}")


if __name__ == "__main__":
    main()
