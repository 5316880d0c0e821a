"""The figure that shows what was taken for the blade, and what was masked, in a particle image of each view."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pivcore.blade.views import number_views
from pivcore.report.saving import plain

COLUMNS, MOST_VIEWS = 2, 12
WIDTH = 12.0  # inches
MASK = (0.2, 0.45, 1.0, 0.3)
OUTLINES: dict[str, dict[str, Any]] = {  # in the order of picture_outlines
    "Blade from the settings": {"color": "yellow", "linestyle": ":"},
    "Blade as found": {"color": "red", "linestyle": "-"},
    "Its end nearest the camera": {"color": "orange", "linestyle": "--"},
}


def _shown(averages: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Return one average of each view: one that lost the blade, else that of the middle phase."""
    shown = []
    views = number_views([each.attrs for each in averages])
    for view in np.unique(views):
        own = sorted((each for each, at in zip(averages, views) if at == view), key=lambda each: each.table_azimuth)
        lost = [each for each in own if each.attrs.get("blade_state") == "lost"]
        shown.append(lost[0] if lost else own[len(own) // 2])
    return shown


def _draw(axes: Axes, average: xr.Dataset) -> None:
    rows, cols = average["picture_row"].values, average["picture_col"].values
    half = (cols[1] - cols[0]) / 2
    extent = cols[0] - half, cols[-1] + half, rows[-1] + half, rows[0] - half
    axes.imshow(average["picture"].values, cmap="gray", vmin=0, vmax=255, extent=extent)
    masked = np.ma.masked_equal(average["picture_masked"].values, 0)
    axes.imshow(masked, cmap=ListedColormap([MASK]), extent=extent, interpolation="nearest")
    expected, found, near_end = average["picture_outlines"].values
    has_near_end = not np.allclose(found, near_end)
    for points, style in zip([expected, found, near_end][: 2 + has_near_end], OUTLINES.values()):
        axes.plot(*np.vstack([points, points[:1]]).T, linewidth=1, **style)
    state = average.attrs.get("blade_state") or "not looked for"
    if average.attrs.get("blade_note"):
        state += f" ({average.attrs['blade_note']})"
    elif np.isfinite(average.attrs.get("jitter", np.nan)):
        state += f", jitter {average.attrs['jitter']:.2f}°"
    axes.set(xlim=extent[:2], ylim=extent[2:], xticks=[], yticks=[])
    axes.set_title(f"{plain(average.attrs.get('label', ''))}\nblade {state}", fontsize=9)


def views_figure(averages: Sequence[xr.Dataset]) -> Figure | None:
    """Draw the views of one station from its averages, as `results/averages` holds them; None if they hold no image."""
    averages = [each for each in averages if "picture" in each]
    if not averages:
        return None
    every = _shown(averages)
    shown = [every[at] for at in np.linspace(0, len(every) - 1, min(len(every), MOST_VIEWS)).round().astype(int)]
    height, width = shown[0]["picture"].shape
    columns = COLUMNS if height < width and len(shown) <= 2 * COLUMNS else 2 * COLUMNS
    columns = min(columns, max(len(shown), COLUMNS))
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(WIDTH, 0.5 + rows * (0.45 + WIDTH / columns * height / width)), layout="constrained")
    for number, average in enumerate(shown, 1):
        _draw(figure.add_subplot(rows, columns, number), average)
    keys: list[Line2D | Patch] = [Line2D([], [], label=label, **style) for label, style in OUTLINES.items()]
    keys.append(Patch(color=MASK, label="Masked"))
    title = f"{len(shown)} of {len(every)} views" if len(shown) < len(every) else None
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), facecolor="0.7", title=title)
    return figure
