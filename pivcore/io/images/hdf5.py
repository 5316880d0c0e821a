"""Stacks of frames in HDF5."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import h5py
import numpy as np

from pivcore.io.arrays import all_datasets
from pivcore.io.files import FileError, check_bytes, check_frame, choice_error, numbered
from pivcore.io.images.stack import Stack

_SMALLEST_SIDE = 8  # narrower arrays are tables, such as time stamps


def choose_frames(path: Path, file: h5py.File, inside: str) -> list[h5py.Dataset]:
    """The one stack of a file or group, or its series of single frames."""
    if inside and inside not in file:
        raise FileError(f"{path} holds nothing named {inside!r}. It has {', '.join(all_datasets(file)) or 'no data'}.")
    root = file[inside or "/"]
    found = {
        name: item
        for name, item in (all_datasets(root) if isinstance(root, h5py.Group) else {inside: root}).items()
        if item.ndim in (2, 3, 4)
        and item.dtype.kind in "iuf"
        and (item is root or min(item.shape[-2:]) >= _SMALLEST_SIDE)
    }
    stacks = [item for item in found.values() if item.ndim > 2]
    if len(stacks) == 1 or len(found) == 1:
        return stacks or list(found.values())
    patterns = {(re.sub(r"\d+|[ab]$", "", name.lower()), item.shape, item.dtype) for name, item in found.items()}
    if len(patterns) == 1 and not stacks:
        return [found[name] for name in sorted(found, key=numbered)]
    if not found:
        raise FileError(f"{path} holds no image. Store the frames as one dataset of shape (frames, rows, cols).")
    raise choice_error(path, "arrays", [item.name for item in found.values()])


def _check_written(item: h5py.Dataset, lead: tuple[int, ...]) -> None:
    """HDF5 returns zeros for a part that was never written, as after a recording that broke off."""
    if item.is_virtual or item.external:
        return
    if item.chunks is None:
        written = item.id.get_storage_size() > 0
    else:
        first = [[index - index % size] for index, size in zip(lead, item.chunks)]
        plane = [range(0, side, size) for side, size in zip(item.shape[-2:], item.chunks[-2:])]
        written = item.id.get_num_chunks() == math.prod(-(-a // b) for a, b in zip(item.shape, item.chunks)) or all(
            item.id.get_chunk_info_by_coord(corner).size for corner in product(*first, *plane)
        )
    if not written:
        raise EOFError(f"a frame of {item.name} was never written")


@contextmanager
def open_hdf5(path: Path, inside: str) -> Iterator[Stack]:
    with h5py.File(path, "r") as file:
        items = choose_frames(path, file, inside)
        *lead, rows, cols = items[0].shape
        check_frame(path, rows, cols)
        check_bytes(path, math.prod(items[0].chunks or ()) * items[0].dtype.itemsize)
        count = len(items) * math.prod(lead)
        if not count:
            raise EOFError("it has no frame")
        dtype = items[0].dtype.newbyteorder("=")

        def read(index: int) -> np.ndarray:
            item = items[0 if lead else index]
            where = tuple(map(int, np.unravel_index(index, lead))) if lead else ()
            _check_written(item, where)
            return item[where].astype(dtype, copy=False)

        source = items[0].name if len(items) == 1 else f"{items[0].name} to {items[-1].name}"
        yield Stack("HDF5", count, (rows, cols), dtype, read, [f"frames from {source}"])
