"""Decoding any frame of a video, through PyAV, in one way for every coding and container.

Packets are numbered as they are stored. The decoder is given that number in place of the time stamp, and hands it on
to the frame. So a frame is known by its packet wherever decoding began, and whatever the stamps say.
"""

import threading
from bisect import bisect_right
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from pivcore.io.files import FileError, check_frame, import_extra

_TRIED_FRAMES = 24  # that are decoded to see whether the stamps give the frames' order
_KEPT_PIXELS, _MOST_KEPT = 2**26, 64  # of the frames last decoded, since pairs share frames and come slightly unordered
_DECODERS = 3  # for one film: a long lag reads at two places at once
_SHORT_WAY = 4  # frames that are decoded sooner than sought


class _Packet(NamedTuple):
    place: tuple[int | None, int]  # the offset in the file and the size, by which it is known after a seek
    pts: int | None
    dts: int | None
    key: bool
    shown: bool  # a trimmed clip keeps frames that are not


class _File:
    """A file that is open only while it is being read, so that a waiting decoder does not lock it on Windows."""

    def __init__(self, path: Path) -> None:
        self.name, self._offset = str(path), 0
        self._open: BinaryIO | None = None

    def _handle(self) -> BinaryIO:
        if self._open is None:
            self._open = Path(self.name).open("rb")  # noqa: SIM115
            self._open.seek(self._offset)
        return self._open

    def read(self, size: int) -> bytes:
        return self._handle().read(size)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._handle().seek(offset, whence)

    def tell(self) -> int:
        return self._handle().tell()

    def release(self) -> None:
        if self._open is not None:
            self._offset = self._open.tell()
            self._open.close()
            self._open = None


def _open_stream(file: _File) -> tuple[Any, Any]:
    """Return the container and its first video stream."""
    av = import_extra("av", "video", f"{file.name} is a video")
    # Cameras write titles in any encoding. Before version 19, PyAV stops at those unless it is told not to.
    lenient = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    file.seek(0)
    container = av.open(file, "r", **lenient)
    if not container.streams.video:
        raise FileError(f"{file.name} is a media file without pictures. Name the video.")
    stream = container.streams.video[0]
    if stream.codec_context is None:
        raise FileError(f"{file.name} is a video in a coding that PyAV lacks. Export its frames as TIFF.")
    return container, stream


@contextmanager
def video_stream(path: Path) -> Iterator[Any]:
    """Open a film's first video stream."""
    file = _File(path)
    try:
        container, stream = _open_stream(file)
        with container:
            yield stream
    finally:
        file.release()


def _stored(stream: Any) -> Iterator[Any]:
    return (packet for packet in stream.container.demux(stream) if packet.size)


def _decoded(stream: Any, packets: Iterator[Any], first: int, *, strict: bool) -> Iterator[tuple[Any, bool]]:
    """Yield the frames of the packets from number `first` on, and whether each is sound.

    A frame's `pts` is the number of its packet. Damage spreads from a frame to those that are predicted from it.
    """
    import av

    codec = stream.codec_context
    if not codec.is_open:
        codec.options = {"err_detect": "crccheck+explode" if strict else "crccheck"}
    sound = True
    for number, packet in zip(count(first), chain(packets, [None])):
        if packet is not None:
            packet.pts = number
        try:
            frames = codec.decode(packet)
        except av.FFmpegError:
            sound, frames = False, []
        for frame in frames:
            sound = (sound or frame.key_frame) and not frame.is_corrupt
            yield frame, sound


@dataclass(frozen=True, eq=False)
class Contents:
    """A film's packets as they are stored, and its frames as they are shown."""

    path: Path
    packets: list[_Packet]
    order: list[int]  # the packet of each frame
    stamps: list[int] | None  # of each frame, in ticks of the stream's clock

    @property
    def strict(self) -> bool:
        return _stand_alone(self.packets)


