"""Tables of a body's outline."""

from pathlib import Path

import numpy as np

from pivcore.io.blocks import complete_columns
from pivcore.io.table_files import read_table


def read_outlines(path: str | Path) -> list[np.ndarray]:
    """Read the outline of a body, at one time or at several.

    Parameters
    ----------
    path : path
        A table of two columns, or with columns named ``x`` and ``y``, in m unless the header states a unit. A body
        that moves also has a ``time`` column, in s.

    Returns
    -------
    list of ndarray, each of shape (n, 2)
        x and y in m: one polygon, or one for each time, by rising time.
    """
    table = read_table(path)
    columns = ("x", "y") if "x" in table and "y" in table else (0, 1)
    if len(table.names) < 2 or (columns == (0, 1) and len(table.names) > 2):
        raise ValueError(f"{path} has the columns {', '.join(table.names)}. Give two columns, or name them x and y.")
    if not len(table):
        raise ValueError(f"{path} has a header and no points. Add a row for each corner.")
    points = complete_columns(table, columns, "m")
    times = complete_columns(table, ["time"], "s")[:, 0] if "time" in table else np.zeros(len(points))
    return [points[times == time] for time in np.unique(times)]
