"""`pivcore model`: blade loads round the revolution from the rotor models."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pivcore.cli.rig_options import FILE, FLUID, assume, assume_defaults, campaign_flow, number, remarks
from pivcore.cli.rig_output import NEW_FILE, conclude
from pivcore.notes import read_assumptions, read_notes
from pivcore.paths import check_outputs, check_suffix

if TYPE_CHECKING:
    import xarray as xr

    from pivcore.geometry import Flow, Rotor

NAMES = ("streamtube", "vortex", "panel", "double-wake")
STALLS = ("beddoes-leishman", "sheng", "pereira", "oye", "oye-hermite", "none")
NOT_CONVERGED = 3  # exit status


def _case(path: Path | None, given: dict[str, Any]) -> tuple["Rotor", "Flow"]:
    """Return the campaign's rotor and flow, if there is one, with the options given on top."""
    from pivcore.geometry import Flow, Rotor
    from pivcore.io.airfoils import airfoil_by_name

    if "airfoil" in given:
        given = given | {"airfoil": airfoil_by_name(given["airfoil"])}
    rotor, flow = (
        {item.name: given[item.name] for item in dataclasses.fields(kind) if item.name in given}
        for kind in (Rotor, Flow)
    )
    if path:
        from pivcore.campaign.settings import read_campaign

        campaign = read_campaign(path, recordings=False)
        return dataclasses.replace(campaign.rotor, **rotor), campaign_flow(campaign, flow)
    needed = {"radius": "--radius", "chord": "--chord", "free_stream": "--wind", "tip_speed_ratio": "--tsr"}
    if missing := [flag for name, flag in needed.items() if name not in given]:
        raise ValueError(f"the rotor is not described. Name a campaign.toml, or give {', '.join(missing)}.")
    assume_defaults((*FLUID, "blades", "airfoil", "mount", "pitch"), given)
    return Rotor(**rotor), Flow(**flow)


def _options(names: list[str], given: dict[str, Any], has_polar: bool) -> dict[str, dict[str, Any]]:
    """Deal each option to the chosen models that it applies to, and refuse one that applies to none."""
    from pivcore.models import model_options

    def applies(name: str, key: str) -> bool:
        if key == "stall" and given[key] != "none":
            return name == ("vortex" if given[key].startswith("oye") else "streamtube")
        return key in model_options(name) and not (key == "trip" and has_polar and name != "double-wake")

    keys = [key for key in given if any(key in model_options(name) for name in NAMES)]
    for key in keys:
        if not any(applies(name, key) for name in names):
            takers = " or ".join(name for name in NAMES if applies(name, key))
            raise ValueError(
                f"--{key.replace('_', '-')} has no effect on {', '.join(names)} here. Drop it, or add --model {takers}."
            )
    if has_polar and not {"streamtube", "vortex"} & set(names):
        raise ValueError("the panel models take no polar. Drop --polar, or add --model streamtube or vortex.")
    return {name: {key: given[key] for key in keys if applies(name, key)} for name in names}


def _columns(results: list["xr.Dataset"]) -> dict[str, Any]:
    """Stack the results, a row for each model and azimuth; what a model does not give is NaN."""
    import numpy as np

    def column(name: str, result: "xr.Dataset") -> np.ndarray:
        value = result[name].values if name in result.variables else result.attrs.get(name, np.nan)
        return np.broadcast_to(value, result.azimuth.shape)

    found = dict.fromkeys(str(name) for result in results for name in result.data_vars)
    names = ["model", "azimuth", *found, "converged", "polar", "options"]
    columns = {name: np.concatenate([column(name, result) for result in results]) for name in names}
    codes = [" ".join(note.code for note in read_notes(result)) for result in results for _ in result.azimuth]
    return columns | {
        "format_version": None,
        "warnings": codes,
        "assumed": [" | ".join(remarks("assumed"))] * len(codes),
    }


def _plot(results: list["xr.Dataset"], path: Path) -> None:
    from pivcore.report import plot_forces, save_figure

    curves = {each.attrs["label"] + ("" if each.attrs["converged"] else ", NOT CONVERGED"): each for each in results}
    save_figure(plot_forces(compare=curves), path)


