"""`pivcore loads`."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pivcore.cli.inputs import FILE_OR_PART, POSITIVE, reading_from, reading_options
from pivcore.paths import check_outputs, check_suffix

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from pivcore.sources.vectors import VectorFiles

FILE = click.Path(dir_okay=False, path_type=Path)
QUARTER_CHORD = (0.25, 0.0)
CIRCLE_POINTS = 360


@dataclass(frozen=True, kw_only=True)
class Options:
    """The command's arguments, as its help describes them."""

    files: tuple[Path, ...]
    outline: Path | None
    outline_uncertainty: float | None
    circle: tuple[float, float, float] | None
    airfoil: str | None
    chord: float | None
    nose: tuple[float, float] | None
    angle: float | None
    obstacle: tuple[Path, ...]
    mask: Path | None
    mirror: str | None
    no_body: bool
    pressure_only: bool
    laminar: bool
    pivot: tuple[float, float] | None
    samples: int | None
    wanted: float | None
    span: int | None
    period: float | None
    bins: int | None
    columns: str | None
    spacing: float | None
    density: float
    viscosity: float
    speed: float | None
    time_step: float | None
    times: str | None
    method: str
    frame: str
    clearance: float | None
    reach: float
    length_units: str | None
    velocity_units: str | None
    pixels_per_mm: float | None
    pulse_delay: float | None
    calibration: Path | None
    region: tuple[float, ...] | None
    steady: bool
    output: Path | None
    plot: Path | None
    force: bool

    def __post_init__(self) -> None:
        if self.speed and not (self.chord or self.circle or self.no_force):
            raise ValueError("--speed gives coefficients only with a length. Add --chord.")
        if self.outline and self.airfoil:
            raise ValueError("both --outline and --airfoil are given. Give one of them.")
        if self.circle and (self.outline or self.airfoil):
            raise ValueError("--circle is given beside another body. Give one of --circle, --outline and --airfoil.")
        if self.circle and not 0 < self.circle[2] < math.inf:
            raise ValueError(f"--circle has a diameter of {self.circle[2]:g}. Give x, y and a diameter above 0, in m.")
        if self.laminar and (self.samples or self.wanted):
            raise ValueError("--samples and --wanted go by the stresses, which --laminar leaves out. Drop one of them.")
        if not self.airfoil and (self.nose or self.angle is not None):
            raise ValueError("--nose and --angle place an airfoil. Add --airfoil and --chord.")
        timed = self.time_step or self.times
        if (self.span or self.period) and (self.steady or self.samples or self.wanted):
            raise ValueError("--span and --period are for a series in time, not for a mean. Leave them out.")
        if self.bins and not self.period:
            raise ValueError("--bins divides a period. Add --period.")
        if (self.samples or self.wanted) and timed:
            raise ValueError("--samples and --wanted are for the mean of a steady flow. Leave them out of a series.")
        if self.no_body and (self.outline or self.airfoil or self.circle or self.pressure_only):
            raise ValueError("--no-body gives no force. Leave out the body's options, or give --pressure-only instead.")
        flag = "--no-body" if self.no_body else "--pressure-only"
        if self.no_force and (self.pivot or self.wanted or self.span or self.outline_uncertainty is not None):
            raise ValueError(f"{flag} gives no force. Leave out the options for the force.")
        if self.no_force and not (self.output.suffix.lower() == ".nc" if self.output else self.plot):
            raise ValueError(f"{flag} gives only maps of the pressure. Add -o with a .nc file, or --plot.")

    @property
    def no_force(self) -> bool:
        return self.no_body or self.pressure_only


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--outline", type=FILE_OR_PART, help="Table of the body's x and y in m; with a time column if it moves.")
@click.option(
    "--outline-uncertainty",
    type=click.FloatRange(0),
    metavar="M",
    help="How far off each place of a moving outline may be; 0 if exact.  [default: by their scatter]",
)
@click.option("--circle", type=(float, float, float), metavar="X Y DIAMETER", help="The body as a circle, in m.")
@click.option("--airfoil", metavar="NAME|FILE", help="The body as a NACA name or a coordinate file; needs --chord.")
@click.option("--chord", type=POSITIVE, metavar="M", help="The airfoil's chord, and the length for coefficients.")
@click.option("--nose", type=(float, float), metavar="X Y", help="Where the airfoil's nose is, m.  [default: 0 0]")
@click.option("--angle", type=float, metavar="DEG", help="The airfoil's angle, nose up in a stream along +x.")
@click.option("--obstacle", type=FILE_OR_PART, multiple=True, help="Table of another body's x and y, to keep clear of.")
@click.option("--mask", type=FILE, help="Vectors to leave out: a table of polygon corners, or a picture.")
@click.option("--no-body", is_flag=True, help="There is no body: give only the pressure and the vorticity.")
@click.option("--pressure-only", is_flag=True, help="Give the pressure and no force; the field may then cut the body.")
@click.option("--mirror", metavar="y=M|x=M", help="Complete half of a symmetric flow by its image in this line.")
@click.option("--laminar", is_flag=True, help="The flow has no Reynolds stresses, so allow for none.")
@click.option(
    "--pivot",
    type=(float, float),
    metavar="X Y",
    help="Point about which the moment is taken, in m.  [default: c/4, or the centroid]",
)
@click.option(
    "--density",
    type=POSITIVE,
    default=1.2,
    show_default=True,
    metavar="KG/M3",
    help="Density of the fluid (air by default).",
)
@click.option(
    "--viscosity",
    "--kinematic-viscosity",
    type=click.FloatRange(0),
    default=1.5e-5,
    show_default=True,
    metavar="M2/S",
    help="Kinematic viscosity of the fluid (air by default).",
)
@click.option("--speed", type=POSITIVE, metavar="M/S", help="Free stream; with --chord it gives coefficients.")
@click.option("--time-step", type=POSITIVE, metavar="S", help="Take the fields as a series in time with this step.")
@click.option("--times", metavar="S,S,...", help="The same, with each field's own time.")
@click.option("--steady", is_flag=True, help="Average the fields, although they state their times.")
@click.option("--span", type=click.IntRange(1), metavar="N", help="Frames to differentiate over.  [default: by noise]")
@click.option("--period", type=POSITIVE, metavar="S", help="Average the series by its phase in this period.")
@click.option("--bins", type=int, metavar="N", help="Number of phase bins.  [default: 24]")
@click.option("--samples", type=click.IntRange(2), metavar="N", help="Pairs in the mean, if the file is a mean.")
@click.option(
    "--wanted",
    type=POSITIVE,
    metavar="N/M",
    help="Print how many pairs would bring the force's uncertainty down to this.",
)
@click.option(
    "--method",
    type=click.Choice(["band", "flux"]),
    default="band",
    show_default=True,
    help="The band of least variance, or the mean of Noca's flux equation over the contours.",
)
@click.option(
    "--frame",
    type=click.Choice(["auto", "inertial", "moving"]),
    default="auto",
    show_default=True,
    help="Whether the band travels with the body.",
)
@click.option("--clearance", type=float, help="Nearest vectors used, body lengths.  [default: 0.1; 0 from a blank]")
@click.option("--reach", type=float, default=2.0, show_default=True, help="Farthest vectors used, body lengths.")
@reading_options()
@click.option("-o", "--output", type=FILE, help="Write the forces (.csv), or all results with the pressure (.nc).")
@click.option("--plot", type=FILE, help="Draw contours, band and pressure (.png, .svg or .pdf).")
@click.option("--force", is_flag=True, help="Overwrite files that exist.")
def command(**options: Any) -> None:
    """Find the force and moment on a body from vector fields round it.

    FILES are vector files, folders or patterns in quotes. Several are averaged as samples of a steady flow, unless
    they state or are given times. Without --outline, --circle or --airfoil, the body is the field's blank region.

    \b
    pivcore loads B00001.dat --plot loads.png
    pivcore loads run1/ --airfoil NACA0012 --chord 0.1 --nose 0.002 -0.012 --angle -5 --speed 10.5
    pivcore loads t1.nc t2.nc t3.nc --times 0,0.001,0.0022 --outline wing.csv -o forces.csv
    pivcore loads half.csv --circle 0 -0.06 0.05 --mirror y=-0.06 --speed 3.8
    """
    from pivcore import io, loads
    from pivcore.io.outlines import read_outlines
    from pivcore.loads.force import force_table
    from pivcore.notes import add_assumption, assumption_block, read_assumptions
    from pivcore.sources.flow import outlines_in_order
    from pivcore.sources.vectors import open_vectors

    given = Options(**options)
    vectors = open_vectors(given.files, reading_from(options))
    files = vectors.files
    check_suffix(given.output, (".csv", ".nc"))
    check_suffix(given.plot, (".png", ".svg", ".pdf"))
    inputs = [*files, given.outline, given.airfoil, given.mask, given.calibration, *given.obstacle]
    check_outputs([given.output, given.plot], inputs=inputs, force=given.force)
    (outlines, pivot), mirror = _body(given), _mirror(given.mirror)
    obstacles = [outline for path in given.obstacle for outline in read_outlines(path)]
    field = _read(vectors, given)

    fluid: dict[str, Any] = {"density": given.density, "kinematic_viscosity": given.viscosity, "obstacles": obstacles}
    fluid["reynolds_stresses"] = not given.laminar
    names = ("method", "frame", "clearance", "reach", "span", "outline_uncertainty")
    method = {name: options[name] for name in names if options[name] is not None} | {"pivot": given.pivot or pivot}
    whole = given.output and given.output.suffix.lower() == ".nc"
    try:
        outlines = outlines_in_order(outlines, field)
        if given.period:
            bins = {} if given.bins is None else {"bins": given.bins}
            field = loads.phase_average(field, given.period, outline=outlines or None, **bins)
            outlines = list(field.outline.values) if outlines else []
            click.echo(f"{field.sizes['time']} phases, each the mean of {field.attrs['samples']} fields or more.")
        if mirror:
            field = loads.mirrored(field, **mirror)
        if not (outlines or given.no_body):
            method.setdefault("clearance", 0.0)  # a blank has its own margin
            outlines = [loads.find_body(field)]
            (left, bottom), (right, top) = outlines[0].min(axis=0), outlines[0].max(axis=0)
            place = f"x {left:.4f} to {right:.4f} m, y {bottom:.4f} to {top:.4f} m"
            add_assumption(field, f"the body is the blank at {place} (--outline)")
        result = field[[]] if given.no_force else _forces(field, outlines, given, fluid | method)
        if whole or given.plot:
            result = _with_maps(result, field, outlines, given, fluid)
    except ValueError as error:
        if given.plot:
            speed = ((field.u**2 + field.v**2) ** 0.5).rename("speed")
            _plot_map(speed, outlines, obstacles, "Speed in m/s, and the outlines: they gave no force", given.plot)
        raise ValueError(f"{files[0]}: {error}" + (f" See {given.plot}." if given.plot else "")) from error

    click.echo(assumption_block(read_assumptions(result)))
    if given.output and whole:
        io.write_dataset(result, given.output)
    elif given.output:
        io.write_table(given.output, force_table(result))
    if given.plot and given.no_force:
        _plot_map(result.pressure, outlines, obstacles, "Pressure, Pa", given.plot)
    elif given.plot:
        from pivcore.report import save_figure
        from pivcore.report.body import body_figure

        middle = result.sizes.get("time", 0) // 2
        shown = result.isel(time=middle, missing_dims="ignore")
        save_figure(body_figure(shown, shown.vorticity, shown.pressure, outlines[middle % len(outlines)]), given.plot)
    if written := [str(path) for path in (given.output, given.plot) if path]:
        click.echo(f"Wrote {', '.join(written)}")


