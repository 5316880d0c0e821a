"""Mask polygons."""

from pathlib import Path

import numpy as np

from pivcore.io.files import FileError, StrPath, first_bytes, parsing
from pivcore.io.matlab import MAT_MAGIC, load_mat
from pivcore.io.tables import read_table


def _pivlab_polygons(path: Path) -> list[np.ndarray]:
    variables = load_mat(path, ("maskiererx", "maskierery"))
    if len(variables) < 2:
        raise FileError(f"{path} has no PIVlab mask (maskiererx, maskierery). Give a table of x, y or a mask image.")
    with parsing(path, "PIVlab mask"):
        # A row for each polygon and a column for each frame; pixels count from 1.
        pairs = zip(variables["maskiererx"][:, :1].ravel(), variables["maskierery"][:, :1].ravel())
        return [np.column_stack([x.ravel(), y.ravel()]) - 1.0 for x, y in pairs if x.size]


def read_mask_polygons(path: StrPath) -> list[np.ndarray]:
    """Read polygons, each ``(n, 2)`` of x and y in pixels counted from 0.

    The file is a PIVlab mask, of which the first frame is used, or a table of x and y with an optional column
    ``polygon`` that tells several apart.

    Parameters
    ----------
    path : str or path
        The mask file.

    Returns
    -------
    list of arrays, each of shape (n, 2)
        The corners, x and y in px.
    """
    path = Path(path)
    if first_bytes(path).startswith(MAT_MAGIC):
        polygons = _pivlab_polygons(path)
    else:
        table = read_table(path)
        points = np.column_stack([table.numbers(name, unit="px") for name in ("xy" if table.headings else (0, 1))])
        labels = table.texts("polygon") if "polygon" in table else [""] * len(points)
        polygons = [points[np.array(labels) == label] for label in dict.fromkeys(labels)]
    if not polygons or any(len(polygon) < 3 or not np.isfinite(polygon).all() for polygon in polygons):
        raise FileError(f"{path}: a mask polygon is missing or incomplete. Give x and y of at least 3 corners each.")
    return polygons
