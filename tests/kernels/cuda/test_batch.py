"""A batch on two emulated GPUs, through the command line and its worker processes."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pivcore import read_field
from tests.campaign.support import write_pairs
from tests.kernels.emulator import emulate

# Runs as each process starts: shows it the emulated GPUs, and notes on which of them it correlates.
START_UP = """
import os, pathlib
from pivcore.kernels.cuda import discovery
from pivcore.kernels.cuda.backend import CudaBackend

def load_cupy():
    from tests.kernels.emulator import shared_gpus
    return shared_gpus()[0]

def correlate(self, a, *args, inner=CudaBackend.correlate):
    if a.shape == (64, 64):
        pathlib.Path(__file__).with_name(f"used-{os.environ['CUDA_VISIBLE_DEVICES']}-{os.getpid()}").touch()
    return inner(self, a, *args)

discovery.has_driver, discovery.load_cupy, CudaBackend.correlate = lambda: True, load_cupy, correlate
"""


@pytest.mark.slow
def test_two_gpus_share_a_batch(tmp_path, cli):
    emulate()  # skips without the tools
    images = write_pairs(tmp_path / "images", 34, size=64)
    (tmp_path / "sitecustomize.py").write_text(START_UP)
    paths = os.pathsep.join(map(str, [tmp_path, Path(__file__).parents[3]]))
    options = ["piv", images, "--windows", "32", "--preset", "fast", "-o"]
    done = subprocess.run(
        [sys.executable, "-m", "pivcore", *options, tmp_path / "gpus", "--workers", "2"],
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert all(f"cuda (GPU {number}: Emulated" in " ".join((done.stdout + done.stderr).split()) for number in (0, 1))
    gpus, processes = zip(*sorted(path.name.split("-")[1:] for path in tmp_path.glob("used-*")))
    assert (gpus, len(set(processes))) == (("0", "1"), 2)

    cli(*options, tmp_path / "numpy", "--backend", "numpy")
    files = sorted((tmp_path / "numpy").glob("*.nc"))
    assert len(files) == 35
    for file in files:
        np.testing.assert_allclose(read_field(tmp_path / "gpus" / file.name).u, read_field(file).u, atol=0.002)
