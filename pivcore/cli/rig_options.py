"""Options that `taps`, `torque` and `inflow` share, and what they stand for."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from pivcore.cli.inputs import FILE_OR_PART

if TYPE_CHECKING:
    import numpy as np

    from pivcore.campaign.settings import Campaign
    from pivcore.geometry import Flow
    from pivcore.io import Record
    from pivcore.rig import Motion

FILE = FILE_OR_PART
POSITIVE = click.FloatRange(0, min_open=True)
NOT_NEGATIVE = click.FloatRange(0)
FLUID = ("density", "kinematic_viscosity")
COLUMN_HELP = """\b
A COLUMN is a heading or a number counted from 1, with an optional unit: torque:mNm, 3:rad.
A number in place of the unit is a factor to SI units (degrees for angles): torque:-2.5.
Without one, the unit in the heading holds ("p1 [kPa]", time_ms), and else SI units and degrees."""


def options(*decorators: Callable) -> Callable:
    def apply(function: Callable) -> Callable:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def column(name: str, text: str, **settings: Any) -> Callable:
    settings.setdefault("metavar", "COLUMN")
    return click.option(name, help=text, **settings)


def number(name: str, metavar: str, text: str, kind: Any = POSITIVE, **settings: Any) -> Callable:
    return click.option(name, type=kind, metavar=metavar, help=text, show_default=True, **settings)


skip_rows_option = number("--skip-rows", "N", "Rows of numbers to drop at the start.", click.IntRange(0), default=0)
clock_options = options(
    column("--time", "Time of each sample.  [default: time]"),
    number("--rate", "HZ", "Sampling rate, in place of a time column."),
    skip_rows_option,
)
air_options = options(
    number("--temperature", "CELSIUS", "Of the air; sets its density and viscosity.", float),
    number("--air-pressure", "PA", "With --temperature.  [default: 101325]"),
    number("--density", "KG/M3", "Of the fluid, in place of --temperature.  [default: 1.2]"),
    number("--viscosity", "M2/S", "Kinematic, in place of --temperature.  [default: 1.5e-5]"),
)
motion_options = options(
    column("--azimuth", "A logged angle or pulse count (count:3 for 3 degrees a pulse).  [default: azimuth]"),
    column("--encoder", "The encoder's two-level signal, in place of an angle."),
    number("--slots", "N", "Encoder pulses in one revolution.", click.IntRange(1)),
    column("--index", "The once-per-turn signal. Without it, the index is the one wide slot."),
    column("--pulse-width", "A counter's time for each encoder pulse; gives the speed."),
    number("--slot-angle", "DEG", "Turned during one pulse, for --pulse-width without an encoder or angle."),
    number("--offset", "DEG", "The blade's azimuth at the index, or at a logged angle of 0.", float, default=0.0),
    click.option("--reverse", is_flag=True, help="The logged angle counts against the rotation."),
    number("--resolution", "DEG", "Finest spacing of the knots that smooth the angle.", default=15.0),
    click.option("--steady-run", type=FILE, help="A record at constant speed, to calibrate the encoder's disc."),
    click.option(
        "--motion",
        type=FILE,
        multiple=True,
        help="Where the time and encoder or angle are, if logged apart on the same clock; once for each record.",
    ),
)
friction_option = click.option(
    "--friction",
    metavar="NM|FILE",
    help="Parasitic torque to add to the sensor's: a value, or a table with the columns speed (or rpm) and torque.",
)


@dataclass(frozen=True, kw_only=True)
class ClockOptions:
    """The values of `clock_options`."""

    time: str | None
    rate: float | None
    skip_rows: int


@dataclass(frozen=True, kw_only=True)
class AirOptions:
    """The values of `air_options`."""

    temperature: float | None
    air_pressure: float | None
    density: float | None
    viscosity: float | None


@dataclass(frozen=True, kw_only=True)
class MotionOptions(ClockOptions):
    """The values of `motion_options`, with the clock's."""

    azimuth: str | None
    encoder: str | None
    slots: int | None
    index: str | None
    pulse_width: str | None
    slot_angle: float | None
    offset: float
    reverse: bool
    resolution: float
    steady_run: Path | None
    motion: tuple[Path, ...]


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the name of the file before the errors and warnings that the numerics raise about it."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except ValueError as error:
        if str(path) in str(error):
            raise
        raise ValueError(f"{path}: {error}") from error
    finally:
        for warning in caught:
            _kept("warnings").append([f"{warning.message} ({path})"])
            warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=3)


