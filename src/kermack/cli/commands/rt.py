from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import kermack
from kermack.cli.flags import FileArgument, numbers, reads_data
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result


@shows_result
@reads_data
def command(
    file: FileArgument,
    serial_interval: Annotated[str, Option(metavar="MEAN,SD", help="Days between successive cases.")],
    column: Annotated[str | None, Option(help="The column of cases, new or cumulative.")] = None,
    window: Annotated[int, Option(metavar="DAYS", help="Rt is taken as constant over this long.")] = 7,
    prior: Annotated[str, Option(metavar="MEAN,SD", help="The gamma prior of Rt.")] = "5,5",
    level: Annotated[float, Option(help="Level of the credible intervals.")] = 0.95,
    **reading: Any,
) -> "Result":
    """Estimate the reproduction number over time, without a model."""
    return kermack.estimate_rt(
        file,
        serial_interval=numbers("--serial-interval", serial_interval) or (),
        column=column,
        window=window,
        prior=numbers("--prior", prior) or (),
        level=level,
        **reading,
    )
