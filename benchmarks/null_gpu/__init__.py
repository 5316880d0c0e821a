"""The real CuPy over a driver that computes nothing, to measure the host's work. For x86-64 Linux with gcc and nm."""

import ctypes
import mmap
import re
import struct
import subprocess
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

# Each of these has its own copy of the CUDA runtime linked in. From CuPy 14.3 on, the first uses cuda.bindings.
_CUPY_LIBRARIES = "cupy_backends/cuda/api/runtime", "cupy/cuda/cub", "cupy/cuda/thrust"
_RUNTIME_FUNCTION = re.compile(r"^(\w+) t (cuda(?!GetError)[A-Z]\w+|__cudaP\w+CallConfiguration)$", re.MULTILINE)


def _redirect(address: int, target: int) -> None:
    """Make the function at `address` jump to `target`, in this process's memory only."""
    page = ctypes.c_void_p(address - address % mmap.PAGESIZE)
    ctypes.CDLL(None).mprotect(page, 2 * mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC)
    jump = b"\x48\xb8" + struct.pack("<Q", target) + b"\xff\xe0"  # mov rax, target; jmp rax
    ctypes.memmove(address, jump, len(jump))


def _redirect_bindings(driver: ctypes.CDLL) -> None:
    """Change the tables of functions that cuda.bindings offers to the modules that are imported after it."""
    if not (find_spec("cuda") and find_spec("cuda.bindings")):
        return
    for module, prefix in (("cyruntime", "null_"), ("cydriver", "")):
        for function, capsule in import_module(f"cuda.bindings.{module}").__pyx_capi__.items():
            if re.match("cu(?!(da)?GetError)", function):
                names = f"{prefix}{function}", f"{prefix}{function}_v2", "null_other"
                stand_in = next(getattr(driver, name) for name in names if hasattr(driver, name))
                ctypes.pythonapi.PyCapsule_SetPointer(ctypes.py_object(capsule), stand_in)


class NullGpu:
    """Builds the driver in `folder` and puts it under CuPy, which must not be imported yet."""

    def __init__(self, folder: Path) -> None:
        built, source = folder / "libcuda.so.1", Path(__file__).with_name("driver.c")
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1", source, "-o", built], check=True)
        self._driver = ctypes.CDLL(str(built), mode=ctypes.RTLD_GLOBAL)
        self._answers: list[np.ndarray] = []
        _redirect_bindings(self._driver)
        packages = Path(find_spec("cupy").origin).parents[1]
        for name in _CUPY_LIBRARIES:
            (library,) = packages.glob(f"{name}.*.so")
            base = ctypes.c_size_t.from_address(ctypes.CDLL(str(library))._handle).value  # the loader's link_map.l_addr
            for offset, function in _RUNTIME_FUNCTION.findall(subprocess.check_output(["nm", library], text=True)):
                stand_in = getattr(self._driver, f"null_{function}", self._driver.null_other)
                _redirect(base + int(offset, 16), ctypes.cast(stand_in, ctypes.c_void_p).value)

    def answer_with(self, array: np.ndarray) -> None:
        """Let downloads of this array's size bring it, in turn with the others of that size."""
        self._answers.append(np.ascontiguousarray(array))
        self._driver.add_answer(ctypes.c_size_t(array.nbytes), ctypes.c_void_p(self._answers[-1].ctypes.data))

    def count(self, name: str) -> int:
        """Return "launches", "device_bytes" or "pinned_bytes" so far."""
        return ctypes.c_long.in_dll(self._driver, name).value

    def copying_seconds(self) -> float:
        return ctypes.c_double.in_dll(self._driver, "copying_seconds").value
