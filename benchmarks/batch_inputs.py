"""Particle images on disk for the batch benchmarks."""

import argparse
import os
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

DISTINCT_PAIRS = 4


def parse(description: str, *, pairs: int, size: tuple[int, int], commands: tuple[str, ...] = ()) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    if commands:
        parser.add_argument("command", nargs="?", choices=commands, default=commands[0])
    parser.add_argument("--pairs", type=int, default=pairs)
    parser.add_argument("--size", type=int, nargs=2, default=size, metavar=("WIDTH", "HEIGHT"))
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--folder", type=Path, help="where the images and results go; a temporary folder by default")
    return parser.parse_args()


def write_pairs(folder: Path, count: int, size: tuple[int, int]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Write `count` pairs, of which all but the first few are hard links to those, and return the first few."""
    folder.mkdir(parents=True)
    pairs = []
    for number in range(count):
        names = [folder / f"{number}_{letter}.tif" for letter in "ab"]
        if number >= DISTINCT_PAIRS:
            for name, letter in zip(names, "ab"):
                os.link(folder / f"{number % DISTINCT_PAIRS}_{letter}.tif", name)
            continue
        rng = np.random.default_rng(number)
        spots = 6000 * ndimage.gaussian_filter((rng.random(size[::-1], "f4") < 0.04).astype("f4"), 0.7)
        frames = [np.roll(spots, shift, (0, 1)) + rng.normal(200, 15, spots.shape) for shift in ((0, 0), (2, 5))]
        a, b = (frame.astype("u2") for frame in frames)
        pairs.append((a, b))
        for name, frame in zip(names, (a, b)):
            tifffile.imwrite(name, frame)
    return pairs
