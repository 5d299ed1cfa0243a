"""Far-tail intervals, the search and the test of fit, on samples from known models.

Each sample's outcome is added to a file as it ends, so a stopped run carries on where it was.
"""

import argparse
import json
import math
import multiprocessing
import os
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import wcjax as wc
from benchmarks.support import autoregressive_sample, percent, print_table

LEVELS, REPLICATES, LAG_ONE = (0.99, 0.999, 0.9999), 99, 0.6
BLEND = wc.WeightedCopula(wc.HuslerReiss(1.5), wc.Gaussian(0.6), wc.PowerWeight(3.0))
WAYS = ("given", "searched")


class Cell(NamedTuple):
    copula: Any
    shape: float  # Of both GPD margins.
    n: int
    is_serial: bool

    @property
    def label(self) -> str:
        rows = f"AR(1) {LAG_ONE}" if self.is_serial else "independent"
        return f"{self.copula.name}, shape {self.shape:g}, {self.n} rows, {rows}"

    def sample(self, seed: int) -> np.ndarray:
        uv = autoregressive_sample(self.copula, LAG_ONE * self.is_serial, self.n, seed)
        return stats.genpareto.ppf(uv, self.shape)


CELLS = [
    Cell(wc.Gaussian(0.6), 0.0, 1000, False),
    Cell(wc.Gaussian(0.6), 0.25, 1000, True),
    Cell(BLEND, -0.2, 1000, False),
    Cell(wc.Gumbel(2.0), 0.0, 5000, True),
]


def trial(task: tuple[int, int, bool]) -> dict[str, Any]:
    """Unless it is whole, only the test of fit: that is cheap, and a size needs many samples."""
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    (number, seed, is_whole), quiet = task, {"progress": False}
    cell = CELLS[number]
    given = wc.fit_joint(rows := cell.sample(1000 * number + seed), cell.copula.name)
    test = wc.goodness_of_fit(given, replicates=19, seed=seed, **quiet)
    found = {"cell": number, "seed": seed, "rejects": test.p_value <= 0.05}
    if not is_whole:
        return found
    events = [f"x>{x} and y>{x}" for x in stats.genpareto.ppf(LEVELS, cell.shape)]
    for way, joint in zip(WAYS, (given, wc.fit_joint(rows, **quiet)), strict=True):
        refits = wc.bootstrap(joint, replicates=REPLICATES, seed=seed, **quiet)
        found[way] = [refits.probability(event) for event in events]
    found |= {"winner": joint.fit.model, "dependent": bool(joint.copula.chi_limit() > 0)}
    if seed % 5 == 0:  # Both have been compiled by now.
        found["seconds"] = []
        for reselect in (True, False):
            start = time.process_time()
            wc.bootstrap(joint, replicates=REPLICATES, seed=seed, reselect=reselect, **quiet)
            found["seconds"].append(time.process_time() - start)
    return found


def take_a_core(turns: Any) -> None:
    """Workers that each spread over all the cores would lose time to one another."""
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[turns.get() % len(cores)]})


def report(trials: list[dict[str, Any]]) -> list[str]:
    """Print the tables, and return the targets that were missed."""
    tests = {cell: [t for t in trials if t["cell"] == i] for i, cell in enumerate(CELLS)}
    by_cell = {cell: [t for t in own if "winner" in t] for cell, own in tests.items()}
    missed, rows, choices = [], [], []
    for way in WAYS:
        every = []
        for cell, own in by_cell.items():
            truths = np.asarray(cell.copula.sf(np.column_stack([LEVELS, LEVELS])))
            _, lower, upper = np.array([t[way] for t in own]).transpose(2, 0, 1)
            every.append(covers := (lower <= truths) & (truths <= upper))
            limit = float(np.median(upper[:, -1]) * cell.n / 3.69)
            rows.append([way, cell.label, *map(percent, covers.T), limit, int((upper == 0).sum())])
            if covers.mean(axis=0).min() < 0.85 or (upper == 0).any() or limit >= 1:
                missed.append(f"intervals, {way}: {cell.label}")
        rows.append([way, "All", *map(percent, np.vstack(every).T), "", ""])
        missed += [f"mean coverage, {way}"] * bool(np.vstack(every).mean(axis=0).min() < 0.9)
    header = ["Model", "Truth", *(f"Covers at {r}, %" for r in LEVELS)]
    print_table([*header, "Median upper limit at 0.9999 ÷ (3.69/n)", "[0, 0]"], rows)
    for cell, own in by_cell.items():
        blends, dependent = np.array([["+" in t["winner"], t["dependent"]] for t in own]).T
        rejects = np.array([t["rejects"] for t in tests[cell]])
        ratios = np.divide(*np.transpose([t["seconds"] for t in own if "seconds" in t]))
        shares = map(percent, (blends, dependent, rejects))
        choices.append([cell.label, len(own), *shares, np.median(ratios), ratios.max()])
        faults = {
            "blends": cell.copula.name == "gaussian" and blends.mean() > 0.15,
            "tail class": cell.copula is BLEND and dependent.mean() < 0.75,
            "size": abs(rejects.mean() - 0.05) > 2 * math.sqrt(0.05 * 0.95 / len(rejects)),
            "cost": np.median(ratios) > 3,
        }
        missed += [f"{name}: {cell.label}" for name, is_out in faults.items() if is_out]
    header = ["Truth", "Samples", "A blend wins, %", "χ > 0 wins, %", "The test rejects, %"]
    print_table([*header, "Cost of choosing again: median", "Largest"], choices)
    return missed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100, help="in each cell")
    parser.add_argument("--tests", type=int, default=400, help="samples for each size")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--file", type=Path, default=Path("build/intervals.jsonl"))
    options = parser.parse_args()
    options.file.parent.mkdir(parents=True, exist_ok=True)
    options.file.touch()
    # A last line that was cut short has no line end.
    lines = options.file.read_text().split("\n")[:-1]
    options.file.write_text("".join(line + "\n" for line in lines))
    done = {(own["cell"], own["seed"]): own for own in map(json.loads, lines)}
    tasks = [
        (number, options.first_seed + i, i < options.samples)
        for i in range(max(options.samples, options.tests))
        for number in range(len(CELLS))
    ]
    left = [
        own for own in tasks if ("winner" if own[2] else "rejects") not in done.get(own[:2], {})
    ]
    context = multiprocessing.get_context("spawn")
    turns = context.Queue()
    for turn in range(options.workers):
        turns.put(turn)
    with context.Pool(options.workers, take_a_core, [turns]) as pool, options.file.open("a") as out:
        for found in pool.imap_unordered(trial, left):
            done[found["cell"], found["seed"]] = found
            print(json.dumps(found), file=out, flush=True)
    if missed := report([done[task[:2]] for task in tasks]):
        raise SystemExit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
