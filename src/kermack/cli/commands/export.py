import json
from typing import Annotated

from typer import Argument

import kermack
from kermack.cli.flags import ModelArgument, SetFlag, settings
from kermack.cli.output import JsonFlag


def command(
    model: ModelArgument,
    to: Annotated[str, Argument(metavar="TO", help="The file to write: .toml, or .xml or .sbml for SBML.")],
    set: SetFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a model as SBML, or as a model file."""
    path = kermack.export(model, to, set=settings(set))
    print(json.dumps({"files": [str(path)], "warnings": []}) if as_json else f"Wrote {path}")
