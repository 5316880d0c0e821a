"""Writing a virtual campaign: its settings, its table, its recordings and the known answer."""

import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import tifffile

from pivcore import io
from pivcore.campaign.demo.flows import FORMAT_VERSION, Instant, Simulation
from pivcore.campaign.demo.render import Camera, Look, Studio
from pivcore.field import make_field

FIELD_OF_VIEW = 0.24  # m, the side of one image
CORNERS = {4: (1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j), 2: (1j, -1j), 1: (0j,)}  # of the views round the blade
VIEW_OFFSET = 0.075  # m from the blade to an image's centre, along each axis
BLADE_TRAVEL = 7.0  # px between the pulses
VECTOR_SPACING = 0.0025  # m, in exports
TRAVERSE_ERROR = 0.0006  # m rms
CAMERA_TURN = 0.25  # degrees
JITTER, STRAY = 0.08, 3.0  # degrees: rms, and how late a stray trigger is
VECTOR_NOISE = 0.01  # of the wind speed


def write_campaign(
    folder: str | Path,
    *,
    tip_speed_ratio: float = 2.0,
    stations: Sequence[int] | None = None,
    vectors: bool = False,
    samples: int | None = None,
    pixels: int = 480,
    views: int = 4,
    faults: bool = True,
    strays: int = 0,
    look: Look = "rim",
    clockwise: bool = False,
    mirrored: Collection[int] = (),
    seed: int = 0,
    progress: Callable[[int], object] | None = None,
) -> Path:
    """Render a campaign with known forces into `folder`, and return the path of its ``campaign.toml``.

    ``truth.json`` beside it holds each station's exact ``normal`` and ``tangential`` coefficients and ``azimuths``.

    Parameters
    ----------
    folder : path
        Where to write. It must not hold a campaign already.
    tip_speed_ratio : {2, 4.5}
    stations : sequence of int, optional
        Some of 0, 45, 90, 130, 180, 235, 270 and 305 degrees; by default all. Each has three phases.
    vectors : bool
        Write vector files instead of images.
    samples : int, optional
        Image pairs (default 3) or vector files (default 1, an average) per recording.
    pixels : int
        The side of an image, which spans 0.24 m; the chord is a quarter of it.
    views : {4, 2, 1}
        Camera positions per station.
    faults : bool
        Add traverse errors, a turned camera and a strut; to images, jitter and a table of nominal azimuths;
        to vectors, noise.
    strays : int
        How many of the pairs of each station's first recording are triggered 3 degrees late.
    look : {"rim", "dark", "bright"}
        The blade shows by its lit edge, or as a dark or a bright section.
    clockwise : bool
        The rotor turns clockwise, seen from above.
    mirrored : collection of int
        Stations recorded on the far side, with the rotation reversed.
    seed : int
        The same seed gives the same particles, noise and faults.
    progress : callable, optional
        Called with 1 after each recording.

    Returns
    -------
    Path
        The settings file, for `pivcore.campaign.run_campaign`.
    """
    folder, simulation = Path(folder), Simulation(tip_speed_ratio, clockwise=clockwise)
    rotor, flow = simulation.rotor, simulation.flow
    stations = list(simulation.truth if stations is None else stations)
    samples = (1 if vectors else 3) if samples is None else samples
    for name, value, sound, cure in (
        ("stations", stations, stations and {*stations} <= {*simulation.truth}, f"some of {list(simulation.truth)}"),
        ("views", views, views in CORNERS, "4, 2 or 1"),
        ("samples", samples, samples >= 1, "1 or more"),
        ("pixels", pixels, pixels >= 128, "128 or more"),
        ("look", look, look in ("rim", "dark", "bright"), "'rim', 'dark' or 'bright'"),
    ):
        if not sound:
            raise ValueError(f"{name}={value!r} cannot be rendered. Use {cure}.")
    if (folder / "campaign.toml").exists():
        raise FileExistsError(f"{folder} already holds a campaign. Choose another folder, or remove it.")

    pixel_size = FIELD_OF_VIEW / pixels
    delay = float(f"{BLADE_TRAVEL * pixel_size / (rotor.angular_speed(flow) * rotor.radius):.3g}")
    rows = []
    for station in stations:
        rng, instants = np.random.default_rng([seed, station]), simulation.instants(station)
        for view, corner in enumerate(CORNERS[views], 1):
            stated = np.round(complex(*rotor.position(station)) + VIEW_OFFSET * corner, 3)
            centre = stated + faults * TRAVERSE_ERROR * complex(*rng.standard_normal(2))
            camera = Camera(centre, (pixels, pixels), pixel_size, faults * CAMERA_TURN, station in mirrored)
            studio = Studio(rotor, flow, camera, delay, strut=faults, look=look)
            for phase, instant in enumerate(instants, 1):
                place = Path(f"station_{station:03d}", f"view_{view}", f"phase_{phase}")
                (folder / place).mkdir(parents=True, exist_ok=True)
                if vectors:
                    _write_vectors(folder / place, studio, instant, samples, faults, rng)
                else:
                    late = faults * JITTER * rng.standard_normal(samples)
                    late[: strays * (view == phase == 1)] += STRAY
                    _write_images(folder / place, studio, instant, late, rng)
                azimuth = station + phase - 2 if faults and not vectors else round(instant.azimuth, 3)
                files = f"{place.as_posix()}/*.{'nc' if vectors else 'tif'}"
                y = -stated.imag if camera.mirrored else stated.imag
                rows.append((station, azimuth % 360, stated.real, y, int(camera.mirrored), files))
                if progress:
                    progress(1)

    io.write_table(
        folder / "recordings.csv", dict(zip(("station", "azimuth", "x", "y", "mirrored", "files"), zip(*rows)))
    )
    truth = {station: simulation.truth[station] | {"format_version": FORMAT_VERSION} for station in stations}
    (folder / "truth.json").write_text(json.dumps(truth, indent=1), encoding="utf-8")
    sections = {"rotor": asdict(rotor), "flow": asdict(flow)}
    sections["camera"] = {"pixels_per_mm": 1e-3 / pixel_size, "pulse_delay": delay}
    lines = [f"format_version = {FORMAT_VERSION}", 'recordings = "recordings.csv"']
    for section, settings in sections.items():
        lines += ["", f"[{section}]", *(f"{name} = {json.dumps(value)}" for name, value in settings.items())]
    (folder / "campaign.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / "campaign.toml"


def _write_images(folder: Path, studio: Studio, instant: Instant, lates: np.ndarray, rng: np.random.Generator) -> None:
    for number, late in enumerate(lates, 1):
        for letter, frame in zip("ab", studio.pair(instant, late, rng)):
            tifffile.imwrite(folder / f"pair_{number:03d}_{letter}.tif", frame)


def _write_vectors(
    folder: Path, studio: Studio, instant: Instant, samples: int, faults: bool, rng: np.random.Generator
) -> None:
    step = max(1, round(VECTOR_SPACING / studio.camera.pixel_size))
    noise = faults * VECTOR_NOISE * studio.flow.free_stream * np.sqrt(samples)  # so that of the mean stays the same
    for number in range(1, samples + 1):
        io.write_field(make_field(*studio.vectors(instant, step, noise, rng)), folder / f"field_{number:03d}.nc")
