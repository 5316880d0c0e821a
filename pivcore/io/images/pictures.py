"""PNG, JPEG, BMP and PGM."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import ImageFile

from pivcore.io.files import check_frame, read_array
from pivcore.io.images.stack import Stack, grey, upright

# Pillow's plugins are called directly, as `Image.open` applies a size limit of its own that is below ours.
_PLUGINS = {"PNG": "Png", "JPEG": "Jpeg", "BMP": "Bmp", "PGM": "Ppm"}
_TIGHTEST = {"PNG": 8300, "JPEG": 1100, "BMP": 130, "PGM": 1}  # the most pixels that a byte can stand for
_ORIENTATION = 274


def _decode(path: Path, kind: str, picture: ImageFile.ImageFile, colour: str | None) -> np.ndarray:
    if kind == "PNG" and picture.mode != "1":
        from imagecodecs import png_decode  # unlike Pillow, it tests the checksums and keeps 16-bit colour

        pixels = png_decode(path.read_bytes())
    elif kind == "PGM":  # Pillow would stretch the counts to the full range
        with path.open("rb") as file:
            pixels = read_array(file, picture.tile[0][2], "u1" if picture.mode == "L" else ">u2", picture.size[::-1])
    elif kind == "JPEG":
        from simplejpeg import decode_jpeg  # unlike Pillow, it stops at damage instead of filling in grey

        pixels = decode_jpeg(path.read_bytes(), colorspace="GRAY" if picture.mode == "L" else "RGB", strict=True)
    else:
        pixels = np.array(picture if picture.mode in ("1", "L", "RGB") else picture.convert("RGB"))
    return grey(pixels, colour) if pixels.ndim == 3 else pixels


@contextmanager
def open_picture(path: Path, kind: str, colour: str | None) -> Iterator[Stack]:
    plugin = _PLUGINS[kind]
    with getattr(importlib.import_module(f"PIL.{plugin}ImagePlugin"), f"{plugin}ImageFile")(path) as picture:
        cols, rows = picture.size
        check_frame(path, rows, cols)
        if rows * cols > _TIGHTEST[kind] * path.stat().st_size:
            raise EOFError("it holds fewer pixels than its header claims")
        orientation = picture.getexif().get(_ORIENTATION, 1) if kind == "JPEG" else 1
        deep = picture.mode.startswith("I") or (kind == "PNG" and ";16" in str(picture.tile[0][3]))
        dtype = np.dtype(np.uint16 if deep else np.uint8)
        notes = [f"orientation tag {orientation} applied"] if orientation != 1 else []
        shape = (cols, rows) if orientation in (5, 6, 7, 8) else (rows, cols)

        def read(index: int) -> np.ndarray:
            return upright(_decode(path, kind, picture, colour).astype(dtype, copy=False), orientation)

        yield Stack(kind, 1, shape, dtype, read, notes, coloured=picture.mode in ("P", "RGB", "RGBA", "CMYK"))