def _kept(kind: str) -> list[list[str]]:
    return click.get_current_context().meta.setdefault(f"{__name__}.{kind}", [])


def assume(lines: list[str]) -> None:
    """Keep what the running command takes for granted, with whatever is added to the list `lines` later."""
    _kept("assumed").append(lines)


def remarks(kind: Literal["assumed", "warnings"]) -> list[str]:
    """Return what the running command has taken for granted so far, or the warnings about its records."""
    return list(dict.fromkeys(line for lines in _kept(kind) for line in lines))


def assume_defaults(names: Iterable[str], given: Collection[str], option: str = "") -> None:
    """State those `names` of `Rotor` and `Flow` that are not `given`. `option` is one more that sets the fluid."""
    from pivcore.geometry import Flow, Rotor

    texts = {
        "density": f"the fluid's density is {Flow.density:g} kg/m3, that of air (--density{option} sets it)",
        "kinematic_viscosity": f"its kinematic viscosity is {Flow.kinematic_viscosity:g} m2/s (--viscosity{option})",
        "blades": f"the rotor has {Rotor.blades} blades (--blades)",
        "airfoil": f"the section is {Rotor.airfoil} (--airfoil)",
        "mount": f"the blade is mounted {Rotor.mount:g} chords from its nose (--mount)",
        "pitch": f"the pitch is {Rotor.pitch:g} degrees (--pitch)",
    }
    assume([texts[name] for name in names if name not in given])


def open_record(path: Path, *specs: str | None, skip_rows: int = 0) -> "Record":
    """Return a record whose columns without a unit join the command's assumptions as they are used."""
    from pivcore.io import Record

    record = Record(path, *specs, skip_rows=skip_rows)
    assume(record._assumed)
    return record


def fluid(given: AirOptions, used: Iterable[str] = FLUID) -> dict[str, float]:
    """Return the density and kinematic viscosity as far as the options set them, and state the others if `used`."""
    from pivcore.rig import air_properties

    found = {}
    if given.temperature is not None:
        if given.temperature > 200:
            raise ValueError(f"--temperature {given.temperature:g} looks like kelvin. Give degrees Celsius.")
        air = air_properties(given.temperature + 273.15, given.air_pressure or 101_325.0)
        found = {"density": air.density, "kinematic_viscosity": air.kinematic_viscosity}
    elif given.air_pressure:
        raise ValueError("--air-pressure alone does not set the density. Give --temperature too.")
    stated = {"density": given.density, "kinematic_viscosity": given.viscosity}
    found |= {name: value for name, value in stated.items() if value}
    if given.temperature is not None and not given.air_pressure and not given.density:
        assume(["the fluid is dry air at 101325 Pa (--air-pressure or --density sets it)"])
    assume_defaults(used, found, " or --temperature")
    return found


def campaign_flow(campaign: "Campaign", given: dict[str, float]) -> "Flow":
    """Return the campaign's flow with the `given` values on top, corrected as in its report, and say so."""
    from pivcore.geometry import Flow
    from pivcore.loads import corrected_flow

    stated = replace(campaign.flow, **given)
    # The tunnel's blockage applies to any wind, but a fluid named in an option goes before the campaign's air.
    named = {name: given[name] for name in FLUID if name in given}
    corrected = replace(corrected_flow(stated, campaign.loads), **named)
    assume_defaults([name for name in FLUID if getattr(corrected, name) == getattr(Flow, name)], given, " or [flow]")
    if corrected != stated:
        click.echo(
            f"With the corrections of [loads]: wind {corrected.free_stream:.4g} m/s, tip speed ratio "
            f"{corrected.tip_speed_ratio:.4g}, density {corrected.density:.4g} kg/m3, kinematic viscosity "
            f"{corrected.kinematic_viscosity:.3g} m2/s"
        )
    return corrected


def motion_columns(given: MotionOptions) -> list[str | None]:
    return [given.time, given.azimuth, given.encoder, given.index, given.pulse_width]


