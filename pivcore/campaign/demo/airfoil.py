"""Simulated particle images of a fixed Joukowski airfoil in potential flow, whose lift is known exactly.

Points and velocities are complex, x + iy, with the wind along +x and the origin at the image centre. The map
z = zeta + FOCUS^2 / zeta takes the circle of RADIUS about CENTRE to the airfoil, which is then turned nose up by ANGLE.
"""

from pathlib import Path

import numpy as np
import tifffile

from pivcore import io
from pivcore.campaign.demo.render import Camera, _spots

SPEED, DENSITY = 10.0, 1.2  # m/s, kg/m3
ANGLE = np.radians(6)
FOCUS, CENTRE = 0.0245, -0.004  # m; they give a chord of 0.1 m and a thickness of 18%
RADIUS = FOCUS - CENTRE
CIRCULATION = 4 * np.pi * SPEED * RADIUS * np.sin(ANGLE)  # m2/s, clockwise, by the Kutta condition
LIFT = DENSITY * SPEED * CIRCULATION  # N/m

PAIRS, SHAPE = 5, (480, 640)
PIXELS_PER_MM, PULSE_DELAY = 3.0, 2e-4
SEEDING, PARTICLE_WIDTH = 0.04, 0.72  # particles per pixel, and the standard deviation of their images in px
BRIGHTNESS, BLACK_LEVEL, NOISE = 1800, 150, 15  # counts
MARGIN = 12  # px seeded beyond the picture, so that particles can enter it
MASK_MARGIN = 0.001  # m


def outline(points: int = 120, margin: float = 0.0) -> np.ndarray:
    """Return the airfoil in m, counter-clockwise from its tail, as the image of a circle `margin` m wider."""
    zeta = CENTRE + (RADIUS + margin) * np.exp(2j * np.pi * np.arange(points) / points)
    return (zeta + FOCUS**2 / zeta) * np.exp(-1j * ANGLE)


def velocity(points: np.ndarray) -> np.ndarray:
    """Return the velocity in m/s at `points` in m, and NaN inside the airfoil."""
    turn = np.exp(1j * ANGLE)
    z = points * turn
    zeta = (z + np.sqrt(z - 2 * FOCUS) * np.sqrt(z + 2 * FOCUS)) / 2
    offset = zeta - CENTRE
    round_circle = SPEED * (1 / turn - turn * (RADIUS / offset) ** 2) + 1j * CIRCULATION / (2 * np.pi * offset)
    return np.where(abs(offset) > RADIUS, np.conj(turn * round_circle / (1 - (FOCUS / zeta) ** 2)), np.nan)


def write_airfoil_images(folder: Path) -> str:
    """Write image pairs, a mask and the outline into a new or empty `folder`, and return what to tell the user."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(f"{folder} is in use. Name a new or empty folder.")
    images = folder / "images"
    images.mkdir(parents=True)
    camera, rng = Camera(0j, SHAPE, 1e-3 / PIXELS_PER_MM), np.random.default_rng(0)
    for name, corners in (("mask.csv", camera.to_pixel(outline(margin=MASK_MARGIN))), ("outline.csv", outline())):
        io.write_table(folder / name, {"x": corners.real, "y": corners.imag})
    rows, cols = SHAPE
    count = round(SEEDING * (rows + 2 * MARGIN) * (cols + 2 * MARGIN))
    for number in range(1, PAIRS + 1):
        pixels = rng.uniform(-MARGIN, cols + MARGIN, count) + 1j * rng.uniform(-MARGIN, rows + MARGIN, count)
        middles = camera.to_turbine(pixels)
        middles = middles[np.isfinite(velocity(middles))]
        travel = velocity(middles) * PULSE_DELAY
        peaks = BRIGHTNESS * rng.uniform(0.2, 1, middles.size)
        for letter, half in (("a", -0.5), ("b", 0.5)):
            image = _spots(camera.to_pixel(middles + half * travel), peaks, PARTICLE_WIDTH, SHAPE)
            image += rng.normal(BLACK_LEVEL, NOISE, SHAPE)
            tifffile.imwrite(images / f"pair_{number:03d}_{letter}.tif", np.rint(image).astype(np.uint16))
    return (
        f"Wrote {PAIRS} simulated image pairs of an airfoil in air at {SPEED:g} m/s to {images}.\n"
        f"Its mask.csv (px) and outline.csv (m) are in {folder}.\n"
        f"The scale is {PIXELS_PER_MM:g} px/mm and the pulse delay {PULSE_DELAY:g} s.\n"
        f"The exact lift is {LIFT:.2f} N/m. The flow is inviscid, so the exact drag is 0."
    )
