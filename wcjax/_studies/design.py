"""A simulation study: what to simulate and fit, and the data of each replicate."""

import codecs
import hashlib
import inspect
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import jax
import numpy as np

from .._copulas.names import name_among
from .._errors import InputError
from .._inference.data.pseudo_observations import pseudo_observations
from .._inference.data.samples import Uniform
from .._limits import MAX_REPLICATES, checked_count
from .._printing import Summarised, Summary
from .specification import (
    Plain,
    build_copula,
    build_problem,
    count_fits,
    full_specification,
    located,
    require_known,
)

_FILE_VERSION = 1
_MAX_FILE_BYTES = 1_000_000
_SHIPPED = Path(__file__).with_name("paper")


class Study(Summarised):
    """A simulation study, checked in full when it is made. `run_study` runs it.

    Args:
        scenarios: The true copulas. A dict with the key `truth` can add `parameters` (if the truth
            is a name), a `name`, and its own `n` and `fit`.
        replicates: The number of data sets for each scenario and sample size.
        seed: A whole number, from which every replicate's seed is derived.
        n: The sample sizes.
        fit: The models to fit to each data set, by default the true one. A dict with the key
            `model` can add a `name`, a `start`, and `starts`, `fixed` and `bounds` as in `fit`.
        margins: "known" fits the draws themselves, and "ranks" their pseudo-observations.
        summaries: What to record besides the estimates and AIC: any of "standard_errors", "tau",
            "chi", "eta" and "time".
        levels: The values of r for χ(r) and η(r). By default eight, from 0.65 to 0.99.
        chunk_size: Replicates in each task and each file. It has no effect on the results.
        description: A note that is kept with the results.
    """

    def __init__(
        self,
        scenarios: Any,
        *,
        replicates: int,
        seed: int,
        n: int | Sequence[int] | None = None,
        fit: Any = None,
        margins: Literal["known", "ranks"] = "known",
        summaries: Sequence[str] = ("estimates", "standard_errors", "aic"),
        levels: Sequence[float] | None = None,
        chunk_size: int | None = None,
        description: str = "",
    ) -> None:
        self._given = {key: value for key, value in locals().items() if key != "self"}
        self._full = full_specification(self._given)
        scenarios = self._full["scenarios"]
        self._truths = [build_copula(s["truth"], s["parameters"]) for s in scenarios]
        self._problems = [[build_problem(fit) for fit in s["fit"]] for s in scenarios]

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a TOML file, or one of the paper's studies by name, such as "paper-estimation"."""
        with located(os.fspath(path)):
            table = _read_toml(path)
            version = table.pop("version", _FILE_VERSION)
            if version != _FILE_VERSION or isinstance(version, bool):
                raise InputError(
                    f"This release reads study files of version {_FILE_VERSION}; got {version!r}. "
                    "A later version needs a newer wcjax."
                )
            return cls._from_table(table)

    @classmethod
    def _from_table(cls, table: Plain) -> "Study":
        arguments = inspect.signature(cls).parameters
        require_known(table, arguments, "key")
        for name, argument in arguments.items():
            if argument.default is argument.empty and name not in table:
                raise InputError(
                    f"The key {name} is missing. A study needs a seed, a number of replicates "
                    "and at least one [[scenarios]] table."
                )
        return cls(**table)

    def replace(self, **changes: Any) -> "Study":
        """The same study with other arguments, as in `study.replace(replicates=1000)`."""
        return self._from_table({**self._given, **changes})

    def dataset(self, scenario: str, n: int, replicate: int) -> Uniform:
        """The data behind a row of the results, to look into its fit. Replicates count from 1."""
        names = [entry["name"] for entry in self._full["scenarios"]]
        scenario = name_among(scenario, names)
        require_known([scenario], names, "scenario")
        index = names.index(scenario)
        if n not in (sizes := self._full["scenarios"][index]["n"]):
            raise InputError(f"The sample sizes of {scenario} are {sizes}; got {n!r}.")
        return self._draw(index, int(n), checked_count(replicate, "replicate", MAX_REPLICATES))

    def _seed(self, scenario: int, n: int, replicate: int) -> int:
        """Part of the results format: changing this would mix two samples in a resumed folder.

        It has at most 15 digits, which R and spreadsheets keep exactly.
        """
        entry = self._full["scenarios"][scenario]
        values = [f"{key}={(x + 0.0).hex()}" for key, x in sorted(entry["parameters"].items())]
        text = " ".join([str(self._full["seed"]), entry["truth"], *values, str(n)])
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6]) + replicate

    def _draw(self, scenario: int, n: int, replicate: int) -> Uniform:
        # JAX's settings choose the generator, offset its seed and change its stream.
        bits: Any = np.array(divmod(self._seed(scenario, n, replicate), 2**32), np.uint32)
        key = jax.random.wrap_key_data(bits, impl="threefry2x32")
        with jax.threefry_partitionable(True):
            uv = np.asarray(self._truths[scenario].sample(key, n))
        if not np.isfinite(uv).all():
            raise InputError("The true copula gave draws that are NaN. Run wc.check on it.")
        return pseudo_observations(uv) if self._full["margins"] == "ranks" else uv

    def _summary(self) -> Summary:
        full = self._full
        heading = (
            f"A study of {count_fits(full):,} fits: {full['replicates']:,} replicates, "
            f"{full['margins']} margins, seed {full['seed']}"
        )
        rows = [
            [s["name"], ", ".join(map(str, s["n"])), ", ".join(fit["name"] for fit in s["fit"])]
            for s in full["scenarios"]
        ]
        return (
            [heading, *full["description"].splitlines()],
            [["scenario", "n", "models"], *rows],
            [f"Records {', '.join(full['summaries'])}."],
        )


def fits_in(study: Study) -> int:
    return count_fits(study._full)


def _read_toml(path: str | os.PathLike[str]) -> Plain:
    shipped = {f"paper-{file.stem}": file for file in sorted(_SHIPPED.glob("*.toml"))}
    source = path if os.path.isfile(path) else shipped.get(os.fspath(path), path)
    try:
        with open(os.path.expanduser(source), "rb") as file:
            content = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{error.strerror}. Give a study file, or one of {', '.join(shipped)}."
        ) from None
    if len(content) > _MAX_FILE_BYTES:
        raise InputError(f"A study file has at most {_MAX_FILE_BYTES:,} bytes. Is this one?")
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError("This is not UTF-8 text. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid TOML: {error}.") from None
