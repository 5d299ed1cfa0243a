"""A study's results, read from its folder when they are first asked for."""

import functools
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from .._copulas.names import name_among
from .._errors import InputError, warn
from .._printing import Summarised, Summary
from . import summaries
from .specification import require_known
from .store import Store

if TYPE_CHECKING:
    import pandas as pd

_TYPES = {
    **dict.fromkeys(("scenario", "model", "status", "message"), "str"),
    **dict.fromkeys(("n", "replicate", "seed"), "int64"),
    "collapsed": "bool",
}


def load_study(folder: str | os.PathLike[str]) -> "StudyResults":
    """Open a results folder, finished or not, from this or any earlier release."""
    return StudyResults(Store.open(Path(folder).expanduser().absolute()))


class StudyResults(Summarised):
    """The fits in a results folder, and their summaries. From `run_study` or `load_study`.

    Fits that failed or did not converge are in `table` and `estimates`. `summary` and `wins` count
    them and leave them out. They also count the collapsed fits, which they keep.
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    @property
    def environments(self) -> list[dict[str, str]]:
        """Each combination of library versions and device that has fitted part of the study."""
        return self._store.environments()

    @property
    def missing(self) -> int:
        """The number of fits that the folder does not hold in sound form just now."""
        return sum(chunk.fits - len(self._store.read(chunk)[0]) for chunk in self._store.chunks())

    @property
    def table(self) -> "pd.DataFrame":
        """One row a fit, in the order of scenario, sample size, replicate and model."""
        return self._table.copy()

    @property
    def estimates(self) -> "pd.DataFrame":
        """The table in long form: a row for each parameter and measure of a fit, with its truth."""
        return summaries.in_long_form(self._table, self._store.record["quantities"])

    def summary(self) -> "pd.DataFrame":
        """Bias, RMSE and the coverage of 95% intervals, each with its Monte Carlo error."""
        return summaries.performance(self.estimates)

    def wins(
        self, *, criterion: Literal["aic", "bic"] = "aic", models: Sequence[str] | None = None
    ) -> "pd.DataFrame":
        """How often each model scores best, among all those fitted or just among `models`."""
        require_known([criterion], ("aic", "bic"), "criterion")
        table = self._table
        if models is not None:
            scenarios = self._store.study["scenarios"]
            fitted = {s["name"]: {fit["name"] for fit in s["fit"]} for s in scenarios}
            known = sorted(set().union(*fitted.values()))
            if not isinstance(models, str):
                models = [name_among(model, known) for model in models]
            if isinstance(models, str) or len(set(models)) < 2:
                raise InputError(f"models must list at least two to compare; got {models!r}.")
            require_known(models, known, "model")
            if not (shared := [name for name, fits in fitted.items() if set(models) <= fits]):
                raise InputError(f"No scenario has all of {', '.join(models)} fitted to it.")
            table = table[table["model"].isin(models) & table["scenario"].isin(shared)]
        return summaries.wins(table, criterion)

    @functools.cached_property
    def _table(self) -> "pd.DataFrame":
        import pandas as pd

        store, text, expected = self._store, io.BytesIO(), 0
        text.write(store.header + b"\n")
        for chunk in store.chunks():
            text.writelines(line + b"\n" for line in store.read(chunk)[0])
            expected += chunk.fits
        text.seek(0)
        columns = store.record["columns"]
        # Python's parser, as that of older pandas can be out in the last digit.
        exact = {name: lambda cell: float(cell or "nan") for name in columns if name not in _TYPES}
        table = pd.read_csv(
            text, usecols=columns, dtype=_TYPES, converters=exact, keep_default_na=False
        ).astype(dict.fromkeys(exact, float))
        if (table["n_parameters"] % 1 == 0).all():  # Only a spline's effective number is not whole.
            table = table.astype({"n_parameters": "int64"})
        if len(table) < expected:
            warn(
                f"{store.folder} holds {len(table):,} of the study's {expected:,} fits. The rest "
                "are unfinished or damaged; run the study again to complete it."
            )
        for key in ("wcjax", "jax", "device"):
            if len(found := {str(entry.get(key)) for entry in self.environments}) > 1:
                warn(
                    f"The fits in {store.folder} come from {key} {' and '.join(sorted(found))}, "
                    "so a single run may not reproduce them exactly."
                )
        return table

    def _summary(self) -> Summary:
        table, study = self._table, self._store.study
        counts = table["status"].value_counts().items()
        heading = [
            f"{len(table):,} fits to {self._store.replicates:,} replicates, "
            f"{study['margins']} margins, seed {study['seed']}",
            ", ".join(f"{count:,} {status.replace('_', ' ')}" for status, count in counts),
        ]
        collapsed = (table["collapsed"] & ~table["status"].isin(summaries.UNUSABLE)).sum()
        remark = (
            f"In {collapsed:,} fits a component collapsed towards a diagonal, so a bound sets "
            "their estimates and scores. They are kept in the summary and in the wins."
        )
        return heading, summaries.as_text(self.summary()), [remark] if collapsed else []
