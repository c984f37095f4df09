"""The list of commands."""

import io
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .common.topics import CommandByTopic

# Each command is the function of its name in the module of its name. Its line is here so that help imports none.
COMMANDS_BY_HEADING = {
    "Everyday commands": {
        "analyze": "Analyse files, and print the verdict and the number to quote.",
        "inspect": "Show a file's columns, and the analyze command that it needs.",
        "serve": "Take live runs from instruments, and serve the dashboard.",
        "demo": "Try the dashboard, with simulated instruments.",
        "samples": "Write the tutorial's files of a simulated DNA hairpin.",
        "pool": "Combine the results of several molecules.",
        "replay": "Send files to a service as a run.",
    },
    "Upkeep of a service's data": {
        "verify": "Check every stored message against its checksum.",
        "backup": "Copy the data folder, even while the service runs.",
        "repair": "Make a damaged or lost catalogue again from the runs' files.",
        "archive": "Move runs to the service's archive folder, or back.",
    },
    "Testing": {
        "simulate": "Publish a model molecule's run, as an instrument would.",
        "validate": "Reproduce the papers' examples, and check the errors.",
        "soak": "Kill processes and damage data, then check every result.",
    },
}
COMMANDS = tuple(name for commands in COMMANDS_BY_HEADING.values() for name in commands)


class _GroupByHeading(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for heading, commands in COMMANDS_BY_HEADING.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), line) for name, line in commands.items()])


app = typer.Typer(
    cls=_GroupByHeading,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    epilog="workscape COMMAND --help lists a command's options.",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from ..protocol.version import VERSION

        print(f"workscape {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Free-energy landscapes from the live stream of an optical trap or an AFM."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page may lack a sign that we print
    # Only the command that was asked for is imported. A misspelt one needs them all, to be told the nearest.
    asked_for = [word for word in sys.argv[1:] if not word.startswith("-")][:1]
    for name in asked_for if set(asked_for) <= set(COMMANDS) else COMMANDS:
        module = import_module(f".{name}", __package__)
        app.command(name, cls=CommandByTopic)(getattr(module, name))
    app(prog_name="workscape", windows_expand_args=False)  # the readers expand globs themselves
