from typing import TYPE_CHECKING, Annotated

from typer import Option

import kermack
from kermack.cli.flags import ModelArgument, SeedFlag, SetFlag, ThreadsFlag, pairs, settings
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result

MethodFlag = Annotated[
    str | None, Option(help="gradient, sweep or direct. Default: the one that suits the problem.")
]
StartFlag = Annotated[str | None, Option(metavar="T|DATE", help="Plan from the state at this time or date.")]
HorizonFlag = Annotated[float | None, Option(help="How long to plan for. Default: the objective's horizon.")]
ConstraintsFlag = Annotated[bool, Option(help="Keep the objective's limits, or leave them out.")]
IntervalsFlag = Annotated[int | None, Option(help="Fix the grid. Default: refine until the cost settles.")]


@shows_result
def command(
    model: ModelArgument,
    method: MethodFlag = None,
    start: StartFlag = None,
    horizon: HorizonFlag = None,
    constraints: ConstraintsFlag = True,
    intervals: IntervalsFlag = None,
    verify: Annotated[
        bool, Option("--verify", help="Solve again by a second method and from other starts.")
    ] = False,
    chance: Annotated[
        float | None, Option(metavar="P", help="The limits must hold with this probability.")
    ] = None,
    uncertain: Annotated[
        list[str] | None,
        Option(metavar="NAME=DISTRIBUTION", help='For --chance, as in "beta=normal(0.3, 0.02)". Repeatable.'),
    ] = None,
    draws: Annotated[
        int, Option(help="For --chance: how many draws to plan on, and again to check on.")
    ] = 1000,
    seed: SeedFlag = 0,
    threads: ThreadsFlag = None,
    set: SetFlag = None,
) -> "Result":
    """Find the best plan for a model's controls."""
    return kermack.optimize(
        model,
        method=method,
        start=start,
        horizon=horizon,
        constraints=constraints,
        intervals=intervals,
        verify=verify,
        chance=chance,
        uncertain=pairs("--uncertain", uncertain),
        draws=draws,
        seed=seed,
        threads=threads,
        set=settings(set),
    )
