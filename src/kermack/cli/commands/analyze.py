from typing import TYPE_CHECKING, Annotated

from typer import Option

import kermack
from kermack.cli.flags import ModelArgument, SetFlag, names, settings
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result

AtFlag = Annotated[float, Option(metavar="T", help="Freeze rates that change with time at this time.")]


@shows_result
def command(
    model: ModelArgument,
    at: AtFlag = 0.0,
    until: Annotated[
        float | None, Option(metavar="T", help="Also give R along the solution up to T.")
    ] = None,
    threshold: Annotated[
        str | None,
        Option(metavar="a,b", help="Find the value of each of these at which R0 = 1. Default: all, if few."),
    ] = None,
    set: SetFlag = None,
) -> "Result":
    """Derive R0, equilibria, stability, positivity and boundedness."""
    return kermack.analyze(model, at=at, until=until, threshold=names(threshold), set=settings(set))
