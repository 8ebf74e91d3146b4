from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import kermack
from kermack.cli.flags import (
    ClusterFlag,
    FileArgument,
    SeedFlag,
    SetFlag,
    ThreadsFlag,
    add_flags,
    names,
    reads_data,
    settings,
)
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result


def _flag(kind: Any, panel: str | None, *spellings: str, **option: Any) -> tuple[Any, None]:
    return Annotated[kind | None, Option(*spellings, rich_help_panel=panel, **option)], None


_MODEL, _HUB = "With your own model", "Hubverse output"
_FORECASTING: dict[str, tuple[Any, object]] = {
    "column": _flag(str, None, help="The daily or weekly counts to forecast."),
    "weeks": (Annotated[int, Option(help="How many weeks ahead.")], 4),
    "cumulative": _flag(
        bool,
        None,
        "--cumulative/--no-cumulative",
        help="Whether the columns are running totals. Default: detected.",
    ),
    "leading": _flag(str, None, metavar="COLUMN", help="An earlier signal, such as cases for deaths."),
    "model": _flag(str, _MODEL, "--model", metavar="MODEL", help="Fit this model and forecast with it."),
    "observe": _flag(
        str, _MODEL, metavar="EXPR", help="The flows that the column counts. Default: new infections."
    ),
    "estimate": _flag(str, _MODEL, metavar="a,b", help="The parameters to fit."),
    "vary": _flag(
        str, _MODEL, metavar="a,b", help="Parameters that change over time, at dates found in the data."
    ),
    "origin": _flag(str, _MODEL, metavar="DATE", help="The date of t = 0."),
    "set": (SetFlag, None),
    "hubverse": _flag(Path, _HUB, metavar="FILE", help="Write the quantiles to this CSV file."),
    "location": _flag(str, _HUB, help="The hub's code for the place."),
    "target": _flag(str, _HUB, help="The hub's name for the series. Default: wk inc COLUMN."),
    "seed": (SeedFlag, 0),
    "threads": (ThreadsFlag, None),
    "cluster": (ClusterFlag, None),
}


def forecasts(command: Callable[..., "Result"]) -> Callable[..., "Result"]:
    """Give a command the flags that `forecast` and `backtest` share; it receives them as `**options`."""

    @wraps(command)
    def wrapper(**given: Any) -> "Result":
        lists = {flag: names(given[flag]) or None for flag in ("estimate", "vary")}
        return command(**given | lists | {"set": settings(given["set"])})

    add_flags(wrapper, _FORECASTING)
    return wrapper


@shows_result
@reads_data
@forecasts
def command(
    file: FileArgument,
    replays: Annotated[
        int | None, Option(help="Past weeks in the track record. Default: 52, or 12 with --model.")
    ] = None,
    **options: Any,
) -> "Result":
    """Forecast weekly totals, with intervals and a track record."""
    return kermack.forecast(file, replays=replays, **options)
