import json
import shutil
import textwrap
from dataclasses import asdict

import kermack
from kermack.cli.output import JsonFlag


def command(as_json: JsonFlag = False) -> None:
    """List the bundled models and studies."""
    found = kermack.examples()
    if as_json:
        print(json.dumps({"examples": [asdict(example) for example in found], "warnings": []}))
        return
    width = max(len(example.name) for example in found) + 2
    columns = max(shutil.get_terminal_size().columns, 60)
    for example in found:
        text = f"{example.title}. {example.description}"
        print(
            textwrap.fill(
                text, columns, initial_indent=example.name.ljust(width), subsequent_indent=" " * width
            )
        )
    print("\nA name serves as the MODEL of any command. To edit one: kermack new NAME --example EXAMPLE")
