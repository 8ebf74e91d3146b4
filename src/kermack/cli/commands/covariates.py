from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import kermack
from kermack.cli.flags import FileArgument, SeedFlag, SetFlag, names, reads_data, settings
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result


@shows_result
@reads_data
def command(
    file: FileArgument,
    column: Annotated[str, Option(help="The column of cases, new or cumulative.")],
    factors: Annotated[str, Option(metavar="A,B", help="The columns that may affect them.")],
    window: Annotated[
        int | None, Option(metavar="DAYS", help="Sum each factor over this long before. Default: 5 rows.")
    ] = None,
    width: Annotated[
        list[str] | None, Option(metavar="FACTOR=W", help="Its bins' width. Repeatable.")
    ] = None,
    edge: Annotated[
        list[str] | None, Option(metavar="FACTOR=E", help="Where a bin ends. Repeatable.")
    ] = None,
    block: Annotated[
        int | None, Option(metavar="DAYS", help="For the test and the quantiles. Default: 5 rows.")
    ] = None,
    permutations: Annotated[int, Option(help="How many shuffles the test makes.")] = 9999,
    quantile: Annotated[
        float | None, Option(metavar="LEVEL", help="Repeat on each block's quantile, such as 0.9.")
    ] = None,
    model: Annotated[str | None, Option(help="Run this model with each effect as its control.")] = None,
    control: Annotated[str | None, Option(help="The control, where the model has several.")] = None,
    seed: SeedFlag = 0,
    set: SetFlag = None,
    **reading: Any,
) -> "Result":
    """Estimate how factors such as the weather go with new cases, and test it against chance."""
    return kermack.covariates(
        file,
        column=column,
        factors=names(factors),
        window=window,
        width=settings(width, "--width"),
        edge=settings(edge, "--edge"),
        block=block,
        permutations=permutations,
        quantile=quantile,
        model=model,
        control=control,
        seed=seed,
        set=settings(set),
        **reading,
    )
