"""Finding GPUs, and saying why there is none."""

import ctypes
import os
import sys
import tempfile
import warnings
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from pivcore import errors
from pivcore.kernels.cuda.backend import CudaBackend
from pivcore.kernels.cuda.device import Device, describe, known_as, pinned_empty
from pivcore.kernels.cuda.selfcheck import self_check

_INSTALL_CUPY = 'pip install "pivcore[cuda]"'  # Windows' cmd knows no single quotes
_INSTALL_DRIVER = "an NVIDIA driver for CUDA 12 or later, so that nvidia-smi lists the GPU"


class Census(NamedTuple):
    gpus: list[str]
    problem: str = ""  # why there is none, and the cure
    expected: bool = False  # the machine is set up for a GPU in part: it has CuPy or a driver
    broken: bool = False  # ... and it may well have one that we cannot use
    memories: tuple[int, ...] = ()  # bytes of each GPU


def has_driver() -> bool:
    """Answer at once what CuPy takes a second to import for."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def has_cupy() -> bool:
    return find_spec("cupy") is not None


def load_cupy() -> Any:
    if loaded := sys.modules.get("cupy"):
        return loaded
    if errors.WINDOWS and not tempfile.gettempdir().isascii():
        os.environ.setdefault("CUPY_CACHE_IN_MEMORY", "1")  # CUDA's compiler could not open a source in that folder
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "CUDA path could not be detected")  # pip's CUDA libraries need none
        return import_module("cupy")


def census() -> Census:
    """List the GPUs without taking memory on any."""
    if not has_driver():
        if has_cupy():
            return Census([], f"CuPy is installed, but no NVIDIA driver. Install {_INSTALL_DRIVER}", expected=True)
        return Census([], f"there is no NVIDIA driver and no CuPy. Install {_INSTALL_DRIVER}, then {_INSTALL_CUPY}")
    if not has_cupy():
        return Census([], f"there is an NVIDIA driver, but CuPy is not installed. Run {_INSTALL_CUPY}", True, True)
    try:
        cupy = load_cupy()
    except Exception as error:  # a damaged installation fails in many ways
        cure = f"Uninstall every cupy package, then run {_INSTALL_CUPY}"
        return Census([], f"CuPy cannot be imported ({_gist(error)}). {cure}", True, True)
    none = Census([], "the NVIDIA driver shows no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES", expected=True)
    try:
        gpus = [describe(cupy, number) for number in range(cupy.cuda.runtime.getDeviceCount())]
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if "cudaErrorNoDevice" in str(error):
            return none
        return Census([], f"CUDA does not start ({_gist(error)}). Install {_INSTALL_DRIVER}", True, True)
    memories = (cupy.cuda.runtime.getDeviceProperties(number)["totalGlobalMem"] for number in range(len(gpus)))
    return Census(gpus, memories=tuple(memories)) if gpus else none


def _gist(error: Exception) -> str:
    return " ".join(str(error).split())[:400] or type(error).__name__


def open_backend(number: int) -> CudaBackend:
    """Return the back end on a GPU that `census` lists, built and checked; RuntimeError if it does not work."""
    return _checked(load_cupy(), number)


def empty_for_upload(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return an array that a pipeline uploads from where it lies. It must not change until its job's results are in."""
    cupy = load_cupy()
    try:
        return pinned_empty(cupy, shape, dtype)
    except cupy.cuda.runtime.CUDARuntimeError:  # the system locks no more pages
        return np.empty(shape, dtype)


def _cure() -> str:
    """Return what to do about a GPU that does not start."""
    spec = find_spec("cupy")
    if errors.WINDOWS and spec and not (place := os.path.dirname(spec.origin or "")).isascii():
        return (
            f"CUDA's compiler cannot read CuPy's files in {place}, whose path has letters outside ASCII. Install "
            "pivcore under a plain path, in an environment made by: py -m venv C:\\pivcore"
        )
    return (
        f"Check with nvidia-smi that it is free, update the driver, and run {_INSTALL_CUPY}, "
        "which brings CUDA's compiler"
    )


@cache
def _checked(cupy: Any, number: int) -> CudaBackend:
    try:
        backend = CudaBackend(Device(cupy, number))
        wrong = self_check(backend)
    except Exception as error:  # from the compiler, the driver or a missing library, with no common base
        raise RuntimeError(f"GPU {known_as(number)} cannot be used ({_gist(error)}). {_cure()}") from error
    if wrong:
        raise RuntimeError(
            f"GPU {known_as(number)} failed its self-check: the results of {', '.join(wrong)} differ from the "
            "reference. Update the driver and CuPy, and report this with the output of `pivcore info`"
        )
    return backend