def _read(files: "VectorFiles", given: Options) -> "xr.Dataset":
    from pivcore.notes import read_notes
    from pivcore.sources.flow import read_flow, with_samples

    steady = True if given.steady or given.samples or given.wanted else False if given.span or given.period else None
    field, count = read_flow(files, times=_times(given.times), time_step=given.time_step, steady=steady)
    for note in read_notes(field):
        click.echo(f"Warning: {note}", err=True)
    if "time" in field.dims:
        click.echo(f"{count} fields in time.")
    elif count > 1:
        click.echo(f"{count} fields, averaged as samples of a steady flow.")
    else:
        click.echo(f"One field{', with its deviations' if 'u_std' in field else ''}, taken as steady.")
    return with_samples(field, given.samples, files.files[0])


def _forces(field: "xr.Dataset", outlines: "list[np.ndarray]", given: Options, options: dict) -> "xr.Dataset":
    from pivcore.cli.loads_printing import print_series, print_steady
    from pivcore.loads import body_force
    from pivcore.loads.force import with_coefficients
    from pivcore.loads.motion import moves

    result = body_force(field, outlines, free_stream=None if moves(outlines) else given.speed, **options)
    chord = given.chord or (given.circle[2] if given.circle else None)
    if given.speed and chord:
        result = with_coefficients(result, density=given.density, speed=given.speed, chord=chord)
    if "time" in result.dims:
        print_series(result)
    else:
        print_steady(result, given.wanted)
    return result


