"""The public interface is deliberate: it equals the list in public_surface.txt, which may only grow.

After adding to the interface, rewrite the list with `python -m tests.test_public_surface`.
"""

import inspect
from functools import cached_property
from importlib import import_module
from pathlib import Path

import click

import pivcore
from pivcore.cli import main

LIST = Path(__file__).with_name("public_surface.txt")
PARTS = (*pivcore._PARTS, "campaign.demo")


def arguments(name, function):
    """A line for each, with its place if it can be given by position."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name != "self":
            by_position = f"{place}: " if argument.kind <= argument.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({by_position}{argument.name})"


def members(name, item):
    yield name
    if inspect.isfunction(item):
        yield from arguments(name, item)
    elif inspect.isclass(item):
        yield from arguments(name, item) if "__init__" in vars(item) else ()
        for key, value in vars(item).items():
            if key[0] != "_" and (inspect.isroutine(value) or isinstance(value, property | cached_property | item)):
                yield from members(f"{name}.{key}", value)


def commands(name, command):
    yield name
    for option in command.params:
        yield from (f"{name} {flag}" for flag in option.opts + option.secondary_opts if flag[0] == "-")
    for word in command.list_commands(None) if isinstance(command, click.Group) else ():
        yield from commands(f"{name} {word}", command.get_command(None, word))


def surface():
    for module in (pivcore, *(import_module(f"pivcore.{part}") for part in PARTS)):
        for name in module.__all__:
            item = getattr(module, name)
            shared = module is not pivcore and name in pivcore.__all__
            yield from [f"{module.__name__}.{name}"] if shared else members(f"{module.__name__}.{name}", item)
    yield from commands("$ pivcore", main)


def test_nothing_is_lost_and_nothing_is_added_by_accident():
    listed, present = set(LIST.read_text().splitlines()), set(surface())
    assert sorted(listed - present) == [], "programs that use these would break"
    assert sorted(present - listed) == [], f"new in the public interface; if meant, add them to {LIST.name}"


if __name__ == "__main__":
    LIST.write_text("".join(f"{line}\n" for line in sorted({*LIST.read_text().splitlines(), *surface()})))
