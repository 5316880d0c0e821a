"""The CUDA source as one text: the shared numbers, then the kernel files."""

from importlib.resources import files
from typing import Any

import numpy as np

from pivcore.kernels import constants

THREADS = 256  # per block, in every kernel but `evaluate`
FORMULA_THREADS, FORMULA_POINTS = 64, 4  # its threads for each block, and its points for each thread
PLANES_AT_ONCE = 4  # for each thread of `resample_both`
TILE = 32, 64  # px that a block of an image kernel takes
OPTIONS = ("--std=c++17",)
_FILES = ["common.cuh", "images.cu", "warp.cu", "refinement.cu", "fft.cuh", "correlation.cu", "vectors.cu"]
_FILES += "denoise.cu", "formulas.cu"


def _literal(value: np.ndarray) -> str:
    return "{" + ", ".join(map(_literal, value)) + "}" if value.ndim else f"{float(value):.9e}f"


def _declaration(name: str, value: float | np.ndarray) -> str:
    if isinstance(value, int):
        return f"constexpr int {name} = {value};"
    array = np.asarray(value, np.float32)
    if not array.ndim:
        return f"#define {name} ({_literal(array)})"
    return f"alignas(16) __device__ const float {name}{''.join(f'[{n}]' for n in array.shape)} = {_literal(array)};"


def source() -> str:
    """Return the whole program. CuPy caches builds by this text, so an ``#include`` would hide changes from it."""
    turns = np.exp(-2j * np.pi * np.outer(range(8), range(8)) / 64)
    numbers: dict[str, Any] = {
        name: value for name, value in vars(constants).items() if name.isupper() and name[0] != "_"
    }
    numbers |= {
        "THREADS": THREADS,
        "FORMULA_THREADS": FORMULA_THREADS,
        "FORMULA_POINTS": FORMULA_POINTS,
        "PLANES_AT_ONCE": PLANES_AT_ONCE,
        "TILE_ROWS": TILE[0],
        "TILE_COLS": TILE[1],
        "PREFILTER_TAPS": len(constants.prefilter(0)),
        "TURNS": np.dstack([turns.real, turns.imag]),
    }
    for names in (constants.Op, constants.Table):
        numbers |= {f"{names.__name__.upper()}_{name.name}": int(name) for name in names}
    texts = (f'#line 1 "{name}"\n{(files(__package__) / name).read_text("utf-8")}' for name in _FILES)
    return "\n".join([*map(_declaration, numbers, numbers.values()), *texts])
