"""From a long table or an xarray Dataset to each site's rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._records.frame_libraries import as_pandas
from .._records.frames import ReadTable


def split_by(table: Any, by: str | Iterable[str]) -> tuple[Any, pd.Index, list[np.ndarray]]:
    """The table without the columns that name the sites; the sites; and each one's rows."""
    names = list(by) if isinstance(by, list | tuple) else [by]
    if hasattr(table, "coords"):
        table = _long_form(table, names)
    table = table if isinstance(table, ReadTable) else as_pandas(table)
    holder = table.extra if isinstance(table, ReadTable) else table
    if not isinstance(holder, pd.DataFrame):
        raise InputError(
            f"fit_sites takes a table or an xarray Dataset; got {type(table).__name__}."
        )
    known = [*holder.columns, *filter(None, holder.index.names)]
    for name in (name for name in names if name not in known):
        hint = f" Ask for it with read_table(..., extra=[{name!r}])." if holder is not table else ""
        raise InputError(f"by={name!r} is not among the columns {known}.{hint}")
    groups = holder.groupby(names if len(names) > 1 else names[0], observed=True)
    codes, sites = groups.ngroup().to_numpy(float), groups.size().index
    if unnamed := np.count_nonzero(~(codes >= 0)):
        raise InputError(
            f"{unnamed:,} rows have no {' or '.join(map(str, names))}. Label or drop them."
        )
    if not len(sites):
        raise InputError("The table has no rows.")
    if sites.dtype.kind == "f" and (sites == np.round(sites)).all() and holder is not table:
        sites = sites.astype(int)  # A file's numbers are all read as floats.
    order = np.argsort(codes.astype(int), kind="stable")
    rows = np.split(order, np.bincount(codes.astype(int)).cumsum()[:-1])
    return (table if holder is not table else _without(holder, names)), sites, rows


def _without(frame: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    levels = [name for name in names if name not in frame.columns]
    return frame.drop(columns=[name for name in names if name not in levels]).pipe(
        lambda own: own.reset_index(levels, drop=True) if levels else own
    )


def _long_form(dataset: Any, names: list[Any]) -> pd.DataFrame:
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name="x" if dataset.name is None else dataset.name)
    for name in (name for name in names if name not in dataset.dims):
        raise InputError(f"by={name!r} is not among the dimensions {list(dataset.dims)}.")
    # What lacks a site's dimension or a time, such as a bound or an altitude, is no record.
    records = [
        name
        for name, own in dataset.data_vars.items()
        if set(own.dims) - set(names) and not str(name).endswith(("_bnds", "_bounds"))
    ]
    dataset = dataset[records]
    dataset = dataset.squeeze([d for d, n in dataset.sizes.items() if n == 1 and d not in names])
    others = [name for name in dataset.dims if name not in names]
    if len(others) != 1:
        raise InputError(
            f"Besides {names}, the Dataset must have just the dimension of time; it has {others}. "
            'Name all those of a site, as in by=["lat", "lon"].'
        )
    return dataset.reset_coords(drop=True).to_dataframe([*names, *others])
