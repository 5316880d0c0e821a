"""`pivcore loads`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pivcore.cli.outputs import check_outputs, check_suffix

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

FILE = click.Path(dir_okay=False, path_type=Path)
POSITIVE = click.FloatRange(0, min_open=True)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The command's arguments, as its help describes them."""

    files: tuple[Path, ...]
    outline: Path | None
    airfoil: str | None
    chord: float | None
    nose: tuple[float, float] | None
    angle: float | None
    obstacle: tuple[Path, ...]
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
    output: Path | None
    plot: Path | None
    force: bool

    def __post_init__(self) -> None:
        if self.speed and not self.chord:
            raise ValueError("--speed gives coefficients only with a length. Add --chord.")
        if self.outline and self.airfoil:
            raise ValueError("both --outline and --airfoil are given. Give one of them.")
        if not self.airfoil and (self.nose or self.angle is not None):
            raise ValueError("--nose and --angle place an airfoil. Add --airfoil and --chord.")


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--outline", type=FILE, help="Table of the body's x and y in m; with a time column if it moves.")
@click.option("--airfoil", metavar="NAME|FILE", help="The body as a NACA name or a coordinate file; needs --chord.")
@click.option("--chord", type=POSITIVE, metavar="M", help="The airfoil's chord, and the length for coefficients.")
@click.option("--nose", type=(float, float), metavar="X Y", help="Where the airfoil's nose is, m.  [default: 0 0]")
@click.option("--angle", type=float, metavar="DEG", help="The airfoil's angle, nose up in a stream along +x.")
@click.option("--obstacle", type=FILE, multiple=True, help="Table of another body's x and y, to keep clear of.")
@click.option("--density", type=POSITIVE, default=1.2, show_default=True, metavar="KG/M3", help="Of the fluid.")
@click.option(
    "--viscosity",
    "--kinematic-viscosity",
    type=click.FloatRange(0),
    default=1.5e-5,
    show_default=True,
    metavar="M2/S",
    help="Kinematic viscosity.",
)
@click.option("--speed", type=POSITIVE, metavar="M/S", help="Free stream; with --chord it gives coefficients.")
@click.option("--time-step", type=POSITIVE, metavar="S", help="Take the fields as a series in time with this step.")
@click.option("--times", metavar="S,S,...", help="The same, with each field's own time.")
@click.option("--method", type=click.Choice(["band", "flux"]), default="band", show_default=True, help="Which result.")
@click.option(
    "--frame",
    type=click.Choice(["inertial", "moving"]),
    default="inertial",
    show_default=True,
    help="Whether the band travels with the body.",
)
@click.option("--clearance", type=float, help="Nearest vectors used, body lengths.  [default: 0.1; 0 from a blank]")
@click.option("--reach", type=float, default=2.0, show_default=True, help="Farthest vectors used, body lengths.")
@click.option("--length-units", metavar="UNIT", help="Unit of x and y in the files, such as mm, where they have none.")
@click.option("--velocity-units", metavar="UNIT", help="Unit of u and v in the files, such as m/s.")
@click.option("--pixels-per-mm", type=POSITIVE, metavar="N", help="For fields in px; x and y then start mid-field.")
@click.option("--pulse-delay", type=POSITIVE, metavar="S", help="For fields in px.")
@click.option("-o", "--output", type=FILE, help="Write the forces (.csv), or all results with the pressure (.nc).")
@click.option("--plot", type=FILE, help="Draw contours, band and pressure (.png, .svg or .pdf).")
@click.option("--force", is_flag=True, help="Overwrite files that exist.")
def command(**options: Any) -> None:
    """Find the force on a body from vector fields round it.

    FILES are vector files, folders or patterns in quotes. Several are averaged as samples of a steady flow, unless
    they are given times. Without --outline or --airfoil, the body is the blank region of the field.

    \b
    pivcore loads B00001.dat --plot loads.png
    pivcore loads run1/ --airfoil NACA0012 --chord 0.1 --nose 0.002 -0.012 --angle -5 --speed 10.5
    pivcore loads t1.nc t2.nc t3.nc --times 0,0.001,0.0022 --outline wing.csv -o forces.csv
    """
    from pivcore import io, loads
    from pivcore.io.outlines import read_outlines
    from pivcore.loads.force import force_table, with_coefficients
    from pivcore.sources.series import FileScale, find_vector_files, outlines_in_order, read_flow

    given = Options(**options)
    files = find_vector_files(given.files)
    check_suffix(given.output, (".csv", ".nc"))
    check_suffix(given.plot, (".png", ".svg", ".pdf"))
    inputs = [*files, given.outline, given.airfoil, *given.obstacle]
    check_outputs([given.output, given.plot], inputs=inputs, force=given.force)
    outlines = _body(given)
    obstacles = [outline for path in given.obstacle for outline in read_outlines(path)]

    scale = FileScale(
        length_units=given.length_units,
        velocity_units=given.velocity_units,
        pixels_per_mm=given.pixels_per_mm,
        pulse_delay=given.pulse_delay,
    )
    field, count = read_flow(files, scale, times=_times(given.times), time_step=given.time_step)
    if "time" in field.dims:
        click.echo(f"{count} fields in time.")
    elif count > 1:
        click.echo(f"{count} fields, averaged as samples of a steady flow.")
    else:
        click.echo("One field, taken as steady.")

    fluid: dict[str, Any] = {"density": given.density, "kinematic_viscosity": given.viscosity, "obstacles": obstacles}
    method = {name: options[name] for name in ("method", "frame", "clearance", "reach") if options[name] is not None}
    try:
        if outlines is None:
            method.setdefault("clearance", 0.0)  # a blank has its own margin
            outlines = [loads.find_body(field)]
            (left, bottom), (right, top) = outlines[0].min(axis=0), outlines[0].max(axis=0)
            click.echo(f"The body is the blank at x {left:.4f} to {right:.4f} m, y {bottom:.4f} to {top:.4f} m.")
        outlines = outlines_in_order(outlines, field)
        result = loads.body_force(field, outlines, **fluid, **method)
    except ValueError as error:
        raise ValueError(f"{files[0]}: {error}") from error
    if given.speed and given.chord:
        result = with_coefficients(result, density=given.density, speed=given.speed, chord=given.chord)
    _print(result)

    whole = given.output and given.output.suffix.lower() == ".nc"
    if whole or given.plot:
        result["pressure"] = loads.pressure_field(field, outlines, **fluid)
        result["vorticity"] = loads.vorticity(field).transpose(*result.pressure.dims)
    if given.output and whole:
        io.write_dataset(result, given.output)
    elif given.output:
        io.write_table(given.output, force_table(result))
    if given.plot:
        from pivcore.report import save_figure
        from pivcore.report.body import body_figure

        middle = result.sizes.get("time", 0) // 2
        shown = result.isel(time=middle, missing_dims="ignore")
        save_figure(body_figure(shown, shown.vorticity, shown.pressure, outlines[middle % len(outlines)]), given.plot)
    if written := [str(path) for path in (given.output, given.plot) if path]:
        click.echo(f"Wrote {', '.join(written)}")


