"""`pivcore demo`."""

from pathlib import Path
from typing import Any

import click

from pivcore.cli.running import compute_options


@click.command("demo", short_help="Recover known blade forces from simulated images.")
@click.argument("folder", type=click.Path(path_type=Path), required=False)
@click.option(
    "--airfoil",
    is_flag=True,
    help="Only write simulated images of a fixed airfoil with a known lift (default: ./pivcore-airfoil).",
)
@compute_options
def command(folder: Path | None, airfoil: bool, quiet: bool, **options: Any) -> None:
    """Simulate a small turbine campaign, process it, and compare its forces with the exact ones.

    The images have the faults of a real campaign: trigger jitter, traverse errors, a turned camera, shadows and a
    strut. Everything goes to FOLDER (default: ./pivcore-demo), whose campaign.toml is an example to start from.
    Allow several minutes for a first run. A second run uses the images and the results that are there.
    """
    from pivcore.campaign import run_campaign
    from pivcore.campaign.demo.airfoil import write_airfoil_images
    from pivcore.campaign.demo.comparison import Comparison, prepare_demo

    if airfoil:
        if given := [f"--{name}" for name, value in options.items() if value not in (None, "auto")]:
            raise click.UsageError(f"--airfoil only writes images. Leave out {' and '.join(given)}.")
        click.echo(write_airfoil_images(folder or Path("pivcore-airfoil")))
        return
    folder = folder or Path("pivcore-demo")
    summary = run_campaign(prepare_demo(folder, progress=not quiet), progress=not quiet, **options)
    if summary.failed:
        raise RuntimeError(f"the demo could not be processed. Remove {folder} and run it again.\n{summary}")
    comparison, picture = Comparison.read(folder), summary.output / "recovered_and_exact.png"
    comparison.plot(picture)
    click.echo(f"{summary}\n\n{comparison}\nPlot: {picture}")
    click.echo(f"Report: {summary.output / 'report.html'}")
