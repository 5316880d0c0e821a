"""TIFF, through tifffile."""

import logging
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from pivcore.io.files import Empty, FileError, check_bytes, check_frame, has_version_mark, read_array
from pivcore.io.images.stack import Stack, grey, upright

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _PALETTE = 0, 1, 3
_UNCOMPRESSED, _JPEG = 1, 7
_LONG, _MOST_KNOWN = 8, 16  # pages of a stack that is long, and how many such stacks are remembered

# tifffile logs damage and carries on. While we read, its log is muted and the same faults are raised here.
_muted = ContextVar("muted", default=False)
logging.getLogger("tifffile").addFilter(lambda record: not _muted.get())


def _page_offsets(tiff: Any) -> list[int]:
    """Follow the chain of pages, which a complete file ends with a zero."""
    file, layout = tiff.filehandle, tiff.tiff
    offsets: dict[int, None] = {}
    offset = tiff.pages.first.offset
    while offset:
        try:
            file.seek(offset)
            (tags,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
            file.seek(offset + layout.tagnosize + tags * layout.tagsize)
            (following,) = struct.unpack(layout.offsetformat, file.read(layout.offsetsize))
        except struct.error:
            raise EOFError(f"page {len(offsets) + 1} is missing") from None
        if offset in offsets:
            raise ValueError("its pages run in a circle")
        offsets[offset], offset = None, following
    return list(offsets)


_long_stacks: dict[tuple[Path, int, int], list[int]] = {}  # they are opened for each pair, and walked once


def _known_page_offsets(path: Path, tiff: Any) -> list[int]:
    status = path.stat()
    key = path.absolute(), status.st_size, status.st_mtime_ns
    offsets = _long_stacks.get(key) or _page_offsets(tiff)
    if len(offsets) > _LONG and key not in _long_stacks:
        if len(_long_stacks) >= _MOST_KNOWN:
            _long_stacks.clear()
        _long_stacks[key] = offsets
    return offsets


def _prepare(path: Path, page: Any) -> Any:
    """Check a page against the limits and the file's length, before anything is decoded."""
    if page.imagedepth > 1 and not page.is_tiled and len(page.dataoffsets) < math.prod(page.chunked):
        # DynamicStudio writes the bit depth into the tag for the depth of a volume.
        page.imagedepth, page.shape, page.axes = 1, page.shape[1:], page.axes[1:]
        page.shaped = (page.shaped[0], 1, *page.shaped[2:])
        for cached in ("chunks", "chunked", "size", "nbytes", "ndim", "is_contiguous", "is_final"):
            vars(page).pop(cached, None)
    check_frame(path, page.imagelength, page.imagewidth)
    if page.dtype is None or page.dtype.kind not in "biuf" or page.imagedepth != 1 or page.samplesperpixel > 4:
        raise FileError(f"{path}: this kind of TIFF (shape {page.shape}) is not read. Save it as 8- or 16-bit grey.")
    check_bytes(path, max(page.nbytes, math.prod(page.chunks) * page.dtype.itemsize))
    offsets, sizes = page.dataoffsets, page.databytecounts
    if min(len(offsets), len(sizes)) < math.prod(page.chunked) or not (all(offsets) and all(sizes)):
        raise EOFError("parts of the image are missing")
    if page.compression == _UNCOMPRESSED and sum(sizes) * 8 < page.size * page.bitspersample:
        raise EOFError("it holds fewer pixels than its header claims")
    if max(map(sum, zip(offsets, sizes))) > page.parent.filehandle.size:
        raise EOFError("the pixels run past the end of the file")
    return page


def _check_jpeg(page: Any) -> None:
    """The decoder behind tifffile fills the lost part of a JPEG strip with grey."""
    from simplejpeg import decode_jpeg

    for strip, _ in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        stream = page.jpegtables[:-2] + strip[2:] if page.jpegtables else strip
        decode_jpeg(stream, colorspace="GRAY", min_height=1, min_width=1, strict=True)


def _decode(page: Any, colour: str | None) -> np.ndarray:
    if page.compression == _JPEG and page.bitspersample == 8:
        _check_jpeg(page)
    pixels = page.asarray(maxworkers=1, squeeze=False)[:, 0]  # planes, rows, columns, samples
    pixels = pixels[0] if len(pixels) == 1 else np.moveaxis(pixels[..., 0], 0, -1)
    if pixels.dtype == bool:
        pixels = pixels.astype(np.uint8)
    frame = grey(pixels, colour)
    if page.photometric == _PALETTE:
        palette = grey(page.colormap.T, colour)
        frame = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)[frame]
    elif page.photometric == _WHITE_IS_ZERO and 262 in page.tags and frame.dtype.kind == "u":
        frame = 2**page.bitspersample - 1 - frame
    return frame


