from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import kermack
from kermack.cli.flags import FileArgument, reads_data
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result


@shows_result
@reads_data
def command(
    file: FileArgument,
    column: Annotated[list[str] | None, Option(help="Read only this column. Repeatable.")] = None,
    **reading: Any,
) -> "Result":
    """Show how a data file is understood."""
    return kermack.read_data(file, column=column, **reading)
