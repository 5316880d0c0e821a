"""Masks: polygons from tables and from PIVlab, and pictures with or without transparency."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pivcore.io.files import FileError, StrPath, first_bytes, parsing
from pivcore.io.images import IMAGE_SUFFIXES, image_format, read_frame
from pivcore.io.matlab import MAT_MAGIC, load_mat
from pivcore.io.table_files import read_table
from pivcore.io.tables import Table
from pivcore.io.units import base_unit
from pivcore.paths import on_disk

Polygons = list[np.ndarray]  # each (n, 2) of x and y

CIRCLE_CORNERS = 90
MOST_PAINTS = 64  # grey levels that cover half of a painted mask; a photograph needs more
_LABELS = ("polygon", "id", "shape", "object", "region", "roi", "mask", "label", "name", "part", "body")
_TIMES = ("frame", "pair", "slice")


@dataclass(frozen=True)
class Drawing:
    """The polygons of a mask file: one set, or one for each frame or pair if the mask moves."""

    sets: list[Polygons]
    unit: str  # "px", "m", or empty if the file states none
    from_pivlab: bool = False


def is_picture(path: Path) -> bool:
    """Tell a mask image from a file of polygons."""
    return on_disk(path).suffix.lower() in IMAGE_SUFFIXES or image_format(first_bytes(on_disk(path))) is not None


def read_drawing(path: Path) -> Drawing:
    """Read a PIVlab mask or a table of corners."""
    drawing = _pivlab(path) if first_bytes(path).startswith(MAT_MAGIC) else _table(read_table(path))
    polygons = [polygon for own in drawing.sets for polygon in own]
    if not polygons or any(len(polygon) < 3 or not np.isfinite(polygon).all() for polygon in polygons):
        raise FileError(f"{path}: a mask polygon is missing or incomplete. Give x and y of at least 3 corners each.")
    return drawing


def _same(one: Polygons, other: Polygons) -> bool:
    return len(one) == len(other) and all(map(np.array_equal, one, other))


def _pivlab(path: Path) -> Drawing:
    variables = load_mat(path, ("maskiererx", "maskierery", "masks_in_frame"))
    with parsing(path, "PIVlab mask"):
        if "masks_in_frame" in variables:  # a cell for each pair, with a row for each shape: its kind and its place
            cells = variables["masks_in_frame"].ravel()
            sets = [[_pivlab_shape(row[0], row[1]) for row in cell if cell.size] for cell in cells]
        elif len(variables) == 2:  # a row for each polygon, and a column for each frame
            sets = [
                [np.column_stack([x.ravel(), y.ravel()]) for x, y in zip(xs, ys) if x.size]
                for xs, ys in zip(variables["maskiererx"].T, variables["maskierery"].T)
            ]
            if not any(sets[1::2]):  # only the first frame of each pair was given its mask
                sets = [own for own in sets[::2] for _ in "ab"]
        else:
            raise FileError(
                f"{path} has no PIVlab mask (masks_in_frame, or maskiererx and maskierery). "
                "Give a table of x, y or a mask image."
            )
    sets = [[polygon - 1.0 for polygon in own] for own in sets]  # MATLAB counts pixels from 1
    drawn = sets[: max((at + 1 for at, own in enumerate(sets) if own), default=0)]
    moves = not all(_same(own, drawn[0]) for own in drawn)
    return Drawing(sets if moves else drawn[:1], "px", from_pivlab=True)


def _pivlab_shape(kind: str, place: np.ndarray) -> np.ndarray:
    if kind.endswith("rectangle"):
        left, top, width, height = place.ravel().astype(float)
        return np.array([[left, top], [left + width, top], [left + width, top + height], [left, top + height]])
    if kind.endswith("circle"):
        x, y, radius = place.ravel().astype(float)
        angles = np.linspace(0, 2 * np.pi, CIRCLE_CORNERS, endpoint=False)
        return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])
    return place.reshape(-1, 2)


def _table(table: Table) -> Drawing:
    path = table.path
    if not table.headings and len(table.names) != 2:
        raise FileError(f"{path} has {len(table.names)} columns and no header. Add one that names x and y.")
    columns: tuple[str | int, ...] = ("x", "y") if table.headings else (0, 1)
    stated = next((unit for column in columns if (unit := table.unit(column).strip("-"))), "")
    unit = stated and ("m" if (base_unit(stated) or ("",))[0] == "m" else "px")
    points = np.column_stack([table.numbers(column, unit=unit or None) for column in columns])
    label = next((name for name in _LABELS if name in table), None)
    labels = np.array(_filled_down(table.texts(label)) if label else [""] * len(points))
    if label != "polygon" and len(set(labels)) in (1, len(labels)):  # there is none, or it numbers the corners
        label = None
    time = next((name for name in _TIMES if name in table), None)
    numbers = table.numbers(time) if time else np.ones(len(points))
    if (wrong := np.flatnonzero(~(numbers >= 0) | (numbers % 1 != 0))).size:
        raise FileError(f"{path}, line {table.line(wrong[0])}: the {time} is no whole number. Count them from 1.")

    def polygons(rows: np.ndarray) -> Polygons:
        if label is None:
            return _paragraphs(table, rows, points[rows])
        return [points[rows][labels[rows] == name] for name in dict.fromkeys(labels[rows])]

    # Rows are sorted once, since a long film has many.
    order = np.argsort(numbers, kind="stable")
    present, starts = np.unique(numbers[order].astype(int), return_index=True)
    by_number = {number: polygons(rows) for number, rows in zip(present.tolist(), np.split(order, starts[1:]))}
    if len(by_number) < 2:
        return Drawing(list(by_number.values()), unit)
    if present[-1] > 2 * len(points):
        raise FileError(f"{path}: its {time} numbers run to {present[-1]}. Count them from 1.")
    return Drawing([by_number.get(number, []) for number in range(min(present[0], 1), present[-1] + 1)], unit)


def _paragraphs(table: Table, rows: np.ndarray, corners: np.ndarray) -> Polygons:
    """Return the polygon of unlabelled rows, or several if empty rows part closed ones."""
    lines = np.array([table.line(row) for row in rows])
    breaks = np.flatnonzero(np.diff(lines) > 1) + 1
    parts = np.split(corners, breaks)
    if len(parts) == 1 or min(map(len, parts)) < 3:
        return [corners]
    if not all(np.array_equal(part[0], part[-1]) for part in parts):
        raise FileError(
            f"{table.path}, line {lines[breaks[0]]}: it is not clear if a new polygon starts here. Delete the line "
            "above, or add a column 'polygon' that numbers the polygons."
        )
    return parts


def _filled_down(cells: list[str]) -> list[str]:
    """Give an empty cell the text above it, as a reader of a spreadsheet would."""
    for row in range(1, len(cells)):
        cells[row] = cells[row] or cells[row - 1]
    return cells


def read_mask_polygons(path: StrPath) -> list[np.ndarray]:
    """Read polygons, each ``(n, 2)`` of x and y in pixels counted from 0.

    The file is a PIVlab mask, or a table of x and y with an optional column ``polygon`` that tells several apart.
    Of a mask that moves from frame to frame, the first that was drawn is returned, with a warning.

    Parameters
    ----------
    path : str or path
        The mask file.

    Returns
    -------
    list of arrays, each of shape (n, 2)
        The corners, x and y in px.
    """
    drawing = read_drawing(Path(path))
    if drawing.unit == "m":
        raise FileError(f"{path} gives its corners as lengths, but a mask for images is in pixels. Give it in px.")
    if len(drawing.sets) > 1:
        warnings.warn(
            f"{path} holds a mask that moves, and only the first is returned. piv_batch uses all.", stacklevel=2
        )
    return next(filter(None, drawing.sets))


def read_mask_picture(path: Path, page: int = 0) -> np.ndarray:
    """Read a mask image as ``(rows, cols)``, True where it is neither black nor transparent.

    On a transparent ground any paint counts, black too, unless black and a brighter colour are both used.
    """
    image = read_frame(path, page)
    kind = image_format(first_bytes(on_disk(path)))
    opaque = _opaque(path, kind, page)
    if opaque is None or opaque.all() or opaque.shape != image.shape:
        return image > (image.max() / 2 if kind == "JPEG" else 0)  # JPEG leaves faint ripples in what was black
    paint = image[opaque]
    shares = np.sort(np.unique(paint, return_counts=True)[1])[::-1] / max(paint.size, 1)
    if paint.size and shares[:MOST_PAINTS].sum() < 1 / 2 < opaque.mean():
        raise FileError(f"{path} looks like a photograph with a hole. Paint what is to be left out on an empty layer.")
    black = (paint == 0).mean() if paint.size else 0
    return opaque & (image > 0) if 1 / 10 < black < 1 else opaque


def _opaque(path: Path, kind: str | None, page: int) -> np.ndarray | None:
    """Return where a picture is not wholly transparent, if it can be."""
    with parsing(path, f"{kind} file"):
        if kind == "PNG":
            from PIL.PngImagePlugin import PngImageFile

            with PngImageFile(path) as picture:
                return np.asarray(picture.convert("RGBA"))[..., 3] > 0 if picture.has_transparency_data else None
        if kind == "TIFF":
            import tifffile

            with tifffile.TiffFile(path) as tiff:
                stored = tiff.pages[page].aspage()
                if any(stored.extrasamples):  # 0 marks a sample that is not opacity
                    return np.take(stored.asarray(), -1, axis=stored.axes.index("S")) > 0
    return None
