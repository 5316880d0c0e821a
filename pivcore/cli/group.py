"""Finding subcommands, and turning errors into messages."""

import warnings
from difflib import get_close_matches
from importlib import import_module
from typing import Any

import click

from pivcore import __version__, errors
from pivcore.cli.windows import escape_what_cannot_be_printed, expand_arguments

COMMANDS = (
    "demo",
    "piv",
    "plot",
    "view",
    "init",
    "run",
    "loads",
    "stitch",
    "convert",
    "info",
    "benchmark",
    "calibrate",
    "model",
    "taps",
    "torque",
    "inflow",
)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


class Commands(click.Group):
    def main(self, *args: Any, **options: Any) -> Any:
        escape_what_cannot_be_printed()
        options["windows_expand_args"] = False
        return super().main(*args, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"pivcore.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and (near := get_close_matches(args[0].lower(), COMMANDS, 1)):
            ctx.fail(f"No such command {args[0]!r}. Did you mean {near[0]!r}?")
        name, command, rest = super().resolve_command(ctx, args)
        return name, command, expand_arguments(name, command, rest) if errors.WINDOWS and name and command else rest

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
                raise
            except Exception as error:
                if ctx.params["debug"]:
                    raise
                raise click.ClickException(errors.describe(error)) from error


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="pivcore")
@click.option("--debug", is_flag=True, help="Show the traceback of an error.")
def main(debug: bool) -> None:
    """From PIV images of a vertical-axis wind turbine to blade forces with error bars.

    Start with 'pivcore demo'.
    """
