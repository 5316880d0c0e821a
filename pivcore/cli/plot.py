"""`pivcore plot`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pivcore.cli.inputs import POSITIVE, reading_from, reading_options, tell_remarks
from pivcore.paths import check_outputs, check_suffix

if TYPE_CHECKING:
    import xarray as xr

    from pivcore.report import MapStyle
    from pivcore.sources.results import Result

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FIGURES, MOVIES, TABLES = (".png", ".pdf", ".svg"), (".gif", ".mp4"), (".csv",)
FIGURE_DPI = 300
_LOOKS = {"limits", "colormap", "arrows", "opacity", "title", "width", "color_arrows", "length_symbol"}


def _numbers(*declarations: str, metavar: str, words: str, multiple: bool = False) -> Callable:
    """An option that takes as many numbers as its metavar names, or any number if that ends in dots."""

    def parse(text: str) -> tuple[float, ...]:
        try:
            numbers = tuple(map(float, text.split(",")))
        except ValueError:
            numbers = ()
        if not numbers or not (metavar.endswith("...") or len(numbers) == len(metavar.split(","))):
            raise click.BadParameter(f"'{text}' is not {metavar}. Put commas between the numbers, and points in them.")
        return numbers

    def callback(_context: click.Context, _option: click.Parameter, given: Any) -> tuple | None:
        return (tuple(map(parse, given)) or None) if multiple else None if given is None else parse(given)

    return click.option(*declarations, metavar=metavar, multiple=multiple, callback=callback, help=words)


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
@click.option(
    "--coefficients", is_flag=True, help="Draw the coefficients of the modes up to --mode; a .csv holds them."
)
@click.option(
    "--period",
    type=POSITIVE,
    metavar="SECONDS",
    help="Average a series by its phase in this period; --index or a movie shows the phases.",
)
@click.option("--bins", type=int, metavar="N", help="Number of phase bins in --period.  [default: 24]")
@click.option("--smooth", type=POSITIVE, metavar="VECTORS", help="Smooth the velocity first; 1 suits a single pair.")
@_numbers("--subtract", metavar="U,V", words="Take this velocity off first, to see the vortices that a stream carries.")
@click.option(
    "--blade-frame",
    type=click.Path(exists=True, path_type=Path),
    metavar="CAMPAIGN",
    help="Show a station of this campaign as its blade sees it.",
)
@_numbers("--limits", metavar="LOW,HIGH", words="The ends of the colour scale.")
@click.option("--colormap", metavar="NAME", help="A matplotlib colour map.")
@click.option("--arrows", type=click.IntRange(0), metavar="N", help="Arrows along the longer side; 0 for none.")
@click.option(
    "--color-arrows",
    "--colour-arrows",
    is_flag=True,
    default=None,
    help="Let the speed, or --quantity, colour the arrows and not the plane.",
)
@click.option("--streamlines", is_flag=True, help="Draw streamlines.")
@click.option("--vortices", is_flag=True, help="Mark the vortices; a .csv lists them.")
@click.option("--tracks", is_flag=True, help="A .csv lists the vortices of all fields, joined into tracks.")
@_numbers("--line", metavar="X0,Y0,X1,Y1", words="Draw the profile along this line; a .csv holds it.")
@_numbers(
    "--point",
    "points",
    metavar="X,Y",
    multiple=True,
    words="Probe this point, against time in a series; a .csv holds the values. It may be given several times.",
)
@_numbers(
    "--area",
    metavar="X,Y,...",
    words="Probe an area likewise: a circle X,Y,RADIUS, two corners of a rectangle, or all corners of a polygon.",
)
@click.option("--spectrum", is_flag=True, help="Add the power spectrum of the probes or coefficients; a .csv holds it.")
@click.option(
    "--segment",
    type=int,
    metavar="FIELDS",
    help="Length of the segments that --spectrum averages.  [default: a quarter of a long series]",
)
@_numbers("--region", metavar="X0,Y0,X1,Y1", words="Two corners of the part to show.")
@click.option("--outline", "outlines", type=FILE, multiple=True, help="A table of a body's x and y, to draw it.")
@click.option("--mask", type=FILE, help="A mask file, for vectors to leave out.")
@click.option("--image", type=FILE, help="A camera picture to put beneath.")
@click.option(
    "--opacity", type=click.FloatRange(0, 1), help="Opacity of the colours.  [default: 1, or 0.85 over an image]"
)
@click.option("--axis-units", type=click.Choice(["m", "mm"]), help="Unit of the axes, and so of probes and --region.")
@_numbers(
    "--reference", metavar="L,U", words="Draw in multiples of this length (m) and speed (m/s), labelled like x/c."
)
@click.option("--length-symbol", metavar="LETTER", help="Symbol of the --reference length in the labels.  [default: c]")
@click.option("--title", help="Words above the map.")
@click.option("--width", type=float, metavar="MM", help="Width of the figure, whose lettering is 9 pt.  [default: 160]")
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
    coefficients: bool,
    period: float | None,
    bins: int | None,
    spectrum: bool,
    segment: int | None,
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
    pivcore plot piv_results --time-step 0.001 --quantity v --point 0.05,0 --spectrum -o wake.pdf
    """
    from pivcore import analysis, io, report
    from pivcore.report.scene import prepared
    from pivcore.report.tables import curve_table, map_table, track_table, tracks_of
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
    has_probes = bool(checked_style.points or checked_style.area)
    has_curves = coefficients or bool(
        has_probes and result.along and index is None and not mode and (figures or (tables and not tracks))
    )
    one_field = bool(figures or coefficients or (tables and not (tracks or has_curves)))
    marks = style.get("line") or style["vortices"]
    shaped = style["streamlines"] or style.keys() & _LOOKS
    _refuse_unused(
        {
            "--index and --mode each choose the field": index is not None and mode is not None,
            "--index and --mode choose one field, but movies and tracks take all": (index is not None or mode)
            and not one_field,
            "--tracks needs a .csv output": tracks and not tables,
            "with --tracks the table holds only tracks, so probes, --vortices and --coefficients need a figure": tracks
            and (marks or has_probes or coefficients)
            and not (figures or movies),
            "with --tracks the table holds only tracks, so --quantity needs a figure or a movie": tracks
            and named_quantity
            and not (figures or movies),
            "--coefficients are those of modes, so it needs --mode": coefficients and not mode,
            "--coefficients needs a figure or a .csv output": coefficients and not (figures or tables),
            "the table holds the curves, so --line, --vortices and a mode's probes need a figure or a movie": has_curves
            and (marks or (coefficients and has_probes))
            and not (figures or movies),
            "--spectrum needs --coefficients, or --point or --area on a whole series, and a figure or a .csv": spectrum
            and not has_curves,
            "--spectrum needs the series in time, which --period averages": spectrum and period,
            "--segment needs --spectrum": segment is not None and not spectrum,
            "--bins needs --period": bins is not None and not period,
            "--fps needs a .gif or .mp4 output": fps and not movies,
            "the options that shape a picture need a figure or a movie": (dpi or image or outlines or shaped)
            and not (figures or movies),
            "several stations make only a figure of the rotor, with no choice of field, frame, image or outline; "
            "name one station's file": result.is_rotor
            and (
                movies
                or tables
                or index is not None
                or mode
                or blade_frame
                or image
                or outlines
                or has_probes
                or period
            ),
        }
    )
    check_outputs(
        outputs, inputs=[*result.files, image, *outlines, options["calibration"], options["mask"]], force=force
    )
    if period:
        result.average_by_phase(period, bins)
    extras, framed = result.backdrop(image, outlines), _framer(blade_frame)
    told: list[xr.Dataset] = [station[[]] for station in result.stations()] if result.is_rotor else []
    modes, curves = None, []
    if one_field and not result.is_rotor:
        field, modes = _chosen(result, index, mode)
        told.append(field)
        field = framed(field)
        title = f"Mode {mode}: {float(modes.share[-1]):.1%} of the energy" if modes else None
        titled: dict[str, Any] = {"title": title} | style
        if checked_style.vortices:
            told.append(analysis.find_vortices(prepared(field, checked_style)))
    if has_curves:
        curves = _curves(framed(result.data), modes, quantity, checked_style, spectrum, segment)
    if tracks:
        told.append(found := tracks_of(framed(result.data), checked_style))
    _tell_once([*told, *curves, *([result.data] if movies else [])])
    for path in outputs:
        if result.is_rotor:
            report.save_figure(report.plot_rotor(result.stations(), quantity, **style), path, dpi=dpi or FIGURE_DPI)
        elif path in figures:
            beneath = [each[next(name for name in ("coefficient", quantity, "u") if name in each)] for each in curves]
            figure = report.plot_map(field, quantity, curves=beneath, **extras, **titled)
            report.save_figure(figure, path, dpi=dpi or FIGURE_DPI)
        elif path in movies:
            timing: dict[str, Any] = {name: value for name, value in (("fps", fps), ("dpi", dpi)) if value}
            report.save_movie(framed(result.data), path, quantity, **extras, **timing, **style)
        elif tracks:
            io.write_table(path, track_table(found, checked_style))
        elif curves:
            io.write_table(path, curve_table(curves[-1]))
        else:
            io.write_table(path, map_table(field, quantity, checked_style))
        click.echo(f"Wrote {path}.")


