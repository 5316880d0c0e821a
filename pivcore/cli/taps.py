"""`pivcore taps`: loads from a blade's pressure taps, and its virtual camber."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from pivcore.cli.rig_options import (
    COLUMN_HELP,
    FILE,
    NOT_NEGATIVE,
    AirOptions,
    MotionOptions,
    air_options,
    clock_options,
    column,
    fluid,
    friction_option,
    motion_columns,
    motion_options,
    naming,
    number,
    open_record,
    read_friction,
    read_motion,
    skip_rows_option,
)
from pivcore.cli.rig_output import (
    NEW_FILE,
    Output,
    OutputOptions,
    columns_on,
    output_options,
    record_name,
    show,
)
from pivcore.cli.rig_taps import (
    RotorOptions,
    TapOptions,
    airfoil_option,
    rotor_and_flow,
    rotor_options,
    tap_options,
    tap_points,
)

if TYPE_CHECKING:
    import numpy as np

    from pivcore.io import Record
    from pivcore.rig import Motion

HIGHEST_COEFFICIENT = 3  # a pressure coefficient is at most 1 in steady flow; this leaves room for unsteadiness

rotation_option = click.option(
    "--rotation", type=click.Choice(["counterclockwise", "clockwise"]), help="Seen from above; sets the sign of y."
)


@dataclass(frozen=True, kw_only=True)
class TurningOptions(TapOptions, RotorOptions, MotionOptions, OutputOptions):
    """What `pivcore taps rotor` was given."""

    span: float | None
    bins: int | None
    centrifugal: bool
    tube_delay: float
    tube_time_constant: float
    tube_resonance: float | None
    tap_uncertainty: float
    wind_uncertainty: float
    torque: str | None
    friction: str | None


@dataclass(frozen=True, kw_only=True)
class SectionOptions(TapOptions, AirOptions, OutputOptions):
    """What `pivcore taps section` was given."""

    airfoil: str | None
    chord: float | None
    pivot: float
    incidence: str | None
    dynamic_pressure: str | None
    wind: float | None
    skip_rows: int


@dataclass(frozen=True, kw_only=True)
class CamberOptions(RotorOptions, OutputOptions):
    """What `pivcore taps camber` was given."""

    local_wind: Path | None
    form: Literal["rigid", "circular"]
    step: float
    azimuth: float
    xfoil: Path | None
    turbulence: float | None


class Modes(click.Group):
    """A group whose `rotor` mode may be left unsaid."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, *ctx.help_option_names):
            args = ["rotor", *args]
        return super().parse_args(ctx, args)


@click.group(cls=Modes)
def command() -> None:
    """Blade loads from pressure taps, and virtual camber.

    'pivcore taps RECORD ...' is short for 'pivcore taps rotor RECORD ...'. Each mode has its own --help.
    """


def _motion_or_azimuth(record: "Record", given: MotionOptions) -> "Motion | np.ndarray":
    """Return the rotor's motion, or just each sample's azimuth if the table has no clock or is of one revolution."""
    from pivcore.io.records import AZIMUTH_NAMES, TIME_NAMES
    from pivcore.rig.tap_record import is_one_revolution

    if len(given.motion) > 1:
        raise ValueError("there is one record. Give --motion once.")
    spec = given.azimuth or record.find("angle", *AZIMUTH_NAMES)
    encoded = given.encoder or given.slots or given.index or given.steady_run or given.pulse_width or given.slot_angle
    if spec and not (given.motion or encoded):
        angle = record.values(spec, "angle") * (-1 if given.reverse else 1) + given.offset
        clocked = given.time or given.rate or record.find("time", *TIME_NAMES)
        if not clocked or is_one_revolution(angle):
            return angle
    motion = read_motion(record, given, given.motion[0] if given.motion else None)
    if not motion.referenced:
        raise ValueError("a logged speed does not tell where the blade is. Give --azimuth or --encoder.")
    return motion


