"""Video, as a player shows it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pivcore.io.files import FileError
from pivcore.io.images.decoding import Contents, FrameReader, list_contents, video_stream
from pivcore.io.images.stack import Stack, Timing, grey, timing_from_stamps, upright

VIDEO_SIGNATURE = (
    rb"RIFF.{4}AVI |.{4}ftyp(?!hei[cx]|mif1|avif|crx )|\0.{3}(moov|mdat|wide)|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75"
    rb"|\0\0\x01[\xb3\xba]|YUV4MPEG2|(.{4})?(G.{187}(.{4})?){4}G[\0-\x1f\x40\x41]"
)
VIDEO_SUFFIXES = (".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".wmv", ".mpg", ".mpeg", ".mts", ".y4m")
# A display matrix takes (x, y) to (a x + c y, b x + d y). By the signs of a, b, c, d: its Exif orientation, in words.
_ORIENTATIONS = {
    (1, 0, 0, 1): (1, ""),
    (-1, 0, 0, 1): (2, "mirrored left to right"),
    (-1, 0, 0, -1): (3, "turned by 180 degrees"),
    (1, 0, 0, -1): (4, "mirrored top to bottom"),
    (0, 1, 1, 0): (5, "turned and mirrored"),
    (0, 1, -1, 0): (6, "turned by -90 degrees"),
    (0, -1, -1, 0): (7, "turned and mirrored"),
    (0, -1, 1, 0): (8, "turned by 90 degrees"),
}
_MAY_BE_LOSSLESS = "High 4:4:4 Predictive"  # the one profile of H.264 that has a lossless mode


def _orientation(frame: Any) -> tuple[int, str]:
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1, ""
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    signs = np.sign([a, 0, 0, d] if abs(a) >= abs(b) else [0, b, c, 0])
    return _ORIENTATIONS.get(tuple(signs.tolist()), (1, ""))


def _pixels(frame: Any, orientation: int, colour: str | None) -> np.ndarray:
    """A frame's brightness, or one of its colours."""
    bits = frame.format.components[0].bits
    deep = bits > 8
    if colour or frame.format.is_rgb or frame.format.has_palette:
        pixels = grey(frame.to_ndarray(format="rgb48le" if deep else "rgb24"), colour)
    else:
        pixels = frame.to_ndarray(format="gray16le" if deep else "gray")
    return upright(pixels >> (16 - bits) if deep else pixels.copy(), orientation)


def _timing(stream: Any, contents: Contents) -> Timing | None:
    # The guess is the rate between dropped frames, but never over that of the stream's clock.
    rate = max(stream.guessed_rate or 0, stream.average_rate or 0)
    if contents.stamps is None or not stream.time_base:
        return Timing(np.arange(len(contents.order)) / float(rate), recorded=False) if rate else None
    tick = float(stream.time_base)
    return timing_from_stamps(np.array(contents.stamps) * tick, tick, 1 / float(rate or 1 / tick), recorded=False)


@lru_cache(maxsize=32)
def _header(path: Path, version: tuple[int, int]) -> tuple[Contents, int, Stack]:
    """The film's contents, its orientation, and its stack without a way to read. `version` is only the cache's key."""
    contents = list_contents(path)
    with video_stream(path) as stream:
        codec, first = stream.codec_context, next(stream.container.decode(stream))
        orientation, turned = _orientation(first)
        pixels, timing = _pixels(first, orientation, None), _timing(stream, contents)
        aspect = float(stream.sample_aspect_ratio or codec.sample_aspect_ratio or 1)
        notes = [f"{codec.name} coding"]
        if codec.codec.lossy:
            surely = not codec.codec.lossless or (codec.name == "h264" and codec.profile != _MAY_BE_LOSSLESS)
            notes.append(f"the coding is {'' if surely else 'as a rule '}lossy, which adds noise to the vectors")
    notes += [f"{turned}, as a player shows it"] if turned else []
    stack = Stack(
        "video",
        len(contents.order),
        pixels.shape,
        pixels.dtype,
        lambda _: NotImplemented,
        notes,
        coloured=len(first.format.components) > 2 or first.format.has_palette,
        pixel_aspect=1 / aspect if orientation > 4 else aspect,
        read_timing=lambda: timing,
        interlaced=bool(first.interlaced_frame),
    )
    return contents, orientation, stack


_reader = lru_cache(maxsize=2)(FrameReader)  # two, for stereo


@contextmanager
def open_video(path: Path, colour: str | None) -> Iterator[Stack]:
    status = path.stat()
    contents, orientation, stack = _header(path.absolute(), (status.st_size, status.st_mtime_ns))

    def read(number: int) -> np.ndarray:
        reader = _reader(contents, stack.shape[0] * stack.shape[1])
        frame = reader.read(number, partial(_pixels, orientation=orientation, colour=colour))
        if frame.shape != stack.shape:
            raise FileError(f"{path}: frame {number} differs in size from the first. Cut the video there.")
        return frame

    yield replace(stack, read=read)
