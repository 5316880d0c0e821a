"""What every image reader hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pivcore.io.files import Empty

COLOURS = ("red", "green", "blue")
SQUARE_ENOUGH = 0.002  # share by which a pixel's sides may differ
EVEN = 0.01  # share by which two intervals between frames may differ and count as equal


@dataclass(frozen=True, eq=False)
class Timing:
    """When a file says that its frames were taken."""

    times: np.ndarray  # s from the first frame
    recorded: bool  # by the camera's own clock; a video's times may be only those of playback

    @cached_property
    def interval(self) -> float:
        """The usual time from one frame to the next, in s."""
        return float(np.percentile(np.diff(self.times), 50, method="lower")) if self.times.size > 1 else np.nan

    @cached_property
    def uneven(self) -> np.ndarray:
        """The frames after which the interval is not the usual one."""
        return np.flatnonzero(abs(np.diff(self.times) - self.interval) > EVEN * self.interval)


def timing_from_stamps(stamps: np.ndarray, tick: float, interval: float, *, recorded: bool) -> Timing:
    """Undo the rounding of stamps to a clock's `tick`, where they keep to the stated `interval`. All are in s."""
    times, rounding = stamps - stamps[0], 0.999 * tick
    slots = np.rint(times / interval)
    if (np.diff(slots) > 0).all() and np.ptp(times - slots * interval) <= rounding:
        return Timing(slots * interval, recorded)
    steps = np.diff(times)
    steps[abs(steps - interval) < rounding] = interval
    steps[steps <= 0] = interval
    return Timing(np.r_[0, np.cumsum(steps)], recorded)


@dataclass(frozen=True)
class Stack:
    """The frames of an open file, known from its header. `read` decodes one of them.

    `read_all`, where a format has it, decodes them all, if it can straight into an array that its argument makes.
    """

    format: str
    count: int
    shape: tuple[int, int]
    dtype: np.dtype
    read: Callable[[int], np.ndarray]
    notes: list[str] = field(default_factory=list)
    read_all: Callable[[Empty], np.ndarray] | None = None
    coloured: bool = False
    pixel_aspect: float = 1.0  # a pixel's width over its height
    read_timing: Callable[[], Timing | None] = lambda: None  # a long recording is opened for each of its frames
    interlaced: bool = False

    @cached_property
    def timing(self) -> Timing | None:
        return self.read_timing()

    def remarks(self) -> list[str]:
        """Return what the header states, in words."""
        remarks = [*self.notes, *["colours turned to grey"] * self.coloured]
        if self.timing and self.timing.interval > 0:
            played = "" if self.timing.recorded else "played at "
            remarks.append(f"{played}{1 / self.timing.interval:.6g} frames a second")
        return remarks + self.beyond_pixels()

    def beyond_pixels(self) -> list[str]:
        """Return what the file states that changes the meaning of its pixels."""
        remarks = ["it is interlaced, so odd and even rows show different instants"] if self.interlaced else []
        if self.timing and (places := self.timing.uneven).size:
            where = f"at {places.size} places, first after frame {places[0]}"
            remarks.append(f"its frames are unevenly spaced in time, {where}")
        if abs(self.pixel_aspect - 1) > SQUARE_ENOUGH:
            remarks.append(f"its pixels are not square, but {self.pixel_aspect:.4g} times as wide as high")
        return remarks


def grey(pixels: np.ndarray, colour: str | None = None) -> np.ndarray:
    """The brightness, or one of the `COLOURS`, of an image whose last axis is grey or RGB, with or without alpha."""
    first = pixels[..., 0]
    if colour and pixels.shape[-1] >= 3:
        return np.ascontiguousarray(pixels[..., COLOURS.index(colour)])
    if pixels.shape[-1] < 3 or (np.array_equal(first, pixels[..., 1]) and np.array_equal(first, pixels[..., 2])):
        return np.ascontiguousarray(first)
    luma = first * np.float32(0.299)
    luma += pixels[..., 1] * np.float32(0.587)
    luma += pixels[..., 2] * np.float32(0.114)
    return (luma if pixels.dtype.kind == "f" else np.rint(luma, out=luma)).astype(pixels.dtype, copy=False)


def upright(frame: np.ndarray, orientation: int) -> np.ndarray:
    """Apply a TIFF or Exif orientation, so that the first row is the top and the first column the left."""
    if orientation in (5, 6, 7, 8):
        frame = frame.T
    if orientation in (3, 4, 7, 8):
        frame = frame[::-1]
    if orientation in (2, 3, 6, 7):
        frame = frame[:, ::-1]
    return np.ascontiguousarray(frame)
