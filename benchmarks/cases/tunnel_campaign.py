#!/usr/bin/env python3
"""The campaign of Castelein (2015) as it was really recorded, rendered from a flow with a known force.

    tunnel_campaign.py FLOW.h5 DIR [--vectors] [--balanced] [--stations 90] [--samples 24] [--zoom 1] [--seed 0]
    virtual_campaign.py score DIR

FLOW comes from rotor_cycles.py. Unlike virtual_campaign.py this has the thesis' camera positions, two or four a
station; a camera that looks up along a black blade, whose near half and strut hide part of the view; fog; a new
blade passage in every pair; 0.25 degrees of jitter in the flow itself; a shaft; and a pitch, a bend, a camera turn,
traverse errors, a lens distortion and a flow through the sheet that the settings do not know of.

--balanced uses every passage equally often, which leaves no sampling error (give a multiple of 12 samples).
truth.json has the force and the moment (see rotor_cycles.py), and the azimuth of every pair.
--zoom 4 gives the thesis' 4872 x 3248 px. --vectors writes each recording's mean and stresses instead of images.
"""

import argparse
import csv
import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import tifffile
from particle_cases import render
from PIL import Image, ImageDraw
from scipy import ndimage
from scipy.spatial import ConvexHull

POSITIONS = {  # table 3.2
    0: (0.11 + 0.489j, 0.1 + 0.37j, -0.04 + 0.37j, -0.04 + 0.489j),
    45: (-0.28 + 0.47j, -0.26 + 0.32j, -0.39 + 0.25j, -0.39 + 0.47j),
    90: (-0.475 + 0.14j, -0.475 - 0.1j),
    130: (-0.333 - 0.22j, -0.327 - 0.353j, -0.43 - 0.375j, -0.43 - 0.2j),
    235: (0.48 - 0.2j, 0.48 - 0.37j, 0.36 - 0.37j, 0.36 - 0.2j),
    270: (0.51 + 0.1j, 0.51 - 0.11j),
    305: (0.48 + 0.37j, 0.48 + 0.2j, 0.36 + 0.2j, 0.36 + 0.37j),
}
SHAPE, PIXELS_PER_M = (812, 1218), 3125.0  # at zoom 1
DISTANCE, HALF_SPAN, STRUT_DEPTH, STRUT_WIDTH = 1.5, 0.5, 0.32, 0.023  # m
RISE = 0.03  # of the wind speed, through the sheet towards the camera
BEAMS = np.exp(1j * np.radians([45, 135]))
BLADE_TRAVEL_PX, BEND, TRAVERSE_ERROR, CAMERA_TURN, BARREL = 8, 0.002, 0.0006, 0.25, 0.003


@dataclass(frozen=True)
class Camera:
    """Looks up, with its columns along +y. Points and vectors are x + iy."""

    centre: complex
    zoom: int

    @property
    def shape(self) -> tuple[int, int]:
        return SHAPE[0] * self.zoom, SHAPE[1] * self.zoom

    @property
    def middle(self) -> complex:
        return complex(self.shape[1] - 1, self.shape[0] - 1) / 2

    def pixel(self, z: np.ndarray) -> np.ndarray:
        """Column + i row."""
        local = (z - self.centre) * np.exp(-1j * np.radians(90 + CAMERA_TURN)) * PIXELS_PER_M * self.zoom
        return self.middle + local * (1 - BARREL * np.minimum(abs(local / self.middle) ** 2, 4))

    def world(self, pixel: np.ndarray) -> np.ndarray:
        local = pixel - self.middle
        local = local * (1 + BARREL * abs(local / self.middle) ** 2)
        return self.centre + local * np.exp(1j * np.radians(90 + CAMERA_TURN)) / (PIXELS_PER_M * self.zoom)

    def nearer(self, z: np.ndarray, depth: float) -> np.ndarray:
        """Where points that lie `depth` below the light sheet seem to be."""
        return self.centre + (z - self.centre) * DISTANCE / (DISTANCE - depth)

    def covers(self, *points: np.ndarray) -> np.ndarray:
        """The pixels inside the convex hull of the points."""
        corners = self.pixel(np.concatenate(points))
        corners = corners[ConvexHull(np.c_[corners.real, corners.imag]).vertices]
        image = Image.new("1", self.shape[::-1])
        ImageDraw.Draw(image).polygon([(round(c.real), round(c.imag)) for c in corners], fill=1)
        return np.asarray(image)