def _with_maps(
    result: "xr.Dataset", field: "xr.Dataset", outlines: "list[np.ndarray]", given: Options, fluid: dict
) -> "xr.Dataset":
    """Add the pressure and the vorticity; without a force, also the surface's pressure if its coefficient is known."""
    from pivcore import loads
    from pivcore.loads.motion import moves
    from pivcore.loads.surface import surface_series
    from pivcore.notes import Remarks

    pressure = loads.pressure_field(field, outlines or None, free_stream=given.speed, **fluid)
    result = result.assign(pressure=pressure, vorticity=loads.vorticity(field).transpose(*pressure.dims))
    if given.pressure_only and given.speed and not moves(outlines):
        kinematic = {name: value for name, value in fluid.items() if name != "density"}
        result = result.assign(surface_series(field, outlines, free_stream=given.speed, **kinematic))
    of_the_fluid = {name: fluid[name] for name in ("density", "kinematic_viscosity")}
    return result.reset_coords("pressure_uncertainty").assign_attrs(Remarks(result, pressure).attrs() | of_the_fluid)


def _mirror(text: str | None) -> dict[str, float]:
    if text is None:
        return {}
    axis, _, place = text.replace(" ", "").lower().partition("=")
    with suppress(ValueError):
        if axis in ("x", "y"):
            return {axis: float(place)}
    raise ValueError(f"--mirror {text} is no line. Write it like y=0 or x=-0.06, in m.")


