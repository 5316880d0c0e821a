"""The campaign report: one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pivcore.geometry.azimuth import wrapped
from pivcore.loads.revolution import azimuth_gaps
from pivcore.notes import read_notes
from pivcore.report.blade import views_figure
from pivcore.report.diagnostics import plot_diagnostics
from pivcore.report.film import FILM_COLUMNS, plot_film
from pivcore.report.forces import MOST_MARKED
from pivcore.report.maps import plot_station
from pivcore.report.rotor import plot_rotor

FORMAT_VERSION = 1
WHOLE_TURN = 20.0  # degrees: the widest gap in a film's curve over which its mean is still given
SAME_AZIMUTH = 1.0  # degrees between a station and a row of a table that is set beside it
_COLUMNS = {
    "normal": "Normal Cₙ",
    "tangential": "Tangential Cₜ",
    "normal_force": "Fₙ (N/m)",
    "tangential_force": "Fₜ (N/m)",
    "torque": "Torque (N\u00a0m/m)",
    "moment": "Moment Cₘ",
    "total_torque": "Torque with moment (N\u00a0m/m)",
}


def _picture(figure: Figure, description: str, dpi: int = 100, *, photo: bool = False) -> str:
    """Particle images are many times smaller as JPEG than as PNG."""
    data, kind = io.BytesIO(), "jpeg" if photo else "png"
    options = {"quality": 85, "subsampling": 0} if photo else {"compress_level": 4}
    figure.savefig(data, format=kind, dpi=dpi, pil_kwargs=options)
    source = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/{kind};base64,{source}">'


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "numbers") -> str:
    """Every cell is text, whatever it holds."""
    head = "".join(f"<th>{escape(text)}</th>" for text in heads)
    body = "".join("<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows)
    return f'<div class="scroll"><table class="{kind}"><tr>{head}</tr>{body}</table></div>'


def _list(lines: Sequence[str], kind: str = "warnings") -> str:
    return f'<ul class="{kind}">' + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>" if lines else ""


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}f}" if np.isfinite(value) else "none"


def with_uncertainty(value: float, uncertainty: float) -> str:
    """Both to the uncertainty's second digit."""
    if not (np.isfinite(value) and uncertainty > 0):
        return _number(value, 3)
    digits = max(0, 1 - int(np.floor(np.log10(uncertainty))))
    return f"{value:.{digits}f} ± {uncertainty:.{digits}f}"


def _stated(data: xr.Dataset, name: str, factor: float = 1) -> str:
    return with_uncertainty(factor * float(data[name]), factor * float(data[f"{name}_uncertainty"]))


def station_section(
    station: float, averages: Sequence[xr.Dataset], results: Sequence[xr.Dataset], reference: tuple[float, float]
) -> str:
    """Return the part of the page for one station.

    `results` are its stitched field and its loads, if it has both. `reference` is the chord and the wind speed.
    """
    name = f"station {station:g}"
    failed = [f"<h3>{name.capitalize()}: failed; see the warnings</h3>"]
    parts = _station_results(name, reference, *results) if results else failed
    if figure := views_figure(averages):
        parts.append(
            _picture(figure, f"A particle image of each view at {name}, with the blade and the mask", photo=True)
        )
    return f'<section class="station" data-name="{station:g}°">{"".join(parts)}</section>'


def _station_results(name: str, reference: tuple[float, float], stitched: xr.Dataset, loads: xr.Dataset) -> list[str]:
    parts = [
        f"<h3>{name.capitalize()}: Cₙ = {_stated(loads, 'normal')}, Cₜ = {_stated(loads, 'tangential')}</h3>",
        _list([str(note) for note in read_notes(loads)]),
        _picture(plot_station(stitched, loads, reference=reference), f"Speed, vorticity and pressure at {name}"),
    ]
    if "budget" in loads:
        parts.append(
            _picture(
                plot_diagnostics(loads), f"Contours, terms, budget, convergence, robustness and cross-checks at {name}"
            )
        )
        parts.append(
            "<p>Lift and drag are over ½ρU²R too. The Kutta-Joukowski lift and the wake survey hold for steady flow, "
            "so round a blade whose load changes they are rough, or do not apply.</p>"
        )
    views = [stitched.isel(view=view) for view in range(stitched.sizes["view"])]
    phases = [stitched.isel(phase=phase) for phase in range(stitched.sizes["phase"])]
    view_rows = [
        [
            f"{float(view.view_x):.4f}, {float(view.view_y):.4f}",
            *(_stated(view, shift, 1000) for shift in ("shift_x", "shift_y")),
            _stated(view, "turn"),
            _number(float(view.mismatch), 3),
        ]
        for view in views
    ]
    parts += [
        '<div class="beside">',
        _table(["View at (m)", "Shift x (mm)", "Shift y (mm)", "Rotation (deg)", "Mismatch (m/s)"], view_rows),
        _table(
            ["Phase (deg)", "Pitch (deg)"],
            [[_stated(each, "azimuth"), _number(float(each.pitch), 2)] for each in phases],
        ),
        "</div>",
    ]
    if "robustness" in loads:
        trials = _table(["Trial", "What is changed"], zip(loads.trial.values, loads.trial_description.values), "words")
        parts.append(f"<details><summary>The robustness trials</summary>{trials}</details>")
    return parts


