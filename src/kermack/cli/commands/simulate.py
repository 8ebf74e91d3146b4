from typing import TYPE_CHECKING, Annotated

from typer import Option

import kermack
from kermack.cli.flags import ModelArgument, SeedFlag, SetFlag, ThreadsFlag, numbers, settings
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result


@shows_result
def command(
    model: ModelArgument,
    until: Annotated[float | None, Option(metavar="T", help="Report t = 0, 1, ..., T.")] = None,
    at: Annotated[str | None, Option(metavar="1,5,10", help="Report these times.")] = None,
    method: Annotated[str | None, Option(help="adaptive (default), stiff, adams, rk4 or euler.")] = None,
    step: Annotated[float | None, Option(help="The step of adams, rk4 or euler.")] = None,
    tolerance: Annotated[float | None, Option(help="Relative error allowed in each adaptive step.")] = None,
    runs: Annotated[int | None, Option(help="Make this many stochastic runs.")] = None,
    seed: SeedFlag = 0,
    threads: ThreadsFlag = None,
    set: SetFlag = None,
) -> "Result":
    """Solve a model over time."""
    return kermack.simulate(
        model,
        until=until,
        at=numbers("--at", at),
        method=method,
        step=step,
        tolerance=tolerance,
        runs=runs,
        seed=seed,
        threads=threads,
        set=settings(set),
    )
