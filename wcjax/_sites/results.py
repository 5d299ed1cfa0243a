"""The models of many sites, and tables of their answers."""

import collections
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import as_floats
from .._errors import InputError, WcjaxWarning, warn
from .._joint.model import JointModel
from .._joint.parts import record_of
from .._margins.parameters import gpds_of
from .._printing import Summarised, Summary, in_a_list
from .._runtime.threads import with_progress
from .._warning_codes import code_of

_SHOWN = 10


class Sites(Summarised, Mapping[Any, JointModel]):
    """A joint model for each site that `fit_sites` could fit, as in `sites[518]`.

    Its tables have the sites as their index, so `.to_xarray()` puts them back on their grid.
    """

    def __init__(
        self,
        labels: pd.Index,
        models: dict[int, JointModel],
        failed: dict[int, str],
        progress: bool,
    ) -> None:
        self._labels, self._progress = labels, progress
        keys = labels.tolist()
        self._models = {keys[place]: model for place, model in models.items()}
        self._failed = {keys[place]: reason for place, reason in failed.items()}

    def __getitem__(self, site: Any) -> JointModel:
        if site in self._failed:
            raise KeyError(f"The site {site!r} could not be fitted. {self._failed[site]}")
        return self._models[site]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    @property
    def failed(self) -> dict[Any, str]:
        """The reason, for each site that could not be fitted."""
        return dict(self._failed)

    @property
    def warnings(self) -> pd.DataFrame:
        """A row for each warning of each site's fit, with its `code` and its `message`."""
        counts = [len(self[site].warnings) if site in self._models else 0 for site in self._labels]
        texts = [str(text) for model in self.values() for text in model.warnings]
        columns = {"code": list(map(code_of, texts)), "message": texts}
        return pd.DataFrame(columns, self._labels.repeat(counts))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each site: its `rows`, its tails, the codes of its `warnings`, any `error`."""

        def row(model: JointModel) -> dict[str, Any]:
            found: dict[str, Any] = {"rows": len(record_of(model))}
            for prefix, tail in gpds_of(list(model.margins.values())).items():
                for name in ("threshold", "shape", "scale"):
                    found[prefix + name] = float(getattr(tail, name))
            found |= {} if model.fit is None else {"model": model.fit.model}
            return found | {"warnings": " ".join(dict.fromkeys(map(code_of, model.warnings)))}

        table = self._frame({site: row(model) for site, model in self.items()})
        errors = [self._failed.get(site, "") for site in self._labels]
        return table.fillna({"warnings": ""}).assign(error=errors)

    def map(self, function: Callable[[JointModel], Any]) -> pd.DataFrame:
        """A table of any quantity of your own, with a row for each site.

        Args:
            function: From a site's model to a number, which fills the column "value"; to several,
                whose columns are numbered; or to a dict or a named tuple, which names them.

        Returns:
            The table. A site that was not fitted, or at which the function raises an `InputError`,
            has NaN. Warnings count those sites, and the function's own warnings by kind.

        Raises:
            InputError: If the function raises one at every site.
        """
        rows, errors, doubts = {}, {}, {}
        for site in with_progress(self, len(self), "Sites", self._progress):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", WcjaxWarning)
                try:
                    rows[site] = _as_row(function(self[site]))
                except InputError as error:
                    errors[site] = str(error)
            doubts[site] = [str(own.message) for own in caught]
        if not rows:
            raise InputError(
                f"The function fails at every site. The first: {next(iter(errors.values()))}"
            )
        for message in self._counted(
            self._failed | errors, doubts, "be answered for, and have NaN"
        ):
            warn(message)
        return self._frame(rows)

    def _warnings_in_brief(self) -> list[str]:
        doubts = {site: model.warnings for site, model in self.items()}
        return self._counted(self._failed, doubts, "be fitted")

    def _counted(
        self, errors: dict[Any, str], doubts: Mapping[Any, Iterable[str]], verb: str
    ) -> list[str]:
        found, total = [], len(self._labels)
        if errors:
            site, reason = next(iter(errors.items()))
            found.append(
                f"{len(errors):,} of {total:,} sites could not {verb}. The first, {site}: {reason}"
            )
        if doubted := {site: list(texts) for site, texts in doubts.items() if texts}:
            codes = collections.Counter(c for own in doubted.values() for c in {*map(code_of, own)})
            counts = ", ".join(f"{code} {count:,}" for code, count in sorted(codes.items()))
            site, (first, *_) = next(iter(doubted.items()))
            found.append(
                f"{len(doubted):,} of {total:,} sites have warnings: {counts}. "
                f"The first, {site}: {first}"
            )
        return found

    def _frame(self, rows: dict[Any, dict[Any, Any]]) -> pd.DataFrame:
        return pd.DataFrame([rows.get(site, {}) for site in self._labels], self._labels)

    def _summary(self) -> Summary:
        table = self.table.loc[lambda own: own["error"] == ""].drop(columns="error").head(_SHOWN)
        names = in_a_list(next(iter(self.values())).names)
        rows = [[str(site), *map(_in_words, row)] for site, *row in table.itertuples(name=None)]
        header = [", ".join(map(str, self._labels.names)), *table.columns]
        more = [f"The table has all {len(self._labels):,}."] if len(self._labels) > _SHOWN else []
        heading = [f"Models of {names} at {len(self):,} sites"]
        return heading, [header, *rows], [*more, *self._warnings_in_brief()]


def _in_words(cell: Any) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:.0f}" if cell.is_integer() else f"{cell:.5g}"


def _as_row(found: Any) -> dict[Any, Any]:
    if hasattr(found, "_asdict") or hasattr(found, "items"):
        return dict((found._asdict() if hasattr(found, "_asdict") else found).items())
    if isinstance(found, str):
        return {"value": found}
    values = as_floats(found, "The function's results")
    return dict(enumerate(values.ravel().tolist())) if np.ndim(values) else {"value": float(values)}
