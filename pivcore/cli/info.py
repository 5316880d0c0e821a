"""`pivcore info`."""

from pathlib import Path

import click

from pivcore import __version__
from pivcore.cli.inputs import columns_option, named_files, region_option, spacing_option


def _show(title: str, facts: list[tuple[str, str]]) -> None:
    click.secho(title, bold=True)
    for label, text in facts:
        click.echo(f"  {label:<10} {text}")


@click.command()
@click.argument("files", nargs=-1, type=click.Path(path_type=Path))
@columns_option
@spacing_option
@region_option()
def command(
    files: tuple[Path, ...], columns: str | None, spacing: float | None, region: tuple[float, ...] | None
) -> None:
    """Describe images and vector fields, or this installation.

    For each of FILES (names, folders or patterns): its format, size, range of values, and what had to be
    assumed about units and axes.
    Without FILES: versions, back ends and GPUs.
    """
    if not files and (columns or region or spacing is not None):
        raise click.UsageError("--columns, --spacing and --region go with a vector file. Name one.")
    if not files:
        from pivcore.jobs.installation import installation

        return _show(f"pivcore {__version__}", installation())
    from pivcore.io.facts import file_facts

    paths, failures = named_files(files, ["images", "vectors"]), 0
    for path in paths:
        try:
            _show(str(path), file_facts(path, columns, spacing, region))
        except (ValueError, OSError) as error:
            if len(paths) == 1:
                raise
            failures += 1
            click.echo(f"Error: {error}", err=True)
    if failures:
        raise click.ClickException(f"{failures} of {len(paths)} files could not be read; the reasons are above.")
