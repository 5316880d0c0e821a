"""Accuracy of calibration on random known cameras. Run from the checkout: python -m benchmarks.calibration"""

import time
import warnings

import numpy as np

from pivcore.velocimetry import calibrate
from tests.calibration.targets import Camera, picture

KINDS = ("dots", "staggered", "hexagonal", "chequer", "lines", "millimetre", "two-level")


def trial(kind: str, rng: np.random.Generator) -> float:
    """Return the greatest error of the mapping in px, or infinity if the target was not found."""
    scale = np.exp(rng.uniform(np.log(1.4), np.log(7))) * (1.8 if kind == "millimetre" else 1)
    side = int(np.clip(80 * scale, 200, 800))
    tilt, barrel = complex(*rng.normal(0, 0.06, 2)) * rng.integers(2), rng.uniform(-0.05, 0.12) * rng.integers(2)
    camera = Camera((side, side * 4 // 3), scale, rng.uniform(-12, 12), tilt, barrel)
    look = {"size": rng.uniform(0.08, 0.24), "noise": rng.choice([0.005, 0.03, 0.1]), "blur": rng.uniform(0.5, 1.5)}
    if kind == "two-level":
        camera.squeeze, kind = rng.uniform(0.7, 1), "staggered"
        look |= {"parallax": rng.uniform(0.5, 2) * np.exp(2j * np.pi * rng.random()), "size": 0.6 * look["size"]}
    try:
        return camera.error(calibrate(picture(kind, camera, bright=bool(rng.integers(2)), **look), pitch_mm=10))
    except ValueError:
        return np.inf


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    generator = np.random.default_rng(7)
    for name in KINDS:
        errors = [trial(name, generator) for _ in range(10)]
        print(f"{name:11} median {np.median(errors):.2f} px, worst {max(errors):.2f} px", flush=True)
    large = Camera((3246, 4872), 15, 1, 0.02j, 0.02)
    image, start = picture("millimetre", large), time.process_time()
    result = calibrate(image, pitch_mm=1)
    print(
        f"4872 x 3246 px of millimetre paper: {large.error(result):.2f} px, {time.process_time() - start:.0f} s of CPU"
    )
