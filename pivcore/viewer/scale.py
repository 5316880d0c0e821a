"""The step "Scale": from two points, from a target, or as a number."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pivcore import io
from pivcore.campaign import read_calibration, write_calibration
from pivcore.sources.vectors import camera_view
from pivcore.stereo import StereoCalibration
from pivcore.stitching import View
from pivcore.velocimetry.calibration import Calibration, calibrate, calibrate_from_points
from pivcore.viewer.canvas import Canvas, Lines, Points
from pivcore.viewer.command import with_commas
from pivcore.viewer.controls import Action, Controls, number_in
from pivcore.viewer.layout import block, remarks, text
from pivcore.viewer.session import NotYetError, Session, Task, Writers
from pivcore.viewer.sketch import as_points

POINTS, TARGET, NUMBER, FILE = "Two points", "Target", "Number", "File or stereo"
THE_PAIR = "(the pair's frame)"
HINTS = {
    POINTS: "Click two points that are far apart, and type their true distance.",
    TARGET: "Choose the picture of a dot plate, a chequer board or millimetre paper, and type its pitch.",
    NUMBER: "Type the pixels per mm.",
    FILE: "Type the name of a file that 'pivcore calibrate' or this page saved, for one camera or for stereo.",
}


class Scale:
    """The scale as the user has set it. `shown` gives the file and the picture of the pair's frame."""

    def __init__(
        self,
        session: Session,
        canvas: Canvas,
        pictures: dict[str, Path],
        shown: Callable[[], tuple[Path, np.ndarray]],
        changed: Action,
    ) -> None:
        self._session, self._pictures, self._shown, self._changed = session, pictures, shown, changed
        self._calibration: Calibration | StereoCalibration | None = None
        self._points: list[list[float]] = []
        self._made_by: list[object] = []
        self._read, self._finding, self._is_restored = lru_cache(1)(io.read_frame), Task(session), False
        self._line = Lines(canvas, "yellow", line_width=1.5)
        self._dots = Points(canvas, "yellow", marker="circle_cross", size=11, fill_alpha=0.5)
        controls = Controls(session, "scale")
        self._method = controls.choice("method", list(HINTS), self._restart)
        self._picture = controls.select("picture", "Picture", [THE_PAIR, *pictures], self._restart)
        self._numbers = {
            POINTS: controls.text("distance", "Distance (mm)", self._update),
            TARGET: controls.text("pitch", "Pitch (mm)", self._update),
            NUMBER: controls.text("pixels_per_mm", "Pixels per mm", self._update),
        }
        keep = "Keep the image's axes: the target was not aligned with the flow"
        self._keep_axes = controls.tick("keep_image_axes", keep, self._update)
        self._delay = controls.text("pulse_delay", "Pulse delay Δt (s)", changed, placeholder="like 80e-6")
        self._name = controls.text("file", "Scale file", self._update, "calibration.json")
        self._save = controls.button("Save the scale", self._ask_to_save, color="primary")
        controls.keep("points", lambda: list(self._points), self._put_points)
        self._result, self._remarks = text(name="scale", font_weight="bold"), text(name="scale-remarks")
        self.layout = block(
            self._method,
            self._picture,
            *self._numbers.values(),
            self._keep_axes,
            self._result,
            self._remarks,
            self._delay,
            self._name,
            self._save,
        )
        self._arrange()

    @property
    def hint(self) -> str:
        if self.is_stereo:
            return "The camera that is shown counts as the calibration's first. The preview has its vectors alone."
        return HINTS[self._method.value]

    @property
    def is_stereo(self) -> bool:
        return isinstance(self._calibration, StereoCalibration)

    def picture(self) -> tuple[Path, np.ndarray] | None:
        """Return the picture that is chosen in place of the pair's frame."""
        path = self._pictures.get(self._picture.value) if self._picture.visible else None
        return None if path is None else (path, self._read(self._session.workspace.readable(path), 0))

    def set_visible(self, visible: bool) -> None:
        self._line.renderer.visible = self._dots.renderer.visible = visible

    def click(self, x: float, y: float) -> None:
        if self._method.value == POINTS:
            self._put_points([*self._points[: len(self._points) % 2], [x, y]])
            self._update()

    def restore(self) -> None:
        """Make the calibration from the settings that were kept, or try again one that failed."""
        if not self._is_restored:
            self._update()

    def _put_points(self, points: list) -> None:
        self._points = as_points(points)[:2].tolist()

    def _arrange(self) -> None:
        method = self._method.value
        for name, number in self._numbers.items():
            number.visible = name == method
        self._picture.visible = self._save.visible = method in (POINTS, TARGET)
        self._name.visible, self._keep_axes.visible = method != NUMBER, method == TARGET

    def _restart(self) -> None:
        self._points = []
        self._arrange()
        self._update()

    def _update(self) -> None:
        try:
            self._calibrate()
        finally:
            with suppress(NotYetError):  # which the calibration's own error or progress says better
                self._changed()

    def _calibrate(self) -> None:
        self._finding.cancel()
        self._calibration, self._made_by, self._is_restored = None, [], False
        self._result.text = self._remarks.text = ""
        self._dots.show(self._points)
        self._line.show([np.array(self._points)] if len(self._points) == 2 else [])
        method = self._method.value
        number = number_in(self._numbers[method]) if method in self._numbers else None
        if method == FILE:
            self._take(read_calibration(self._path()))
        elif method == TARGET and number is not None:
            (path, picture), keep = self.picture() or self._shown(), bool(self._keep_axes.value)
            self._made_by = ["calibrate", path, "--pitch", f"{number:g}", *["--keep-image-axes"] * keep]
            self._result.text = "Looking for the target …"
            self._finding.start(partial(calibrate, picture, pitch_mm=number, keep_image_axes=keep), self._found)
        elif method == POINTS and number is not None and len(self._points) == 2:
            path, picture = self.picture() or self._shown()
            self._take(calibrate_from_points(picture.shape, *self._points, distance_mm=number))
            points = with_commas([number for point in self._points for number in point])
            self._made_by = ["calibrate", path, "--points", points, "--distance", f"{number:g}"]
        self._is_restored = True

    def _found(self, target: Future) -> None:
        self._result.text = ""
        self._take(found := target.result(), self._finding.warnings)
        self._dots.show([mark[:2] for mark in found.marks])
        self._result.text += f", from {len(found.marks)} marks, which the fit misses by {found.residual:.2f} px."
        self._changed()

    def _take(self, calibration: Calibration | StereoCalibration, warnings: Sequence[str] = ()) -> None:
        self._calibration = calibration
        self._result.text = f"{calibration.pixels_per_mm:.4g} pixels per mm" + ", in stereo" * self.is_stereo
        self._remarks.text = remarks(warnings, calibration.assumed)

    def _path(self) -> Path:
        workspace, name = self._session.workspace, self._name.value
        return workspace.existing(name) if self._method.value == FILE else workspace.target(name, [".json"])

    def command(self) -> list[object]:
        """Return the command that makes the same calibration; it is empty if there is none to make."""
        number_in(self._delay)  # which is in no such command, but must not stay wrong unnoticed
        return [*self._made_by, "-o", self._path()] if self._made_by else []

    def _pixels_per_mm(self) -> float | None:
        return number_in(self._numbers[NUMBER]) if self._method.value == NUMBER else None

    def options(self) -> dict[str, Any]:
        """Return the options of `pivcore piv` for as much of the scale as is set."""
        if self._finding.is_running:
            raise NotYetError("Looking for the target …")
        path = self._path() if self._calibration else None
        return {"calibration": path, "pixels-per-mm": self._pixels_per_mm(), "pulse-delay": number_in(self._delay)}

    def describe(self) -> str:
        """Say in which units the fields will be; refuse a scale that is only half given."""
        number = self._calibration.pixels_per_mm if self._calibration else self._pixels_per_mm()
        delay = number_in(self._delay)
        if (number is None) != (delay is None):
            lacking = "the scale" if number is None else "the pulse delay"
            raise NotYetError(f"For m and m/s, {lacking} is still missing. Give it under Scale.")
        if number is None:
            return "No scale, so the fields are in px."
        return f"{self._result.text or f'{number:.4g} pixels per mm'}\nPulse delay: {delay:g} s.\n{self._remarks.text}"

    def view(self, shape: tuple[int, ...]) -> View:
        """Return the mapping between px and the m of the results."""
        if isinstance(self._calibration, StereoCalibration):
            raise ValueError("In stereo, draw the outline on the fields, under Results.")
        if not self._calibration and self._pixels_per_mm() is None:
            raise NotYetError("An outline is saved in m, so it needs the scale. Set that first.")
        return camera_view(
            pixels_per_mm=self._pixels_per_mm(), calibration=self._calibration, pulse_delay=1.0, image_shape=shape
        )

    def unsaved(self) -> Writers:
        """Return how to write the calibration, unless its file holds it already."""
        if self._calibration is None or self._method.value == FILE:
            return {}
        with suppress(ValueError, OSError):
            if read_calibration(self._path()) == self._calibration:
                return {}
        return {self._path(): partial(write_calibration, self._calibration)}

    def _ask_to_save(self) -> None:
        if not self._calibration:
            raise NotYetError(f"There is no scale to save yet. {self.hint}")
        self._session.save(self.unsaved(), self._path())
