from typing import TYPE_CHECKING, Annotated

from typer import Option

import kermack
from kermack.cli.commands.optimize import ConstraintsFlag, HorizonFlag, IntervalsFlag, MethodFlag, StartFlag
from kermack.cli.flags import ModelArgument, SetFlag, ThreadsFlag, names, numbers, settings
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result


@shows_result
def command(
    model: ModelArgument,
    controls: Annotated[
        str | None, Option(metavar="A,B", help="The controls to combine. Default: all.")
    ] = None,
    cases: Annotated[
        str | None, Option(metavar="RATE", help="What to avert. Default: new infections.")
    ] = None,
    weight: Annotated[
        str | None,
        Option(metavar="NAME", help="The parameter that the trade-off varies. Default: all effort's cost."),
    ] = None,
    values: Annotated[str | None, Option(metavar="0.1,1,10", help="The values of that weight.")] = None,
    method: MethodFlag = None,
    start: StartFlag = None,
    horizon: HorizonFlag = None,
    constraints: ConstraintsFlag = True,
    intervals: IntervalsFlag = None,
    threads: ThreadsFlag = None,
    set: SetFlag = None,
) -> "Result":
    """Compare each subset of the controls by cost and cases averted."""
    return kermack.strategies(
        model,
        controls=names(controls),
        cases=cases,
        weight=weight,
        values=numbers("--values", values),
        method=method,
        start=start,
        horizon=horizon,
        constraints=constraints,
        intervals=intervals,
        threads=threads,
        set=settings(set),
    )