def rotor_section(stations: Iterable[xr.Dataset], radius: float, free_stream: float) -> str:
    """Return the part of the page that shows all the stitched fields in their places."""
    figure = plot_rotor(stations, reference=(radius, free_stream), width=200)
    return (
        '<section id="rotor"><h2>The whole rotor</h2>'
        + _picture(figure, "Speed at all the stations, round the blade's path", 130)
        + "<p>The wind U blows from the left. Each station is another instant; where two overlap, the nearer blade's "
        "field is shown.</p></section>"
    )


def film_section(film: xr.Dataset, compare: Mapping[str, xr.Dataset]) -> str:
    """Return the part of the page for the result of `film_loads`, with curves to `compare` its mean with."""
    rows = [
        [f"{float(at.azimuth):g}", int(at.passages)]
        + [
            cell
            for name in FILM_COLUMNS
            for cell in (_stated(at, f"{name}_mean"), _number(float(at[f"{name}_scatter"]), 3))
        ]
        for at in (film.isel(azimuth=index) for index in np.flatnonzero(film.passages.values))
    ]
    heads = ["Azimuth θ (deg)", "Passages", *(head for name in FILM_COLUMNS for head in (_COLUMNS[name], "Scatter"))]
    whole = ""
    if rows and azimuth_gaps(film.azimuth.values[film.passages.values > 0]).max() <= WHOLE_TURN:
        power, error = (float(film[f"total_power_coefficient_mean{end}"].mean()) for end in ("", "_uncertainty"))
        whole = (
            f" Over the revolution, the power coefficient with the pitching moment is {with_uncertainty(power, error)}."
        )
    return (
        '<section id="films"><h2>Forces along the films</h2>'
        + _picture(plot_film(film, compare=compare), "The loads of every passage against azimuth, and their mean")
        + f"<p>{film.sizes['passage']} passages. The scatter is the standard "
        f"deviation between passages, and the table gives one standard uncertainty (σ) of their mean.{whole}</p>"
        f"<details><summary>The mean at each azimuth</summary>{_table(heads, rows)}</details></section>"
    )


def _force_row(loads: xr.Dataset) -> list[str]:
    return [
        f"{loads.attrs['station']:g}",
        _number(float(loads.azimuth), 2),
        *(_stated(loads, name) if name in loads else "none" for name in _COLUMNS),
        _number(float(loads.circulation), 3),
    ]


def _compared(stations: Sequence[xr.Dataset], compare: Mapping[str, xr.Dataset]) -> str:
    """Return a table of the forces beside those that are given at a few azimuths, where these are the stations'."""
    rows, parts = [], ("normal", "tangential")
    for label, curve in compare.items():
        if set(parts) <= set(curve) and 0 < curve.sizes["azimuth"] <= MOST_MARKED:
            for loads in stations:
                distances = abs(wrapped(curve.azimuth.values - loads.attrs["station"]))
                if distances.min() <= SAME_AZIMUTH:
                    given = curve.isel(azimuth=distances.argmin())
                    cells = [cell for part in parts for cell in (_number(float(given[part]), 3), _stated(loads, part))]
                    rows.append([label, f"{loads.attrs['station']:g}", *cells])
    heads = ["Compared with", "Station (deg)", "Its Cₙ", "Cₙ from PIV", "Its Cₜ", "Cₜ from PIV"]
    return _table(heads, rows) if rows else ""


def report_page(
    *,
    title: str,
    facts: Sequence[str],
    warnings: Sequence[str],
    checks: Sequence[str],
    assumed: Sequence[str],
    stations: Sequence[xr.Dataset],
    compare: Mapping[str, xr.Dataset],
    rotor: str,
    sections: Sequence[str],
    forces: Figure | None,
    quality: Figure | None,
    films: str = "",
    settings: Mapping[str, Mapping[str, str]],
    versions: Mapping[str, str],
) -> str:
    """Return the whole page; `rotor` comes from `rotor_section` or is empty, and `sections` from `station_section`.

    `films` comes from `film_section`. A campaign without stations has no `forces` and no `quality`.
    """
    rows = [(f"[{section}]", name, value) for section, values in settings.items() for name, value in values.items()]
    return Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        format_version=FORMAT_VERSION,
        title=escape(title),
        facts="".join(f"<p>{escape(line)}</p>" for line in facts),
        warnings=_list(warnings) or '<p class="clear">None.</p>',
        checks="".join(f"<p>{escape(line)}</p>" for line in checks) or "<p>None were made.</p>",
        assumed=_list([f"{line[:1].upper()}{line[1:].removesuffix('.')}." for line in assumed], "assumed")
        or "<p>None.</p>",
        compared=_compared(stations, compare),
        films=films,
        for_stations="" if forces else " hidden",
        forces=_picture(forces, "Normal and tangential force against azimuth") if forces else "",
        force_table=_table(
            ["Station (deg)", "Azimuth θ (deg)", *_COLUMNS.values(), "Circulation Γ (m²/s)"], map(_force_row, stations)
        ),
        rotor=rotor,
        stations="\n".join(sections),
        quality=_picture(quality, "Fraction of valid vectors, and peak locking") if quality else "",
        settings=_table(["Section", "Setting", "Value"], rows, "words"),
        versions=_table(["Part", "Version"], versions.items(), "words"),
    )