def _stand_alone(packets: list[_Packet]) -> bool:
    """Whether no frame refers to another. Only then is a decoder's every complaint damage, and not due to a seek."""
    return all(packet.key for packet in packets)


def list_contents(path: Path) -> Contents:
    """Go through a film's packets. It is decoded whole only if their stamps do not give the order of its frames."""
    packets = _list_packets(path)
    shown = [number for number, packet in enumerate(packets) if packet.shown]
    stamps = [packets[number].pts for number in shown]
    with video_stream(path) as stream:
        decoded = _decoded(stream, _stored(stream), 0, strict=_stand_alone(packets))
        frames = ((frame.pts, frame.dts) for frame, _ in decoded)
        seen = list(islice(frames, 1 if _stand_alone(packets) else _TRIED_FRAMES))
        if not seen:
            raise EOFError("none of its frames can be decoded")
        # AVI has no stamps for showing, so those of frames that are stored out of order are FFmpeg's guesses.
        guessed = stream.container.format.name == "avi" and stream.codec_context.has_b_frames
        if None not in stamps and not guessed and (len(set(stamps)) == len(stamps) or _stand_alone(packets)):
            by_stamp = sorted(zip(stamps, shown))
            order = [number for _, number in by_stamp]
            if order[: len(seen)] == [number for number, _ in seen]:
                return Contents(path, packets, order, [stamp or 0 for stamp, _ in by_stamp])
        seen += frames
    order = [number for number, _ in seen]
    if None in order or len(set(order)) < len(order):
        raise FileError(f"{path}: this video packs several frames together. Export its frames as TIFF.")
    for_showing, on_leaving_decoder = [packets[number].pts for number in order], [stamp for _, stamp in seen]
    return Contents(path, packets, order, (None if guessed else _rising(for_showing)) or _rising(on_leaving_decoder))


def _rising(stamps: list[int | None]) -> list[int] | None:
    """Return the stamps if they never fall, with those that are missing filled in at the pace of the others."""
    known = [at for at, stamp in enumerate(stamps) if stamp is not None]
    values = np.array([stamps[at] for at in known], float)
    if len(known) < 2 or (np.diff(values) < 0).any():
        return None
    pace, every = np.median(np.diff(values) / np.diff(known)), np.arange(len(stamps))
    return np.rint(np.interp(every, known, values - pace * np.array(known)) + pace * every).astype(int).tolist()


def _list_packets(path: Path) -> list[_Packet]:
    """List the packets, and refuse a file that is cut short."""
    with video_stream(path) as stream:
        check_frame(path, stream.codec_context.height, stream.codec_context.width)
        packets: list[_Packet] = []
        for packet in _stored(stream):
            if packet.is_corrupt:
                raise EOFError(f"frame {len(packets)} is incomplete")
            place = packet.pos, packet.size
            packets.append(_Packet(place, packet.pts, packet.dts, packet.is_keyframe, not packet.is_discard))
        if not packets:
            raise EOFError("it has no frame")
        # An AVI's stamps count its frames, the dropped ones too.
        if stream.container.format.name == "avi" and (packets[-1].dts or 0) + 1 < stream.frames:
            raise EOFError(f"it holds {len(packets)} of {stream.frames} frames")
        size = path.stat().st_size
        if any(entry.pos + entry.size > size for entry in getattr(stream, "index_entries", ())):
            raise EOFError("its last frames are missing")
    return packets


