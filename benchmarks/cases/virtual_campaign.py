#!/usr/bin/env python3
"""A wind-tunnel campaign with a known answer: camera recordings of a simulated rotor flow.

    virtual_campaign.py write FLOW.h5 DIR [--vectors] [--ideal] [--stations 45 90] [--samples 6] [--seed 0]
    virtual_campaign.py score DIR          rms error of DIR/results/loads.csv against DIR/truth.json

`write` makes campaign.toml, recordings.csv and, for each station, 4 camera positions by 3 phases
of image pairs (or of averaged DaVis exports). Unless --ideal, it has the faults of a real campaign:
traverse errors, a turned camera, a strut in view, and, for images, trigger jitter and a table
that gives only the nominal azimuths (station - 1, station, station + 1).
"""

import argparse
import csv
import json
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import tifffile
from particle_cases import render
from scipy import ndimage
from skimage.draw import polygon2mask

PIXELS, PIXELS_PER_M, VIEW_OFFSET = 768, 3000.0, 0.085
BLADE_TRAVEL_PX = 8  # between the two pulses
STRUT_WIDTH, PARALLAX = 0.03, 0.33
TRAVERSE_ERROR, CAMERA_TURN, JITTER = 0.0006, np.radians(0.25), np.radians(0.08)
MIDDLE = (PIXELS - 1) / 2


