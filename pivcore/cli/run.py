"""`pivcore run`."""

from pathlib import Path
from typing import Any

import click

from pivcore.cli.running import EXIT_STATUS, compute_options, finish


@click.command("run", epilog=EXIT_STATUS, short_help="Take a campaign from recordings to blade forces and a report.")
@click.argument("settings", type=click.Path(path_type=Path), default="campaign.toml")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="The folder of results; by default results/ beside SETTINGS.",
)
@click.option("--check", "check_only", is_flag=True, help="Only check the files, and the settings against a few pairs.")
@click.option(
    "--redo",
    type=click.Choice(["averages", "stitching", "loads"]),
    help="Compute this stage and the later ones even if they are up to date.",
)
@compute_options
def command(settings: Path, quiet: bool, **options: Any) -> None:
    """Take a campaign from its recordings to blade forces and a report.

    SETTINGS is a campaign.toml (see 'pivcore init') or its folder. Fields, loads.csv and report.html go to
    results/ beside it, or to the folder of -o. Only what is missing or out of date is computed, so the same command
    resumes a run that was interrupted. If the data contradict a setting, it is named and the forces are withheld.
    """
    from pivcore.campaign import run_campaign

    finish(lambda: run_campaign(settings, progress=not quiet, **options))
