"""Render a film of the passages from `film_flow.py`, run it as a campaign, and compare its loads with the exact ones.

    python -m benchmarks.films FLOW.npz FOLDER [--camera no|rotation] [--passages 10] [--vectors]

The blade is black, with a lit rim, a near end and two half shadows. The fixed camera's row gives only its place and its
rate, and the stated speed is 0.5% off. The turning camera has an encoder. Only 50 to 130 degrees are rendered. With
--vectors, the simulated velocities stand in for PIV. A FOLDER that holds the film already is not rendered again.
"""

import argparse
import resource
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from pivcore import Flow, Rotor, io, make_field
from pivcore.campaign import run_campaign
from pivcore.campaign.demo.render import Camera, Studio, Tunnel
from pivcore.fields.polygons import inside

PIXELS, FRAME_STEP, AZIMUTHS = 704, 2, range(50, 131, 2)  # the side of a frame; degrees between frames
VIEWS = {"no": (-1.9 + 0.2j, 5.2), "rotation": (0.3 + 1.9j, 4.0)}  # the centre at an azimuth of 0 and the side, chords
SEEDING, LOST = 0.05, 0.03  # particles per pixel, and the share that leaves the sheet between frames
LOADS = ("normal", "tangential", "moment")


class SimulatedFilm:
    """The stored passages, and a camera that `follows` the rotor or not."""

    def __init__(self, path: Path, follows: str) -> None:
        self.stored, self.follows = dict(np.load(path)), follows
        radius, chord, wind, speed = (float(self.stored[name]) for name in ("radius", "chord", "wind", "speed"))
        self.rotor, self.speed = Rotor(radius=radius, chord=chord), speed
        fluid = {"density": float(self.stored["density"]), "kinematic_viscosity": float(self.stored["viscosity"])}
        self.flow = Flow(free_stream=wind, tip_speed_ratio=speed * radius / wind, **fluid)
        self.centre, self.side = (chord * each for each in VIEWS[follows])
        self.delay = np.radians(FRAME_STEP) / speed

    def camera(self, azimuth: float) -> Camera:
        turn = azimuth * (self.follows == "rotation")
        return Camera(self.centre * np.exp(1j * np.radians(turn)), (PIXELS, PIXELS), self.side / PIXELS, turn)

    def velocity(self, passage: int, azimuth: int, points: np.ndarray) -> np.ndarray:
        axis, planes = self.stored["axis"], self.stored["fields"][passage, azimuth - self.stored["azimuths"][0]]
        places = (np.array([points.imag, points.real]) - axis[0]) / (axis[1] - axis[0])
        u, v = (ndimage.map_coordinates(plane.astype("f4"), places, mode="nearest") for plane in planes)
        return u + 1j * v

    def frames(self, passage: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the frames of one passage. Particles that leave the view or the sheet come back at random places."""
        particles, peaks = np.zeros(0, complex), np.zeros(0)
        for azimuth in AZIMUTHS:
            camera = self.camera(azimuth)
            # Every square of 32 px is filled up, which also seeds what flows in.
            squares = (camera.to_pixel(particles) + 32 + 32j) / 32
            edges = np.arange(PIXELS // 32 + 3)
            kept = (rng.random(particles.size) > LOST) & (abs(squares - edges[-1] * (0.5 + 0.5j)) < 0.75 * edges[-1])
            lacking = SEEDING * 32**2 - np.histogram2d(squares[kept].real, squares[kept].imag, edges)[0]
            corners = np.repeat((edges[:-1, None] + 1j * edges[:-1]).ravel(), lacking.clip(0).astype(int).ravel())
            new = camera.to_turbine(32 * (corners + rng.random((corners.size, 2)) @ [1, 1j]) - 32 - 32j)
            particles = np.append(particles[kept], new)
            peaks = np.append(peaks[kept], 1800 * np.exp(-(rng.uniform(0, 1.4, new.size) ** 2)))
            tunnel = Tunnel(beams=(20, 200), near_end=1.1)
            yield Studio(self.rotor, self.flow, camera, self.delay, tunnel=tunnel).frame(particles, peaks, azimuth, rng)
            midway = particles + self.velocity(passage, azimuth, particles) * self.delay / 2
            particles = particles + self.velocity(passage, azimuth + FRAME_STEP // 2, midway) * self.delay

    def write_vectors(self, path: Path, passage: int, azimuth: int) -> None:
        axis, camera = np.arange(-self.side / 2, self.side / 2, self.rotor.chord / 26), self.camera(azimuth)
        turn = np.exp(1j * np.radians(camera.turn))
        points = camera.centre + turn * (axis + 1j * axis[:, None])
        velocity = self.velocity(passage, azimuth, points) - (self.follows == "rotation") * 1j * self.speed * points
        blade = (self.rotor.outline(azimuth) @ [1, 1j] - camera.centre) / turn
        velocity[ndimage.binary_dilation(inside(axis, axis, [np.column_stack([blade.real, blade.imag])]))] = np.nan
        io.write_field(make_field(axis, axis, (velocity / turn).real, (velocity / turn).imag), path)

    def write(self, folder: Path, passages: int, *, vectors: bool) -> None:
        """Write the passages as those of one blade, so that the other is never in view."""
        (folder / "film").mkdir(parents=True)
        for passage in range(passages):
            names = [folder / f"film/{(360 * passage + azimuth) // FRAME_STEP:05d}" for azimuth in AZIMUTHS]
            if vectors:
                for name, azimuth in zip(names, AZIMUTHS):
                    self.write_vectors(name.with_suffix(".nc"), passage, azimuth)
            else:
                for name, frame in zip(names, self.frames(passage, np.random.default_rng(passage))):
                    tifffile.imwrite(name.with_suffix(".tif"), frame)
        row = {"x": self.centre.real, "y": self.centre.imag, "files": "film", "film_rate": 1 / self.delay}
        row |= {"camera_follows": self.follows, "pairing": "" if vectors else "sliding"}
        has_encoder = vectors or self.follows != "no"
        if has_encoder:
            times = np.arange(-0.01, (passages + 0.1) * 2 * np.pi / self.speed, 1e-3)
            angles = np.round(10 * (AZIMUTHS[0] + np.degrees(self.speed * times))) / 10 % 360
            io.write_table(folder / "encoder.csv", {"time": times, "azimuth": angles})
            row["encoder_log"] = "encoder.csv"
        io.write_table(folder / "recordings.csv", {name: [value] for name, value in row.items()})
        flow = self.flow
        (folder / "campaign.toml").write_text(
            f"[rotor]\nradius = {self.rotor.radius}\nchord = {self.rotor.chord}\nblades = 1\n"
            f"[flow]\nfree_stream = {flow.free_stream}\ndensity = {flow.density}\n"
            f"tip_speed_ratio = {flow.tip_speed_ratio * (1 if has_encoder else 1.005)}\n"
            f"kinematic_viscosity = {flow.kinematic_viscosity}\n"
            f"[camera]\npixels_per_mm = {1e-3 * PIXELS / self.side}\n[film]\nazimuth_step = 20\n"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("flow", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--camera", choices=VIEWS, default="no", help="as the column camera_follows")
    parser.add_argument("--passages", type=int, default=10)
    parser.add_argument("--vectors", action="store_true")
    options = parser.parse_args()
    film = SimulatedFilm(options.flow, options.camera)
    if not (options.folder / "campaign.toml").exists():
        film.write(options.folder, options.passages, vectors=options.vectors)
    del film.stored["fields"]
    print(summary := run_campaign(options.folder))

    found, track = (io.read_dataset(summary.output / name) for name in ("film_loads.nc", "films/film/track.nc"))
    true_azimuths = AZIMUTHS[0] + np.degrees(film.speed * track.time.values)
    print(f"azimuth: {np.sqrt(np.mean(((track.azimuth.values - true_azimuths + 180) % 360 - 180) ** 2)):.2f} deg rms")
    places = np.searchsorted(film.stored["azimuths"], found.azimuth.values)
    # The solver's force ripples by up to 5% as the blade crosses its cells, so it is averaged over 3 degrees.
    smooth = ndimage.uniform_filter1d(film.stored["loads"], 3)
    for index, name in enumerate(LOADS):
        exact = smooth[: found.sizes["passage"], index][:, places]
        errors, stated = found[name].values - exact, found[f"{name}_uncertainty"].values
        known = np.isfinite(errors)
        print(
            f"{name}: {known.sum()} of {known.size} points; exact {np.sqrt(np.mean(exact**2)):.2f} rms, scattering by "
            f"{exact.std(axis=0, ddof=1).mean():.2f}; error {np.sqrt(np.mean(errors[known] ** 2)):.3f} rms (worst "
            f"passage {np.sqrt(np.nanmean(errors**2, axis=1)).max():.3f}), of the mean "
            f"{np.sqrt(np.nanmean(np.nanmean(errors, axis=0) ** 2)):.3f}; stated {np.median(stated[known]):.3f}; "
            f"{np.mean(abs(errors[known]) < 2 * stated[known]):.0%} within twice that"
        )
        print(
            "  mean error by azimuth:", dict(zip(found.azimuth.values.tolist(), errors.mean(axis=0).round(3).tolist()))
        )
    print(f"CPU time: {resource.getrusage(resource.RUSAGE_SELF).ru_utime:.0f} s")


if __name__ == "__main__":
    main()
