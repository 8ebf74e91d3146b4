from typing import TYPE_CHECKING, Annotated

from typer import Option

import kermack
from kermack.cli.commands.analyze import AtFlag
from kermack.cli.flags import (
    ClusterFlag,
    ModelArgument,
    SeedFlag,
    SetFlag,
    ThreadsFlag,
    names,
    numbers,
    pairs,
    settings,
)
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result

_OUTCOMES = "R0 (default), peak(EXPR), peak_time(EXPR), infections, or any expression at the end. Repeatable."


@shows_result
def command(
    model: ModelArgument,
    of: Annotated[list[str] | None, Option(metavar="OUTCOME", help=_OUTCOMES)] = None,
    until: Annotated[
        float | None, Option(metavar="T", help="The length of each run, for a peak or total.")
    ] = None,
    method: Annotated[str | None, Option(help="prcc, sobol or both (default).")] = None,
    vary: Annotated[
        str | None, Option(metavar="a,b", help="Default: those with a --range, or else all.")
    ] = None,
    ranges: Annotated[
        list[str] | None,
        Option("--range", "--ranges", metavar="NAME=LOW,HIGH", help="A parameter's range. Repeatable."),
    ] = None,
    spread: Annotated[
        float, Option(help="Without a range, a parameter varies by this share each way.")
    ] = 0.25,
    samples: Annotated[int, Option(help="Rounded up to a power of two for Sobol indices.")] = 1024,
    level: Annotated[float, Option(help="Of the intervals.")] = 0.95,
    contour: Annotated[
        list[str] | None, Option(metavar="a,b", help="Draw R0 over two parameters. Repeatable.")
    ] = None,
    at: AtFlag = 0.0,
    seed: SeedFlag = 0,
    threads: ThreadsFlag = None,
    cluster: ClusterFlag = None,
    set: SetFlag = None,
) -> "Result":
    """Rank parameters by their effect on R0, a peak or a total; draw contours of R0."""
    return kermack.sensitivity(
        model,
        of=[outcome for text in of or () for outcome in names(text)],
        until=until,
        method=method,
        vary=names(vary),
        ranges={name: numbers("--range", ends) or () for name, ends in pairs("--range", ranges).items()},
        spread=spread,
        samples=samples,
        level=level,
        contour=contour,
        at=at,
        seed=seed,
        threads=threads,
        cluster=cluster,
        set=settings(set),
    )
