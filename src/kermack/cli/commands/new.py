import json
import shlex
from typing import Annotated

from typer import Argument, Option

import kermack
from kermack.cli.output import JsonFlag


def command(
    name: Annotated[str, Argument(metavar="NAME", help="The new file is NAME.toml.")],
    example: Annotated[str, Option(help="The example to start from; `kermack examples` lists them.")] = "sir",
    as_json: JsonFlag = False,
) -> None:
    """Copy a bundled example, and its data, to edit."""
    files = [str(path) for path in kermack.new(name, example=example)]
    if as_json:
        print(json.dumps({"files": files, "warnings": []}))
    else:
        print(f"Wrote {', '.join(files)}\nEdit it, then: kermack run {shlex.quote(files[0])} --out results")