def _refuse_unused(faults: dict[str, object]) -> None:
    for fault, is_there in faults.items():
        if is_there:
            raise click.UsageError(f"{fault}.")


def _chosen(result: "Result", index: int | None, mode: int | None) -> tuple["xr.Dataset", "xr.Dataset | None"]:
    """The field that the options ask for, and the modes up to it if it is one."""
    if mode:
        return result.mode(mode)
    if index is not None:
        return result.field(index), None
    field, which = result.typical()
    if which:
        click.echo(f"Showing {which}; --index chooses a field.")
    return field, None


def _curves(
    series: "xr.Dataset",
    modes: "xr.Dataset | None",
    quantity: str,
    style: "MapStyle",
    spectrum: bool,
    segment: int | None,
) -> list["xr.Dataset"]:
    """The history of the modes' coefficients or else of the probes, and then its spectra if they are wanted."""
    from pivcore.report.curves import in_drawn_time, probed, spectra
    from pivcore.report.scene import in_drawn_units

    history = in_drawn_units(modes, series, style)[0] if modes else probed(series, quantity, style)
    return [in_drawn_time(each, style) for each in [history, *([spectra(history, segment)] if spectrum else [])]]


def _tell_once(results: list["xr.Dataset"]) -> None:
    """Print the remarks on results of one series, which may each word the same warning in their own way."""
    from pivcore.notes import Note, note_attrs, read_notes

    told: list[Note] = []
    for result in results:
        codes = {note.code for note in told}
        told += [note for note in read_notes(result) if note.code not in codes]
    tell_remarks(*(result.assign_attrs(note_attrs(told)) for result in results))


def _framer(campaign_path: Path | None) -> Callable[["xr.Dataset"], "xr.Dataset"]:
    if campaign_path is None:
        return lambda field: field
    from pivcore.analysis import blade_frame
    from pivcore.campaign import read_campaign

    campaign = read_campaign(campaign_path, recordings=False)
    return lambda field: blade_frame(field, campaign.rotor, campaign.flow)
