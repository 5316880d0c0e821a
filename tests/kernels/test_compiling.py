"""The CPU kernels' cache, and their narrower vectors."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pivcore
from pivcore.kernels import select_backend
from pivcore.kernels.cpu import correlation, denoise, first_use, refinement, vectors
from tests.velocimetry.particles import image_pair, vortex

SOLVE = """
import numpy, pivcore.kernels.cpu as cpu
cpu.CpuBackend().solve(numpy.ones((2, 2, 12), "f4"), 0.25)
print(sum(cpu.refinement.solve.stats.cache_misses.values()))
"""


@pytest.mark.slow
def test_one_of_two_processes_compiles_and_the_cache_outlives_a_new_installation(tmp_path):
    package = tmp_path / "pivcore"
    shutil.copytree(Path(pivcore.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    options = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    both = [subprocess.Popen([sys.executable, "-c", SOLVE], **options) for _ in range(2)]
    compiled, said = zip(*(process.communicate() for process in both))
    assert sorted(compiled) == ["0\n", "1\n"]
    assert max(text.count("compiling") for text in said) == 1
    os.utime(package / "kernels/cpu/refinement.py", (1e9, 1e9))
    assert subprocess.Popen([sys.executable, "-c", SOLVE], **options).communicate() == ("0\n", "")


def test_what_is_compiled_side_by_side_is_what_an_analysis_needs():
    first_use.use_image_kernels(select_backend("cpu"))
    first_use._use_vector_kernels(select_backend("cpu"))
    pivcore.piv(*image_pair(vortex(64 + 64j, radius=10), (128, 128)), backend="cpu", preset="fine")
    kernels = correlation.correlate, refinement.match, refinement.match_cells, vectors.validate, denoise.denoise
    assert [len(kernel.signatures) for kernel in kernels] == [1] * len(kernels)


@pytest.mark.slow
def test_the_kernels_agree_on_a_processor_with_neither_avx_nor_fused_products():
    """Like NEON, it has registers of four floats. The vectors then have eight lanes, as with AVX2."""
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    tests = str(Path(__file__).with_name("test_agreement.py"))
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", tests, "-k", "not cuda"], env=plain, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode()