def _times(text: str | None) -> list[float] | None:
    try:
        return [float(time) for time in text.split(",")] if text else None
    except ValueError:
        raise ValueError(f"--times {text} is no list of numbers. Write it like 0,0.001,0.0022.") from None


def _body(given: Options) -> "list[np.ndarray] | None":
    """Return the outline, or one per time; None if the options name no body."""
    from pivcore.geometry.airfoil import place_airfoil
    from pivcore.io.airfoils import outline_by_name
    from pivcore.io.outlines import read_outlines

    if given.outline:
        return read_outlines(given.outline)
    if not given.airfoil:
        return None
    if not given.chord:
        raise ValueError(f"--airfoil {given.airfoil} has no size. Add --chord in m, and --nose and --angle.")
    section = outline_by_name(given.airfoil)
    return [place_airfoil(section, chord=given.chord, nose=given.nose or (0, 0), angle=given.angle or 0)]


def _print(result: "xr.Dataset") -> None:
    def stated(row: "xr.Dataset", name: str) -> str:
        return f"{float(row[name]):>10.4g} +/- {float(row[f'{name}_uncertainty']):<8.2g}"

    if "time" in result.dims:
        names = [name for name in ("fx", "fy", "cx", "cy") if name in result]
        heads = [f"{name} (N/m)" if name in ("fx", "fy") else name for name in names]
        click.echo(f"{'time (s)':>12}" + "".join(f"{head:>10}{'':13}" for head in heads))
        for index, time in enumerate(result.time.values):
            click.echo(f"{time:>12.6g}" + "".join(stated(result.isel(time=index), name) for name in names))
        return
    for axis in "xy":
        coefficient = f"   c{axis} {stated(result, f'c{axis}')}" if "cx" in result else ""
        click.echo(f"f{axis} {stated(result, f'f{axis}')} N/m{coefficient}".rstrip())
    (mean_x, mean_y), (spread_x, spread_y) = result.flux_mean.values, result.flux_spread.values
    click.echo(
        f"Flux equation, {int((~result.contour_rejected).sum())} of {result.sizes['contour']} contours: "
        f"fx {mean_x:.4g} (spread {spread_x:.2g}), fy {mean_y:.4g} (spread {spread_y:.2g}) N/m\n"
        f"Circulation {float(result.circulation):.4g} m2/s; {float(result.filled_share):.0%} of the band is filled in."
    )
