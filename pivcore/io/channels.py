"""Which frames of a stack belong to which camera or channel, as far as its header says."""

import math
from pathlib import Path

import numpy as np

from pivcore.io.files import first_bytes, parsing
from pivcore.io.images import image_format
from pivcore.paths import on_disk


def channel_pages(path: Path, count: int) -> list[list[int]]:
    """Return the pages of each channel among the `count` of a stack, or nothing if it has only one channel."""
    kind = image_format(first_bytes(on_disk(path)))
    if kind == "im7" and count > 2 and count % 2 == 0:  # DaVis stores one instant in a file, camera after camera
        return np.arange(count).reshape(-1, 2).tolist()
    if kind != "TIFF":
        return []
    import tifffile

    with parsing(path, "TIFF file"), tifffile.TiffFile(path) as tiff:
        if not (tiff.is_imagej or tiff.is_ome or tiff.is_shaped):
            return []
        sizes = {axis: size for axis, size in zip(tiff.series[0].axes, tiff.series[0].shape) if axis not in "YXS"}
    # A stack with no other axis is a plain series: that is how many programs label one.
    if not 1 < sizes.get("C", 1) < count or math.prod(sizes.values()) != count:
        return []
    pages = np.arange(count).reshape(list(sizes.values()))
    return np.moveaxis(pages, list(sizes).index("C"), 0).reshape(sizes["C"], -1).tolist()
