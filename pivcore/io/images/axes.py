"""Which frames of a stack follow each other in time, as far as its header says."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pivcore.io.files import first_bytes, parsing, split_part
from pivcore.io.images import image_format

# By tifffile's letters. Any other axis may be time.
_NOT_TIME = {"C": "channels", "E": "channels", "Z": "planes", "A": "angles", "R": "tiles", "M": "tiles"}
_HDF5_LETTERS = {"c": "C", "channel": "C", "camera": "C", "cam": "C", "z": "Z", "plane": "Z", "t": "T", "time": "T"}


class Series(NamedTuple):
    """The series in time that a stack holds."""

    pages: list[list[int]]  # of each series; nothing if the whole stack is one
    what: str = ""  # tells the series apart, like "channels"; without `pages`, a label that was not believed


def series_in(name: Path, count: int) -> Series:
    """Split the `count` frames of a stack along the axes that it states, and that are not time."""
    path, inside = split_part(name)
    kind = image_format(first_bytes(path))
    if kind == "im7" and count > 2 and count % 2 == 0:  # DaVis stores one instant in a file, camera after camera
        return Series(np.arange(count).reshape(-1, 2).tolist(), "cameras")
    if kind not in ("TIFF", "HDF5"):
        return Series([])
    with parsing(path, f"{kind} file"):
        axes, meant = _tiff_axes(path) if kind == "TIFF" else (_hdf5_axes(path, inside), "CZ")
    axes = [(letter, size) for letter, size in axes if size > 1]
    apart = [at for at, (letter, _) in enumerate(axes) if letter in _NOT_TIME]
    if not apart or math.prod(size for _, size in axes) != count:
        return Series([])
    if len(apart) == len(axes) and axes[0][0] not in meant:  # programs label a plain series so, unasked
        if len(apart) == 1:
            return Series([], _NOT_TIME[axes[0][0]])
        apart = apart[1:]
    pages = np.moveaxis(np.arange(count).reshape([size for _, size in axes]), apart, range(len(apart)))
    what = " and ".join(dict.fromkeys(_NOT_TIME[axes[at][0]] for at in apart))
    return Series(pages.reshape(math.prod(axes[at][1] for at in apart), -1).tolist(), what)


def _tiff_axes(path: Path) -> tuple[list[tuple[str, int]], str]:
    """The letters and sizes of the axes along which the pages lie, and the letters that were clearly meant."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        if not (tiff.is_imagej or tiff.is_ome or tiff.is_shaped):
            return [], ""
        series, imagej = tiff.series[0], tiff.imagej_metadata or {}
        meant = series.axes if series.kind == "shaped" and not tiff.is_imagej else ""
        meant += "C" if "LUTs" in imagej or "Ranges" in imagej else ""
        meant += "Z" if "spacing" in imagej or "PhysicalSizeZ" in (tiff.ome_metadata or "") else ""
        return [(letter, size) for letter, size in zip(series.axes, series.shape) if letter not in "YXS"], meant


def _hdf5_axes(path: Path, inside: str) -> list[tuple[str, int]]:
    import h5py

    from pivcore.io.images.hdf5 import choose_frames

    with h5py.File(path, "r") as file:
        item = choose_frames(path, file, inside)[0]
        labels = [dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "") for dim in item.dims]
        return [
            (_HDF5_LETTERS.get(label.lower().removesuffix("s"), "Q"), n) for label, n in zip(labels, item.shape[:-2])
        ]