def _plot_map(
    values: "xr.DataArray", outlines: "list[np.ndarray]", obstacles: "list[np.ndarray]", title: str, path: Path
) -> None:
    """Draw a map at the middle time."""
    from pivcore.report import save_figure
    from pivcore.report.cross_checks import field_figure

    middle = values.sizes.get("time", 0) // 2
    body = [outlines[middle % len(outlines)]] if outlines else []
    shown = values.isel(time=middle, missing_dims="ignore")
    save_figure(field_figure(shown, body + obstacles, title, signed=values.name == "pressure"), path)


def _times(text: str | None) -> list[float] | None:
    try:
        return [float(time) for time in text.split(",")] if text else None
    except ValueError:
        raise ValueError(f"--times {text} is no list of numbers. Write it like 0,0.001,0.0022.") from None


def _body(given: Options) -> "tuple[list[np.ndarray], np.ndarray | None]":
    """Return the outline, one per time, or none if the options name no body; and an airfoil's quarter chord."""
    import numpy as np

    from pivcore.geometry.airfoil import place_airfoil
    from pivcore.io.airfoils import outline_by_name
    from pivcore.io.outlines import read_outlines

    if given.circle:
        turn = np.linspace(0, 2 * np.pi, CIRCLE_POINTS, endpoint=False)
        return [given.circle[:2] + given.circle[2] / 2 * np.column_stack([np.cos(turn), np.sin(turn)])], None
    if not given.airfoil:
        return read_outlines(given.outline) if given.outline else [], None
    if not given.chord:
        raise ValueError(f"--airfoil {given.airfoil} has no size. Add --chord in m, and --nose and --angle.")
    section = np.vstack([outline_by_name(given.airfoil), QUARTER_CHORD])
    placed = place_airfoil(section, chord=given.chord, nose=given.nose or (0, 0), angle=given.angle or 0)
    return [placed[:-1]], placed[-1]
