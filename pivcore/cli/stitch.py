"""`pivcore stitch`."""

from pathlib import Path
from typing import Any

import click

from pivcore.cli.inputs import FILE_OR_PART, POSITIVE, reading_from, reading_options, tell_remarks
from pivcore.paths import check_outputs, check_suffix

FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("views", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--at", type=(float, float), multiple=True, metavar="X Y", help="A view's origin, m; once for each.")
@click.option("--outline", type=FILE_OR_PART, help="Table of a body's x and y in m; other gaps are then filled.")
@click.option("--length", type=POSITIVE, metavar="M", help="Size of the body or of the flow's structures.")
@click.option("--register/--no-register", default=True, help="Correct each view's place from the overlaps.")
@click.option(
    "--traverse-uncertainty",
    type=POSITIVE,
    default=0.001,
    show_default=True,
    metavar="M",
    help="Standard uncertainty of the positions in --at.",
)
@click.option("--samples", type=click.IntRange(2), metavar="N", help="Pairs in each mean, if the files are means.")
@reading_options()
@click.option("-o", "--output", type=FILE, required=True, help="The joined field (.nc).")
@click.option("--plot", type=FILE, help="Draw the speed and each view's frame (.png, .svg or .pdf).")
@click.option("--force", is_flag=True, help="Overwrite files that exist.")
def command(**given: Any) -> None:
    """Join vector fields from several camera positions into one.

    Each of VIEWS is a vector file, or a folder or a pattern in quotes whose fields are averaged. Without --at, the
    files' own coordinates say where they belong.

    \b
    pivcore stitch front.dat back.dat -o whole.nc
    pivcore stitch left/ right/ --at 0 0 --at 0.15 0 -o whole.nc --plot whole.png
    """
    import numpy as np

    from pivcore import io
    from pivcore.io.outlines import read_outlines
    from pivcore.sources.flow import read_flow, with_samples
    from pivcore.sources.vectors import open_vectors
    from pivcore.stitching import StitchSettings, join_views

    views, places = given["views"], given["at"] or [(0.0, 0.0)] * len(given["views"])
    if len(views) < 2:
        raise ValueError(f"{views[0]} is only one view. Name a file, a folder or a pattern for each view.")
    if len(places) != len(views):
        raise ValueError(f"there are {len(views)} views and {len(places)} times --at. Give it once for each, in order.")
    files = [open_vectors(view, reading_from(given)) for view in views]
    check_suffix(given["output"], (".nc",))
    check_suffix(given["plot"], (".png", ".svg", ".pdf"))
    inputs = [*(file for each in files for file in each.files), given["outline"], given["calibration"]]
    check_outputs([given["output"], given["plot"]], inputs=inputs, force=given["force"])
    outlines = read_outlines(given["outline"]) if given["outline"] else []
    if len(outlines) > 1:
        raise ValueError(f"{given['outline']} holds {len(outlines)} outlines. Give the one at the views' instant.")

    fields = []
    for view, each, (x, y) in zip(views, files, places):
        field = with_samples(read_flow(each, steady=True)[0], given["samples"], view)
        field = field.assign_coords(x=field.x.copy(data=field.x.values + x), y=field.y.copy(data=field.y.values + y))
        middle = {f"view_{axis}": float(field[axis].mean()) for axis in "xy"}
        fields.append(field.assign_attrs(middle, label=str(view)))
    if not given["at"] and len({(round(each.view_x, 4), round(each.view_y, 4)) for each in fields}) == 1:
        raise ValueError("the views have the same coordinates, so they would all lie in one place. Give --at for each.")
    settings = StitchSettings(
        register=given["register"],
        traverse_uncertainty=given["traverse_uncertainty"],
        fill="divergence-free" if outlines else "none",
    )
    joined = join_views(fields, settings, length=given["length"], outline=outlines[0] if outlines else None)
    tell_remarks(joined)
    for number in range(joined.sizes["view"]):
        view = joined.isel(view=number)
        click.echo(
            f"The view at ({float(view.view_x):.4f}, {float(view.view_y):.4f}) m moved by "
            f"({1000 * float(view.shift_x):.2f}, {1000 * float(view.shift_y):.2f}) mm "
            f"and {float(view.turn):.2f} degrees."
        )
    io.write_field(joined, given["output"])
    if given["plot"]:
        from pivcore.report import save_figure
        from pivcore.report.cross_checks import field_figure

        speed = joined.u.copy(data=np.hypot(joined.u.values, joined.v.values)).rename("speed")
        save_figure(field_figure(speed, [*joined.view_outline.values, *outlines], "Speed, m/s"), given["plot"])
    click.echo(f"Wrote {', '.join(str(given[name]) for name in ('output', 'plot') if given[name])}")
