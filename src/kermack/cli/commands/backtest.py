from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import kermack
from kermack.cli.commands.forecast import forecasts
from kermack.cli.flags import FileArgument, reads_data
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result


@shows_result
@reads_data
@forecasts
def command(
    file: FileArgument,
    replays: Annotated[
        int | None, Option(help="Replay only this many of the latest weeks. Default: all.")
    ] = None,
    **options: Any,
) -> "Result":
    """Replay past forecasts, and score them against what followed."""
    return kermack.backtest(file, replays=replays, **options)
