"""The reference of the commands and of campaign.toml, made from the help that the code holds."""

import dataclasses
import inspect
import re
from collections.abc import Iterator

import click

from pivcore.campaign.sections import is_required, settings_of, toml_value
from pivcore.campaign.settings import SECTIONS
from pivcore.cli import main


def commands_page() -> str:
    """Return a section for each command, with its description and a table of its options."""
    introduction = "`pivcore COMMAND --help` prints the same text."
    return "\n\n".join(["# Commands", introduction, *_command_blocks(click.Context(main, info_name="pivcore"))])


def settings_page() -> str:
    """Return a table for each section of campaign.toml."""
    blocks = [
        "# Settings of campaign.toml",
        "`pivcore init` writes a file with all of these. Lengths are in m and angles in degrees, unless a setting says "
        "otherwise. See also [how to set up a campaign](../howto/campaign.md).",
    ]
    for name, section in SECTIONS.items():
        rows = [
            (f"`{field.name}`", _default(field), _plain(field.metadata.get("help", "")))
            for field in settings_of(section)
        ]
        blocks += [f"## `[{name}]`", _table(("Setting", "Default", "Meaning"), rows)]
    return "\n\n".join(blocks)


def _command_blocks(context: click.Context) -> Iterator[str]:
    command = context.command
    yield f"## {context.command_path}"
    yield f"```text\n{' '.join([context.command_path, *command.collect_usage_pieces(context)])}\n```"
    yield from _paragraphs(command.help)
    options = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
    records = [record for option in options if (record := option.get_help_record(context))]
    if records:
        # A bar would end the cell, and cannot be escaped in code.
        rows = [(f"`{flags.replace('|', ' / ')}`", _plain(meaning)) for flags, meaning in records]
        yield _table(("Option", "Meaning"), rows)
    yield from _paragraphs(command.epilog)
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from _command_blocks(click.Context(command.get_command(context, name), context, name))


def _paragraphs(text: str | None) -> Iterator[str]:
    """Yield a help text's paragraphs. Those that click is told not to wrap become code."""
    for paragraph in inspect.cleandoc(text or "").split("\n\n"):
        yield f"```text{paragraph[1:]}\n```" if paragraph.startswith("\b") else _plain(paragraph)


def _plain(text: str) -> str:
    """Keep Markdown from reading anything into `text`."""
    return re.sub(r"[\\*_|\[\]]", r"\\\g<0>", " ".join(text.split())).replace("<", "&lt;")


def _default(field: dataclasses.Field) -> str:
    if is_required(field):
        return "required"
    value = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    return "not set" if value is None else f"`{toml_value(value)}`"


def _table(headings: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *rows])


OPTION_PAGES = {"reference/commands.md": commands_page, "reference/settings.md": settings_page}
