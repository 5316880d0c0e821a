"""Reading campaign.toml."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pivcore import io
from pivcore.campaign.check_settings import CheckSettings
from pivcore.campaign.film.settings import FilmSettings
from pivcore.campaign.rows import Film, Recording
from pivcore.campaign.schedules import with_schedule_files, with_schedules_of
from pivcore.campaign.sections import build_section, settings_of, toml_value
from pivcore.campaign.table import read_recordings
from pivcore.campaign.toml_text import as_strict_toml
from pivcore.checks import suggestion
from pivcore.geometry import Flow, Rotor
from pivcore.geometry.azimuth import wrapped
from pivcore.io.airfoils import airfoil_by_name
from pivcore.loads import LoadSettings
from pivcore.report import ReportSettings
from pivcore.sources.calibration import with_calibration
from pivcore.sources.files import local_path
from pivcore.stitching import BladeSettings, CameraSettings, StitchSettings
from pivcore.velocimetry import PivSettings

FORMAT_VERSION = 1

SECTIONS: dict[str, type] = {
    "rotor": Rotor,
    "flow": Flow,
    "camera": CameraSettings,
    "piv": PivSettings,
    "blade": BladeSettings,
    "stitching": StitchSettings,
    "checks": CheckSettings,
    "loads": LoadSettings,
    "film": FilmSettings,
    "report": ReportSettings,
}
_OF_THE_RIG = {"rotor": ("blades", "airfoil", "mount", "rotation"), "flow": ("density", "kinematic_viscosity")}
_TOP_LEVEL = ("recordings", "format_version")


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """The settings of a campaign, one attribute for each section of its file, and its recordings.

    Parameters
    ----------
    path : Path
        The settings file. Results go to ``results/`` beside it.
    rotor : Rotor
    flow : Flow
    camera : CameraSettings
    piv : PivSettings
    blade : BladeSettings
    stitching : StitchSettings
    checks : CheckSettings
    loads : LoadSettings
    film : FilmSettings
    report : ReportSettings
    recordings : tuple of Recording
        The phase-locked rows of the table, in its order.
    films : tuple of Film
        Its other rows.
    assumed : tuple of str
        A line on the defaults that the file leaves standing, though they describe the rig.
    """

    path: Path
    rotor: Rotor
    flow: Flow
    camera: CameraSettings = field(default_factory=CameraSettings)
    piv: PivSettings = field(default_factory=PivSettings)
    blade: BladeSettings = field(default_factory=BladeSettings)
    stitching: StitchSettings = field(default_factory=StitchSettings)
    checks: CheckSettings = field(default_factory=CheckSettings)
    loads: LoadSettings = field(default_factory=LoadSettings)
    film: FilmSettings = field(default_factory=FilmSettings)
    report: ReportSettings = field(default_factory=ReportSettings)
    recordings: tuple[Recording, ...] = ()
    films: tuple[Film, ...] = ()
    assumed: tuple[str, ...] = field(default=(), compare=False)

    @property
    def stations(self) -> tuple[float, ...]:
        """The azimuths at which loads are wanted, in degrees, ascending."""
        return tuple(sorted({recording.station for recording in self.recordings}))

    def at(self, station: float) -> tuple[Recording, ...]:
        """Return the recordings of one station.

        Parameters
        ----------
        station : float
            One of `stations`, in degrees.

        Returns
        -------
        tuple of Recording
            In the table's order; empty if there is no such station.
        """
        return tuple(recording for recording in self.recordings if recording.station == station)


def read_campaign(path: str | Path, *, recordings: bool = True) -> Campaign:
    """Read and check a settings file (or a folder's campaign.toml) and the table of recordings that it names.

    Parameters
    ----------
    path : path
        The settings file, or the folder that holds ``campaign.toml``.
    recordings : bool
        If False, only the settings are read, and neither the table nor the recorded files need to exist.

    Returns
    -------
    Campaign
        Its recordings have their files found, and the traverse's origin added to their x and y (m).
    """
    path = Path(path).absolute()
    if path.is_dir():
        path /= "campaign.toml"
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist. Check the path, or start a campaign with 'pivcore init'.")
    document = _parse(path)
    with _naming(f"{path}:"):
        _check_names(document)
    sections: dict[str, Any] = {}
    for name, section in SECTIONS.items():
        with _naming(f"{path}, [{name}]:"):
            values = document.get(name, {})
            if name == "rotor":
                values = with_schedule_files(_with_airfoil(values, path.parent), path.parent)
            sections[name] = build_section(section, values, path.parent)
    sections["assumed"] = _defaults_taken(document, sections)
    if not recordings:
        return Campaign(path=path, **sections)
    table = document.get("recordings", "recordings.csv")
    with _naming(f"{path}:"):
        if not isinstance(table, str):
            raise ValueError('recordings must name the table of recordings. Write recordings = "recordings.csv".')
        table = local_path(table, path.parent)
        if not table.is_file():
            raise FileNotFoundError(f"there is no table {table}. Set 'recordings' to the table of recordings.")
    with _naming(f"{path}, [camera]:"):
        sections["camera"] = with_calibration(sections["camera"], path.parent)
    rows = read_recordings(table, sections["rotor"], sections["camera"].traverse_origin)
    films = tuple(row for row in rows if isinstance(row, Film))
    rows = tuple(row for row in rows if not isinstance(row, Film))
    with _naming(f"{table}:"):
        sections["rotor"] = with_schedules_of(rows, sections["rotor"], sections["flow"])
    return Campaign(path=path, recordings=rows, films=films, **sections)


def as_recorded(campaign: Campaign, recording: Recording) -> Campaign:
    """Return the campaign of one recording: with its camera's turn, and the pitch and speed of its azimuth."""
    rotor, flow = campaign.rotor, campaign.flow
    if rotor.speed_schedule:
        ratio = float(rotor.speed_at(recording.azimuth, flow)) * rotor.radius / flow.free_stream
        flow = replace(flow, tip_speed_ratio=ratio)
    camera = turned_camera(campaign.camera, recording.turn or 0.0, mirrored=recording.mirrored)
    return replace(campaign, rotor=rotor.held_at(recording.azimuth), flow=flow, camera=camera, recordings=(recording,))


def turned_camera(camera: CameraSettings, turn: float, *, mirrored: bool) -> CameraSettings:
    """Return the camera whose pictures lie `turn` degrees further round in turbine coordinates."""
    return replace(camera, rotation=wrapped(camera.rotation + (-turn if mirrored else turn))) if turn else camera


def _defaults_taken(document: dict[str, Any], sections: dict[str, Any]) -> tuple[str, ...]:
    lines = []
    for name, settings in _OF_THE_RIG.items():
        left = [setting for setting in settings if setting not in document.get(name, {})]
        if left and not (name == "flow" and sections["loads"].air_pressure):
            values = ", ".join(f"{setting} = {toml_value(getattr(sections[name], setting))}" for setting in left)
            lines.append(f"the defaults {values} in [{name}]")
    return tuple(lines)


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, FileNotFoundError) as error:
        raise (ValueError if isinstance(error, ValueError) else FileNotFoundError)(f"{place} {error}") from None


