"""Series on a regular calendar."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from immutabledict import immutabledict

from kermack.data.counts import (
    cumulative_counts,
    looks_cumulative,
    merely_rises,
    never_falls,
    new_counts,
    reported_length,
)
from kermack.data.names import folded, matching, require_column
from kermack.errors import InputError
from kermack.results import Array, Result

if TYPE_CHECKING:
    import pandas as pd

Labels = tuple[date, ...] | tuple[int, ...]
"""Dates, or else day numbers."""

ACTIVE = "active"
_ROLES = {
    "confirmed": "confirmed( cases)?|cases",
    "recovered": "recovered( cases)?|recoveries",
    "deaths": "deaths?|dead|deceased",
}

_ROLE_NAMES = [
    (role, re.compile(form.format(words)))
    for role, words in _ROLES.items()
    for form in ("(total|cumulative|cum) ?({0})|({0}) (total|cumulative)", "{0}", "(new|daily) ?({0})")
]


def role_columns(names: Iterable[str]) -> dict[str, str]:
    """The columns that hold "confirmed", "recovered" and "deaths", going by their names. Totals come first."""
    spellings = {folded(name): name for name in names}
    found: dict[str, str] = {}
    for role, pattern in _ROLE_NAMES:
        for spelling in filter(pattern.fullmatch, spellings):
            found.setdefault(role, spellings[spelling])
    return found


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dataset(Result):
    """One value for each period from the first row to the last, NaN where unknown."""

    kind = "data"

    dates: tuple[date, ...] | None
    """The last day of each period. None where the rows have plain day numbers."""
    days: Array
    """The dates' ordinals, or the day numbers."""
    period: int
    """In days. Calendar months count as 30 and years as 365, though `days` is exact."""
    unitless: bool = False
    """Whether the rows are numbered under a name such as `t`, so that a model's own unit of time applies."""
    series: Mapping[str, Array]
    notes: tuple[str, ...] = ()
    path: Path | None = None
    cumulative: Mapping[str, bool] = immutabledict()
    """Verdicts reached on more rows than are left here."""
    refused: Mapping[str, str] = immutabledict()
    """Why each of the file's other columns is not a series."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "series", immutabledict(self.series))
        for values in self.series.values():
            values.setflags(write=False)

    @property
    def labels(self) -> Labels:
        return self.dates or tuple(map(int, self.days))

    @property
    def names(self) -> list[str]:
        """Every name that `column` takes."""
        derived = matching(ACTIVE, self.series) is None and len(role_columns(self.series)) == len(_ROLES)
        return [*self.series, ACTIVE] if derived else list(self.series)

    def column(self, name: str) -> Array:
        if name in self.series:
            return self.series[name]
        found = self.resolve(name)
        return self.series[found] if found in self.series else self._active()

    def resolve(self, name: str | None) -> str:
        """A column's own name. None stands for the only column."""
        if name is None:
            if len(self.series) != 1:
                raise InputError(f"Choose a column with --column: {', '.join(self.names[:12])}.")
            return next(iter(self.series))
        if name in self.series:
            return name
        found = require_column(name, [*self.names, *self.refused])
        if found in self.refused:
            raise InputError(self.refused[found])
        return found

    def is_cumulative(self, name: str) -> bool:
        found = self.resolve(name)
        if found in self.cumulative:
            return self.cumulative[found]
        return found in self.series and looks_cumulative(self.series[found], found)

    def may_be_new(self, name: str) -> bool:
        """Whether a column that looks cumulative could as well be new counts that keep rising."""
        found = self.resolve(name)
        # Cases, recoveries and deaths are of one kind, so one of them can speak for the others.
        roles = role_columns(self.series).values()
        kin = [each for each in (roles if found in roles else [found]) if self.is_cumulative(each)]
        return found in kin and all(merely_rises(self.series[each], each) for each in kin)

    def new(self, name: str) -> Array:
        """A column as new counts: differenced if it is cumulative, and unknown once its reports stop."""
        return new_counts(self.totals(name)) if self.is_cumulative(name) else self.column(name)

    def totals(self, name: str) -> Array:
        """A column as a running total, unknown once its reports stop."""
        values = self.column(name)
        if not self.is_cumulative(name):
            return cumulative_counts(values)
        return np.where(np.arange(len(values)) < (reported_length(values) or len(values)), values, np.nan)

    def judged(self) -> Dataset:
        """A copy that remembers which series are cumulative, as a few rows alone may not show it."""
        verdicts = {name: self.is_cumulative(name) for name in self.series}
        # Cases, recoveries and deaths are of one kind, though the few deaths of a short series would not show it.
        roles = role_columns(self.series)
        if verdicts.get(roles.get("confirmed", "")) and not self.cumulative:
            verdicts |= {name: True for name in roles.values() if never_falls(self.series[name])}
        return replace(self, cumulative=immutabledict(verdicts))

    def periods_in(self, days: int, flag: str) -> int:
        if not isinstance(days, int) or not 0 <= days <= 100_000 or days % self.period:
            raise InputError(
                f"{flag} takes a number of days that is a whole number of rows, which are {self.period} "
                f"day{'s' * (self.period > 1)} apart; {days!r} is not one."
            )
        return days // self.period

    def rows_between(self, first: float | None, last: float | None) -> slice:
        """The rows from day `first` to day `last`, both included."""
        start = 0 if first is None else int(np.searchsorted(self.days, first))
        stop = len(self.days) if last is None else int(np.searchsorted(self.days, last, side="right"))
        if start >= stop:
            raise InputError(
                f"No row lies between --first and --last: the data run from {self.labels[0]} to {self.labels[-1]}."
            )
        return slice(start, stop)

    def cut(self, rows: slice) -> Dataset:
        return replace(
            self if self.cumulative else self.judged(),
            dates=self.dates and self.dates[rows],
            days=self.days[rows],
            series={name: values[rows] for name, values in self.series.items()},
        )

    def _active(self) -> Array:
        confirmed, recovered, deaths = map(self.judged().totals, role_columns(self.series).values())
        return confirmed - recovered - deaths

    def _content(self) -> Mapping[str, object]:
        return {
            **time_keys(self.labels),
            "period": self.period,
            "series": self.series,
            "cumulative": [name for name in self.series if self.is_cumulative(name)],
            "notes": self.notes,
        }

    def to_frame(self) -> pd.DataFrame:
        return frame_of(self.labels, self.series)


def frame_of(labels: Labels, series: Mapping[str, object]) -> pd.DataFrame:
    import pandas as pd

    index = pd.DatetimeIndex(labels, name="date") if is_dated(labels) else pd.Index(labels, name="day")
    return pd.DataFrame(dict(series), index=index)


def is_dated(labels: Labels) -> bool:
    return isinstance(labels[0], date)


def time_keys(labels: Labels) -> dict[str, Labels | None]:
    """The JSON keys that place a result's rows in time."""
    return {"dates": labels} if is_dated(labels) else {"dates": None, "days": labels}
