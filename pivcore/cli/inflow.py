"""`pivcore inflow`: the wind's mean, turbulence, periodic part and spectrum from probe records."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from pivcore.cli.rig_options import (
    COLUMN_HELP,
    FILE,
    NOT_NEGATIVE,
    AirOptions,
    ClockOptions,
    air_options,
    clock_options,
    column,
    fluid,
    naming,
    number,
    open_record,
    remarks,
)
from pivcore.cli.rig_output import Output, OutputOptions, columns_on, output_options, record_name, scalars, show

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from pivcore.io import Record


@dataclass(frozen=True, kw_only=True)
class InflowOptions(ClockOptions, AirOptions, OutputOptions):
    """What `pivcore inflow` was given."""

    records: tuple[Path, ...]
    velocity: str | None
    zero: Path | None
    position: str | None
    position_tolerance: float
    settle: float | None
    period: float | str | None
    harmonics: int
    bins: int
    target_mean: float | None
    target_amplitude: float | None
    unresolved: bool
    length_scale: float | None
    voltage: str | None
    calibration: Path | None
    calibration_speed: str | None
    calibration_voltage: str | None
    law: Literal["polynomial", "king"]
    wire_temperatures: tuple[float, float] | None


def _period(_: click.Context, __: click.Parameter, text: str | None) -> float | str | None:
    try:
        return text if text in (None, "auto") else float(text or "")
    except ValueError:
        raise click.BadParameter(f"{text!r} is no period. Give seconds, or 'auto'.") from None


def _hot_wire(record: "Record", path: Path, given: InflowOptions) -> "np.ndarray":
    from pivcore.rig import hot_wire_speed

    table = open_record(path, given.calibration_speed, given.calibration_voltage)
    speed = given.calibration_speed or table.need("--calibration-speed", "velocity", "speed", "velocity", "u")
    volts = given.calibration_voltage or table.need("--calibration-voltage", "voltage", "voltage", "e")
    temperatures = None
    if given.wire_temperatures:
        if given.temperature is None:
            raise ValueError("--wire-temperatures corrects for the air's temperature now. Give --temperature too.")
        temperatures = (*given.wire_temperatures, given.temperature)
    voltage = record.values(
        given.voltage or record.need("--voltage", "voltage", "voltage", "bridge_voltage"), "voltage"
    )
    with naming(path):
        calibration = table.values(volts, "voltage"), table.values(speed, "velocity")
        return hot_wire_speed(voltage, *calibration, law=given.law, temperatures=temperatures)


def _velocity(record: "Record", given: InflowOptions) -> "np.ndarray":
    import numpy as np

    if given.calibration:
        return _hot_wire(record, given.calibration, given)[:, None]
    if given.velocity:
        specs = record.expand(given.velocity)
    else:
        specs = [record.need("--velocity", "velocity", "u", "velocity", "speed")]
        if v := record.find("velocity", "v"):
            specs += filter(None, [v, record.find("velocity", "w")])
    return np.array([record.values(spec, "velocity") for spec in specs]).T


def _analyse(time: "np.ndarray", velocity: "np.ndarray", given: InflowOptions) -> "xr.Dataset":
    from pivcore import rig

    statistics = rig.inflow_statistics(
        time,
        velocity,
        period=given.period,
        harmonics=given.harmonics,
        bins=given.bins,
        target_mean=given.target_mean,
        target_amplitude=given.target_amplitude,
    )
    return rig.inflow_summary(statistics, unresolved=given.unresolved, length_scale=given.length_scale, **fluid(given))


def _stops(path: Path, given: InflowOptions, zero: Any) -> Iterator[tuple[dict[str, float], "xr.Dataset"]]:
    """Yield the position and the statistics of each place where the probe stood."""
    import numpy as np

    from pivcore.io.units import UNITS
    from pivcore.rig import probe_stops

    record = open_record(path, given.time, given.velocity, given.voltage, given.position, skip_rows=given.skip_rows)
    time, velocity = record.time(given.time, given.rate), _velocity(record, given) - zero
    axes = record.expand(given.position) if given.position else []
    position = np.array([record.values(spec, "length") for spec in axes]).reshape(len(axes), len(record)).T
    names = [re.sub(f"_({'|'.join(UNITS['length'])})$", "", record.name(spec)) for spec in axes]
    with naming(path):
        if axes:
            settle = 1.0 if given.settle is None else given.settle
            stops = probe_stops(time, position, settle=settle, tolerance=given.position_tolerance)
        else:
            stops = [slice(int(np.argmax(time >= time[0] + given.settle)) if given.settle else 0, None)]
            if given.settle and not stops[0].start:
                raise ValueError(f"the record is shorter than --settle {given.settle:g} s. Give a shorter time.")
    for stop in stops:
        place = dict(zip(names, np.median(position[stop], axis=0).tolist()))
        with naming(f"{path}" + "".join(f", {name} = {value:.4g} m" for name, value in place.items())):
            result = _analyse(time[stop], velocity[stop], given)
        yield place, result


@click.command(epilog=COLUMN_HELP, short_help="Mean, turbulence, harmonics and spectrum of the wind.")
@click.argument("records", nargs=-1, required=True, type=FILE)
@column("--velocity", "Up to three components, streamwise first.  [default: u,v,w]", metavar="COLUMNS")
@clock_options
@click.option("--zero", type=FILE, help="A record in still air, whose mean is subtracted.")
@column("--position", "The probe's coordinates, like x,y:mm; each stop is treated by itself.", metavar="COLUMNS")
@number("--position-tolerance", "M", "How still the probe stands at a stop.", default=0.002)
@number("--settle", "S", "Time to drop at the start of each stop.  [default: 1 with --position]", NOT_NEGATIVE)
@click.option("--period", metavar="S|auto", callback=_period, help="Of a forced wind.")
@number("--harmonics", "N", "Harmonics of the period to fit.", click.IntRange(1, 100), default=4)
@number("--bins", "N", "Bins of the phase average.", click.IntRange(1, 3600), default=36)
@number("--target-mean", "M/S", "The mean wind that was asked for.")
@number("--target-amplitude", "M/S", "The amplitude that was asked for.")
@click.option("--unresolved", is_flag=True, help="Extend the spectrum's -5/3 range beyond half the sampling rate.")
@number("--length-scale", "M", "Set that tail from this integral length instead of the spectrum.")
@air_options
@column("--voltage", "A hot wire's bridge voltage, in place of --velocity.")
@click.option("--calibration", type=FILE, help="The hot wire's table of speeds and voltages.")
@column("--calibration-speed", "In that table.  [default: speed]")
@column("--calibration-voltage", "In that table.  [default: voltage]")
@click.option("--law", type=click.Choice(["polynomial", "king"]), default="polynomial", help="The curve to fit to it.")
@number("--wire-temperatures", "WIRE AIR", "Celsius, at calibration; corrects to --temperature.", (float, float))
@output_options
def command(**arguments: Any) -> None:
    """Mean, turbulence, harmonics and spectrum of the wind from probe records.

    RECORDS are CSV, HDF5 or MAT files of velocities or hot-wire voltages. Writes a table with a row for each
    record or probe position, the spectra, the phase averages and a figure.

    \b
    pivcore inflow survey.csv --position x,y --period 5 --target-mean 5 --target-amplitude 1
    """
    import numpy as np

    given = InflowOptions(**arguments)
    if (given.voltage and not given.calibration) or (given.velocity and given.calibration):
        raise ValueError("a hot wire needs --voltage with --calibration, and other probes --velocity without it.")
    parts = ["spectrum", "phase"] if given.period else ["spectrum"]
    inputs = [*given.records, given.zero, given.calibration]
    output = Output(given, f"{record_name(given.records[0])}_inflow", parts, inputs=inputs)
    zero = np.nanmean(_velocity(open_record(given.zero, given.velocity), given), axis=0) if given.zero else 0.0
    found = [(path, *stop) for path in given.records for stop in _stops(path, given, zero)]
    _, places, results = zip(*found)

    rows: list[dict[str, Any]] = [
        {"stop": stop, "record": str(path)}
        | {f"position_{name}": value for name, value in place.items()}
        | {str(name): values.item() for name, values in result.data_vars.items() if not values.ndim}
        for stop, (path, place, result) in enumerate(found, 1)
    ]
    names = {name: None for row in rows for name in row}
    assumed = {kind: [" | ".join(remarks(kind))] * len(rows) for kind in ("warnings", "assumed")}
    output.table(
        "", {name: [row.get(name, np.nan) for row in rows] for name in names} | {"format_version": None} | assumed
    )
    for part, dim in {"spectrum": "frequency", "phase": "phase"}.items():
        if part in output.tables:
            tables = [{"stop": np.full(r.sizes[dim], n), **columns_on(r, dim)} for n, r in enumerate(results, 1)]
            output.table(part, {name: np.concatenate([table[name] for table in tables]) for name in tables[0]})

    shown = [row for row in scalars(results[0]) if not row[0].startswith(("cosine", "sine", "inertial_level"))]
    if len(results) > 1:
        click.echo(f"Mean +/- standard deviation over {len(results)} {'stops' if given.position else 'records'}:")
        spreads = {name: [row.get(name, np.nan) for row in rows] for name, *_ in shown if not name.startswith("lag")}
        shown = [
            (name, np.mean(spreads[name]), np.std(spreads[name], ddof=1), units)
            for name, _, _, units in shown
            if name in spreads
        ]
    show(shown)
    output.finish("inflow_figure", results, places)
