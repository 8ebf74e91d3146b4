from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import kermack
from kermack.cli.flags import (
    ClusterFlag,
    FileArgument,
    ModelArgument,
    SeedFlag,
    SetFlag,
    ThreadsFlag,
    names,
    pairs,
    reads_data,
    settings,
)
from kermack.cli.output import shows_result

if TYPE_CHECKING:
    from kermack.results import Result

Words = list[str] | None


@shows_result
@reads_data
def command(
    model: ModelArgument,
    file: FileArgument,
    observe: Annotated[
        Words,
        Option(
            metavar="COLUMN=EXPR", help="What a column measures: I, a flow, or cumulative(flow). Repeatable."
        ),
    ] = None,
    estimate: Annotated[
        Words, Option(metavar="A,B", help="Parameters, and initial values such as I(0).")
    ] = None,
    likelihood: Annotated[
        str | None,
        Option(help="squares, weighted, log, poisson or negbin. Default: negbin for counts, else squares."),
    ] = None,
    weights: Annotated[
        Words, Option(metavar="COLUMN=WEIGHT", help="A number or a formula in columns. Repeatable.")
    ] = None,
    reporting: Annotated[
        Words,
        Option(metavar="COLUMN", help="Estimate the fraction of this series that is reported. Repeatable."),
    ] = None,
    vary: Annotated[Words, Option(metavar="A,B", help="Parameters that change on dates.")] = None,
    changes: Annotated[
        Words, Option(metavar="DATE,DATE", help="Those dates. Default: found from the data.")
    ] = None,
    max_changes: Annotated[int, Option(help="The most dates to find.")] = 5,
    derive: Annotated[
        Words, Option(metavar="NAME=EXPR", help="Also report this, with its interval. Repeatable.")
    ] = None,
    intervals: Annotated[str, Option(help="wald, profile or bootstrap.")] = "wald",
    level: Annotated[float, Option(help="The intervals' level.")] = 0.95,
    resamples: Annotated[int, Option(help="The bootstrap's refits.")] = 1000,
    origin: Annotated[str | None, Option(metavar="DATE", help="The date of t = 0.")] = None,
    starts: Annotated[int | None, Option(help="Starting values to try; 1 refines the model's own.")] = None,
    save: Annotated[str | None, Option(metavar="FILE", help="Write the fitted model here.")] = None,
    set: SetFlag = None,
    seed: SeedFlag = 0,
    threads: ThreadsFlag = None,
    cluster: ClusterFlag = None,
    **reading: Any,
) -> "Result":
    """Fit a model to data, and say what the data determine."""
    return kermack.fit(
        model,
        file,
        observe=pairs("--observe", observe),
        estimate=_listed(estimate),
        likelihood=likelihood,
        weights=pairs("--weights", weights),
        reporting=reporting or (),
        vary=_listed(vary),
        changes=_listed(changes) or None,
        max_changes=max_changes,
        derive=pairs("--derive", derive),
        intervals=intervals,
        level=level,
        resamples=resamples,
        origin=origin,
        starts=starts,
        save=save,
        set=settings(set),
        seed=seed,
        threads=threads,
        cluster=cluster,
        **reading,
    )


def _listed(words: Words) -> list[str]:
    return [name for word in words or () for name in names(word)]
