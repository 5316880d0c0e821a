"""Time and memory on real images beside the fastest open code, both on two threads. It needs the reference data.

python benchmarks/piv_real_speed.py --peer-python .venv-peers/bin/python

Each pair is tiled to 4872 x 3246 px. Real images cost more than rendered ones, since noise, bodies and the seams
between the tiles call for the passes that run only on demand.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from cases.particle_cases import FULL_FRAME
from locations import REFERENCE
from peers import add_peer_option, run_peer
from piv_speed import apart
from scipy.stats import gmean

import pivcore

PAIRS = {
    "airfoil_naca65": ("Img000004.tif", "Img000005.tif"),
    "challenge2001_A": ("A001_1.tif", "A001_2.tif"),
    "challenge2003_A_jet": ("A001a.tif", "A001b.tif"),
    "cylinder_dark": ("PIVlab_Karman_01.bmp", "PIVlab_Karman_02.bmp"),
    "cylinder_bright": ("karman_16Hz_000_A.jpg", "karman_16Hz_000_B.jpg"),
}


def tiled(path: Path) -> np.ndarray:
    image = pivcore.read_image(path).astype(np.uint16)
    return np.pad(image, [(0, want - have) for want, have in zip(FULL_FRAME.shape, image.shape)], "wrap")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_peer_option(parser)
    peer_python, images = parser.parse_args().peer_python, REFERENCE / "data/images"
    if not images.is_dir():
        sys.exit(f"There are no real images in {images}: see docs/data.md.")
    ratios = []
    for name, files in PAIRS.items():
        pair = [tiled(images / name / file) for file in files]
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "pair.npy"), pair)
            ours = apart(Path(folder, "pair.npy"), "default", "cpu", 1)
        line = f"{name:20} {ours['seconds']:.2f} s, {ours['megabytes']:.0f} MB"
        if peer_python:
            theirs = float(run_peer(peer_python, "pivtools-fast", *pair)["seconds"])
            ratios.append(theirs / ours["seconds"])
            line += f"; pivtools-fast {theirs:.2f} s, so {ratios[-1]:.1f} times as fast"
        print(line, flush=True)
    if ratios:
        print(f"Geometric mean: {gmean(ratios):.1f} times as fast, from {min(ratios):.1f} to {max(ratios):.1f}")


if __name__ == "__main__":
    main()