@dataclass(frozen=True)
class Camera:
    """Points and vectors are complex numbers, x + iy, in turbine coordinates."""

    centre: complex
    turn: complex

    def world(self, col: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.centre + self.turn * (col - MIDDLE - 1j * (row - MIDDLE)) / PIXELS_PER_M

    def pixel(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        local = (z - self.centre) / self.turn * PIXELS_PER_M
        return MIDDLE + local.real, MIDDLE - local.imag

    def covers(self, polygon: np.ndarray) -> np.ndarray:
        return polygon2mask((PIXELS, PIXELS), np.c_[self.pixel(polygon)[::-1]])


class Snapshot:
    """The flow at one phase of one station."""

    def __init__(self, group: h5py.Group, phase: int) -> None:
        rotor = group.file.attrs
        self.x, self.y, self.azimuth = group["x"][:], group["y"][:], float(group["azimuth_deg"][phase])
        self.splines = [ndimage.spline_filter(group[name][phase], mode="nearest") for name in "uv"]
        self.outline = group["outline"][phase] @ np.array([1, 1j])
        theta = np.radians(self.azimuth)
        self.mount = rotor["radius"] * (-np.sin(theta) + 1j * rotor["sense"] * np.cos(theta))

    def velocity(self, z: np.ndarray) -> np.ndarray:
        step = self.x[1] - self.x[0]
        at = [(z.imag - self.y[0]) / step, (z.real - self.x[0]) / step]
        u, v = (ndimage.map_coordinates(s, at, prefilter=False, mode="nearest") for s in self.splines)
        return u + 1j * v


def shadow(outline: np.ndarray, beam: complex) -> np.ndarray:
    across = (outline / beam).imag
    a, b = outline[across.argmin()], outline[across.argmax()]
    return np.array([a, b, b + beam, a + beam])


def lighting(camera: Camera, outline: np.ndarray, mount: complex, strut: bool) -> tuple[np.ndarray, np.ndarray]:
    """How brightly the camera sees a particle at each pixel (0 to 1), and the glare in counts."""
    blade = camera.covers(outline)
    sheets = [~camera.covers(shadow(outline, np.exp(1j * np.radians(a)))) for a in (45, 135)]
    light = np.mean(sheets, axis=0) * ~blade
    rim = ndimage.binary_dilation(blade) & ~blade
    glare = 9000 * ndimage.gaussian_filter(rim * light, 1.2) + 9000 * ndimage.gaussian_filter(rim * light, 7)
    if strut:
        side = 0.5j * STRUT_WIDTH * mount / abs(mount)
        corners = np.array([mount + side, mount - side, -side, side])
        hidden = camera.covers(corners + PARALLAX * (corners - camera.centre))
        light, glare = light * ~hidden, np.where(hidden, 120.0, glare)
    return light, glare


def image_pair(
    shot: Snapshot, camera: Camera, delay: float, sweep: float, ideal: bool, rng: np.random.Generator
) -> list[np.ndarray]:
    count = int(0.045 * (PIXELS + 32) ** 2)
    z = camera.world(*rng.uniform(-16, PIXELS + 16, (2, count)))
    late = np.exp(1j * rng.normal(0, 0 if ideal else JITTER))
    path = shot.velocity(z / late) * late * delay
    peak, size = 2000 * np.exp(-2 * rng.uniform(-1, 1, count) ** 2), 2.6 * rng.normal(1, 0.1, count)
    rows, cols = np.ogrid[:PIXELS, :PIXELS]
    background = 200 + 300 * np.exp(-((cols - 250) ** 2 + (rows - 500) ** 2) / 300**2)
    frames = []
    for half, power in ((-0.5, 1.0), (0.5, 0.85)):
        turn = late * np.exp(1j * half * sweep)
        light, glare = lighting(camera, shot.outline * turn, shot.mount * turn, strut=not ideal)
        spots = render(*camera.pixel(z + half * path), peak * (rng.random(count) > 0.04), size, light.shape)
        counts = power * (spots * light + glare) + background + rng.normal(0, 20, light.shape)
        frames.append(np.rint(counts).clip(0, 4095).astype("u2"))
    return frames


def write_export(
    path: Path, shot: Snapshot, camera: Camera, noise: float, ideal: bool, rng: np.random.Generator
) -> None:
    """An averaged field as DaVis exports it: mm from the image centre, top row first."""
    rows, cols = np.mgrid[4:PIXELS:5, 4:PIXELS:5]
    light, _ = lighting(camera, shot.outline, shot.mount, strut=not ideal)
    valid = ~ndimage.binary_dilation(light == 0, iterations=5)[rows, cols]
    du, dv = 2 * noise * ndimage.uniform_filter(rng.normal(size=(2, *rows.shape)), (1, 2, 2))
    velocity = (shot.velocity(camera.world(cols, rows)) / camera.turn + du + 1j * dv) * valid
    mm = 1000 / PIXELS_PER_M
    table = np.stack([(cols - MIDDLE) * mm, (MIDDLE - rows) * mm, velocity.real, velocity.imag, valid], axis=-1)
    header = f'TITLE = "{path.stem}"\nVARIABLES = "x", "y", "Vx", "Vy", "isValid"\n'
    header += f'ZONE T="Frame 0", I={rows.shape[1]}, J={rows.shape[0]}, F=POINT'
    np.savetxt(path, table.reshape(-1, 5), fmt="%.4f %.4f %.4f %.4f %d", header=header, comments="")


def settings(rotor: h5py.AttributeManager, delay: float) -> str:
    return f"""recordings = "recordings.csv"

[rotor]
radius = {rotor["radius"]}
blades = {rotor["blades"]}
chord = {rotor["chord"]}
airfoil = "NACA00{round(100 * rotor["thickness"])}"
mount = {rotor["mount"]}
pitch = {float(rotor["pitch_deg"])}
rotation = "{"counterclockwise" if rotor["sense"] > 0 else "clockwise"}"

[flow]
free_stream = {rotor["free_stream"]}
tip_speed_ratio = {rotor["tip_speed_ratio"]}
density = {rotor["density"]}
kinematic_viscosity = {rotor["kinematic_viscosity"]:.6g}

[camera]
pixels_per_mm = {PIXELS_PER_M / 1000}
pulse_delay = {delay:.6g}
"""


def write(args: argparse.Namespace) -> None:
    flow, rng = h5py.File(args.flow), np.random.default_rng(args.seed)
    rotor, faults = flow.attrs, 0 if args.ideal else 1
    delay = float(f"{BLADE_TRAVEL_PX / PIXELS_PER_M / (rotor['angular_speed'] * rotor['radius']):.3g}")
    sweep = rotor["sense"] * rotor["angular_speed"] * delay
    table, truth = [], {}
    for station in args.stations or [int(name[-3:]) for name in flow]:
        group = flow[f"azimuth_{station:03d}"]
        shots = [Snapshot(group, phase) for phase in range(3)]
        truth[station] = {name: float(group.attrs[name]) for name in ("normal", "tangential")}
        truth[station]["azimuths"] = [shot.azimuth for shot in shots]
        for view, corner in enumerate((1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j)):
            nominal = np.round(shots[1].mount + VIEW_OFFSET * corner, 3)
            camera = Camera(
                nominal + faults * complex(*rng.normal(0, TRAVERSE_ERROR, 2)), np.exp(1j * faults * CAMERA_TURN)
            )
            for phase, shot in enumerate(shots):
                name = f"station_{station:03d}/view_{view + 1}/phase_{phase + 1}"
                folder = args.folder / name
                folder.mkdir(parents=True, exist_ok=True)
                if args.vectors:
                    write_export(
                        folder / "B00001.dat", shot, camera, 0.01 * faults * rotor["free_stream"], args.ideal, rng
                    )
                for sample in range(0 if args.vectors else args.samples):
                    for letter, frame in zip("ab", image_pair(shot, camera, delay, sweep, args.ideal, rng)):
                        tifffile.imwrite(folder / f"pair_{sample + 1}_{letter}.tif", frame)
                azimuth = round(shot.azimuth, 2) if args.vectors or args.ideal else station + phase - 1
                table.append(
                    (
                        station,
                        round(azimuth % 360, 2),
                        nominal.real,
                        nominal.imag,
                        f"{name}/*.{'dat' if args.vectors else 'tif'}",
                    )
                )
    with open(args.folder / "recordings.csv", "w", newline="") as file:
        csv.writer(file).writerows([("station", "azimuth", "x", "y", "files"), *table])
    (args.folder / "campaign.toml").write_text(settings(rotor, delay))
    (args.folder / "truth.json").write_text(json.dumps(truth, indent=1))


def score(folder: Path) -> dict[str, float]:
    """Rms error of each coefficient, the share of errors within twice the stated uncertainty, and its mean."""
    truth = json.loads((folder / "truth.json").read_text())
    with open(folder / "results" / "loads.csv", newline="") as file:
        rows = {str(round(float(row["station"]))): row for row in csv.DictReader(file)}
    names = ("normal", "tangential")
    error = np.array([[float(rows[s][name]) - truth[s][name] for name in names] for s in truth])
    stated = np.array([[float(rows[s][f"{name}_uncertainty"]) for name in names] for s in truth])
    figures = dict(zip(names, np.sqrt(np.mean(error**2, axis=0)).tolist()))
    return figures | {"covered": float(np.mean(abs(error) <= 2 * stated)), "uncertainty": float(stated.mean())}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    writer = commands.add_parser("write")
    writer.add_argument("flow", type=Path)
    writer.add_argument("folder", type=Path)
    writer.add_argument("--vectors", action="store_true")
    writer.add_argument("--ideal", action="store_true")
    writer.add_argument("--stations", type=int, nargs="+")
    writer.add_argument("--samples", type=int, default=6)
    writer.add_argument("--seed", type=int, default=0)
    writer.set_defaults(run=write)
    scorer = commands.add_parser("score")
    scorer.add_argument("folder", type=Path)
    scorer.set_defaults(run=lambda args: print(json.dumps(score(args.folder))))
    arguments = parser.parse_args()
    arguments.run(arguments)
