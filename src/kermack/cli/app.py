"""The `kermack` command."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec

import typer

from kermack.errors import InputError, KermackError

COMMANDS = (
    *("run", "simulate", "scenarios", "analyze", "bifurcation", "sensitivity", "data", "fit", "growth", "rt"),
    *("covariates", "forecast", "backtest", "optimize", "strategies", "examples", "new", "export"),
)


def build(names: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def kermack() -> None:
        """Write an epidemic model once; simulate, analyse, fit, forecast and control it."""

    for name in names:
        if find_spec(f"kermack.cli.commands.{name}"):
            app.command(name)(import_module(f"kermack.cli.commands.{name}").command)
    return app


def main() -> None:
    # Building one command starts faster than building them all.
    asked = [name for name in sys.argv[1:2] if name in COMMANDS]
    try:
        build(asked or COMMANDS)()
    except KermackError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
