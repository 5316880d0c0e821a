"""What pivcore runs on here, for `pivcore info` and `pivcore benchmark`."""

import platform
import re
from importlib import metadata
from pathlib import Path

from pivcore.jobs.machine import free_memory, usable_cores
from pivcore.kernels.cuda import census

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "h5py", "tifffile", "imagecodecs", "matplotlib", "dask")


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", listing.read_text()) if listing.is_file() else None
    return model[1] if model else platform.processor() or platform.machine()


def installation() -> list[tuple[str, str]]:
    """Return a label and a text for the system, the libraries, the back ends and each GPU."""
    versions = {dist.name.lower(): dist.version for dist in metadata.distributions() if dist.name}
    cuda = [name for name in versions if name.startswith(("cupy", "nvidia-cuda-nvrtc"))]
    found = census()
    return [
        ("python", f"{platform.python_version()} on {platform.system()} {platform.machine()}, {usable_cores()} cores"),
        ("host", f"{_processor()}, {free_memory() / 2**30:.0f} GiB free"),
        ("libraries", ", ".join(f"{name} {versions[name]}" for name in (*_LIBRARIES, *cuda) if name in versions)),
        ("back ends", "cuda (default), cpu, numpy" if found.gpus else "cpu (default), numpy"),
        *([(f"GPU {number}", gpu) for number, gpu in enumerate(found.gpus)] or [("GPU", f"none: {found.problem}")]),
    ]