def read_motion(record: "Record", given: MotionOptions, path: Path | None, speed: str | None = None) -> "Motion":
    """Return the rotor's motion at the record's times, from its own columns or those of the file at `path`."""

    if path is None:
        return _motion(record, given, speed, _slot_errors(given))
    with naming(path):
        motion = _motion(open_record(path, *motion_columns(given), speed), given, speed, _slot_errors(given))
    return motion.at(record.time(given.time, given.rate))


def _slot_errors(given: MotionOptions) -> "np.ndarray | None":

    if not given.steady_run:
        return None
    if not given.slots:
        raise ValueError("--steady-run calibrates an encoder's disc. Give --encoder and --slots too.")
    with naming(given.steady_run):
        record = open_record(given.steady_run, *motion_columns(replace(given, pulse_width=None)))
        return _logged_motion(record, given, None, None).slot_errors


def _motion(record: "Record", given: MotionOptions, speed: str | None, slot_errors: "np.ndarray | None") -> "Motion":
    from pivcore.rig import motion_from_pulse_width

    if not given.pulse_width:
        if given.slot_angle:
            raise ValueError("--slot-angle turns a pulse width into a speed. Give --pulse-width too.")
        return _logged_motion(record, given, speed, slot_errors)
    if speed or (given.slot_angle and (given.azimuth or given.encoder or given.slots or given.index)):
        raise ValueError("the speed is given twice. Give --pulse-width with one of --azimuth, --encoder, --slot-angle.")
    return motion_from_pulse_width(
        record.time(given.time, given.rate),
        record.values(given.pulse_width, "time"),
        reference=None if given.slot_angle else _logged_motion(record, given, None, slot_errors),
        slot_angle=given.slot_angle,
        resolution=given.resolution,
    )


def _logged_motion(
    record: "Record", given: MotionOptions, speed: str | None, slot_errors: "np.ndarray | None"
) -> "Motion":
    from pivcore import rig
    from pivcore.io.records import AZIMUTH_NAMES

    time = record.time(given.time, given.rate)
    encoded = given.encoder or given.slots or given.index
    if sum(map(bool, (given.azimuth, encoded, speed))) > 1:
        raise ValueError("the motion is given twice. Use one of --azimuth, --encoder and --speed.")
    shared = {"offset": given.offset, "resolution": given.resolution}
    azimuth = given.azimuth or record.find("angle", *AZIMUTH_NAMES)
    has_only_an_encoder = not azimuth and not speed and record.find(None, "encoder")
    if encoded or has_only_an_encoder:
        if not given.slots:
            raise ValueError("the encoder's pulses in one revolution are unknown. Give --slots.")
        if given.reverse:
            raise ValueError("--reverse is for a logged angle; pulses always count with the rotation. Leave it out.")
        signal = record.values(given.encoder or record.need("--encoder", None, "encoder"))
        index = record.values(given.index) if given.index else None
        return rig.motion_from_encoder(time, signal, slots=given.slots, index=index, slot_errors=slot_errors, **shared)
    if azimuth and not speed:
        return rig.motion_from_azimuth(time, record.values(azimuth, "angle"), reverse=given.reverse, **shared)
    if speed := speed or record.find("rotation rate", "speed", "rpm"):
        return rig.motion_from_speed(time, record.values(speed, "rotation rate"))
    cure = "Name it with --azimuth or --encoder" + (", or give --slot-angle" if given.pulse_width else "")
    raise ValueError(f"{record.path} has no column 'azimuth'. {record.listing()} {cure}.")


def read_friction(friction: str | None, speed: float) -> float:
    """Return the parasitic torque in N m at `speed` in rad/s."""
    from pivcore.io.records import read_friction_table
    from pivcore.paths import on_disk
    from pivcore.rig import parasitic_torque

    if friction is None:
        return 0.0
    if not on_disk(Path(friction)).is_file():
        try:
            return parasitic_torque(speed, speed, float(friction))
        except ValueError:
            raise ValueError(
                f"--friction {friction} is no file and no torque. Give N m, 0 or more, or a table."
            ) from None
    speeds, torques = read_friction_table(friction)
    with naming(f"{friction} (in rad/s)"):
        return parasitic_torque(speed, speeds, torques)
