"""Reading the options of `pivcore calibrate`, of which each way of calibrating uses only some."""

import click


def refuse_others(used: set[str], mode: str) -> None:
    """Refuse the options that were given but mean nothing in this way of calibrating."""
    context = click.get_current_context()
    for option in context.command.params:
        given = context.get_parameter_source(str(option.name)) is click.core.ParameterSource.COMMANDLINE
        if given and isinstance(option, click.Option) and option.name not in {"output", "force", *used}:
            raise click.UsageError(f"{option.opts[0]} does not go with {mode}. Leave it out.")


def numbers(text: str, option: str, count: int | None = None) -> list[float]:
    """Return the numbers of an option like ``--z=-3,0,3``."""
    try:
        values = [float(part) for part in text.replace("\N{MINUS SIGN}", "-").split(",")]
    except ValueError:
        values = []
    if not values or len(values) != (count or len(values)):
        raise click.UsageError(f"{option} {text} is not {count or 'a list of'} numbers with commas between them.")
    return values
