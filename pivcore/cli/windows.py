"""What a command line needs on Windows, whose shells expand no patterns and whose pipes are not UTF-8."""

import glob
import io
import os
import sys

import click

# These find the files of a pattern themselves, in the order of their numbers and without pivcore's own results.
TAKE_PATTERNS = ("piv", "plot", "view", "stitch", "loads", "convert", "info")


def escape_what_cannot_be_printed() -> None:
    """Write a character that the output's code page lacks as an escape, where Python would raise an error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors="backslashreplace")


def _matches(pattern: str) -> list[str]:
    return [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True)) or [pattern]


def expand_arguments(name: str, command: click.Command, args: list[str]) -> list[str]:
    """Expand the home folder, variables and patterns in the arguments of the command called `name`.

    click's own expansion ignores options, so the second file of ``--mask "*.png"`` would become an image.
    """
    commands = [command, *getattr(command, "commands", {}).values()]
    options = [param for each in commands for param in each.params if isinstance(param, click.Option)]
    with_values = {flag: option for option in options if not option.is_flag for flag in option.opts}
    words = (os.path.expandvars(os.path.expanduser(arg)) for arg in args)
    expanded: list[str] = []
    for word in words:
        if option := with_values.get(word):
            values = [value for _, value in zip(range(option.nargs), words)]
            files = _matches(values[0]) if len(values) == 1 and isinstance(option.type, click.Path) else []
            if len(files) == 1 or (files and option.multiple):
                expanded += [part for file in files for part in (word, file)]
            else:
                expanded += word, *values
        else:
            expanded += [word] if name in TAKE_PATTERNS else _matches(word)
    return expanded