class Phase:
    """Every passage of the blade through one phase of a station, each triggered early and late."""

    def __init__(self, group: h5py.Group, station: int, phase: int) -> None:
        self.x, self.y, self.azimuths = group["x"][:], group["y"][:], group["azimuth_deg"][:, phase].ravel()
        fields = (group["u"][:, phase] + 1j * group["v"][:, phase]).reshape(-1, len(self.y), len(self.x))
        self.splines = [ndimage.spline_filter(field, mode="nearest", output=complex) for field in fields]
        self.outline = group["outline"][:] @ np.array([1, 1j]) * np.exp(-1j * np.radians(station))
        self.radius, self.rise = float(group.file.attrs["radius"]), RISE * float(group.file.attrs["free_stream"])

    def velocity(self, shot: int, z: np.ndarray, camera: Camera) -> np.ndarray:
        """As the camera sees it: flow through the sheet looks like a source on the optical axis."""
        step = self.x[1] - self.x[0]
        at = [(z.imag - self.y[0]) / step, (z.real - self.x[0]) / step]
        return (
            ndimage.map_coordinates(self.splines[shot], at, prefilter=False, mode="nearest")
            + self.rise * (z - camera.centre) / DISTANCE
        )

    def lighting(self, camera: Camera, azimuth: float) -> tuple[np.ndarray, np.ndarray]:
        """How brightly the camera sees a particle at each pixel (0 to 1), and the glare in counts."""
        turn = np.exp(1j * np.radians(azimuth))
        outline, mount = self.outline * turn, 1j * self.radius * turn
        side = 0.5 * STRUT_WIDTH * turn
        near_half = camera.covers(outline, camera.nearer(outline, HALF_SPAN))
        strut = camera.covers(camera.nearer(np.array([mount + side, mount - side, side, -side]), STRUT_DEPTH))
        rows, cols = np.ogrid[: camera.shape[0], : camera.shape[1]]
        z = (camera.world(cols + 1j * rows) - complex(self.x.mean(), self.y.mean())) / (np.ptp(self.x) / 2)
        sheet = np.exp(-0.7 * abs(z) ** 2) * (np.maximum(abs(z.real), abs(z.imag)) < 1)
        light = sheet * sum(share * ~camera.covers(outline, outline + beam) for share, beam in zip((0.6, 0.4), BEAMS))

        edge = np.interp(np.linspace(0, len(outline) - 1, 1500 * camera.zoom), np.arange(len(outline)), outline)
        along = np.gradient(edge)
        outward = -1j * along / (abs(along) + 1e-12)
        lit = sum((-(outward / beam).real).clip(0) for beam in BEAMS) * (
            (outward * (camera.centre - edge).conj()).real > 0
        )
        paint = 1 + 0.6 * np.sin(np.linspace(0, 37, len(edge))) * np.sin(np.linspace(0, 11, len(edge)))
        at, length = camera.pixel(edge), abs(along) * PIXELS_PER_M * camera.zoom
        rim = render(at.real, at.imag, 1500 * lit * paint * length, np.full(len(edge), 3.0), camera.shape).astype("f4")
        halo = ndimage.gaussian_filter(rim, 8 * camera.zoom, truncate=3)
        far_half = camera.covers(outline, camera.nearer(outline, -HALF_SPAN))
        glare = np.where(near_half, 15, rim + 45 * far_half) + 1.5 * camera.zoom * halo
        return (light * ~near_half * ~strut).astype("f4"), np.where(strut, 60, glare).astype("f4")


