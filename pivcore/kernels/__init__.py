"""The hot array operations, once per back end. Not part of the public interface."""

from pivcore.kernels.interface import (
    Array,
    Backend,
    Blocks,
    Cells,
    Exposure,
    GridMap,
    Pooling,
    Spreading,
    Taps,
    Windows,
)
from pivcore.kernels.selection import BACKENDS, devices, select_backend

__all__ = [
    "BACKENDS",
    "Array",
    "Backend",
    "Blocks",
    "Cells",
    "Exposure",
    "GridMap",
    "Pooling",
    "Spreading",
    "Taps",
    "Windows",
    "devices",
    "select_backend",
]
