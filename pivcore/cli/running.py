"""What the commands that do PIV share: where to compute, and how to end."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from pivcore.campaign import Summary

INCOMPLETE, INTERRUPTED = 3, 130

EXIT_STATUS = (
    f"Exit status: 0 if all is done, 1 after an error, {INCOMPLETE} if the run ended but something was skipped or "
    f"failed, {INTERRUPTED} after Ctrl-C."
)

backend_option = click.option(
    "--backend",
    type=click.Choice(["auto", "cuda", "cpu", "numpy"]),
    default="auto",
    help="auto (the default) takes the GPUs if there are any; numpy is the slow reference.",
)
workers_option = click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="Processes on this machine. By default one, or with GPUs as many as cores and memory allow.",
)


def compute_options(command: Callable) -> Callable:
    """Add the options that choose where the work is done."""
    options = (
        backend_option,
        workers_option,
        click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: its address or scheduler file."),
        click.option("-q", "--quiet", is_flag=True, help="Show no progress, only the summary."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def finish(work: Callable[[], "Summary"]) -> None:
    """Do the work, print its summary and exit with the status that fits."""
    context = click.get_current_context()
    if context.find_root().params.get("debug"):
        logging.basicConfig()
        logging.getLogger("pivcore").setLevel(logging.DEBUG)
    try:
        summary = work()
    except KeyboardInterrupt:
        click.echo("\nInterrupted. The same command goes on from the work that is done.", err=True)
        context.exit(INTERRUPTED)
    click.echo(summary)
    context.exit(0 if summary.complete else INCOMPLETE)
