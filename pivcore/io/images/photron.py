"""Photron's mraw: bare pixels, whose sizes stand in a .cihx or .cih file of the same name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pivcore.io.files import FileError, check_frame, read_array
from pivcore.io.images.stack import Stack, Timing, grey

PHOTRON_SUFFIXES = (".mraw", ".cihx", ".cih")
# Each entry's name in a .cih file, and its place in the XML of a .cihx file.
_ENTRIES = {
    "Total Frame": "frameInfo/totalFrame",
    "Image Height": "imageDataInfo/resolution/height",
    "Image Width": "imageDataInfo/resolution/width",
    "Color Bit": "imageDataInfo/colorInfo/bit",
    "Color Type": "imageDataInfo/colorInfo/type",
    "File Format": "imageFileInfo/fileFormat",
    "Record Rate(fps)": "recordInfo/recordRate",
    "Save Step": "frameInfo/skipFrame",
}
_SAMPLES = {8: 1, 10: 1, 12: 1, 16: 1, 24: 3, 30: 3, 36: 3, 48: 3}  # for each number of bits in a pixel


def _beside(path: Path, *suffixes: str) -> Path | None:
    names = (path.with_suffix(spelled) for suffix in suffixes for spelled in (suffix, suffix.upper()))
    return next((name for name in names if name.is_file()), None)


def _read_header(path: Path) -> dict[str, str]:
    text = path.read_bytes().decode("latin-1")
    if xml := re.search(r"<cih>.*</cih>", text, re.S):  # binary data surround it
        from xml.etree import ElementTree

        root = ElementTree.fromstring(xml[0])
        return {name: (root.findtext(place) or "").strip() for name, place in _ENTRIES.items()}
    found = {name: re.search(rf"^{re.escape(name)} *:(.*)", text, re.M) for name in _ENTRIES}
    return {name: match[1].strip() if match else "" for name, match in found.items()}


def _positive(text: str) -> float:
    """The number in an entry of the header, or 0."""
    return float(text.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d+)?", text) else 0.0


@contextmanager
def open_mraw(path: Path, colour: str | None) -> Iterator[Stack]:
    """Open a recording by the name of its pixels or of its header."""
    header_file = _beside(path, ".cihx", ".cih") if path.suffix.lower() == ".mraw" else path
    if header_file is None:
        raise FileError(
            f"{path} is a Photron recording, whose sizes are in {path.stem}.cihx or .cih. Put that beside it."
        )
    header = _read_header(header_file)
    sizes = ("Total Frame", "Image Height", "Image Width", "Color Bit")
    if lacking := [name for name in sizes if not header[name].isdecimal()]:
        raise FileError(f"{header_file}: this Photron header lacks '{lacking[0]}'. Save the recording again from PFV.")
    count, rows, cols, bits = (int(header[name]) for name in sizes)
    pixel_file = _beside(path, ".mraw")
    if pixel_file is None:
        kind = header["File Format"] or "unknown"
        raise FileError(f"{path} is the header of a Photron recording (format {kind}). Name the file of its pixels.")
    check_frame(path, rows, cols)
    if bits not in _SAMPLES:
        raise FileError(f"{path}: a Photron recording of {bits} bits a pixel is not read. Save it with 16 bits.")
    samples = _SAMPLES[bits]
    depth, frame_bytes = bits // samples, rows * cols * bits // 8
    dtype = np.dtype("u1" if depth == 8 else "<u2")
    with pixel_file.open("rb") as file:
        size = file.seek(0, 2)
        if not count or size < count * frame_bytes:
            raise EOFError(f"it holds {size // frame_bytes} of {count} frames")
        if size >= (count + 1) * frame_bytes:
            raise FileError(
                f"{pixel_file} is longer than the {count} frames of {cols} x {rows} px and {bits} bits that "
                f"{header_file.name} states. Check that the two belong together."
            )

        def read(index: int) -> np.ndarray:
            raw = read_array(file, index * frame_bytes, "u1", (frame_bytes,))
            if depth % 8:  # packed, high bits first
                from imagecodecs import packints_decode

                raw = packints_decode(raw.tobytes(), "u2", depth)
            return grey(raw.view(dtype).reshape(rows, cols, samples), colour)

        rate, step = (_positive(header[name]) for name in ("Record Rate(fps)", "Save Step"))

        def timing() -> Timing | None:
            return Timing(np.arange(count) * (step or 1) / rate, recorded=True) if rate else None

        notes = [f"of the {rate:g} frames a second that were taken, one in {step:g} was saved"] if step > 1 else []
        notes += ["a colour mosaic, as stored"] if re.search("raw|bayer", header["Color Type"], re.I) else []
        yield Stack("Photron mraw", count, (rows, cols), dtype, read, notes, coloured=samples > 1, read_timing=timing)
