"""`pivcore benchmark`."""

import re
from pathlib import Path
from typing import Any

import click

from pivcore.cli.running import backend_option, workers_option


def _size(_context: click.Context, _option: click.Parameter, text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)\s*[xX]\s*(\d+)", text.strip())):
        raise click.BadParameter(f"'{text}' is not a size in px. Write width and height, like 2048x1536.")
    return int(match[1]), int(match[2])


@click.command("benchmark", short_help="Check and time this machine, and print a block to send us.")
@backend_option
@workers_option
@click.option("--size", default="4872x3246", show_default=True, callback=_size, metavar="WxH", help="Of a frame, px.")
@click.option(
    "--pairs", type=click.IntRange(min=2), metavar="N", help="In the batch. By default half a minute's worth."
)
@click.option(
    "--folder", type=click.Path(exists=True, file_okay=False, path_type=Path), help="Where the temporary files go."
)
@click.option("-q", "--quiet", is_flag=True, help="Show no progress, only the result.")
def command(quiet: bool, **options: Any) -> None:
    """Check and time the PIV on this machine, in about a minute. It needs no data, and leaves no file.

    It renders a smooth flow and a demanding one, compares the back end's vectors with the NumPy reference and the
    known flow, and times it on pairs in memory and as a batch from files. The exit status is 1 if a check fails.
    """
    from pivcore.batch.benchmark import run_benchmark

    result = run_benchmark(progress=not quiet, **options)
    click.echo(result)
    if not result.passed:
        raise click.ClickException("this back end failed a check, so do not use it. Please report the lines above.")
