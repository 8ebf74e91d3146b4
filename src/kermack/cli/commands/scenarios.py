import math
from typing import TYPE_CHECKING, Annotated

from typer import Option

import kermack
from kermack.cli.flags import ModelArgument, SetFlag, names, number, pairs, settings
from kermack.cli.output import shows_result
from kermack.errors import InputError

if TYPE_CHECKING:
    from kermack.results import Result


@shows_result
def command(
    model: ModelArgument,
    scenario: Annotated[
        list[str] | None,
        Option(
            metavar='"NAME: a=1,b=2"',
            help="A named set of overrides, compared with the baseline. Repeatable.",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUES", help="One scenario per value: beta=0.2,0.3 or beta=FROM:TO:STEP."),
    ] = None,
    watch: Annotated[
        str | None, Option(metavar="E,I", help="Compartments to add up. Default: the infected.")
    ] = None,
    until: Annotated[float | None, Option(metavar="T", help="The end of each run.")] = None,
    set: SetFlag = None,
) -> "Result":
    """Compare a model under several sets of values."""
    return kermack.scenarios(
        model,
        scenario=_named(scenario or []),
        sweep={name: _values(text) for name, text in pairs("--sweep", sweep).items()},
        watch=names(watch) or None,
        until=until,
        set=settings(set),
    )


def _named(words: list[str]) -> dict[str, dict[str, float]]:
    found = {}
    for word in words:
        name, _, overrides = word.rpartition(":")
        name = name.strip() or overrides.strip()
        if name in found:
            raise InputError(f"Two scenarios are named '{name}'. Give each its own name.")
        found[name] = settings(names(overrides), "--scenario")
    return found


def _values(text: str) -> list[float]:
    if ":" not in text:
        return [number("--sweep", word) for word in names(text)]
    parts = [number("--sweep", word) for word in text.split(":")]
    if len(parts) != 3 or not parts[2] or not 0 <= (steps := (parts[1] - parts[0]) / parts[2]) <= 1000:
        raise InputError(
            f"--sweep takes FROM:TO:STEP, with at most 1,000 steps that lead to TO, not '{text}'."
        )
    return [float(f"{parts[0] + k * parts[2]:.12g}") for k in range(math.floor(steps + 1e-9) + 1)]