@click.command()
@click.argument("campaign", required=False, type=click.Path(exists=True, path_type=Path))
@click.option(
    "-m",
    "--model",
    "models",
    type=click.Choice([*NAMES, "all"]),
    multiple=True,
    help="Repeat for more.  [default: streamtube]",
)
@click.option(
    "--polar", "polars", type=FILE, multiple=True, help="Repeat for more Reynolds numbers.  [default: computed]"
)
@number("--radius", "M", "From the axis to the mount point.")
@number("--chord", "M", "Of the blades.")
@number("--blades", "N", "Number of blades.  [default: 2]", click.IntRange(1))
@click.option("--airfoil", metavar="NAME|FILE", help="Four-digit NACA name, or coordinates.  [default: NACA0018]")
@number("--mount", "X/C", "Mount point, in chords from the nose.  [default: 0.25]", float)
@number("--pitch", "DEG", "Positive turns the nose outward.  [default: 0]", float)
@click.option("--rotation", type=click.Choice(["counterclockwise", "clockwise"]), help="The loads are the same.")
@click.option("--wind", "free_stream", type=float, metavar="M/S", help="Free-stream speed.")
@click.option("--tsr", "tip_speed_ratio", type=float, metavar="RATIO", help="Tip speed ratio.")
@number("--density", "KG/M3", "Of the fluid.  [default: 1.2]")
@click.option("--viscosity", "kinematic_viscosity", type=float, metavar="M2/S", help="Kinematic.  [default: 1.5e-5]")
@click.option("--stall", type=click.Choice(STALLS), help="Oye is for vortex, the others for streamtube, none for both.")
@click.option("--curvature/--no-curvature", default=None, help="In streamtube and vortex.  [default: on]")
@click.option("--displacement/--no-displacement", default=None, help="By the layers in double-wake.  [default: on]")
@number("--trip", "X/C", "Forced transition, for double-wake and a computed polar.", float)
@number("--steps", "N", "Steps in a revolution.  [default: by the model]", int)
@number("--panels", "N", "Panels on a blade.  [default: 80]", int)
@number("--spin-up", "N", "Revolutions to grow the wake.  [default: until it is 20 radii long]", int)
@number("--revolutions", "N", "Most revolutions after that.  [default: 8; double-wake 16]", int)
@click.option("-o", "--output", type=NEW_FILE, default="model.csv", show_default=True, help="The CSV table.")
@click.option("--plot", type=NEW_FILE, help="Also draw the loads: .png, .svg or .pdf.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
def command(
    campaign: Path | None,
    models: tuple[str, ...],
    polars: tuple[Path, ...],
    output: Path,
    plot: Path | None,
    force: bool,
    **arguments: Any,
) -> None:
    """Blade loads against azimuth from the rotor models.

    The rotor and flow come from CAMPAIGN (a campaign.toml; no recordings are needed), from the options, or from both,
    the options winning. The campaign's corrections for blockage and air apply, as they do in its report.
    If a model does not converge, its loads are still written and the exit status is 3.

    \b
    pivcore model campaign.toml --model all --trip 0.08 --plot model.png
    pivcore model --radius 0.5 --chord 0.06 --wind 9.1 --tsr 4.5 --polar naca0018.dat
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    check_suffix(output, [".csv"])
    if plot:
        from pivcore.report.saving import check_figure_name

        check_figure_name(plot)
    check_outputs([output, plot], inputs=[campaign, *polars, given.get("airfoil")], force=force)
    rotor, flow = _case(campaign, given)

    from pivcore.io import read_polar, write_table
    from pivcore.models import run_model

    names = list(NAMES if "all" in models else dict.fromkeys(models or NAMES[:1]))
    polar = read_polar(*polars) if polars else None
    assume(read_assumptions(polar) if polar else [])
    results = []
    for name, options in _options(names, given, bool(polars)).items():
        click.echo(f"{name:<13}", nl=False)
        try:
            results.append(result := run_model(name, rotor, flow, polar, **options))
            click.echo(
                f"Cp {result.power_coefficient.item():6.3f}   CT {result.thrust_coefficient.item():6.3f}   "
                f"{'converged' if result.attrs['converged'] else 'NOT CONVERGED'}   polar: {result.attrs['polar']}",
                nl=False,
            )
        finally:
            click.echo()
            if results:
                write_table(output, _columns(results))
        for note in read_notes(result):
            click.echo(f"Warning: {note}", err=True)
    if plot:
        _plot(results, plot)
    conclude(filter(None, [output, plot]))
    if not all(result.attrs["converged"] for result in results):
        raise SystemExit(NOT_CONVERGED)
