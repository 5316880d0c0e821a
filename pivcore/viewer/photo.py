"""A camera's picture on a canvas, of which only as much is sent as the screen can show."""

import numpy as np

from pivcore.report.colours import usual_range
from pivcore.report.drawing import binned
from pivcore.viewer.canvas import Canvas, Planes, grey_levels
from pivcore.viewer.workspace import as_text

SCREEN_PIXELS = 1400  # along the longer side of the part of an image that is sent
COARSE_PIXELS = 500  # ... and of the whole image, which shows while the view is dragged


class Photo:
    def __init__(self, canvas: Canvas) -> None:
        self._canvas, self._whole, self._part = canvas, Planes.grey(canvas), Planes.grey(canvas)
        self._image: np.ndarray | None = None
        self._contrast = 1.0

    def blank(self) -> None:
        self._image, self._canvas.plot.title.text = None, " "
        self._whole.show()
        self._part.show()

    def dim(self, dimmed: bool) -> None:
        self._whole.dim(dimmed)
        self._part.dim(dimmed)

    def show(self, name: str, image: np.ndarray, contrast: float) -> None:
        """A `contrast` of 2 makes white what would be half as bright."""
        self._canvas.plot.title.text = as_text(name).replace("$$", "$ $")
        if image is self._image and contrast == self._contrast:
            return
        self._image, self._contrast, skip = image, contrast, max(1, max(image.shape) // COARSE_PIXELS)
        black, white = usual_range(image[::skip, ::skip])
        self._limits = black, black + (white - black) / contrast
        rows, cols = image.shape
        self._canvas.frame((-0.5, cols - 0.5, -0.5, rows - 0.5), "px", y_down=True)
        self._send(self._whole, image, slice(0, rows), slice(0, cols), COARSE_PIXELS)
        self.send_part()

    def send_part(self) -> None:
        """Send the part that is in view."""
        if self._image is not None:
            sizes = np.repeat(self._image.shape[::-1], 2)
            left, right, top, bottom = np.clip(np.add(self._canvas.extent, (0, 2, 0, 2)), 0, sizes).astype(int)
            if right > left and bottom > top:
                self._send(self._part, self._image, slice(top, bottom), slice(left, right), SCREEN_PIXELS)

    def _send(self, layer: Planes, image: np.ndarray, rows: slice, cols: slice, most: int) -> None:
        small, side = binned(image[rows, cols], most)
        left, top = cols.start - 0.5, rows.start - 0.5
        extent = left, left + side * small.shape[1], top, top + side * small.shape[0]
        layer.show((grey_levels(small, self._limits), extent))