@command.command(epilog=COLUMN_HELP)
@tap_options
@rotor_options
@number("--blades", "N", "Number of blades.  [default: 2]", click.IntRange(1))
@rotation_option
@number("--span", "M", "Of the blades, for the torque in N m and the power in W.")
@clock_options
@motion_options
@number("--bins", "N", "Azimuth bins.  [default: 120, or as many as the record fills]", click.IntRange(6, 3600))
@click.option("--centrifugal", is_flag=True, help="Correct for the air that turns in the tubes.")
@number("--tube-delay", "S", "Travel time through the tubes.", NOT_NEGATIVE, default=0.0)
@number("--tube-time-constant", "S", "First-order lag of the tubes.", NOT_NEGATIVE, default=0.0)
@number("--tube-resonance", "HZ", "Natural frequency of the tubes.")
@number("--tap-uncertainty", "PA", "Standard uncertainty of each tap's zero.", NOT_NEGATIVE, default=0.0)
@number("--wind-uncertainty", "M/S", "Standard uncertainty of the free stream.", NOT_NEGATIVE, default=0.0)
@column("--torque", "The dynamometer's reading, to set beside the taps' torque. Needs --span.")
@friction_option
@output_options
def rotor(**arguments: Any) -> None:
    """Phase-averaged loads of a turning blade and its rotor.

    RECORD is a CSV, HDF5 or MAT file with a pressure for each tap and the blade's azimuth or encoder signal.
    Writes the loads by azimuth with the signs of the PIV loads, the pressures, a summary and a figure.
    The tip-speed ratio is measured where the record has a clock.

    \b
    pivcore taps run.csv --taps taps.csv --radius 0.4 --chord 0.3 --airfoil NACA0021 --mount 0.5 --wind 6.1
    """
    import numpy as np

    from pivcore import rig
    from pivcore.geometry import Flow
    from pivcore.io import read_pressures, read_taps

    given = TurningOptions(**arguments)
    blade, stream = rotor_and_flow(given, "blades")
    if "free_stream" not in stream:
        raise ValueError("the wind speed is unknown. Give --wind, or --settings.")
    if (given.torque and not given.span) or (given.friction and not given.torque):
        raise ValueError("--friction is added to the column of --torque, which needs --span. Give those too.")
    inputs = [given.record, given.taps, given.settings, given.airfoil, given.steady_run, given.friction, *given.motion]
    output = Output(given, f"{record_name(given.record)}_taps", ["summary", "pressure"], inputs=inputs)
    table = read_taps(given.taps, chord=blade.chord)
    taps = tap_points(table, blade.section())
    named = [] if given.motion else motion_columns(given)
    record = open_record(given.record, given.pressure, given.torque, *named, skip_rows=given.skip_rows)
    pressures = read_pressures(record, table, given.pressure)
    with naming(given.record):
        motion = _motion_or_azimuth(record, given)
        if isinstance(motion, rig.Motion):
            flow = rig.measured_flow(blade, motion, **stream)
        elif "tip_speed_ratio" not in stream:
            raise ValueError("the record does not show the rotor's speed. Give --tip-speed-ratio, or --time or --rate.")
        elif given.torque:
            raise ValueError("--torque needs a record in time, of two revolutions or more. Give --time or --rate.")
        else:
            flow = Flow(**stream)
        result = rig.tap_record_loads(
            pressures.values,
            motion,
            taps,
            blade,
            flow,
            are_coefficients=pressures.are_coefficients,
            tube_delay=given.tube_delay,
            tube_time_constant=given.tube_time_constant,
            tube_resonance=given.tube_resonance,
            shaft_torque=record.values(given.torque, "torque") if given.torque else None,
            friction=read_friction(given.friction, blade.angular_speed(flow)),
            bins=given.bins,
            centrifugal=given.centrifugal,
            induction=given.induction,
            span=given.span,
            tap_uncertainty=given.tap_uncertainty,
            free_stream_uncertainty=given.wind_uncertainty,
            names=pressures.names,
        )
    output.table("", columns_on(result, "azimuth"))
    places = {axis: np.tile(result[axis], result.sizes["azimuth"]) for axis in "xy"}
    output.table("pressure", columns_on(result, "azimuth", "tap") | places)
    output.summary(result)
    output.finish("blade_figure", result)


