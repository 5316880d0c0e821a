"""Video, through PyAV."""

import warnings
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pivcore.io.files import FileError, check_frame, import_extra
from pivcore.io.images.stack import Stack, grey

VIDEO_SIGNATURE = (
    rb"RIFF.{4}AVI |.{4}ftyp(?!hei[cx]|mif1|avif|crx )|\0.{3}(moov|mdat|wide)|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75"
    rb"|\0\0\x01[\xb3\xba]|YUV4MPEG2|(.{4})?(G.{187}(.{4})?){4}G[\0-\x1f\x40\x41]"
)
VIDEO_SUFFIXES = (".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".wmv", ".mpg", ".mpeg", ".mts", ".y4m")
_RUN_PIXELS = 2**25  # decoded in one go, where a frame cannot be had without those before it
_LONGEST_RUN = 64
_UNEVEN = 0.4  # of the usual interval; containers round times to a millisecond, which must not count


@dataclass(frozen=True)
class _Index:
    """What a pass over the packets tells. The file's size and time make it a key for the decoded frames."""

    path: Path
    version: tuple[int, int]
    count: int
    times: tuple[int, ...]  # of the frames in the order shown; empty if the container cannot be trusted with them
    key_times: tuple[int, ...]
    shape: tuple[int, int]
    dtype: np.dtype
    notes: tuple[str, ...]

    def __hash__(self) -> int:
        return hash((self.path, self.version))


@contextmanager
def _video_stream(path: Path) -> Iterator[Any]:
    av = import_extra("av", "video", f"{path} is a video")
    # Cameras write titles in any encoding. Before version 19, PyAV stops at those unless it is told not to.
    lenient = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    with path.open("rb") as file, av.open(file, "r", **lenient) as container:
        if not container.streams.video:
            raise FileError(f"{path} is a media file without pictures. Name the video.")
        stream = container.streams.video[0]
        if stream.codec_context is None:
            raise FileError(f"{path} is a video in a coding that PyAV lacks. Export its frames as TIFF.")
        stream.codec_context.options = {"err_detect": "crccheck+explode"}  # stop at damage, and do not paint over it
        yield stream


def _pixels(frame: Any) -> np.ndarray:
    """A frame's brightness, the way up that a player shows it."""
    bits = frame.format.components[0].bits
    if frame.format.is_rgb or frame.format.has_palette:
        deep = bits > 8
        pixels = grey(frame.to_ndarray(format="rgb48le" if deep else "rgb24"))
    else:
        deep = bits > 8
        pixels = frame.to_ndarray(format="gray16le" if deep else "gray")
    if deep:
        pixels = pixels >> (16 - bits)
    return np.array(np.rot90(pixels, round(frame.rotation / 90)), order="C")


def _uneven_steps(times: list[int]) -> np.ndarray:
    steps = np.diff(times)
    usual = np.median(steps) if steps.size else 0
    return np.flatnonzero(np.abs(steps - usual) > max(_UNEVEN * usual, 1 if usual > 1 else 0))


@lru_cache(maxsize=8)
def _index(path: Path, version: tuple[int, int]) -> _Index:
    with _video_stream(path) as stream:
        codec = stream.codec_context
        check_frame(path, codec.height, codec.width)
        stamps, key_times, stored = [], [], 0
        for packet in stream.container.demux(stream):
            if packet.is_corrupt:
                raise EOFError(f"frame {stored} is incomplete")
            if not packet.size:
                continue
            stored += 1
            key_times += [packet.pts] if packet.is_keyframe else []
            stamps += [] if packet.is_discard else [packet.pts]  # a trimmed clip keeps frames that are not shown
        is_avi = stream.container.format.name == "avi"
        timed = None not in stamps and len(set(stamps)) == len(stamps) and not (is_avi and codec.has_b_frames)
        times = sorted(stamps) if timed else []
        # AVI counts a dropped frame too.
        reached = max(stored, times[-1] + 1) if is_avi and times else stored
        trimmed = stored > len(stamps) or stream.container.format.name.startswith("mov")
        if not stamps or (reached < stream.frames and not trimmed):
            raise EOFError(f"it holds {stored} of {stream.frames} frames")
        if any(entry.pos + entry.size > version[0] for entry in getattr(stream, "index_entries", ())):
            raise EOFError("its last frames are missing")
        notes = [
            f"{codec.name} coding"
            + (f", played at {float(rate):.6g} frames a second" if (rate := stream.average_rate) else "")
        ]
        if codec.codec.lossy and not codec.codec.lossless:
            notes.append("the coding is lossy, which adds noise to the vectors")
    with _video_stream(path) as stream:
        first = next(stream.container.decode(stream))
        pixels = _pixels(first)
    notes += [f"turned by {first.rotation} degrees, as a player shows it"] if first.rotation else []
    doubts = ["it is interlaced, so odd and even rows show different instants"] if first.interlaced_frame else []
    if (uneven := _uneven_steps(times)).size:
        doubts.append(f"its frames are unevenly spaced in time, at {uneven.size} places, first after frame {uneven[0]}")
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}. Check the pairs that this touches.", stacklevel=2)
    keys = tuple(sorted(key_times)) if timed else ()
    return _Index(path, version, len(stamps), tuple(times), keys, pixels.shape, pixels.dtype, (*notes, *doubts))


def _by_time(index: _Index, start: int, stop: int) -> list[np.ndarray]:
    """The frames from `start` to before `stop`, decoded from the key frame before them; fewer if the seek misses."""
    wanted = index.times[start:stop]
    frames: list[np.ndarray] = []
    with _video_stream(index.path) as stream:
        if (keys_before := bisect_right(index.key_times, wanted[0])) > 1:
            stream.container.seek(index.key_times[keys_before - 1], stream=stream)
        for frame in stream.container.decode(stream):
            if frame.pts is None or frame.pts > wanted[len(frames)]:
                break
            if frame.pts == wanted[len(frames)]:
                frames.append(_pixels(frame))
            if len(frames) == len(wanted):
                break
    return frames


@lru_cache(maxsize=3)
def _run(index: _Index, start: int, stop: int) -> list[np.ndarray]:
    frames = _by_time(index, start, stop) if index.times else []
    if len(frames) < stop - start:
        with _video_stream(index.path) as stream:
            frames = [_pixels(frame) for frame in islice(stream.container.decode(stream), start, stop)]
    if len(frames) < stop - start:
        raise EOFError(f"frame {start + len(frames)} cannot be decoded")
    return frames


@contextmanager
def open_video(path: Path) -> Iterator[Stack]:
    status = path.stat()
    index = _index(path.absolute(), (status.st_size, status.st_mtime_ns))
    independent = len(index.key_times) >= index.count
    length = 1 if independent else int(np.clip(_RUN_PIXELS // (index.shape[0] * index.shape[1]), 2, _LONGEST_RUN))

    def read(number: int) -> np.ndarray:
        start = number - number % length
        frame = _run(index, start, min(start + length, index.count))[number - start]
        if frame.shape != index.shape:
            raise FileError(f"{path}: frame {number} differs in size from the first. Cut the video there.")
        return frame.copy()

    yield Stack("video", index.count, index.shape, index.dtype, read, list(index.notes))
