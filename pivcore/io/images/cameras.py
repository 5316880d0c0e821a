"""The formats of camera makers: PCO b16, Phantom cine and LaVision's im7 and sets."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pivcore.io import davis_sets, lavision
from pivcore.io.files import Empty, FileError, check_frame, read_array
from pivcore.io.images.stack import Stack, Timing, grey, timing_from_stamps

_CINE_PACKED_BITS = {256: 10, 1024: 12}
_CINE_FLIPS = 756  # where the camera's set-up block holds its two display flips
_CINE_LENGTH, _CINE_RATE = 142, 768  # and its own length in bytes, and the frames a second
_CINE_TIMES = 1002  # the kind of block, after the set-up, that has each frame's time in 2^-32 s
_CINE_TICK = 2e-6  # s; the times are no better than this


@contextmanager
def open_b16(path: Path) -> Iterator[Stack]:
    with path.open("rb") as file:
        _, _, start, cols, rows = struct.unpack("<4s4i", file.read(20))
        check_frame(path, rows, cols)
        if start < 20 or start + 2 * rows * cols > file.seek(0, 2):
            raise EOFError("it holds fewer pixels than its header claims")
        yield Stack("PCO b16", 1, (rows, cols), np.dtype("<u2"), lambda _: read_array(file, start, "<u2", (rows, cols)))


def _cine_timing(file: BinaryIO, setup: int, end: int, count: int) -> Timing | None:
    """The frames' own times, which show if some were left out in saving; failing those, the stated rate's."""
    rate = int(read_array(file, setup + _CINE_RATE, "<u4", (1,))[0])
    at = setup + int(read_array(file, setup + _CINE_LENGTH, "<u2", (1,))[0])
    while rate and at + 8 <= end:
        file.seek(at)
        size, kind = struct.unpack("<IH", file.read(6))
        if kind == _CINE_TIMES and size == 8 + 8 * count:
            stamps = read_array(file, at + 8, "<u8", (count,))
            if (stamps[1:] > stamps[:-1]).all():
                return timing_from_stamps((stamps - stamps[0]) / 2**32, _CINE_TICK, 1 / rate, recorded=True)
        at += max(size, 8)
    return Timing(np.arange(count) / rate, recorded=True) if rate else None


@contextmanager
def open_cine(path: Path, colour: str | None) -> Iterator[Stack]:
    with path.open("rb") as file:
        _, _, coding, version, _, _, _, count, bitmap, setup, table = struct.unpack("<2s3HiIi4I", file.read(36))
        file.seek(bitmap)
        _, cols, rows, _, bits, packing = struct.unpack("<IiiHHI", file.read(20))
        check_frame(path, rows, cols)
        if coding or bits not in (8, 16, 24, 48) or (packing and packing not in _CINE_PACKED_BITS):
            kind = {1: "JPEG coding", 2: "raw colour"}.get(
                coding, f"coding {coding}, {bits} bits and packing {packing}"
            )
            raise FileError(f"{path}: a cine with {kind} is not read. Save it as a grey, uncompressed cine or as TIFF.")
        if not count:
            raise EOFError("it has no frame")
        offsets = read_array(file, table, "<i8" if version else "<u4", (count,))
        samples, dtype = 1 if bits < 24 else 3, "u1" if bits in (8, 24) and not packing else "<u2"
        stored_bits = _CINE_PACKED_BITS.get(packing, bits)
        row_bytes = cols * stored_bits // 8
        if int(offsets[0]) + rows * row_bytes > file.seek(0, 2):
            raise EOFError("it holds fewer pixels than its header claims")

        def read(index: int) -> np.ndarray:
            start = int(offsets[index])
            start += int(read_array(file, start, "<u4", (1,))[0])  # the annotation, which ends with the image's size
            size = int(read_array(file, start - 4, "<u4", (1,))[0])
            if size % rows or not row_bytes <= size // rows < row_bytes + 4:
                raise ValueError(f"frame {index} has {size:,} bytes instead of {rows * row_bytes:,}")
            raw = read_array(file, start, "u1", (rows, size // rows))
            if packing:
                from imagecodecs import packints_decode

                return packints_decode(raw.tobytes(), "u2", stored_bits, runlen=cols).reshape(rows, cols)
            bottom_up = raw[:, :row_bytes].view(dtype).reshape(rows, cols, samples)
            return grey(bottom_up[::-1, :, ::-1], colour)

        notes = [f"{stored_bits}-bit packed counts, as stored"] if packing else []
        if read_array(file, setup + _CINE_FLIPS, "<u4", (2,)).any():
            notes.append("the sensor's view; the flip set for display in the camera software is not applied")
        timing = partial(_cine_timing, file, setup, table, count)
        yield Stack(
            "Phantom cine", count, (rows, cols), np.dtype(dtype), read, notes, coloured=samples > 1, read_timing=timing
        )


@contextmanager
def open_im7(path: Path) -> Iterator[Stack]:
    with path.open("rb") as file:
        header = lavision.read_header(path, file)
        if header.unusual:
            found = [davis_sets.frame_pixels(path, frame) for frame in davis_sets.read_buffer(path, header.unusual)]
            yield Stack("LaVision im7", len(found), found[0].shape, found[0].dtype, found.__getitem__)
            return

        @cache
        def frames(empty: Empty = np.empty) -> np.ndarray:
            return lavision.read_planes(file, header, empty)[0][:, 0]

        def read(index: int) -> np.ndarray:
            return frames()[index].copy() if header.frames > 1 else frames()[0]  # a view would keep all frames alive

        yield Stack("LaVision im7", header.frames, (header.rows, header.cols), np.dtype(header.dtype), read, [], frames)


@contextmanager
def open_set(path: Path, camera: str) -> Iterator[Stack]:
    """One camera's frames in the order of their exposure."""
    with davis_sets.open_buffers(path) as buffers:
        if not len(buffers):
            raise FileError(f"{path} is a DaVis set without recordings. Copy its whole folder.")
        recording = lru_cache(maxsize=1)(lambda number: list(buffers[number]))
        chosen = davis_sets.camera_frames(path, recording(0), camera)

        def read(index: int) -> np.ndarray:
            number, exposure = divmod(index, len(chosen))
            return davis_sets.frame_pixels(path, recording(number)[chosen[exposure]])

        first = read(0)
        notes = [f"{len(buffers)} recordings of {len(chosen)} frames each"] if len(chosen) > 1 else []
        yield Stack("DaVis set", len(buffers) * len(chosen), first.shape, first.dtype, read, notes)
