"""What `pivcore loads` prints of a result."""

import click
import xarray as xr

from pivcore.loads.doubts import main_cause
from pivcore.loads.force import pairs_for


def _stated(row: xr.Dataset, name: str) -> str:
    return f"{float(row[name]):>10.4g} +/- {float(row[f'{name}_uncertainty']):<8.2g}"


def print_series(result: xr.Dataset) -> None:
    heads = {"fx": "fx (N/m)", "fy": "fy (N/m)", "moment": "M (N m/m)", "cx": "cx", "cy": "cy", "cm": "cm"}
    names = [name for name in heads if name in result]
    click.echo(f"{'time (s)':>12}" + "".join(f"{heads[name]:>10}{'':13}" for name in names))
    for index, time in enumerate(result.time.values):
        click.echo(f"{time:>12.6g}" + "".join(_stated(result.isel(time=index), name) for name in names))
    _print_causes(result)


def print_steady(result: xr.Dataset, wanted: float | None) -> None:
    def brief(name: str) -> str:
        return " ".join(_stated(result, name).split())

    for name, coefficient, units in (("fx", "cx", "N/m  "), ("fy", "cy", "N/m  "), ("moment", "cm", "N m/m")):
        scaled = f" {coefficient} {_stated(result, coefficient)}" if coefficient in result else ""
        click.echo(f"{'M ' if name == 'moment' else name} {_stated(result, name)} {units}{scaled}".rstrip())
    (mean_x, mean_y), (spread_x, spread_y) = result.flux_mean.values, result.flux_spread.values
    attack = f"; angle of attack {float(result.angle_of_attack):.1f}" if result.angle_of_attack.notnull() else ""
    survey, bound = (
        f"{brief(name)} N/m" if result[name].notnull() else f"none; it needs {needs}"
        for name, needs in (
            ("wake_drag", "a steady, even stream and a whole wake without backflow"),
            ("circulation_lift", "a steady, even stream and no shed vortices"),
        )
    )
    click.echo(
        f"The moment M is anticlockwise about ({result.pivot.values[0]:.4g}, {result.pivot.values[1]:.4g}) m.\n"
        f"Wind at the body {float(result.wind_speed):.4g} m/s, "
        f"{float(result.wind_direction):.1f} degrees from +x{attack}.\n"
        f"Lift {brief('lift')} N/m, to the left of the wind. Circulation {float(result.circulation):.4g} m2/s. "
        f"Kutta-Joukowski: {bound}.\n"
        f"Drag {brief('drag')} N/m. Wake survey: {survey}.\n"
        f"Flux equation, {int((~result.contour_rejected).sum())} of {result.sizes['contour']} contours: "
        f"fx {mean_x:.4g} (spread {spread_x:.2g}), fy {mean_y:.4g} (spread {spread_y:.2g}) N/m\n"
        f"Net outflow {float(result.net_outflow):.2g} m2/s; {float(result.filled_share):.0%} of the band is filled in."
    )
    if wanted:
        pairs = pairs_for(result, wanted)
        reached = (
            f"takes about {pairs:.0f} pairs" if pairs >= 0 else "is out of reach: more pairs mend only the sampling"
        )
        click.echo(f"An uncertainty of {wanted:g} N/m {reached}.")
    _print_causes(result)


def _print_causes(result: xr.Dataset) -> None:
    """Say why the force or the moment is no larger than its uncertainty; of a series, in the rms."""
    for name, load, table in (
        ("force", result.fx**2 + result.fy**2, (result.budget**2).sum("component")),
        ("moment", result.moment**2, result.moment_budget**2),
    ):
        squares = table.mean("time") if "time" in table.dims else table
        if squares.sum() > load.mean():
            sources = dict(zip(squares.source.values.tolist(), squares.values**0.5))
            click.echo(f"The {name} is within its uncertainty of 0. That is {main_cause(sources)}")
