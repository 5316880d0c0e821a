"""`pivcore info`."""

import os
import platform
from importlib import metadata
from pathlib import Path

import click

from pivcore import __version__
from pivcore.cli.inputs import columns_option, named_files, spacing_option

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "h5py", "tifffile", "imagecodecs", "matplotlib", "dask")


def _installation() -> list[tuple[str, str]]:
    from pivcore.velocimetry import devices

    versions = {dist.name.lower(): dist.version for dist in metadata.distributions() if dist.name}
    cupy = [name for name in versions if name.startswith("cupy")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    gpus = [str(device) for device in devices()]
    lacking = "no CUDA device was found" if cupy else "CuPy is not installed; pip install 'pivcore[cuda]' adds it"
    return [
        ("python", f"{platform.python_version()} on {platform.system()} {platform.machine()}, {cores} cores"),
        ("libraries", ", ".join(f"{name} {versions[name]}" for name in (*_LIBRARIES, *cupy) if name in versions)),
        ("back ends", "cuda (default), cpu, numpy" if gpus else "cpu (default), numpy"),
        *([(f"GPU {number}", gpu) for number, gpu in enumerate(gpus)] or [("GPU", f"none: {lacking}")]),
    ]


def _show(title: str, facts: list[tuple[str, str]]) -> None:
    click.secho(title, bold=True)
    for label, text in facts:
        click.echo(f"  {label:<10} {text}")


@click.command()
@click.argument("files", nargs=-1, type=click.Path(path_type=Path))
@columns_option
@spacing_option
def command(files: tuple[Path, ...], columns: str | None, spacing: float | None) -> None:
    """Describe images and vector fields, or this installation.

    For each of FILES (names, folders or patterns): its format, size, range of values, and what had to be
    assumed about units and axes.
    Without FILES: versions, back ends and GPUs.
    """
    if not files and (columns or spacing is not None):
        raise click.UsageError("--columns and --spacing go with a vector file. Name one.")
    if not files:
        return _show(f"pivcore {__version__}", _installation())
    from pivcore.io.facts import file_facts

    paths, failures = named_files(files, ["images", "vectors"]), 0
    for path in paths:
        try:
            _show(str(path), file_facts(path, columns, spacing))
        except (ValueError, OSError) as error:
            if len(paths) == 1:
                raise
            failures += 1
            click.echo(f"Error: {error}", err=True)
    if failures:
        raise click.ClickException(f"{failures} of {len(paths)} files could not be read; the reasons are above.")
