"""How a command's result reaches the user."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from kermack.cli.flags import add_flags

if TYPE_CHECKING:
    from kermack.results import Result

_SHOWING: dict[str, tuple[Any, object]] = {
    "as_json": (Annotated[bool, Option("--json", help="Print one JSON object.")], False),
}


def shows_result(command: Callable[..., Result]) -> Callable[..., None]:
    """Give a command the output flags, and show the result that it returns."""

    @wraps(command)
    def wrapper(*, as_json: bool, **given: Any) -> None:
        result = command(**given)
        print(json.dumps(result.to_dict()) if as_json else repr(result))
        if not result.succeeded:
            raise Exit(1)

    add_flags(wrapper, _SHOWING)
    return wrapper
