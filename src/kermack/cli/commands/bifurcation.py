from typing import TYPE_CHECKING, Annotated

from typer import Option

import kermack
from kermack.cli.commands.analyze import AtFlag
from kermack.cli.flags import ModelArgument, SetFlag, numbers, settings
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result


@shows_result
def command(
    model: ModelArgument,
    parameter: Annotated[str, Option(metavar="NAME", help="The parameter or control to vary.")],
    between: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Its range. Default: around its value and R0 = 1.")
    ] = None,
    at: AtFlag = 0.0,
    set: SetFlag = None,
) -> "Result":
    """Follow the equilibria as one parameter changes: folds, backward bifurcation, Hopf points."""
    return kermack.bifurcation(
        model, parameter=parameter, between=numbers("--between", between), at=at, set=settings(set)
    )
