"""The open PIV codes that pivcore is measured beside."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from locations import CASES


def add_peer_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--peer-python", help="a Python that has the peers and tifffile ('make peers' builds one)")


def run_peer(python: str, name: str, a: np.ndarray, b: np.ndarray) -> dict[str, np.ndarray]:
    """Return a peer's x, y, u, v and its seconds on two threads."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, file) for file in ("a.tif", "b.tif", "out.npz")]
        tifffile.imwrite(paths[0], a)
        tifffile.imwrite(paths[1], b)
        done = subprocess.run([python, CASES / "peer_piv.py", name, *paths], capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{name} failed under {python}:\n{done.stderr[-2000:]}")
        with np.load(paths[2]) as result:
            return dict(result)
