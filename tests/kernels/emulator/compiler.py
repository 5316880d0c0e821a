"""CUDA source, built for the host and run with its arguments and memory accesses checked."""

import ctypes
import hashlib
import os
import platform
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
SHARED_LIMIT = 48 * 1024  # bytes per block that a kernel gets without asking, on every GPU
READ_ONLY, WRITABLE, SHARED = range(3)
# What an array must hold to be passed for a pointer, and how it must be aligned.
POINTEES = {
    "float": ("f4", 4),
    "float2": ("f4", 8),
    "float4": ("f4", 16),
    "int": ("i4", 4),
    "unsigned char": ("u1 b1", 1),
    "void": ("u1 u2 f4", 1),
}
SCALARS = {"int": np.int32, "float": np.float32}
_CHECKED = (
    *("-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0", "-ffp-contract=fast", "-fno-builtin"),
    *("-fno-tree-vectorize", "-fno-tree-loop-distribute-patterns", "-fno-math-errno"),
    *("-Wall", "-Wextra", "-Wdouble-promotion", "-Werror", "-Wno-unknown-pragmas", "-Wno-attributes"),
    *["-march=native", "-mtune=skylake"] * (platform.machine() == "x86_64"),  # fused multiply-adds, as on a GPU
)


class DeviceFault(AssertionError):
    """Something that would be wrong, or wrong by chance, on a real GPU."""


class Span(ctypes.Structure):
    _fields_ = [*((name, ctypes.c_uint64) for name in ("start", "size", "kind")), ("name", ctypes.c_char_p)]


def _run(*command, text=None):
    done = subprocess.run([str(part) for part in command], input=text, capture_output=True, text=True)
    if done.returncode:
        raise DeviceFault(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout


def built(source, flags, *libraries):
    """Return the path of a library, which is kept for the next run."""
    headers = [path.read_text() for path in sorted(HERE.glob("*.h"))]
    key = hashlib.sha256(repr((source, flags, libraries, headers, platform.node())).encode()).hexdigest()[:20]
    path = HERE / "__pycache__" / f"{key}.so"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            part, whole = Path(folder, "part.o"), Path(folder, "whole.so")
            common = "-std=c++17", "-O2", "-fPIC", "-fno-semantic-interposition", "-fcf-protection=none"
            _run("g++", *common, *flags, "-c", "-o", part, "-x", "c++", "-", text=source)
            _run("g++", "-shared", "-Wl,-Bsymbolic", "-o", whole, part, *libraries)
            os.replace(whole, path)
    return path


@cache
def _machine():
    path = built((HERE / "machine.cpp").read_text(), ())
    launch = ctypes.PyDLL(path).emu_launch  # holds the interpreter's lock, so launches never overlap
    launch.restype = ctypes.c_char_p
    return path, launch


class Program:
    def __init__(self, source):
        self.kernels = re.findall(r"^KERNEL (\w+)\(", source, re.M)
        self._dynamic = {name: kind for kind, name in re.findall(r"^extern __shared__ (\w+) (\w+)\[\];", source, re.M)}
        lines = [f"__shared__ {kind} {name}[{SHARED_LIMIT} / sizeof({kind})];" for name, kind in self._dynamic.items()]
        lines += [f"EXPORT({name})" for name in self.kernels]
        flags = *_CHECKED, "-include", str(HERE / "shim.h")
        path = built("\n".join([source, *lines]), flags, _machine()[0])
        self._library = ctypes.PyDLL(path)

        # The symbol table gives the exact extent of each shared array and table of constants.
        table = re.findall(r"^(\w+) (\w+) (\w) (.+)$", _run("nm", "-SC", path), re.M)
        anchor = f"{self.kernels[0]}_call"
        base = ctypes.cast(self._library[anchor], ctypes.c_void_p).value
        base -= next(int(at, 16) for at, _, _, name in table if name == anchor)
        self._statics = [
            (base + int(at, 16), int(size, 16), READ_ONLY if kind in "rR" else SHARED, name)
            for at, size, kind, name in table
            if kind in "rRbB"
        ]
        self._parameters = {name: self._signature(name) for name in self.kernels}

    def _signature(self, name):
        spell = self._library[f"{name}_signature"]
        spell.restype = ctypes.c_char_p
        return re.search(r"Args = \{(.*)\}", spell().decode())[1].split(", ")

    def writes(self, name, place):
        return not self._parameters[name][place].startswith("const")

    def check(self, name, grid, block, args, shared):
        """Raise unless the launch is legal and `args`, with NumPy arrays for device arrays, fit the signature."""
        if not all(type(shape) is tuple and len(shape) == 1 and type(shape[0]) is int for shape in (grid, block)):
            raise DeviceFault(f"{name}: grid {grid} and block {block} are not tuples of one int")
        static = sum(size for _, size, _, symbol in self._statics if symbol.startswith(f"{name}::"))
        if not (
            0 < grid[0] < 2**31 and 0 < block[0] <= 1024 and block[0] % 32 == 0 and static + shared <= SHARED_LIMIT
        ):
            raise DeviceFault(f"{name}: grid {grid}, block {block} or {static + shared} shared bytes is beyond a limit")
        if len(args) != len(self._parameters[name]):
            raise DeviceFault(f"{name} takes {len(self._parameters[name])} arguments, not {len(args)}")
        for place, (kind, arg) in enumerate(zip(self._parameters[name], args)):
            if problem := _misfit(kind, arg):
                raise DeviceFault(f"{name}: argument {place} is {kind}, but {problem}")
            if isinstance(arg, np.ndarray) and self.writes(name, place):
                others = [other for k, other in enumerate(args) if k != place and isinstance(other, np.ndarray)]
                if any(np.may_share_memory(arg, other) for other in others):
                    raise DeviceFault(f"{name}: argument {place} is written and overlaps another")

    def run(self, name, grid, block, args, shared):
        spans = [
            (at, shared if symbol in self._dynamic else size, *rest, symbol)
            for at, size, *rest, symbol in self._statics
        ]
        values = []
        for place, arg in enumerate(args):
            if isinstance(arg, np.ndarray):
                kind = WRITABLE if self.writes(name, place) else READ_ONLY
                spans.append((arg.ctypes.data, arg.nbytes, kind, f"argument {place}"))
            values.append(np.array(arg.ctypes.data, np.uintp) if isinstance(arg, np.ndarray) else np.array(arg))
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        table = (Span * len(spans))(*((*span[:3], span[3].encode()) for span in spans))
        if fault := _machine()[1](self._library[f"{name}_call"], pointers, *grid, *block, table, len(spans)):
            raise DeviceFault(f"{name}: {fault.decode()}")


def _misfit(kind, arg):
    if not kind.endswith("*"):
        return None if type(arg) is SCALARS[kind] else f"got {type(arg).__name__}"
    if not isinstance(arg, np.ndarray):
        return None if type(arg) is np.uintp and arg == 0 else f"got {type(arg).__name__}"
    types, alignment = POINTEES[kind.removeprefix("const ").removesuffix("*")]
    if arg.dtype not in [np.dtype(code) for code in types.split()]:
        return f"got an array of {arg.dtype}"
    if not arg.flags.c_contiguous:
        return "the array is not contiguous"
    if arg.size >= 2**31:
        return "the array is too large for 32-bit indices"
    return "the array is misaligned" if arg.ctypes.data % alignment else None


load = cache(Program)
