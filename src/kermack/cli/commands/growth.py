from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import kermack
from kermack.cli.flags import FileArgument, number, reads_data
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result


@shows_result
@reads_data
def command(
    file: FileArgument,
    column: Annotated[str | None, Option(help="The column of cases: new, cumulative or active.")] = None,
    doubling_time: Annotated[float | None, Option(metavar="DAYS", help="Use this, not the estimate.")] = None,
    removal_rate: Annotated[
        str | None, Option(metavar="RATE", help="Per day, such as 1/7. Default: from deaths and recoveries.")
    ] = None,
    generation: Annotated[str, Option(help="The generation time: exponential or fixed.")] = "exponential",
    population: Annotated[float | None, Option(metavar="N", help="Also give beta per person.")] = None,
    lag: Annotated[int, Option(metavar="DAYS", help="From being an active case to death or recovery.")] = 7,
    deaths: Annotated[str | None, Option(metavar="COLUMN", help="Default: found by its name.")] = None,
    recovered: Annotated[str | None, Option(metavar="COLUMN", help="Default: found by its name.")] = None,
    active: Annotated[str | None, Option(metavar="COLUMN", help="Default: found or derived.")] = None,
    window: Annotated[int | None, Option(metavar="DAYS", help="For the rate over time. Default: 14.")] = None,
    level: Annotated[float, Option(help="Level of the intervals.")] = 0.95,
    **reading: Any,
) -> "Result":
    """Estimate growth, doubling time, removal rates and R0, without a model."""
    return kermack.growth(
        file,
        column=column,
        doubling_time=doubling_time,
        removal_rate=None if removal_rate is None else number("--removal-rate", removal_rate),
        generation=generation,
        population=population,
        lag=lag,
        deaths=deaths,
        recovered=recovered,
        active=active,
        window=window,
        level=level,
        **reading,
    )
