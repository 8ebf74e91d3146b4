"""What a release offered stays. To add a release's names to the list: python tests/test_released.py"""

import inspect
from pathlib import Path

import typer

import kermack
from kermack.cli.app import build

RELEASED = Path(__file__).with_name("released.txt")


def arguments(function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{position}:{parameter.name}"
        elif parameter.kind is parameter.KEYWORD_ONLY:
            yield parameter.name


def offered():
    """Each public name with its arguments or attributes, and each command with its flags."""
    names = {}
    for name in kermack.__all__:
        thing = getattr(kermack, name)
        if inspect.isfunction(thing):
            names[name] = set(arguments(thing))
        else:
            names[name] = {own for own in {*vars(thing), *thing.__annotations__} if not own.startswith("_")}
    for name, command in typer.main.get_command(build()).commands.items():
        flags = (flag for option in command.params for flag in (*option.opts, *option.secondary_opts))
        names[f"kermack-{name}"] = {flag for flag in flags if flag.startswith("-")}
    return names


def released():
    return {name: set(parts) for name, *parts in map(str.split, RELEASED.read_text().splitlines())}


def test_nothing_released_is_gone():
    now, before = offered(), released()
    assert before.keys() <= now.keys()
    assert {name: gone for name, parts in before.items() if (gone := parts - now[name])} == {}


if __name__ == "__main__":
    now, before = offered(), released()
    merged = {name: now.get(name, set()) | before.get(name, set()) for name in sorted(now | before)}
    RELEASED.write_text("".join(" ".join([name, *sorted(parts)]) + "\n" for name, parts in merged.items()))