@contextmanager
def open_tiff(path: Path, colour: str | None) -> Iterator[Stack]:
    token = _muted.set(True)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield _stack(path, tiff, colour)
    finally:
        _muted.reset(token)


def _stack(path: Path, tiff: Any, colour: str | None) -> Stack:
    if not tiff.pages:
        raise EOFError("it has no page")
    offsets = _known_page_offsets(path, tiff)
    count = len(offsets)

    def page_at(number: int) -> Any:
        tiff.filehandle.seek(offsets[number])
        return tifffile.TiffPage(tiff, index=number)

    first = _prepare(path, tiff.pages[0])
    has_version_mark(path, first.description)
    stored = first.imagelength, first.imagewidth
    # Thumbnails are not frames. Long stacks have none, and are not walked.
    pages = range(count) if count > _LONG else [k for k in range(count) if k == 0 or not page_at(k).is_reduced]
    # Beyond 4 GB, ImageJ writes one page with all frames behind it.
    frames = int((tiff.imagej_metadata or {}).get("images", 1)) if count == 1 and tiff.is_imagej else 1
    flat = frames > 1 and first.is_final and first.samplesperpixel == 1
    orientation = int(first.tags.valueof(274, 1))

    def checked(index: int) -> Any:
        page = _prepare(path, page_at(pages[index])) if index else first
        if (page.imagelength, page.imagewidth, page.dtype) != (*stored, first.dtype):
            raise FileError(f"{path}: page {index + 1} differs from page 1 in size or depth. Save the pages apart.")
        return page

    def read(index: int) -> np.ndarray:
        if flat:
            with path.open("rb") as file:
                offset = first.dataoffsets[0] + index * first.nbytes
                frame = read_array(file, offset, tiff.byteorder + first.dtype.char, stored)
            return upright(frame.astype(first.dtype, copy=False), orientation)
        page = checked(index)
        return upright(_decode(page, colour), int(page.tags.valueof(274, orientation)))

    def read_all(empty: Empty) -> np.ndarray:
        pixels = empty((frames if flat else len(pages), *shape), dtype)
        for index, frame in enumerate(pixels):
            page = first if flat else checked(index)
            plain = page.photometric == _BLACK_IS_ZERO and page.shape == shape and page.dtype == dtype
            if plain and not flat and page.compression != _JPEG and page.tags.valueof(274, orientation) == 1:
                page.asarray(out=frame, maxworkers=1)
            else:
                frame[...] = read(index)
        return pixels

    notes = [f"{first.bitspersample} bits a sample"] if first.bitspersample % 8 else []
    notes += [f"orientation tag {orientation} applied"] if orientation != 1 else []
    coloured = first.samplesperpixel > 2 or first.photometric == _PALETTE
    dtype = np.dtype(np.uint8) if first.photometric == _PALETTE or first.dtype == bool else first.dtype
    shape = stored[::-1] if orientation in (5, 6, 7, 8) else stored
    return Stack("TIFF", frames if flat else len(pages), shape, dtype, read, notes, read_all, coloured=coloured)
