"""`pivcore convert`."""

import os
from contextlib import suppress
from pathlib import Path

import click

from pivcore.cli.inputs import columns_option, named_files, region_option, spacing_option, tell_remarks
from pivcore.paths import check_outputs, file_identity, on_disk

FORMATS = ("nc", "dat", "csv", "mat", "vtk", "tif")


def _targets(sources: list[Path], output: Path | None, suffix: str) -> list[Path]:
    """Beside each source, or in `output` under the folders that tell the sources apart."""
    files = [on_disk(source) for source in sources]
    if output is None:
        return [file.with_suffix(suffix) for file in files]
    files = [Path(os.path.abspath(file)) for file in files]
    root = os.path.commonpath([file.parent for file in files])
    return [output / file.relative_to(root).with_suffix(suffix) for file in files]


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="File, or folder for many.  [default: beside each]"
)
@click.option(
    "--to", type=click.Choice(FORMATS, case_sensitive=False), help="Format.  [default: the output's suffix, or nc]"
)
@click.option("--index", type=click.IntRange(0), help="Take only this field or frame of each file, counted from 0.")
@click.option("--split", is_flag=True, help="Write each field or frame of a file to a numbered file of its own.")
@click.option(
    "--deviation", type=click.Path(path_type=Path), help="File of standard deviations to attach to the one mean."
)
@click.option(
    "--length-units", metavar="UNIT", help="Unit of x and y in the input, such as mm, where it has none or a wrong one."
)
@click.option("--velocity-units", metavar="UNIT", help="Unit of u and v in the input, such as m/s.")
@columns_option
@spacing_option
@region_option()
@click.option("--force", is_flag=True, help="Overwrite files that exist.")
def command(
    files: tuple[Path, ...],
    output: Path | None,
    to: str | None,
    index: int | None,
    split: bool,
    deviation: Path | None,
    length_units: str | None,
    velocity_units: str | None,
    columns: str | None,
    spacing: float | None,
    region: tuple[float, ...] | None,
    force: bool,
) -> None:
    """Convert vector fields or images to another format.

    Fields become netCDF (nc), Tecplot (dat), CSV, MATLAB (mat) or VTK, in m and m/s with y up where their units
    are known. A DaVis file of standard deviations joins its mean. Images become TIFF.

    \b
    pivcore convert B00001.vc7 field.dat
    pivcore convert run1/ run2/*.vec --to csv -o exports
    pivcore convert movie.cine --to tif --split -o frames
    """
    import xarray as xr

    from pivcore.fields.screening import listed
    from pivcore.io import pair_deviations
    from pivcore.io.convert import convert_field, convert_image, is_image
    from pivcore.io.fields.conventions import check_units
    from pivcore.notes import Remarks
    from pivcore.sources.listing import stale_among

    check_units(length_units, velocity_units)
    if output is None and to is None:
        if len(files) != 2:
            raise click.UsageError("Name one input and one output file, or give the format with --to.")
        output, files = files[-1], files[:1]
    named = output is not None and not output.is_dir() and output.suffix.lower()[1:] in (*FORMATS, "tiff")
    if output and output.suffix and not (named or to or output.is_dir()):
        raise ValueError(f"Cannot write {output}: the suffix names no format. Use .{', .'.join(FORMATS)}.")
    if output and named and to and output.suffix.lower()[1:4] != to:
        raise ValueError(f"--to {to} does not go with the name {output}. Leave one of them out.")
    sources = named_files(files, ["images"] if to == "tif" else ["vectors"])
    remarks = Remarks()
    if stale := stale_among(sources):
        sources = [source for source in sources if source not in stale]
        remarks.assume(f"what an earlier 'pivcore piv' left is not converted: {listed(sorted(f.name for f in stale))}")
    if deviation and len(sources) > 1:
        raise ValueError(f"--deviation goes with one mean, and {len(sources)} files were given. Convert them in turn.")
    pairs: list[tuple[Path, Path | None]] = [(source, deviation) for source in sources]
    if not deviation:
        with suppress(ValueError):  # a deviation without its mean is converted as what it is
            pairs = pair_deviations(sources)
    if named and len(pairs) > 1:
        raise ValueError(
            f"{len(pairs)} files cannot all become {output}. Give a folder with -o and a format with --to."
        )
    targets = [output] if output and named else _targets([source for source, _ in pairs], output, f".{to or 'nc'}")
    inputs = [on_disk(path) for pair in pairs for path in pair if path]
    by_identity = {file_identity(path): path for path in inputs if path.exists()}
    done: set[Path] = set()

    def check(target: Path) -> None:
        if target in done:
            raise ValueError(
                f"{target} was just written from a file of the same stem. Convert them to separate folders."
            )
        # Looking the one suspect up keeps a run over thousands of files from comparing each with all the others.
        check_outputs([target], inputs=[by_identity.get(file_identity(target))] if target.exists() else [], force=force)

    failures = 0
    for (source, spread), target in zip(pairs, targets):
        try:
            if is_image(source, columns, spacing, region):
                written = convert_image(source, target, index=index, split=split, check=check)
            else:
                written, field = convert_field(
                    source,
                    target,
                    index=index,
                    split=split,
                    check=check,
                    deviation=spread,
                    length_units=length_units,
                    velocity_units=velocity_units,
                    columns=columns,
                    spacing=spacing,
                    region=region,
                )
                remarks.add(field)
        except (ValueError, OSError) as error:
            if len(pairs) == 1:
                raise
            failures += 1
            click.echo(f"Error: {error}", err=True)
            continue
        done.update(written)
        click.echo(f"{source} -> {written[0]}" + (f" ... {written[-1].name}" if len(written) > 1 else ""))
    tell_remarks(xr.Dataset(attrs=remarks.attrs()))
    if failures:
        raise click.ClickException(f"{failures} of {len(pairs)} files were not converted; the reasons are above.")