def _parse(path: Path) -> dict[str, Any]:
    lines = re.split(r"\r\n?|\n", as_strict_toml(io.read_text(path)).rstrip())
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1 if place else -1].strip()
        if re.search(r"=\s*-?\d+,\d", line):
            cure = "Write numbers with a decimal point."
        elif re.search("[“”‘’]", line):
            cure = "Use straight quotes."
        elif "overwrite" in str(error) or "twice" in str(error):
            cure = "It is given twice; keep one."
        else:
            cure = "Write 'name = value', with text in quotes, numbers without units, and true or false in lower case."
        raise ValueError(f"{path}: cannot read the line '{line[:80]}': {error}. {cure}") from None


def _check_names(document: dict[str, Any]) -> None:
    version = document.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise ValueError(f"format_version is {version!r}, but this pivcore reads {FORMAT_VERSION}. Upgrade pivcore.")
    known = {name: [setting.name for setting in settings_of(section)] for name, section in SECTIONS.items()}

    def refuse(key: str, place: str, neighbours: list[str]) -> None:
        homes = [f"under [{name}]" for name, keys in known.items() if key in keys]
        if key in _TOP_LEVEL:
            homes.append("above the first section")
        cure = f"It belongs {homes[0]}." if homes else suggestion(key, neighbours)
        raise ValueError(f"'{key}' is not a setting {place}. {cure}")

    for name, values in document.items():
        if name in SECTIONS:
            if not isinstance(values, dict):
                raise ValueError(f"'{name}' is a section. Write [{name}] on a line of its own, above its settings.")
            for key in values:
                if key not in known[name]:
                    refuse(key, f"of [{name}]", known[name])
        elif name not in _TOP_LEVEL:
            if isinstance(values, dict):
                raise ValueError(f"[{name}] is not a section. {suggestion(name, SECTIONS)}")
            refuse(name, "outside the sections", list(_TOP_LEVEL))


def _with_airfoil(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Put the coordinates in the place of an airfoil file's name."""
    name = values.get("airfoil")
    if not isinstance(name, str):
        return values
    path = local_path(name, folder)
    airfoil = airfoil_by_name(str(path) if path.is_file() else name, folder)
    return values | {"airfoil": airfoil if isinstance(airfoil, str) else airfoil.tolist()}
