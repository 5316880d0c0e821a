"""The container of LaVision's im7 images and vc7 vector fields: a header, planes of numbers, attributes."""

import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pivcore.io.files import Empty, FileError, check_bytes, check_frame, check_vectors, read_array

_HEADER = struct.Struct("<4h4i3h")
_HEADER_BYTES = 256
_RAW, _DELTA, _ZLIB, _TWELVE_BIT = 0, 1, 2, 3
_IMAGE_TYPES = {0: "<u2", -2: "u1", -3: "<f4", -4: "<u2", -5: "<f8", -6: "<f4"}
_VECTOR_PLANES = {1: 9, 2: 2, 3: 10, 4: 3, 5: 14, 6: 13}
_SCALE_RECORDS = {1: "ScaleX", 2: "ScaleY", 3: "ScaleZ", 4: "ScaleI"}
_TEXT_RECORD = 6
_TAIL = struct.Struct("<32Q")  # offsets of the attributes, the masks and more


@dataclass(frozen=True)
class Header:
    packing: int
    layout: int
    frames: int
    rows: int
    cols: int
    grid: int
    has_tail: bool
    unusual: str  # what keeps this module from reading the file, if anything

    @property
    def is_vectors(self) -> bool:
        return self.layout > 0

    @property
    def dtype(self) -> str:
        return "<f4" if self.is_vectors else _IMAGE_TYPES[self.layout]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.frames, _VECTOR_PLANES.get(self.layout, 1), self.rows, self.cols


def lavision_kind(head: bytes) -> str | None:
    """``im7``, ``vc7`` or None. The format has no signature, so the header must be plausible."""
    if len(head) < _HEADER_BYTES:
        return None
    version, packing, layout, sparse, *sizes, _, _, _ = _HEADER.unpack_from(head)
    if 0 <= version <= 3 and 0 <= packing < 64 and -12 <= layout <= 8 and sparse in (0, 1) and all(sizes):
        return "vc7" if layout > 0 else "im7"
    return None


def read_header(path: Path, file: BinaryIO) -> Header:
    _, packing, layout, sparse, cols, rows, depth, frames, _, grid, flags = _HEADER.unpack(file.read(_HEADER.size))
    usual = not sparse and layout in _IMAGE_TYPES | _VECTOR_PLANES and packing <= _TWELVE_BIT
    unusual = "" if usual else f"packing {packing} and {'sparse ' * sparse}buffer format {layout}"
    header = Header(packing, layout, frames, rows, cols, grid, bool(flags & 1), unusual)
    if header.is_vectors:
        check_vectors(path, rows, cols, frames)
    else:
        check_frame(path, rows, cols)
    if min(frames, depth) < 1:
        raise ValueError(f"it claims {frames} frames of {depth} planes")
    if depth > 1:
        raise FileError(f"{path} is a DaVis volume of {depth} planes, which is not read. Export one plane from DaVis.")
    if usual:
        check_bytes(path, math.prod(header.shape) * np.dtype(header.dtype).itemsize)
    return header


def _inflate(file: BinaryIO, dtype: str, shape: tuple[int, ...], empty: Empty = np.empty) -> np.ndarray:
    from imagecodecs import DeflateError, deflate_decode

    (length,) = struct.unpack("<I", file.read(4))
    packed: Any = read_array(file, file.tell(), "u1", (length,))
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > 1100 * length:  # deflate cannot pack tighter than 1032 to 1
        raise EOFError("it holds fewer values than its header claims")
    values = empty(shape, dtype)
    memory = values.reshape(-1).view(np.uint8).data
    try:
        decoded = len(deflate_decode(packed, out=memory))
    except DeflateError:  # DaVis may pack further planes behind the ones it declares
        declared = deflate_decode(packed, out=2 * size)[:size]
        decoded = len(declared)
        memory[:decoded] = declared
    if decoded < size:
        raise EOFError("the compressed values do not fit the header")
    return values


def _unpack_twelve_bit(file: BinaryIO, shape: tuple[int, ...]) -> np.ndarray:
    """Four pixels share three words, low bits first; up to three at the end of a row are plain."""
    groups, rest = divmod(shape[-1], 4)
    words = read_array(file, file.tell(), "<u2", (*shape[:-1], 3 * groups + rest))
    first, second, third = (words[..., k : 3 * groups : 3] for k in range(3))
    pixels = np.empty(shape, np.uint16)
    parts = first, first >> 12 | second << 4, second >> 8 | third << 8, third >> 4
    for k, part in enumerate(parts):
        pixels[..., k : 4 * groups : 4] = part & 0xFFF
    pixels[..., 4 * groups :] = words[..., 3 * groups :]
    return pixels


