"""The step "Vectors": the PIV settings, their result in the part that is in view, and one vector's correlation."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import fields, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource, LinearColorMapper
from bokeh.plotting import figure

from pivcore.field import Flag
from pivcore.notes import read_notes
from pivcore.report.colours import FLAG_COLOURS
from pivcore.report.drawing import Extent
from pivcore.sources.cropping import Region
from pivcore.sources.pairs import Pair
from pivcore.velocimetry import Engine, PivSettings
from pivcore.velocimetry.background import Background
from pivcore.velocimetry.inspection import correlation_plane, piv_region
from pivcore.velocimetry.settings import both_axes
from pivcore.viewer.canvas import Arrows, Canvas, Lines, Planes, Points
from pivcore.viewer.controls import Action, Controls, number_in
from pivcore.viewer.layout import block, remarks, row, text
from pivcore.viewer.session import Session, Task

PREVIEW_PIXELS = 1.5e6  # that are measured at each change, unless all in view are asked for
LEGEND = "Green arrows show the vectors. Orange is replaced, blue masked and red failed."


def _sizes(windows: Sequence) -> str:
    """Sizes are typed as width x height, as on the command line, and the settings hold (rows, columns)."""
    return ",".join("x".join(map(str, size[::-1])) if isinstance(size, tuple) else str(size) for size in windows)


def _windows(words: str) -> tuple:
    try:
        sizes = [tuple(map(int, size.split("x")[::-1])) for size in words.lower().replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"'{words}' is not a list of window sizes in px. Write it like 64,32,16.") from None
    return tuple(size[0] if len(size) == 1 else size for size in sizes)


def _corners(extent: Extent) -> np.ndarray:
    left, right, bottom, top = extent
    return np.array([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)])


class Vectors:
    def __init__(self, session: Session, canvas: Canvas, changed: Action, start: PivSettings) -> None:
        self._session, self._canvas = session, canvas
        self._start = replace(start, subtract_minimum=False)
        self.field: xr.Dataset | None = None
        self._task, self._engine, self._is_first = Task(session), lru_cache(1)(Engine), True
        self._region: Extent | None = None
        self._flags = Planes(canvas, ["#00000000", *FLAG_COLOURS.values()], -0.5, len(Flag) - 0.5, alpha=0.45)
        self._arrows, self._frame = Arrows(canvas, "#39ff14"), Lines(canvas, "white", line_dash="dashed")
        self._window, self._spot = Lines(canvas, "yellow", line_width=2), Points(canvas, "yellow", size=5)
        controls = Controls(session, "vectors")
        self._windows = controls.text("windows", "Interrogation windows (px)", changed, _sizes(start.windows))
        self._overlap = controls.text("overlap", "Overlap", changed, f"{both_axes(start.overlap)[0]:g}")
        labels = {
            "auto_mask": "Automatic mask of bodies, shadows and reflections",
            "filter": "Filter the noise out of the vectors",
            "blur": "Blur first, for very small particles",
        }
        self._switches = {
            name: controls.tick(name, label, changed, getattr(start, name)) for name, label in labels.items()
        }
        self._fast = controls.tick("fast", "Fast, at a lower resolution", changed, start.preset == "fast")
        self._all = controls.tick("all", "Measure all in view, however large", changed)
        self._counts, self._details = text(name="counts"), text(name="vector")
        self._plane, self._peak = (
            ColumnDataSource({name: [] for name in ("image", "x", "y", "dw", "dh")}),
            ColumnDataSource({"x": [], "y": []}),
        )
        self._plot = figure(
            frame_width=170,
            frame_height=170,
            tools=[],
            toolbar_location=None,
            x_axis_label="u (px)",
            y_axis_label="v (px)",
            visible=False,
        )
        self._plot.x_range.range_padding = self._plot.y_range.range_padding = 0
        self._plot.y_range.flipped = True
        colours = LinearColorMapper(palette="Viridis256", low=-0.2, high=1)
        self._plot.image("image", x="x", y="y", dw="dw", dh="dh", source=self._plane, color_mapper=colours)
        self._plot.scatter(source=self._peak, marker="cross", size=14, color="red")
        self.layout = block(
            row(self._windows, self._overlap),
            *self._switches.values(),
            self._fast,
            self._all,
            self._counts,
            self._details,
            self._plot,
        )

    def settings(self) -> PivSettings:
        switches = {name: bool(switch.value) for name, switch in self._switches.items()}
        preset = self._start.preset  # a campaign's may be "fine"
        if self._fast.value:
            preset = "fast"
        elif preset == "fast":
            preset = "default"
        settings = replace(self._start, windows=_windows(self._windows.value), preset=preset, **switches)
        if (overlap := number_in(self._overlap)) in (None, both_axes(self._start.overlap)[0]):
            return settings
        return replace(settings, overlap=overlap, step=None)

    def options(self) -> dict[str, Any]:
        """Return the options of `pivcore piv` for the settings that differ from its defaults."""
        settings, usual, options = self.settings(), PivSettings(), {}
        for name in (each.name for each in fields(PivSettings)):
            value = getattr(settings, name)
            if value != getattr(usual, name) and not (name == "overlap" and settings.step):
                typed = value if isinstance(value, bool) else _sizes(value if name == "windows" else [value])
                options[name.replace("_", "-")] = typed
        return options

    def set_visible(self, visible: bool) -> None:
        for layer in (self._flags, self._arrows, self._frame, self._window, self._spot):
            layer.renderer.visible = visible

    def forget(self) -> None:
        """Take away what was measured with other frames, masks or settings."""
        self._task.cancel()
        self.field = self._region = None
        self._counts.text = self._details.text = ""
        self._plot.visible = False
        self._arrows.show(None)
        for layer in (self._flags, self._frame, self._window, self._spot):
            layer.show()

    def _wanted_region(self, roi: Region) -> Extent | None:
        """Return the part of `roi` in view, or its middle if that is large; None if it is measured already."""
        rim = max(both_axes(self.settings().windows[-1])) * np.array([-1, 1, -1, 1])  # so that it holds some vectors
        in_view, corner = np.add(self._canvas.extent, 0.5).round() + rim, np.repeat(roi[:2], 2)
        left, right, top, bottom = np.clip(in_view, corner, corner + np.repeat(roi[2:], 2)).tolist()
        if left == right or top == bottom:
            return None
        width, height = right - left, bottom - top
        if width * height > PREVIEW_PIXELS and not self._all.value:
            spare = (1 - np.sqrt(PREVIEW_PIXELS / (width * height))) / 2
            left, right, top, bottom = (
                left + spare * width,
                right - spare * width,
                top + spare * height,
                bottom - spare * height,
            )
        known = self._region
        if known and known[0] <= left + 1 and known[1] >= right - 1 and known[2] <= top + 1 and known[3] >= bottom - 1:
            self._arrows.show(self.field)
            return None
        return left, right, top, bottom

    def measure(self, pair: Pair, roi: Region, background: Background | None, masks: list[np.ndarray]) -> None:
        """Start to measure what is in view, unless that is done or under way."""
        if (region := self._wanted_region(roi)) is None:
            return
        self.forget()
        self._region, settings = region, self.settings()
        self._counts.text = "Measuring …" + " The first time takes up to a minute." * self._is_first

        def work() -> xr.Dataset:
            left, right, top, bottom = np.subtract(region, np.repeat(roi[:2], 2)).tolist()
            cropped = background and replace(background, images=roi.crop(background.images))
            polygons = [mask - roi[:2] for mask in masks]
            a, b = roi.crop((pair.a, pair.b))
            return roi.in_whole_frame(
                piv_region(self._engine(settings), a, b, (left, right, top, bottom), polygons, cropped)
            )

        self._task.start(work, partial(self._show, region == (0, pair.a.shape[1], 0, pair.a.shape[0])))

    def _show(self, whole: bool, measured: Future) -> None:
        self._counts.text, self._is_first = "", False
        self.field = field = measured.result()
        self._flags.show_variable(field.flag)
        self._arrows.show(field)
        self._frame.show([_corners(self._region)] if self._region and not whole else [])
        shares = ", ".join(f"{float((field.flag == flag).mean()):.1%} {flag.name.lower()}" for flag in Flag)
        counts = f"{field.u.size} vectors{'' if whole else ' in the dashed frame'}: {shares}."
        self._counts.text = f"{counts}\n{remarks(read_notes(field), [])}".strip()

    def inspect(self, a: np.ndarray, b: np.ndarray, x: float, y: float, masks: list[np.ndarray]) -> None:
        """Show the vector nearest to a point, and the correlation of its window."""
        if (
            self.field is None
            or not self._region
            or not (self._region[0] <= x <= self._region[1] and self._region[2] <= y <= self._region[3])
        ):
            raise ValueError("No vector was measured there. Click on an arrow.")
        vector = self.field.sel(x=x, y=y, method="nearest")
        x, y, u, v = (float(vector[name]) for name in "xyuv")
        found, windows = bool(np.isfinite(u)), self.settings().windows
        window = windows[-1] if found else windows[0]  # with no vector, look as widely as the first pass did
        plane = correlation_plane(a, b, (x, y), window, around=(u, v) if found else (0, 0), polygons=masks)
        left, top = float(plane.u[0]) - 0.5, float(plane.v[0]) - 0.5
        self._plane.data = {
            "image": [plane.values],
            "x": [left],
            "y": [top],
            "dw": [plane.u.size],
            "dh": [plane.v.size],
        }
        self._peak.data = {"x": [u] * found, "y": [v] * found}
        self._plot.visible = True
        rows, cols = both_axes(window)
        self._window.show([_corners((x - cols / 2, x + cols / 2, y - rows / 2, y + rows / 2))])
        self._spot.show([(x, y)])
        lines = [f"At x = {x:g}, y = {y:g} px: {Flag(int(vector.flag)).name.lower()}."]
        if found:
            parts = (
                f"{name} = {float(vector[name]):.2f} ± {float(vector[f'{name}_uncertainty']):.2f}" for name in "uv"
            )
            lines.append(f"{', '.join(parts)} px.")
        self._details.text = "\n".join([*lines, f"Correlation of its {cols} x {rows} px window:"])
        self._session.say(
            "One bright peak should lie under the red cross. Rival peaks far from it call for larger windows. A strong "
            "gradient smears the peak here, but not in the analysis, which deforms its windows."
        )