def write_images(
    folder: Path, phase: Phase, camera: Camera, shots: np.ndarray, delay: float, sweep: float, rng: np.random.Generator
) -> None:
    lighting = cache(lambda azimuth: phase.lighting(camera, azimuth))
    height, width = camera.shape
    for sample, shot in enumerate(shots, 1):
        count = int(0.1 * height * width)
        z = camera.world(rng.uniform(-16, width + 16, count) + 1j * rng.uniform(-16, height + 16, count))
        fog = (
            0.7
            + 0.2 * np.sin(z.imag * 45 + rng.uniform(0, 7))
            + 0.1 * np.sin(z.imag * 170 + z.real * 25 + rng.uniform(0, 7))
        )
        z = z[rng.random(count) < fog]
        path = phase.velocity(shot, z, camera) * delay
        depth, drift = rng.uniform(-1.2, 1.2, len(z)), rng.normal(0, 0.12, len(z))
        peak, size = 700 * rng.lognormal(0, 0.5, len(z)), 1.9 * rng.normal(1, 0.1, len(z))
        for letter, half, power in (("a", -0.5, 1.0), ("b", 0.5, 0.75)):
            light, glare = lighting(float(phase.azimuths[shot]) + half * sweep)
            at = camera.pixel(z + half * path)
            signal = power * (
                render(at.real, at.imag, peak * np.exp(-2 * (depth + half * drift) ** 2), size, camera.shape) * light
                + glare
            )
            counts = 60 + signal + rng.standard_normal(camera.shape, "f4") * np.sqrt(8**2 + 0.5 * signal)
            tifffile.imwrite(folder / f"B{sample:05d}_{letter}.tif", np.rint(counts).clip(0, 4095).astype("u2"))


class Shots:
    """Every shot of a phase as one camera sees it, in the camera's axes: mm from the image centre, top row first."""

    def __init__(self, phase: Phase, camera: Camera) -> None:
        rows, cols = np.mgrid[2 : camera.shape[0] : 4, 2 : camera.shape[1] : 4]
        z = camera.world(cols + 1j * rows)
        fields = np.array([phase.velocity(shot, z, camera) for shot in range(len(phase.azimuths))])
        self.fields = (fields * np.exp(-1j * np.radians(90 + CAMERA_TURN))).conj()
        dark = [phase.lighting(camera, azimuth)[0] == 0 for azimuth in (phase.azimuths.min(), phase.azimuths.max())]
        self.valid = ~ndimage.binary_dilation(dark[0] | dark[1], iterations=4)[rows, cols]
        self.mm = (cols + 1j * rows - camera.middle).conj() * 1000 / (PIXELS_PER_M * camera.zoom)

    def statistics(self, shots: np.ndarray, noise: float, rng: np.random.Generator) -> list[np.ndarray]:
        """u, v, uu, uv and vv of some shots, each of which has `noise`."""
        weights = np.bincount(shots, minlength=len(self.fields)) / len(shots)
        mean = np.tensordot(weights, self.fields, 1)
        du, dv = (self.fields - mean).real, (self.fields - mean).imag
        stresses = [
            np.tensordot(weights, product, 1) + floor
            for product, floor in ((du * du, noise**2), (du * dv, 0), (dv * dv, noise**2))
        ]
        errors = 2 * noise / np.sqrt(len(shots)) * ndimage.uniform_filter(rng.normal(size=(2, *mean.shape)), (1, 2, 2))
        return [mean.real + errors[0], mean.imag + errors[1], *stresses]


