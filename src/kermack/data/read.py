"""The one reader behind every command."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack

import numpy as np

from kermack.data.dataset import Dataset
from kermack.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

DataSource: TypeAlias = "str | os.PathLike[str] | DataFrame | Dataset"


class Reading(TypedDict, total=False):
    """How to read a file: the flags that every command with data shares."""

    where: Mapping[str, str | float] | None
    date: str | None
    sheet: str | int | None
    first: str | datetime.date | int | None
    last: str | datetime.date | int | None
    date_format: str | None
    sum: bool
    line_list: bool


def read_data(file: DataSource, *, column: str | Sequence[str] | None = None, **reading: Unpack[Reading]) -> Dataset:
    """Read series from a table."""
    import pandas as pd

    if isinstance(file, Dataset):
        data = file
    else:
        frame = file if isinstance(file, pd.DataFrame) else pd.read_csv(file)
        for name, value in (reading.get("where") or {}).items():
            frame = frame[frame[name] == value]
        frame = frame.set_index(reading.get("date") or frame.columns[0])
        dated = not pd.api.types.is_numeric_dtype(frame.index)
        frame.index = [day.toordinal() for day in pd.to_datetime(frame.index)] if dated else frame.index
        period = int(np.gcd.reduce(np.diff(frame.index))) or 1
        days = np.arange(frame.index.min(), frame.index.max() + 1, period)
        series = {name: values.to_numpy(float) for name, values in frame.select_dtypes("number").reindex(days).items()}
        dates = tuple(map(datetime.date.fromordinal, days)) if dated else None
        data = Dataset(dates=dates, days=days.astype(float), period=period, series=series)
    first, last = (
        None if end is None else pd.Timestamp(end).toordinal() if data.dates else float(end)
        for end in (reading.get("first"), reading.get("last"))
    )
    return data.cut(data.rows_between(first, last))
