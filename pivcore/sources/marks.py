"""Tables of calibration marks."""

from pathlib import Path

import numpy as np

from pivcore import io

_PIXELS = ("column", "row")
_SPACE = ("x", "y", "z")


def read_marks(path: Path) -> list[np.ndarray]:
    """Return each of two cameras' marks as column and row in px and x, y and z in mm, in the order of their names."""
    table = io.read_table(path, required=("camera", *_PIXELS))
    columns = [table.numbers(name) for name in _PIXELS]
    for axis in _SPACE:
        name = next((name for name in (f"{axis}_mm", axis) if name in table), None)
        if name is None:
            raise ValueError(f"{path} has no column '{axis}_mm'. It needs camera, column, row, x_mm, y_mm and z_mm.")
        columns.append(table.numbers(name, unit="mm"))
    marks = np.column_stack(columns)
    labels = np.array([str(label).strip().removesuffix(".0") for label in table.texts("camera")])
    faulty = np.flatnonzero(~np.isfinite(marks).all(axis=1) | (labels == ""))
    if faulty.size:
        raise ValueError(f"{path}, line {table.line(faulty[0])}: a cell is empty. Fill it in, or delete the row.")
    names = sorted(set(labels), key=lambda name: (int(name) if name.isdigit() else np.inf, name.upper()))
    if len(names) != 2:
        raise ValueError(f"{path} has marks of the cameras {', '.join(names)}. Stereo PIV takes exactly two.")
    return [marks[labels == name] for name in names]
