"""The step "Scale": from two points, from a target, or as a number."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
import panel as pn

from pivcore import io
from pivcore.campaign import read_calibration, write_calibration
from pivcore.sources.vectors import camera_view, planar_calibration
from pivcore.stitching import View
from pivcore.velocimetry.calibration import Calibration, calibrate, calibrate_from_points
from pivcore.viewer.canvas import Canvas, Lines, Points
from pivcore.viewer.controls import WIDE, Session, block, offer, text

POINTS, TARGET, NUMBER, FILE = "Two points", "Target", "Number", "File"
THE_PAIR = "(the pair's frame)"
HINTS = {
    POINTS: "Click two points that are far apart, and type their true distance.",
    TARGET: "Choose the picture of a dot plate, a chequer board or millimetre paper, and type its pitch.",
    NUMBER: "Type the pixels per mm.",
    FILE: "Type the name of a file that 'pivcore calibrate' or this page saved.",
}


class Scale:
    """The scale as the user has set it. `shown` gives the file and the picture that are on the canvas."""

    def __init__(
        self,
        session: Session,
        canvas: Canvas,
        shown: Callable[[], tuple[Path, np.ndarray]],
        changed: Callable[[], None],
    ) -> None:
        self._session, self._shown, self._changed = session, shown, changed
        self._calibration: Calibration | None = None
        self._points: list[tuple[float, float]] = []
        self._pictures: dict[str, Path] = {}
        self._made_by: list[object] = []
        self._read = lru_cache(1)(io.read_frame)
        self._line, self._dots = (
            Lines(canvas, "yellow", line_width=1.5),
            Points(canvas, "yellow", marker="circle_cross", size=11, fill_alpha=0.5),
        )
        widgets = pn.widgets
        self._method = widgets.RadioButtonGroup(options=list(HINTS), **WIDE)
        self._picture = widgets.Select(label="Picture", options=[THE_PAIR], **WIDE)
        self._numbers = {
            POINTS: widgets.FloatInput(label="Distance (mm)", value=None, **WIDE),
            TARGET: widgets.FloatInput(label="Pitch (mm)", value=None, **WIDE),
            NUMBER: widgets.FloatInput(label="Pixels per mm", value=None, **WIDE),
        }
        self._delay = widgets.TextInput(label="Time between the two frames (s)", placeholder="like 80e-6", **WIDE)
        self._name = widgets.TextInput(label="Scale file", value="calibration.json", **WIDE)
        self._save = session.button("Save the scale", self._ask_to_save, color="primary")
        self._result = text(name="scale", font_weight="bold")
        session.watch(self._restart, self._method, self._picture)
        session.watch(self._update, *self._numbers.values(), self._name)
        session.watch(changed, self._delay)
        self.layout = block(
            self._method,
            self._picture,
            *self._numbers.values(),
            self._result,
            self._delay,
            self._name,
            self._save,
        )
        self._arrange()

    @property
    def hint(self) -> str:
        return HINTS[self._method.value]

    def offer_pictures(self, pictures: dict[str, Path]) -> None:
        self._pictures = pictures
        offer(self._picture, [THE_PAIR, *pictures])

    def picture(self) -> np.ndarray | None:
        """Return the picture that is chosen in place of the pair's frame."""
        path = self._pictures.get(self._picture.value)
        return None if path is None else self._read(self._session.workspace.readable(path), 0)

    def set_visible(self, visible: bool) -> None:
        self._line.renderer.visible = self._dots.renderer.visible = visible

    def click(self, x: float, y: float) -> None:
        if self._method.value == POINTS:
            self._points = [*self._points[: len(self._points) % 2], (round(x, 2), round(y, 2))]
            self._update()

    def _arrange(self) -> None:
        method = self._method.value
        for name, number in self._numbers.items():
            number.visible = name == method
        self._picture.visible = self._save.visible = method in (POINTS, TARGET)
        self._name.visible = method != NUMBER

    def _restart(self) -> None:
        self._points = []
        self._arrange()
        self._update()

    def _update(self) -> None:
        method = self._method.value
        number = self._numbers[method].value if method in self._numbers else None
        self._calibration, self._made_by, self._result.text = None, [], ""
        self._dots.show(self._points)
        self._line.show([np.array(self._points)] if len(self._points) == 2 else [])
        self._session.say(self.hint)
        try:
            if method == FILE:
                self._calibration = planar_calibration(self._path())
            elif method == TARGET and number is not None:
                self._find_target(number)
            elif method == POINTS and number is not None and len(self._points) == 2:
                self._from_points(number)
        finally:
            if self._calibration:
                self._result.text = f"{self._calibration.pixels_per_mm:.4g} pixels per mm{self._result.text}"
            self._changed()

    def _source(self) -> tuple[Path, np.ndarray]:
        picture = self.picture()
        return self._shown() if picture is None else (self._pictures[self._picture.value], picture)

    def _from_points(self, distance: float) -> None:
        path, picture = self._source()
        self._calibration = calibrate_from_points(picture.shape, *self._points, distance_mm=distance)
        points = ",".join(f"{number:g}" for point in self._points for number in point)
        self._made_by = ["calibrate", path, "--points", points, "--distance", f"{distance:g}"]

    def _find_target(self, pitch: float) -> None:
        path, picture = self._source()
        self._calibration = found = calibrate(picture, pitch_mm=pitch)
        self._dots.show([mark[:2] for mark in found.marks])
        self._result.text = (
            f", from {len(found.marks)} marks. They are turned by {found.rotation:.1f}°, and the fit misses them by "
            f"{found.residual:.2f} px."
        )
        self._made_by = ["calibrate", path, "--pitch", f"{pitch:g}"]

    def _path(self) -> Path:
        return self._session.workspace.target(self._name.value, [".json"])

    def command(self) -> list[object]:
        """Return the command that makes the same calibration; it is empty if there is none to make."""
        return [*self._made_by, "-o", self._path()] if self._made_by else []

    def _pulse_delay(self) -> float | None:
        try:
            return float(self._delay.value.replace(",", ".")) if self._delay.value.strip() else None
        except ValueError:
            raise ValueError(f"'{self._delay.value}' is no time. Give it in s, like 0.02 or 80e-6.") from None

    def _pixels_per_mm(self) -> float | None:
        return self._numbers[NUMBER].value if self._method.value == NUMBER else None

    def options(self) -> list[object]:
        """Return the options of `pivcore piv` for as much of the scale as is set."""
        number, delay = self._pixels_per_mm(), self._pulse_delay()
        words: list[object] = ["--calibration", self._path()] if self._calibration else []
        words += [] if number is None else ["--pixels-per-mm", f"{number:.10g}"]
        return words + ([] if delay is None else ["--pulse-delay", f"{delay:.10g}"])

    def describe(self) -> str:
        """Say in which units the fields will be; refuse a scale that is only half given."""
        number = self._calibration.pixels_per_mm if self._calibration else self._pixels_per_mm()
        delay = self._pulse_delay()
        if (number is None) != (delay is None):
            lacking = "the scale" if number is None else "the time between the two frames"
            raise ValueError(f"For m and m/s, {lacking} is still missing. Give it under Scale.")
        return (
            "No scale, so the fields are in px."
            if number is None
            else f"{number:.4g} pixels per mm, and {delay:g} s between the frames."
        )

    def view(self, shape: tuple[int, ...]) -> View:
        """Return the mapping between px and the m of the results."""
        if not self._calibration and self._pixels_per_mm() is None:
            raise ValueError("An outline is saved in m, so it needs the scale. Set that first.")
        return camera_view(
            pixels_per_mm=self._pixels_per_mm(), calibration=self._calibration, pulse_delay=1.0, image_shape=shape
        )

    def unsaved(self) -> dict[Path, Callable[[], None]]:
        """Return how to write the calibration, unless its file holds it already."""
        path, calibration = self._path(), self._calibration
        with suppress(ValueError, OSError):
            if read_calibration(path) == calibration:
                return {}
        return {path: lambda: write_calibration(calibration, path)} if calibration else {}

    def _ask_to_save(self) -> None:
        if not self._calibration:
            raise ValueError(f"There is no scale to save yet. {self.hint}")
        self._session.save(self.unsaved(), self._path())