def write_mean(
    folder: Path, phase: Phase, camera: Camera, shots: np.ndarray, noise: float, rng: np.random.Generator
) -> None:
    """The mean and the Reynolds stresses, as DaVis exports them."""
    seen = Shots(phase, camera)
    mm, valid = seen.mm, seen.valid
    values = [valid * each for each in seen.statistics(shots, noise, rng)]
    header = (
        'TITLE = "B00001"\nVARIABLES = "x", "y", "Vx", "Vy", '
        '"Reynolds stress XX", "Reynolds stress XY", "Reynolds stress YY", "isValid"\n'
    )
    header += f'ZONE T="Frame 0", I={mm.shape[1]}, J={mm.shape[0]}, F=POINT'
    table = np.stack([mm.real, mm.imag, *values, valid], axis=-1).reshape(-1, 8)
    np.savetxt(folder / "B00001.dat", table, fmt="%.4f " * 7 + "%d", header=header, comments="")


def settings(rotor: h5py.AttributeManager, delay: float, zoom: int) -> str:
    radius = rotor["radius"] - BEND
    return f"""recordings = "recordings.csv"

[rotor]
radius = {radius}
chord = {rotor["chord"]}

[flow]
free_stream = {rotor["free_stream"]}
tip_speed_ratio = {rotor["angular_speed"] * radius / rotor["free_stream"]:.5f}
kinematic_viscosity = {rotor["kinematic_viscosity"]:.6g}

[camera]
pixels_per_mm = {PIXELS_PER_M * zoom / 1000}
pulse_delay = {delay}
seen_from_below = true
rotation = 90
"""


def main(args: argparse.Namespace) -> None:
    flow, rng = h5py.File(args.flow), np.random.default_rng(args.seed)
    rotor, table, truth = flow.attrs, [], {}
    delay = float(f"{BLADE_TRAVEL_PX / (PIXELS_PER_M * args.zoom * rotor['angular_speed'] * rotor['radius']):.3g}")
    for station in args.stations or [int(name[-3:]) for name in flow]:
        group = flow[f"azimuth_{station:03d}"]
        within, rescale = abs(group["force_azimuth_deg"][:] - station) <= 1, rotor["radius"] / (rotor["radius"] - BEND)
        truth[station] = {
            name: float(group[name][:, within].mean() * rescale) for name in ("normal", "tangential", "moment")
        }
        phases = [Phase(group, station, index) for index in range(3)]
        truth[station]["pair_azimuths"] = {}
        for view, nominal in enumerate(POSITIONS[station], 1):
            camera = Camera(nominal + complex(*rng.normal(0, TRAVERSE_ERROR, 2)), args.zoom)
            for index, phase in enumerate(phases):
                name = f"station_{station:03d}/view_{view}/phase_{index + 1}"
                (args.folder / name).mkdir(parents=True, exist_ok=True)
                pool = len(phase.azimuths)
                shots = (
                    rng.permutation(np.arange(args.samples) % pool)
                    if args.balanced
                    else rng.integers(pool, size=args.samples)
                )
                truth[station]["pair_azimuths"][name] = phase.azimuths[shots].round(3).tolist()
                if args.vectors:
                    write_mean(args.folder / name, phase, camera, shots, 0.02 * rotor["free_stream"], rng)
                else:
                    write_images(
                        args.folder / name, phase, camera, shots, delay, np.degrees(rotor["angular_speed"] * delay), rng
                    )
                azimuth = round(float(phase.azimuths.mean()), 2) if args.vectors else station + index - 1
                table.append((station, round(azimuth % 360, 2), nominal.real, nominal.imag, name, args.samples))
    with open(args.folder / "recordings.csv", "w", newline="") as file:
        csv.writer(file).writerows([("station", "azimuth", "x", "y", "files", "samples"), *table])
    (args.folder / "campaign.toml").write_text(settings(rotor, delay, args.zoom))
    (args.folder / "truth.json").write_text(json.dumps(truth, indent=1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("flow", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--vectors", action="store_true")
    parser.add_argument("--balanced", action="store_true")
    parser.add_argument("--stations", type=int, nargs="+")
    parser.add_argument("--samples", type=int, default=24)
    parser.add_argument("--zoom", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    main(parser.parse_args())
