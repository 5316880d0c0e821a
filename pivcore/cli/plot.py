"""`pivcore plot`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pivcore.cli.inputs import POSITIVE, reading_from, reading_options, tell_remarks
from pivcore.paths import check_outputs, check_suffix

if TYPE_CHECKING:
    import xarray as xr

    from pivcore.sources.results import Result

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FIGURES, MOVIES, TABLES = (".png", ".pdf", ".svg"), (".gif", ".mp4"), (".csv",)
FIGURE_DPI = 300
_LOOKS = {"limits", "colormap", "arrows", "opacity", "title", "width"}


def _numbers(flag: str, metavar: str, words: str) -> Callable:
    """An option that takes as many numbers as its metavar names."""

    def parse(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[float, ...] | None:
        try:
            numbers = None if text is None else tuple(map(float, text.split(",")))
        except ValueError:
            numbers = ()
        if numbers is not None and len(numbers) != len(metavar.split(",")):
            raise click.BadParameter(f"'{text}' is not {metavar}. Put commas between the numbers, and points in them.")
        return numbers

    return click.option(flag, metavar=metavar, callback=parse, help=words)


@click.command("plot", short_help="Draw a field, a series or a rotor as a figure, a movie or a table.")
@click.argument("files", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="A figure (.png, .pdf, .svg), a movie of a series (.gif, .mp4) or the numbers (.csv). It may be given "
    "several times.  [default: QUANTITY.png]",
)
@click.option(
    "--quantity",
    metavar="NAME",
    help="speed (the default), u, v, w, vorticity, divergence, shear, strain, q, swirl, gamma1, gamma2, tke, flag, "
    "any other variable of the file, or none.",
)
@click.option("--index", type=click.IntRange(0), help="Draw this field of a series, from 0, and not the mean.")
@click.option("--mode", type=click.IntRange(1), help="Draw this POD mode of a series, from 1.")
@click.option("--smooth", type=POSITIVE, metavar="VECTORS", help="Smooth the velocity first; 1 suits a single pair.")
@_numbers("--subtract", "U,V", "Take this velocity off first, to see the vortices that a stream carries.")
@click.option(
    "--blade-frame",
    type=click.Path(exists=True, path_type=Path),
    metavar="CAMPAIGN",
    help="Show a station of this campaign as its blade sees it.",
)
@_numbers("--limits", "LOW,HIGH", "The ends of the colour scale.")
@click.option("--colormap", metavar="NAME", help="A matplotlib colour map.")
@click.option("--arrows", type=click.IntRange(0), metavar="N", help="Arrows along the longer side; 0 for none.")
@click.option("--streamlines", is_flag=True, help="Draw streamlines.")
@click.option("--vortices", is_flag=True, help="Mark the vortices; a .csv lists them.")
@click.option("--tracks", is_flag=True, help="A .csv lists the vortices of all fields, joined into tracks.")
@_numbers("--line", "X0,Y0,X1,Y1", "Draw the profile along this line; a .csv holds it.")
@_numbers("--region", "X0,Y0,X1,Y1", "Two corners of the part to show.")
@click.option("--outline", "outlines", type=FILE, multiple=True, help="A table of a body's x and y, to draw it.")
@click.option("--mask", type=FILE, help="A mask file, for vectors to leave out.")
@click.option("--image", type=FILE, help="A camera picture to put beneath.")
@click.option("--opacity", type=click.FloatRange(0, 1), help="Of the colours: 1, or 0.85 over an image.")
@click.option("--axis-units", type=click.Choice(["m", "mm"]), help="Of the axes, and so of --line and --region.")
@_numbers("--reference", "L,U", "Draw in multiples of this length (m) and speed (m/s).")
@click.option("--title", help="Words above the map.")
@click.option("--width", type=float, metavar="MM", help="Of the figure (160), whose lettering is 9 pt.")
@click.option("--dpi", type=click.FloatRange(30, 1200), help="Pixels per inch: 300, or 150 in a movie.")
@click.option("--fps", type=POSITIVE, help="Frames a second of a movie (10).")
@click.option("--time-step", type=POSITIVE, metavar="SECONDS", help="Time from each field of a series to the next.")
@reading_options(region=("--mesh-region", "mesh_region"))
@click.option("--force", is_flag=True, help="Overwrite files that exist.")
def command(
    files: tuple[str, ...],
    outputs: tuple[Path, ...],
    quantity: str | None,
    index: int | None,
    mode: int | None,
    blade_frame: Path | None,
    tracks: bool,
    outlines: tuple[Path, ...],
    image: Path | None,
    dpi: float | None,
    fps: float | None,
    time_step: float | None,
    mesh_region: tuple[float, ...] | None,
    force: bool,
    **options: Any,
) -> None:
    """Draw the vector FILES, of pivcore or of another program, for a paper.

    A folder or pattern is a series: a figure shows its mean, and a movie each field. A campaign's folder gives all
    its stations in one map. Places and limits are typed in the units that the figure shows.

    \b
    pivcore plot piv_results --quantity vorticity -o vorticity.pdf
    pivcore plot B00001.vc7 --streamlines --line 0,-0.02,0,0.02 -o map.png -o profile.csv
    pivcore plot piv_results --quantity gamma2 --vortices -o vortices.mp4
    """
    from pivcore import io, report
    from pivcore.report.tables import map_table, track_table
    from pivcore.sources.results import Result

    reading = reading_from(options | {"region": mesh_region})
    of_the_files = vars(reading).keys() - {"region"}
    style = {name: value for name, value in options.items() if value is not None and name not in of_the_files}
    checked_style = report.MapStyle(**style)
    for path in outputs:
        check_suffix(path, FIGURES + MOVIES + TABLES)
    result = Result(files, reading, time_step)
    named_quantity = quantity
    quantity = result.named(quantity)
    outputs = outputs or (Path(f"{quantity}.png"),)
    figures, movies, tables = (
        [path for path in outputs if path.suffix.lower() in kind] for kind in (FIGURES, MOVIES, TABLES)
    )
    one_field = bool(figures or (tables and not tracks))
    shaped = style["streamlines"] or style.keys() & _LOOKS
    _refuse_unused(
        {
            "--index and --mode each choose the field": index is not None and mode is not None,
            "--index and --mode choose one field, but movies and tracks take all": (index is not None or mode)
            and not one_field,
            "--tracks needs a .csv output": tracks and not tables,
            "with --tracks the table holds only tracks, so --line and --vortices need a figure or a movie": tracks
            and (style.get("line") or style["vortices"])
            and not (figures or movies),
            "with --tracks the table holds only tracks, so --quantity needs a figure or a movie": tracks
            and named_quantity
            and not (figures or movies),
            "--fps needs a .gif or .mp4 output": fps and not movies,
            "the options that shape a picture need a figure or a movie": (dpi or image or outlines or shaped)
            and not (figures or movies),
            "several stations make only a figure of the rotor, with no choice of field, frame, image or outline; "
            "name one station's file": result.is_rotor
            and (movies or tables or index is not None or mode or blade_frame or image or outlines),
        }
    )
    check_outputs(
        outputs, inputs=[*result.files, image, *outlines, options["calibration"], options["mask"]], force=force
    )
    told = [result.data] if movies or tracks or result.is_rotor else []
    extras = result.backdrop(image, outlines)
    framed = _framer(blade_frame)
    if one_field and not result.is_rotor:
        field, title = _chosen(result, index, mode)
        told.append(field)
        field = framed(field)
        titled: dict[str, Any] = ({"title": title} if title else {}) | style
    tell_remarks(*told)
    for path in outputs:
        if result.is_rotor:
            report.save_figure(report.plot_rotor(result.stations(), quantity, **style), path, dpi=dpi or FIGURE_DPI)
        elif path in figures:
            report.save_figure(report.plot_map(field, quantity, **extras, **titled), path, dpi=dpi or FIGURE_DPI)
        elif path in movies:
            timing: dict[str, Any] = {name: value for name, value in (("fps", fps), ("dpi", dpi)) if value}
            report.save_movie(framed(result.data), path, quantity, **extras, **timing, **style)
        elif tracks:
            io.write_table(path, track_table(framed(result.data), checked_style))
        else:
            io.write_table(path, map_table(field, quantity, checked_style))
        click.echo(f"Wrote {path}.")


def _refuse_unused(faults: dict[str, object]) -> None:
    for fault, is_there in faults.items():
        if is_there:
            raise click.UsageError(f"{fault}.")


def _chosen(result: "Result", index: int | None, mode: int | None) -> tuple["xr.Dataset", str]:
    """The field that the options ask for, and its title if it needs one."""
    if mode:
        field, share = result.mode(mode)
        return field, f"Mode {mode}: {share:.1%} of the energy"
    if index is not None:
        return result.field(index), ""
    field, which = result.typical()
    if which:
        click.echo(f"Showing {which}; --index chooses a field.")
    return field, ""


def _framer(campaign_path: Path | None) -> Callable[["xr.Dataset"], "xr.Dataset"]:
    if campaign_path is None:
        return lambda field: field
    from pivcore.analysis import blade_frame
    from pivcore.campaign import read_campaign

    campaign = read_campaign(campaign_path, recordings=False)
    return lambda field: blade_frame(field, campaign.rotor, campaign.flow)
