"""Images: one reader per format behind one detector."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from pivcore.checks import require_choice
from pivcore.io.arrays import HDF5_MAGIC
from pivcore.io.davis_sets import SET_SIGNATURE
from pivcore.io.files import Empty, FileError, StrPath, check_bytes, first_bytes, parsing, refuse_part, split_part
from pivcore.io.foreign import refusal
from pivcore.io.images import cameras
from pivcore.io.images.photron import PHOTRON_SUFFIXES, open_mraw
from pivcore.io.images.stack import COLOURS, Stack
from pivcore.io.images.video import VIDEO_SIGNATURE, VIDEO_SUFFIXES, open_video
from pivcore.io.lavision import lavision_kind

IMAGE_SUFFIXES = (
    ".tif",
    ".tiff",
    ".png",
    ".jpg",
    ".jpeg",
    ".bmp",
    ".pgm",
    ".im7",
    ".b16",
    ".cine",
    ".h5",
    ".hdf5",
    ".mraw",
)
# These often lie beside the frames that they were made from, so a folder stands for them only if it has no others.
MOVIE_SUFFIXES = (*VIDEO_SUFFIXES, ".set")

_SIGNATURES = {
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "PGM": rb"P5\s",
    "b16": rb"PCO-",
    "cine": rb"CI,\0",
    "HDF5": re.escape(HDF5_MAGIC),
    "video": VIDEO_SIGNATURE,
    "DaVis set": SET_SIGNATURE,
}


def image_format(head: bytes, path: Path | None = None) -> str | None:
    """The image format that a file's first bytes point to. Photron's has no signature, and goes by its suffix."""
    if path and path.suffix.lower() in PHOTRON_SUFFIXES:
        return "Photron"
    found = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.S)), None)
    return found or ("im7" if lavision_kind(head) == "im7" else None)


def _open(path: Path, kind: str, inside: str, colour: str | None) -> AbstractContextManager[Stack]:
    if kind == "TIFF":
        from pivcore.io.images.tiff import open_tiff

        return open_tiff(path, colour)
    if kind == "HDF5":
        from pivcore.io.images.hdf5 import open_hdf5

        return open_hdf5(path, inside)
    if kind == "DaVis set":
        return cameras.open_set(path, inside)
    if kind in ("b16", "im7"):
        return cameras.open_b16(path) if kind == "b16" else cameras.open_im7(path)
    openers = {"cine": cameras.open_cine, "Photron": open_mraw, "video": open_video}
    if kind in openers:
        return openers[kind](path, colour)
    from pivcore.io.images.pictures import open_picture

    return open_picture(path, kind, colour)


@contextmanager
def open_stack(name: StrPath, colour: str | None = None) -> Iterator[Stack]:
    """Open an image file. Whatever goes wrong in opening or decoding it becomes a ValueError that names it."""
    if colour is not None:
        require_choice("colour", colour, COLOURS)
    path, inside = split_part(name)
    head = first_bytes(path)
    kind = image_format(head, path)
    if kind is None:
        if lavision_kind(head) == "vc7":
            raise FileError(f"{path} is a DaVis vector field, not an image. Name the recording that it was made from.")
        raise refusal(path, head, "an image", "Give TIFF, PNG, JPEG, BMP, PGM, im7, b16, cine, mraw, HDF5 or video.")
    if kind not in ("HDF5", "DaVis set"):
        refuse_part(path, inside)
    guard = parsing(path, f"{kind} file")
    with ExitStack() as files:
        stack = guard(lambda: files.enter_context(_open(path, kind, inside, colour)))()
        if colour and not stack.coloured:
            raise FileError(f"{path} is a grey image, without a {colour} plane. Leave the colour out.")
        read_all = guard(stack.read_all) if stack.read_all else None
        yield replace(stack, read=guard(stack.read), read_timing=guard(stack.read_timing), read_all=read_all)


def _warn_of_what_arrays_lack(path: StrPath, stack: Stack) -> None:
    for remark in stack.beyond_pixels():
        warnings.warn(f"{path}: {remark}. Arrays do not carry that, but piv_batch heeds it.", stacklevel=3)


def image_shape(path: StrPath) -> tuple[int, ...]:
    """The shape that `read_image` would return, from the header alone.

    Parameters
    ----------
    path : str or path
        The image file.

    Returns
    -------
    tuple of int
        ``(rows, cols)`` in px, or ``(frames, rows, cols)``.
    """
    with open_stack(path) as stack:
        _warn_of_what_arrays_lack(path, stack)
        return stack.shape if stack.count == 1 else (stack.count, *stack.shape)


def read_frame(path: StrPath, index: int, *, colour: str | None = None) -> np.ndarray:
    """Read one frame of a stack, counted from 0, as ``(rows, cols)``.

    Parameters
    ----------
    path : str or path
        The image file.
    index : int
        The frame, counted from 0.
    colour : {"red", "green", "blue"}, optional
        Take this plane of a colour image, in place of its brightness.

    Returns
    -------
    array, shape (rows, cols)
        The camera's counts, in their stored type.
    """
    with open_stack(path, colour) as stack:
        if index == 0:  # once for a loop over the frames
            _warn_of_what_arrays_lack(path, stack)
        return _frames(path, stack, [index], None)[0]


def read_frames(
    path: StrPath, indices: Sequence[int], empty: Empty | None = None, colour: str | None = None
) -> list[np.ndarray]:
    """`read_frame` for each of `indices`, with one opening. A file that packs its frames together is decoded once.

    If these are all its frames, a TIFF or im7 file is decoded into one array that `empty` makes, if that is given.
    """
    with open_stack(path, colour) as stack:
        return _frames(path, stack, indices, empty)


def _frames(path: StrPath, stack: Stack, indices: Sequence[int], empty: Empty | None) -> list[np.ndarray]:
    for index in indices:
        if not -stack.count <= index < stack.count:
            raise FileError(f"{path} has no frame {index}. Ask for 0 to {stack.count - 1}.")
    if empty and stack.read_all and list(indices) == list(range(stack.count)):
        return list(stack.read_all(empty))
    return [stack.read(index % stack.count) for index in indices]


def read_image(path: StrPath, *, colour: str | None = None) -> np.ndarray:
    """Read an image as ``(rows, cols)``, or as ``(frames, rows, cols)`` if the file holds several.

    The format is told from the content: TIFF, PNG, JPEG, BMP, PGM, LaVision im7 or set, PCO b16, Phantom cine,
    Photron mraw, video or HDF5 (``run.h5::/camera/frames`` picks a dataset). Counts are unscaled and keep their
    type, colour becomes grey, and the first row is the top. A file that is damaged or cut short raises ValueError.

    Parameters
    ----------
    path : str or path
        The image file.
    colour : {"red", "green", "blue"}, optional
        Take this plane of a colour image, in place of its brightness.

    Returns
    -------
    array, shape (rows, cols) or (frames, rows, cols)
        The camera's counts, in their stored type.

    Examples
    --------
    >>> import numpy, pathlib, pivcore, tempfile, tifffile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pair.tif")
    ...     tifffile.imwrite(path, numpy.full((2, 48, 64), 300, "uint16"))
    ...     pair = pivcore.read_image(path)
    >>> pair.shape, pair.dtype.name, int(pair.max())
    ((2, 48, 64), 'uint16', 300)
    """
    with open_stack(path, colour) as stack:
        _warn_of_what_arrays_lack(path, stack)
        return _whole(path, stack, np.empty)


def read_whole(path: StrPath, empty: Empty, colour: str | None = None) -> np.ndarray:
    """`read_image`, which decodes a TIFF or im7 file into an array that `empty` makes."""
    with open_stack(path, colour) as stack:
        return _whole(path, stack, empty)


def _whole(path: StrPath, stack: Stack, empty: Empty) -> np.ndarray:
    if stack.count == 1:
        return stack.read_all(empty)[0] if stack.read_all else stack.read(0)
    shape = (stack.count, *stack.shape)
    check_bytes(path, math.prod(shape) * stack.dtype.itemsize, "Read one frame at a time, with read_frame.")
    if stack.read_all:
        return stack.read_all(empty)
    last = stack.read(stack.count - 1)  # a file cut short fails at once
    frames = np.empty(shape, stack.dtype)
    for index in range(stack.count - 1):
        frames[index] = stack.read(index)
    frames[-1] = last
    return frames
