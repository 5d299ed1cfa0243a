"""Run benchmarks, each in a new process so that none inherits another's compiled programs."""

import argparse
import importlib.metadata
import os
import platform
import subprocess
import sys

import jax

from benchmarks.support import DATA_VARIABLE

SPEED = (
    "accuracy",
    "fits",
    "process",
    "search",
    "batches",
    "scaling",
    "sampling",
    "extensions",
    "splines",
    "ties",
    "studies",
    "reading",
)
STATISTICS = (
    "calibration",
    "coverage",
    "recovery",
    "blackpool",
    "held_out",
    "misfit",
    "recorded",
    "episodes",
    "exposure",
    "seasons",
    "tails",
    "levels",
    "covariates",
    "intervals",
    "bands",
    "buoy",
    "vines",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        help=f"any of {', '.join(SPEED)} (the default) and {', '.join(STATISTICS)}",
    )
    parser.add_argument(
        "--data",
        help="a CSV whose last two columns replace the simulated 640-row case study; "
        "for blackpool, the paper's data; for held_out, buoy and vines, a folder of records; "
        "for levels, a file of stations",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*SPEED, *STATISTICS}:
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")
    if arguments.data:
        os.environ[DATA_VARIABLE] = os.path.abspath(arguments.data)
    print(
        f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"JAX {importlib.metadata.version('jax')} on {jax.devices()}"
    )
    for name in arguments.names or SPEED:
        print(f"\n## {name}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)


if __name__ == "__main__":
    main()
