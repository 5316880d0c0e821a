"""NVIDIA's machine code for the kernels, executed on the host in place of the emulator's own build of them.

Every instruction that a warp issues is counted, so loops, branches and skipped tiles count as they run. The results
are real, which lets them be checked. It needs x86-64 Linux, g++, the extra `test` and `nvidia-cuda-nvdisasm`.
"""

import ctypes
import hashlib
import shutil
import subprocess
import tempfile
from functools import cache
from importlib.metadata import PackageNotFoundError, files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.machine_code import listing
from pivcore.kernels.cuda.program import OPTIONS
from tests.kernels.emulator.compiler import DeviceFault, built

HERE = Path(__file__).parent
ARRAY_BITS, SECTOR, LANES = 40, 32, 32  # as in processor.cpp
FIRST_PARAMETER = 0x160  # its place in the first bank of constants, which starts with the sizes of block and grid
INSTRUCTION = np.dtype([("run", np.uint64), ("numbers", np.uint32, 42)])
_FLAGS = "-O3", "-march=native", "-mprefer-vector-width=512", "-ffp-contract=off", "-fno-math-errno"
_FLAGS += "-fno-trapping-math", "-fno-strict-aliasing"


class Count(NamedTuple):
    """What one launch did."""

    kernel: str
    instructions: int  # each that a warp issued counts for all its lanes, active or not
    accesses: int  # likewise, the first-level cache's turns for loads, stores and shuffles
    memory: int  # bytes in the sectors of global memory that were touched


def disassembler() -> str | None:
    try:
        return next(str(file.locate()) for file in files("nvidia-cuda-nvdisasm") or () if file.name == "nvdisasm")
    except PackageNotFoundError:
        return shutil.which("nvdisasm")


def disassembled(source: str) -> str:
    """Compile for sm_89 as CuPy does. The listing is kept for the next run."""
    from cupy.cuda import compiler, nvrtc

    options = *OPTIONS, "-ftz=true", "--device-as-default-execution-space", "-arch=sm_89"
    key = hashlib.sha256(repr((source, options, nvrtc.getVersion())).encode()).hexdigest()[:20]
    path = HERE / "__pycache__" / f"{key}.sass"
    if not path.exists():
        with tempfile.NamedTemporaryFile(suffix=".cubin", buffering=0) as file:
            file.write(compiler._NVRTCProgram(source, method="cubin").compile(options)[0] + b"\0")  # CuPy cuts it off
            text = subprocess.run([disassembler(), file.name], capture_output=True, text=True, check=True).stdout
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    return path.read_text()


@cache
def _processor() -> ctypes.CDLL:
    library = ctypes.CDLL(built((HERE / "processor.cpp").read_text(), _FLAGS))
    library.run_launch.restype = ctypes.c_bool
    return library


def _assembled(kernel: listing.Kernel) -> np.ndarray:
    code = np.zeros(len(kernel.code), INSTRUCTION)
    for place, (_, rule, numbers) in enumerate(kernel.code):
        if rule:
            code[place] = ctypes.cast(_processor()[rule], ctypes.c_void_p).value, numbers
    return code


class MachineCode:
    """Stands in for the emulator's `Program`, and adds a `Count` to `counts` for each launch."""

    def __init__(self, source: str, counts: list[Count]) -> None:
        self.kernels, tables = listing.read(disassembled(source), 1 << ARRAY_BITS)
        self._tables, self._counts = np.frombuffer(tables, np.uint8), counts
        self._code = {name: _assembled(kernel) for name, kernel in self.kernels.items()}

    def writes(self, name: str, place: int) -> bool:
        return False

    def check(self, *launch: Any) -> None:
        """Arguments, and the order of reading and writing them, are left to the emulator's own build."""

    def run(self, name: str, grid: tuple[int], block: tuple[int], args: list[Any], shared: int) -> None:
        kernel, arrays = self.kernels[name], [np.empty(0), self._tables]  # a null pointer points into the first
        values = np.array(kernel.values, np.uint32)
        constants, at = values[kernel.bank_rows[0] :], FIRST_PARAMETER
        constants[:6] = *block, 1, 1, *grid, 1, 1
        for arg in args:
            if isinstance(arg, np.ndarray):
                arrays.append(arg)
                arg = np.uint64(len(arrays) - 1 << ARRAY_BITS)
            at += -at % arg.nbytes
            constants[at // 4 : (at + arg.nbytes) // 4] = np.frombuffer(arg.tobytes(), np.uint32)
            at += arg.nbytes
        touched = [np.zeros(array.nbytes // SECTOR + 1, np.uint8) for array in arrays]
        table = np.array([(own.ctypes.data, marks.ctypes.data, own.nbytes) for own, marks in zip(arrays, touched)])
        pointers = (array.ctypes.data for array in (self._code[name], values, table))
        rows = len(values), listing.NAMED_ROWS["SR_TID.X"], listing.NAMED_ROWS["SR_CTAID.X"]
        launch = (ctypes.c_uint64 * 13)(*pointers, *rows, len(arrays), *grid, *block, kernel.shared + shared)
        done = _processor().run_launch(launch)
        issued, accesses, last = launch[-3:]
        if not done:
            raise DeviceFault(f"{name}: cannot execute instruction {last}, {kernel.code[last].text}")
        self._counts.append(Count(name, LANES * issued, LANES * accesses, SECTOR * sum(map(np.count_nonzero, touched))))