class _Decoder:
    """Decodes forwards from a key frame, and waits where it was left."""

    def __init__(self, contents: Contents) -> None:
        self._contents, self.file = contents, _File(contents.path)
        self._container: Any = None
        self.frames: Iterator[tuple[Any, bool]] = iter(())
        self.next_frame = -1  # none yet

    def rewind(self) -> None:
        self._container, self._stream = _open_stream(self.file)
        self.frames = _decoded(self._stream, _stored(self._stream), 0, strict=self._contents.strict)

    def seek(self, key: int, latest: int, keys: dict[tuple[int | None, int], int]) -> bool:
        """Aim at the packet `key`, and tell whether that led to one of the `keys` that is not after `latest`."""
        import av

        if self._container is None:
            self.rewind()
        aim = self._contents.packets[key]
        with suppress(av.FFmpegError):
            self._container.seek(next((t for t in (aim.pts, aim.dts) if t is not None), 0), stream=self._stream)
            packets = _stored(self._stream)
            for packet in packets:
                if (number := keys.get((packet.pos, packet.size))) is not None:
                    self.frames = _decoded(self._stream, chain([packet], packets), number, strict=self._contents.strict)
                    return number <= latest
        return False


class FrameReader:
    """Gives a film's frames in any order. Going through them forwards decodes each once. Threads may share it."""

    def __init__(self, contents: Contents, pixels: int) -> None:
        self._contents, self._lock = contents, threading.Lock()
        self._frame_of = {packet: frame for frame, packet in enumerate(contents.order)}
        places = Counter(packet.place for packet in contents.packets)
        keys = [n for n in contents.order if contents.packets[n].key and places[contents.packets[n].place] == 1]
        self._keys = {contents.packets[number].place: number for number in keys}
        self._key_frames = [self._frame_of[number] for number in keys]
        self._decoders: list[_Decoder] = []  # the one that was used last comes last
        self._kept: OrderedDict[int, tuple[Any, bool]] = OrderedDict()
        self._room = int(np.clip(_KEPT_PIXELS // pixels, 2, _MOST_KEPT))

    def read(self, wanted: int, convert: Callable[[Any], np.ndarray]) -> np.ndarray:
        """Return what `convert` makes of PyAV's frame of this number."""
        with self._lock:
            if wanted not in self._kept:
                self._decode(wanted)
            frame, sound = self._kept.get(wanted, (None, False))
            if not sound:
                raise EOFError(f"frame {wanted} cannot be decoded")
            self._kept.move_to_end(wanted)
            return convert(frame)

    def _decode(self, wanted: int) -> None:
        keys_before = bisect_right(self._key_frames, wanted)
        key_frame = self._key_frames[keys_before - 1] if keys_before else 0
        on_the_way = [one for one in self._decoders if max(key_frame - _SHORT_WAY, 0) <= one.next_frame <= wanted]
        if on_the_way:
            decoder = max(on_the_way, key=lambda one: one.next_frame)
        else:
            decoder = self._decoders[0] if len(self._decoders) == _DECODERS else _Decoder(self._contents)
        self._decoders = [*(one for one in self._decoders if one is not decoder), decoder]
        try:
            if on_the_way and self._advance(decoder, wanted):
                return
            # A seek may land late, and a picture may take more than one key frame to build up.
            for back in (1, 2, 4, 8, 16):
                if back >= keys_before:
                    break
                key, latest = (self._contents.order[self._key_frames[keys_before - n]] for n in (back, 1))
                if decoder.seek(key, latest, self._keys) and self._advance(decoder, wanted):
                    return
            if wanted not in self._kept or keys_before <= 16:  # else it is damaged, however early decoding begins
                decoder.rewind()
                self._advance(decoder, wanted)
        except BaseException:
            self._decoders.remove(decoder)
            raise
        finally:
            decoder.file.release()

    def _advance(self, decoder: _Decoder, wanted: int) -> bool:
        """Decode up to a frame, and tell whether it came out sound."""
        decoder.next_frame = -1
        for frame, sound in decoder.frames:
            number = self._frame_of.get(frame.pts, -1)
            # Frames that are shown before the key frame at which decoding began lack what they refer to.
            if number == wanted or (sound and number >= 0 and (frame.key_frame or decoder.next_frame >= 0)):
                self._kept[number] = frame, sound
                self._kept.move_to_end(number)
                decoder.next_frame = number + 1
            while len(self._kept) > self._room:
                self._kept.popitem(last=False)
            if number >= wanted:
                return number == wanted and sound
        return False
