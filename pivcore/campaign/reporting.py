"""Gathering a campaign's results into its report."""

import math
import platform
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore import __version__, io
from pivcore.campaign import stages
from pivcore.campaign.film.tables import FILM_LOADS
from pivcore.campaign.sections import settings_of, toml_value
from pivcore.campaign.settings import SECTIONS, Campaign
from pivcore.campaign.summary import CampaignSummary
from pivcore.geometry import Flow, Rotor
from pivcore.jobs.folder import Folder, make_key
from pivcore.jobs.ledger import PRIVATE, Entry
from pivcore.loads import corrected_flow, revolution_means
from pivcore.notes import read_notes

REPORT = "report.html"
_CURVES = ("normal", "tangential", "torque_coefficient")


def read_comparisons(campaign: Campaign) -> dict[str, xr.Dataset]:
    """Return the curves of the tables to compare with, by label. A table of several models gives a curve for each."""
    curves: dict[str, xr.Dataset] = {}
    for path in campaign.report.compare:
        table = io.read_table(path, required=("azimuth",))
        names = [name + suffix for name in _CURVES if name in table for suffix in ("", "_uncertainty")]
        if not names:
            raise ValueError(
                f"{path} has nothing to compare the forces with. Give it a column {', '.join(_CURVES[:-1])} or "
                f"{_CURVES[-1]}, or take it out of 'compare' in [report]."
            )
        columns = {name: ("azimuth", table.numbers(name)) for name in names if name in table}
        whole = xr.Dataset(columns, {"azimuth": table.numbers("azimuth")})
        stems = [other.stem for other in campaign.report.compare]
        label = path.stem if stems.count(path.stem) == 1 else f"{path.parent.name}/{path.name}"
        if "model" in table:
            models = np.array(table.texts("model"))
            curves |= {f"{label}: {model}": whole.isel(azimuth=models == model) for model in dict.fromkeys(models)}
        else:
            curves[label] = whole
    return curves


def check_report_inputs(campaign: Campaign) -> None:
    """Read the files that only the report needs, so that a fault in them shows before the long work."""
    read_comparisons(campaign)
    if campaign.report.polars:
        io.read_polar(*campaign.report.polars)


def _models(
    campaign: Campaign, folder: Folder, summary: CampaignSummary, tell: Callable[[str], None]
) -> dict[str, xr.Dataset]:
    """Run the chosen models unless their results are there."""
    from pivcore.models import run_model

    curves, polars = {}, campaign.report.polars
    flow = corrected_flow(campaign.flow, campaign.loads)
    for name in campaign.report.models:
        file, key = f"models/{name}.nc", make_key(name, campaign.rotor, flow, polars)
        if not folder.entry(file, key):
            tell(f"Running the {name} model.")
            try:
                result = run_model(name, campaign.rotor, flow, io.read_polar(*polars) if polars else None)
            except ValueError as error:
                summary.failed[f"model {name}"] = str(error)
                continue
            folder.write(file, key, partial(io.write_dataset, result))
        result = io.read_dataset(folder.root / file)
        summary.warnings += [f"model {name}: {note}" for note in read_notes(result)]
        curves[result.attrs["label"] + ("" if result.attrs["converged"] else ", not converged")] = result
    return curves


def _section(campaign: Campaign, folder: Folder, station: float, results: Mapping[str, Entry]) -> str:
    """Drawing takes longer than the forces do, so each station's part of the page is kept."""
    from pivcore.report.page import station_section

    own = [stages.field_name(station), stages.loads_name(station)]
    name = f"{PRIVATE}/report/{Path(own[0]).stem}.html"
    own = own if all(source in results for source in own) else []
    averages = [source for source in map(stages.average_name, campaign.at(station)) if source in results]
    reference = campaign.rotor.chord, corrected_flow(campaign.flow, campaign.loads).free_stream
    key = make_key([results[source]["digest"] for source in own + averages], reference)
    if not folder.entry(name, key):
        pictures = [_pictures(io.read_dataset(folder.root / source)) for source in averages]
        text = station_section(station, pictures, [io.read_dataset(folder.root / source) for source in own], reference)
        folder.write(name, key, lambda path: path.write_text(text, "utf-8"))
    return (folder.root / name).read_text("utf-8")


def _pictures(average: xr.Dataset) -> xr.Dataset:
    return average[[name for name in average if str(name).startswith("picture")]]


def _rotor(campaign: Campaign, folder: Folder, results: Mapping[str, Entry]) -> str:
    """The picture of all stations, which is kept too. One station has its own."""
    from pivcore.report.page import rotor_section

    sources = [name for name in map(stages.field_name, campaign.stations) if name in results]
    if len(sources) < 2:
        return ""
    scales = campaign.rotor.radius, corrected_flow(campaign.flow, campaign.loads).free_stream
    name, key = f"{PRIVATE}/report/rotor.html", make_key([results[source]["digest"] for source in sources], scales)
    if not folder.entry(name, key):
        text = rotor_section((io.read_dataset(folder.root / source) for source in sources), *scales)
        folder.write(name, key, lambda path: path.write_text(text, "utf-8"))
    return (folder.root / name).read_text("utf-8")


def reynolds_number(rotor: Rotor, flow: Flow) -> float:
    return flow.tip_speed_ratio * flow.free_stream * rotor.chord / flow.kinematic_viscosity