def _unpack_deltas(file: BinaryIO, shape: tuple[int, ...]) -> np.ndarray:
    from pivcore.io.deltas import decode_deltas

    preview = math.prod(file.read(2))
    start = file.tell() + preview
    packed = read_array(file, start, "u1", (max(file.seek(0, 2) - start, 0),))
    if math.prod(shape) > 2 * packed.size:
        raise EOFError("it holds fewer pixels than its header claims")
    pixels = np.empty(shape, np.uint16)
    used = decode_deltas(packed, pixels.reshape(-1))
    if used < 0:
        raise EOFError("the pixels end early")
    file.seek(start + used)
    return pixels


def _read_attributes(file: BinaryIO) -> dict[str, str]:
    """The text records behind the planes. A broken list shows that the planes before it are out of step too."""
    attributes: dict[str, str] = {}
    start, end = file.tell(), file.seek(0, 2)
    file.seek(start)
    while record := file.read(8):
        kind, size = struct.unpack("<II", record)
        if kind == 0 and size == 0 and (file.tell() > start + 8 or end - start < 16):
            break
        if not 0 < kind < 64 or size > end - file.tell():
            raise ValueError("the attributes behind the data are broken")
        text = file.read(size).decode("latin-1")
        if kind in _SCALE_RECORDS:
            attributes[_SCALE_RECORDS[kind]] = text.replace("\0", "\n").replace(" ", "\n", 1)
        elif kind == _TEXT_RECORD:
            name, _, value = text.partition("=")
            attributes[name] = value
    return attributes


def read_planes(file: BinaryIO, header: Header, empty: Empty = np.empty) -> tuple[np.ndarray, dict[str, str]]:
    """The values, as ``(frames, planes, rows, cols)``, and the attributes."""
    file.seek(_HEADER_BYTES)
    if header.packing == _RAW:
        planes = read_array(file, _HEADER_BYTES, header.dtype, header.shape, empty)
    elif header.packing == _ZLIB:
        planes = _inflate(file, header.dtype, header.shape, empty)
    elif np.dtype(header.dtype).kind == "u":
        unpack = _unpack_deltas if header.packing == _DELTA else _unpack_twelve_bit
        planes = unpack(file, header.shape).astype(header.dtype, copy=False)
    else:
        raise ValueError("floating-point values are packed as integers")
    if header.has_tail:
        end = file.tell()
        start = _tail(file)[0]
        if start < end:
            raise EOFError("the table at its end is missing")
        file.seek(start)
    return planes, _read_attributes(file)


def _tail(file: BinaryIO) -> tuple[int, ...]:
    end = file.seek(-_TAIL.size, 2)
    offsets = _TAIL.unpack(file.read(_TAIL.size))
    if max(offsets[:6]) > end:
        raise EOFError("the table at its end is missing")
    return offsets


def read_mask(file: BinaryIO, header: Header) -> np.ndarray:
    """True where DaVis's mask keeps a point, as ``(frames, rows, cols)``."""
    shape = header.frames, header.rows, header.cols
    offsets = _tail(file) if header.has_tail else (0,) * 6
    if offsets[5]:
        file.seek(offsets[5] + 4)  # behind the packing, which is always zlib
        return _inflate(file, "u1", shape) > 0
    return read_array(file, offsets[2], "u1", shape) > 0 if offsets[2] else np.ones(shape, bool)


def _read_counted(file: BinaryIO) -> str:
    """A text that follows its length and has one spare byte behind it."""
    (length,) = struct.unpack("<I", file.read(4))
    return read_array(file, file.tell(), "u1", (length + 1,))[:-1].tobytes().decode("latin-1")


def read_scalars(file: BinaryIO, header: Header) -> dict[str, np.ndarray]:
    """The named planes beside the vectors, such as ``Uncertainty Vx``, scaled, as ``(frames, rows, cols)``.

    The list ends at a plane of an unknown type or packing, since the start of the next is then unknown.
    """
    offsets = _tail(file) if header.has_tail else (0,) * 6
    plain, packed = offsets[3:5]
    if not (plain or packed):
        return {}
    (count,) = read_array(file, packed or plain, "<i4", (1,))
    scalars = {}
    for _ in range(count):
        cols, rows, depth, frames, _, layout = struct.unpack("<6i", file.read(24))
        name = _read_counted(file)
        *_, scale = [_read_counted(file) for _ in range(5)]  # those of x, y, z, the frames and the values
        (packing,) = struct.unpack("<i", file.read(4)) if packed else (_RAW,)
        if layout not in _IMAGE_TYPES or packing not in (_RAW, _ZLIB) or depth != 1:
            break
        dtype, shape = _IMAGE_TYPES[layout], (frames, rows, cols)
        values = _inflate(file, dtype, shape) if packing else read_array(file, file.tell(), dtype, shape)
        gain, bias = map(float, scale.partition("\0")[0].split())
        if shape == (header.frames, header.rows, header.cols):
            scalars[name] = gain * values.astype(float) + bias
    return scalars
