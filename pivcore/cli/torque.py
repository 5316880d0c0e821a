"""`pivcore torque`: a rotor's torque and power coefficients from its torque sensor and encoder."""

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
)
from pivcore.cli.rig_output import Output, OutputOptions, columns_on, output_options, record_name

if TYPE_CHECKING:
    import xarray as xr

COUNT = click.IntRange(1, 3600)
LEAST_SURGE = 1e-3  # m rms; a tare whose platform moves less stood still


@dataclass(frozen=True, kw_only=True)
class TorqueOptions(MotionOptions, AirOptions, OutputOptions):
    """What `pivcore torque` was given."""

    runs: tuple[Path, ...]
    radius: float
    span: float
    wind: float | None
    wind_column: str | None
    torque: str | None
    speed: str | None
    surge: str | None
    tare: tuple[Path, ...]
    tare_kind: Literal["no blades", "no wind", "bare shaft"] | None
    friction: str | None
    inertia: float
    bins: int
    map_bins: tuple[int, int]
    wind_uncertainty: float
    density_uncertainty: float
    torque_uncertainty: float


def _average(path: Path, motion_path: Path | None, given: TorqueOptions, *, tare: bool) -> "xr.Dataset":
    from pivcore.rig import average_torque

    wind = None if tare else given.wind_column
    named = [] if motion_path else [*motion_columns(given), given.speed]
    record = open_record(path, given.torque, wind, None if tare else given.surge, *named, skip_rows=given.skip_rows)
    torque = record.values(given.torque or record.need("--torque", "torque", "torque"), "torque")
    with naming(path):
        if not tare and (torque == torque[0]).all():
            raise ValueError(f"the torque is {torque[0]:g} throughout, so the sensor is dead. Check the column.")
        surge = record.values(given.surge, "length") if given.surge else None
        if tare and surge is not None and not surge.std() > LEAST_SURGE:
            surge = None
        return average_torque(
            torque,
            read_motion(record, given, motion_path, given.speed),
            surge=surge,
            wind=record.values(wind, "velocity") if wind else None,
            inertia=given.inertia,
            bins=given.bins,
            map_bins=given.map_bins,
        ).assign_attrs(source=str(path))


@click.command(epilog=COLUMN_HELP)
@click.argument("runs", nargs=-1, required=True, type=FILE)
@number("--radius", "M", "Of the rotor.", required=True)
@number("--span", "M", "Of the blades; the frontal area is 2 x radius x span.", required=True)
@number("--wind", "M/S", "Free-stream speed.")
@column("--wind-column", "Measured wind: gives the efficiency in gusts, and the free stream if --wind is left out.")
@air_options
@column("--torque", "Shaft torque, positive when the rotor drives it.  [default: torque]")
@clock_options
@motion_options
@column("--speed", "A logged speed, in place of an angle; gives time averages only.")
@column("--surge", "The platform's position, positive downwind.")
@click.option("--tare", type=FILE, multiple=True, help="A tare record with the same columns. Repeat for more speeds.")
@click.option("--tare-kind", type=click.Choice(["no blades", "no wind", "bare shaft"]), help="Kept in the summary.")
@friction_option
@number("--inertia", "KG*M2", "Of the rotor, to take out the torque that speeds it up.", NOT_NEGATIVE, default=0.0)
@number("--bins", "N", "Azimuth bins.", COUNT, default=72)
@number("--map-bins", "N M", "Bins of azimuth and of surge phase in the map.", (COUNT, COUNT), default=(15, 15))
@number("--wind-uncertainty", "M/S", "Standard uncertainty of the free stream.", NOT_NEGATIVE, default=0.0)
@number("--density-uncertainty", "KG/M3", "Standard uncertainty of the density.", NOT_NEGATIVE, default=0.0)
@number("--torque-uncertainty", "NM", "Standard uncertainty of the sensor's calibration.", NOT_NEGATIVE, default=0.0)
@output_options
def command(**arguments: Any) -> None:
    """Torque and power coefficients from torque and encoder records.

    RUNS are repeats of one operating point, in CSV, HDF5 or MAT files. Writes the torque by azimuth, a summary,
    a figure and, with --surge, the map of azimuth by surge phase.

    \b
    pivcore torque run.csv --tare tare.csv --radius 0.5 --span 0.45 --wind 4.83 --encoder A --slots 120
    """
    from pivcore.geometry import Flow
    from pivcore.rig import rotor_performance

    given = TorqueOptions(**arguments)
    paths = [*given.runs, *given.tare]
    if not (given.wind or given.wind_column):
        raise ValueError("the wind speed is unknown. Give --wind, or --wind-column if it was logged.")
    if given.motion and len(given.motion) != len(paths):
        raise ValueError(
            f"there are {len(paths)} records. Give --motion once for each: first the runs, then the tares."
        )
    density = fluid(given, ["density"]).get("density", Flow.density)
    parts = ["summary", "map"] if given.surge else ["summary"]
    inputs = [*paths, *given.motion, given.steady_run, given.friction]
    output = Output(given, f"{record_name(paths[0])}_torque", parts, inputs=inputs)
    records = [
        _average(path, motion, given, tare=count >= len(given.runs))
        for count, (path, motion) in enumerate(zip(paths, given.motion or [None] * len(paths)))
    ]
    runs = records[: len(given.runs)]
    result = rotor_performance(
        runs,
        tares=records[len(runs) :],
        tare_kind=given.tare_kind,
        friction=read_friction(given.friction, sum(run["speed"].item() for run in runs) / len(runs)),
        radius=given.radius,
        span=given.span,
        density=density,
        free_stream=given.wind,
        free_stream_uncertainty=given.wind_uncertainty,
        density_uncertainty=given.density_uncertainty,
        torque_uncertainty=given.torque_uncertainty,
    )
    output.summary(result)
    if "torque" not in result:
        output.plot = None
        click.echo("There is no azimuth, so there are time averages only. Give --azimuth or --encoder for the rest.")
    else:
        output.table("", columns_on(result, "azimuth"))
    if "torque_map" in result:
        output.table("map", columns_on(result, "map_azimuth", "surge_phase"))
    output.finish("torque_figure", result)