def _not_entered(campaign: Campaign, summary: CampaignSummary) -> list[str]:
    """Say which uncertainties are zero only because the settings give none."""
    meanings = {"scale": "image scale", "delay": "pulse delay", "wind": "wind speed"}
    meanings |= {} if summary.rotor_speed else {"speed": "rotor's speed"}
    unset = [name for name in meanings if not getattr(campaign.loads, f"{name}_uncertainty")]
    things = ", ".join(f"the {meanings[name]} ({name}_uncertainty)" for name in unset)
    return (
        [f"no uncertainty was entered in [loads] for {things}. Only for that reason does a budget show zero for them"]
        if unset
        else []
    )


def _facts(campaign: Campaign, stations: list[xr.Dataset], samples: int) -> list[str]:
    from pivcore.report.page import with_uncertainty

    rotor, flow = campaign.rotor, corrected_flow(campaign.flow, campaign.loads)
    section = f"{rotor.airfoil} " if isinstance(rotor.airfoil, str) else ""
    facts = [
        f"{rotor.blades} {section}blade{'s' if rotor.blades > 1 else ''} of chord {rotor.chord:g} m at radius "
        f"{rotor.radius:g} m, {rotor.rotation}; wind {flow.free_stream:.4g} m/s, "
        f"tip speed ratio {flow.tip_speed_ratio:.3g}.",
        f"Density {flow.density:.4g} kg/m³ and kinematic viscosity {flow.kinematic_viscosity:.3g} m²/s, so the "
        f"Reynolds number of the chord and the blade's speed is {round(reynolds_number(rotor, flow)):,}.",
    ]
    facts = [campaign.report.description, *facts] if campaign.report.description else facts
    if campaign.stations:
        facts.append(f"Stations: {len(campaign.stations)}. Recordings: {len(campaign.recordings)}. Samples: {samples}.")
    whole = revolution_means(stations)
    for prefix, words in (("", "Whole rotor, over the revolution"), ("total_", "With the pitching moment")):
        if math.isfinite(whole.get(f"{prefix}torque", math.nan)):
            names = f"{prefix}power_coefficient", f"{prefix}torque"
            power, torque = (with_uncertainty(whole[name], whole[f"{name}_uncertainty"]) for name in names)
            facts.append(f"{words}: power coefficient {power}, torque {torque} N m/m.")
    return facts


def _settings(campaign: Campaign) -> dict[str, dict[str, str]]:
    sections = {name: getattr(campaign, name) for name in SECTIONS}
    return {
        name: {
            setting.name: "not set" if (value := getattr(section, setting.name)) is None else toml_value(value)
            for setting in settings_of(SECTIONS[name])
        }
        for name, section in sections.items()
    }


def write_report(
    campaign: Campaign,
    folder: Folder,
    results: Mapping[str, Entry],
    summary: CampaignSummary,
    tell: Callable[[str], None],
) -> None:
    """Write the report of the files in `results`, unless it is up to date."""
    curves = _models(campaign, folder, summary, tell) if campaign.report.models else {}
    warnings = [
        *(f"Failed {name}: {reason}" for name, reason in summary.failed.items()),
        *summary.warnings,
        *(f"Skipped {name}: {reason}" for name, reason in summary.skipped.items()),
    ]
    checks, assumed = summary.checks, [*summary.assumed, *_not_entered(campaign, summary)]
    digests = sorted((name, entry["digest"]) for name, entry in results.items())
    key = make_key([getattr(campaign, name) for name in SECTIONS], digests, sorted(warnings), checks, assumed)
    if folder.entry(REPORT, key):
        return
    from pivcore.report import plot_forces, plot_quality
    from pivcore.report.page import film_section, report_page

    tell("Writing the report.")
    done = [station for station in campaign.stations if stages.loads_name(station) in results]
    stations = [io.read_dataset(folder.root / stages.loads_name(station)) for station in done]
    names = [name for name in map(stages.average_name, campaign.recordings) if name in results]
    averages = [xr.Dataset.from_dict(results[name]["quality"]) for name in names]
    backends = sorted({each.attrs["backend"] for each in averages} - {""})
    compare = curves | read_comparisons(campaign)
    film = io.read_dataset(folder.root / FILM_LOADS) if FILM_LOADS in results else None
    page = report_page(
        films=film_section(film, compare) if film is not None else "",
        title=campaign.report.title or campaign.path.parent.name,
        facts=_facts(campaign, stations, sum(int(each.attrs["samples"]) for each in averages)),
        warnings=warnings,
        checks=checks,
        assumed=assumed,
        stations=stations,
        compare=compare,
        rotor=_rotor(campaign, folder, results),
        sections=[_section(campaign, folder, station, results) for station in campaign.stations],
        forces=plot_forces(stations, compare=compare) if campaign.stations else None,
        quality=plot_quality(averages) if campaign.stations else None,
        settings=_settings(campaign),
        versions={"pivcore": __version__, "Python": platform.python_version()}
        | {name: version(name) for name in ("numpy", "scipy", "numba", "xarray")}
        | ({"PIV back end": ", ".join(backends)} if backends else {}),
    )
    folder.write(REPORT, key, lambda path: path.write_text(page, "utf-8"))