@command.command(epilog=COLUMN_HELP)
@tap_options
@airfoil_option
@number("--chord", "M", "Needed only if the taps' positions are lengths.")
@number("--pivot", "X/C", "The point that the moment is about.", float, default=0.25)
@column("--incidence", "The angle of attack; adds lift and drag.")
@column("--dynamic-pressure", "That turns pressures into coefficients.")
@number("--wind", "M/S", "Sets the dynamic pressure, in place of a column.")
@air_options
@skip_rows_option
@output_options
def section(**arguments: Any) -> None:
    """Cn, Ct and Cm of a fixed or pitching section, row by row.

    Cn is towards the upper side, Ct towards the nose and Cm nose-up. Without --airfoil, the pressure is
    integrated round the polygon through the taps.

    \b
    pivcore taps section run.dat --taps taps.csv --pressure 2-31:cp --incidence 32 --skip-rows 1
    """
    import numpy as np

    from pivcore.geometry import Flow
    from pivcore.io import read_pressures, read_taps
    from pivcore.io.airfoils import outline_by_name
    from pivcore.rig import section_coefficients

    given = SectionOptions(**arguments)
    output = Output(
        given, f"{record_name(given.record)}_section", ["summary"], inputs=[given.record, given.taps, given.airfoil]
    )
    outline = outline_by_name(given.airfoil) if given.airfoil else None
    table = read_taps(given.taps, chord=given.chord)
    taps = tap_points(table, outline)
    record = open_record(
        given.record, given.pressure, given.incidence, given.dynamic_pressure, skip_rows=given.skip_rows
    )
    pressure, names, coefficients = read_pressures(record, table, given.pressure)
    with naming(given.record):
        if coefficients and (given.dynamic_pressure or given.wind):
            raise ValueError("the pressures are coefficients already. Leave out --dynamic-pressure and --wind.")
        if given.dynamic_pressure:
            scale = record.values(given.dynamic_pressure, "pressure")[:, None]
            pressure /= np.where(scale > 0, scale, np.nan)
        elif given.wind:
            pressure /= 0.5 * fluid(given, ["density"]).get("density", Flow.density) * given.wind**2
        elif not coefficients:
            raise ValueError(
                "the dynamic pressure is unknown. Give --dynamic-pressure or --wind, or mark coefficients with "
                "the unit cp, like --pressure 'p*:cp'."
            )
        if (pressure > HIGHEST_COEFFICIENT).any():
            row, tap = np.argwhere(pressure > HIGHEST_COEFFICIENT)[0]
            raise ValueError(
                f"line {record.table.line(row + given.skip_rows)} has a pressure coefficient of "
                f"{pressure[row, tap]:.4g} at tap {names[tap]}, far above 1. Check the unit and the reference "
                "pressure, or drop a row that is no sample with --skip-rows."
            )
        incidence = record.values(given.incidence, "angle") if given.incidence else None
        result = section_coefficients(
            pressure, taps, outline=outline, pivot=given.pivot, incidence=incidence, names=names
        )
    columns = columns_on(result, "sample")
    output.table("", columns | {"sample": columns["sample"] + 1})
    for name in list(columns)[1:]:
        values = result[name]
        click.echo(f"{name:<10} mean {values.mean():9.4f}, from {values.min():9.4f} to {values.max():9.4f}")
    output.summary(result)
    output.finish("section_figure", result)


@command.command()
@rotor_options
@rotation_option
@click.option("--local-wind", type=FILE, help="Measured wind at the blade, in place of --induction: azimuth, u, v.")
@click.option("--form", type=click.Choice(["rigid", "circular"]), default="rigid", show_default=True, help="See above.")
@number("--step", "DEG", "Between the azimuths of the table.", click.FloatRange(0.1, 90), default=5.0)
@number("--azimuth", "DEG", "The azimuth to print and to export.", float, default=0.0)
@click.option("--xfoil", type=NEW_FILE, help="Write the section bent onto the camber line at --azimuth, for XFoil.")
@number("--turbulence", "FRACTION", "Turbulence intensity, like 0.005, for XFoil's Ncrit.")
@output_options
def camber(**arguments: Any) -> None:
    """Virtual camber, incidence, dynamic pressure and pitch rate round the orbit.

    The rigid form moves the chord as a rigid body; the circular form, of Reingewirtz and Greenblatt, puts each
    point of it on the orbit. Without --wind there is no Reynolds number.

    \b
    pivcore taps camber --radius 0.4 --chord 0.3 --airfoil NACA0021 --mount 0.5 --tip-speed-ratio 0.97 \\
        --induction 0.2 --azimuth 70 --xfoil bent.dat
    """
    import numpy as np

    from pivcore import rig
    from pivcore.geometry import Flow
    from pivcore.io import atomic_write
    from pivcore.io.records import read_local_wind

    given = CamberOptions(**arguments)
    blade, stream = rotor_and_flow(given)
    if "tip_speed_ratio" not in stream or (given.local_wind and "free_stream" not in stream):
        raise ValueError("the operating point is unknown. Give --tip-speed-ratio (and --wind), or --settings.")
    output = Output(
        given,
        "camber",
        ["lines", "summary"],
        inputs=[given.settings, given.airfoil, given.local_wind],
        also=[given.xfoil],
    )
    chosen = given.azimuth % 360
    azimuth = np.unique(np.round(np.r_[np.arange(0, 360, given.step), chosen], 9))
    velocity = read_local_wind(given.local_wind, azimuth) if given.local_wind else None
    flow = Flow(**{"free_stream": 1.0} | stream)
    result = rig.virtual_camber(blade, flow, azimuth, induction=given.induction, velocity=velocity, form=given.form)
    result = result if "free_stream" in stream else result.drop_vars("reynolds")
    one = result.sel(azimuth=chosen, method="nearest")
    ncrit = [("XFoil Ncrit", rig.critical_amplification(given.turbulence), "", "1")] if given.turbulence else []
    show([("azimuth", chosen, "", "degree"), *ncrit])
    output.summary(one)
    output.table("", columns_on(result, "azimuth"))
    output.table("lines", columns_on(result.isel(x=slice(None, None, 8)), "azimuth", "x"))
    bent = rig.cambered_section(blade, one)
    if given.xfoil:
        with atomic_write(given.xfoil) as temporary:
            title = f"Virtual camber at {chosen:g} deg (pivcore format version 1)"
            np.savetxt(temporary, bent, fmt="%10.6f", header=title, comments="")
        output.written.append(given.xfoil)
    output.finish("camber_figure", result, one, bent)
