"""The page "Images": from pairs to fields, in five steps."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import panel as pn

from pivcore import io
from pivcore.report.colours import usual_range
from pivcore.report.drawing import binned
from pivcore.sources.pairing import PAIRINGS, Selection
from pivcore.sources.pairs import Pair, Pairs, open_pairs
from pivcore.velocimetry import PivSettings
from pivcore.viewer.canvas import Canvas, Planes, grey_levels
from pivcore.viewer.controls import WIDE, Command, Session, block, offer, row, side_column, text
from pivcore.viewer.scale import Scale
from pivcore.viewer.sketch import Sketch
from pivcore.viewer.vectors import LEGEND, Vectors
from pivcore.viewer.workspace import ImageSet, as_text

VECTORS, MASK, SCALE, OUTLINE, COMPUTE = STEPS = ("Vectors", "Mask", "Scale", "Outline", "Compute")
SCREEN_PIXELS = 1400  # along the longer side of the part of an image that is sent
COARSE_PIXELS = 500  # ... and of the whole image, which shows while the view is dragged
DIGITS = 2  # of a mask's corners, in px
PAIRING_BOX, CAMERA_BOX = '"Pair the frames"', 'the box "Camera":'
_PAIRING_WORDS = {
    "auto": "by their names",
    "ab": "ab: 1a-1b, 2a-2b",
    "consecutive": "consecutive: 1-2, 3-4",
    "sliding": "sliding: 1-2, 2-3",
    "pages": "pages: two in each file",
    "stacked": "stacked: one above the other",
}


class ImagesPage:
    def __init__(self, session: Session, sets: dict[str, ImageSet], settings: PivSettings) -> None:
        self._session, self._sets = session, sets
        self._pairs: Pairs | None = None
        self._pair: Pair | None = None
        self._image: np.ndarray | None = None
        self._canvas = canvas = Canvas(session, self._moved, self._clicked)
        self._whole, self._part = Planes.grey(canvas), Planes.grey(canvas)
        self._command = Command(session)
        self._vectors = Vectors(session, canvas, self._measure_again, settings)
        self._mask = Sketch(session, canvas, "#29b6f6", self._measure_again)
        self._outline = Sketch(session, canvas, "#ff4fd8", self._advise, single=True)
        self._scale = Scale(session, canvas, self._frame, self._scale_changed)
        widgets = pn.widgets
        self._set = widgets.Select(label="Images", options=list(sets), **WIDE)
        pairings = {_PAIRING_WORDS.get(name, name): name for name in PAIRINGS}
        self._pairing = widgets.Select(label="Pair the frames", options=pairings, **WIDE)
        self._camera = widgets.TextInput(label="Camera", width=70, margin=WIDE["margin"], visible=False)
        self._number = widgets.IntInput(label="Pair", value=1, start=1, end=1, width=110, margin=WIDE["margin"])
        self._which = widgets.RadioButtonGroup(options=["First", "Second"], align="end", margin=WIDE["margin"])
        self._step = widgets.RadioButtonGroup(options=list(STEPS), color="primary", variant="outline", **WIDE)
        self._mask_name = widgets.TextInput(label="Mask file", value="mask.csv", **WIDE)
        self._outline_name = widgets.TextInput(label="Outline file", value="outline.csv", **WIDE)
        self._folder_name = widgets.TextInput(label="Folder for the fields", value="piv_results", **WIDE)
        self._summary = text(name="summary")
        session.watch(self._open_set, self._set)
        session.watch(self._open_pairs, self._pairing, self._camera)
        session.watch(self._open_pair, self._number)
        session.watch(self._show_picture, self._which)
        session.watch(self._enter_step, self._step)
        session.watch(self._show_command, self._mask_name, self._folder_name)
        self._steps = self._step_panels()
        top = row(self._set, self._pairing, self._camera, self._number, self._which, canvas.reset)
        main = pn.Column(top, canvas.plot, self._command.layout, sizing_mode="stretch_both")
        self.layout = pn.Row(side_column(self._step, *self._steps.values()), main, sizing_mode="stretch_both")
        self._is_open = False
        self._dim()

    def _step_panels(self) -> dict[str, pn.Column]:
        button = self._session.button
        parts = {
            VECTORS: [self._vectors.layout],
            MASK: [
                text("Cover what is not flow: bodies, shadows and reflections. You can draw several shapes."),
                self._mask.layout,
                self._mask_name,
                row(button("Save the mask", self._save_mask, color="primary"), button("Open it", self._open_mask)),
            ],
            SCALE: [self._scale.layout],
            OUTLINE: [
                text("Trace the body, if you want its forces or want it drawn in figures. Otherwise skip this step."),
                self._outline.layout,
                button("Take the mask's first shape", lambda: self._outline.set(self._mask.finished()[:1])),
                self._outline_name,
                button("Save the outline", self._save_outline, color="primary"),
            ],
            COMPUTE: [
                self._summary,
                self._folder_name,
                button("Compute all pairs", self._compute, color="primary"),
                self._command.progress,
            ],
        }
        return {step: block(*parts[step], visible=step == VECTORS) for step in STEPS}

    def enter(self) -> None:
        if self._is_open:
            return self._advise()
        self._is_open, workspace = True, self._session.workspace
        self._scale.offer_pictures(workspace.single_pictures(self._sets.values()))
        offer(
            self._set,
            list(self._sets),
            next((name for name, each in self._sets.items() if workspace.start in each.files), None),
        )
        return self._open_set()

    # The pair and its picture

    def _open_set(self) -> None:
        images = self._sets[self._set.value]
        self._pairing.value = images.pairing
        self._camera.param.update(value="", visible=False)
        self._open_pairs()
        if self._session.workspace.settings:  # each recording has a mask of its own
            self._mask.set([])
            if images.mask and images.mask.suffix.lower() == ".csv":
                self._mask.set(io.read_mask_polygons(self._session.workspace.readable(images.mask)))

    def _open_pairs(self) -> None:
        self._pairs = self._pair = self._image = None
        for layer in (self._whole, self._part):
            layer.show()
        self._vectors.forget()
        files = [self._session.workspace.readable(file) for file in self._sets[self._set.value].files]
        try:
            selection = Selection(channel=self._camera.value.strip() or None)
            self._pairs = open_pairs(files, self._pairing.value, PAIRING_BOX, (), selection, channel_option=CAMERA_BOX)
        except ValueError as error:
            self._camera.visible |= CAMERA_BOX in str(error)
            with suppress(ValueError, OSError):
                self._show(io.read_frame(files[len(files) // 2], 0))
            return self._session.say(str(error), "ask")
        self._number.param.update(label=f"Pair, of {len(self._pairs)}", end=len(self._pairs), value=1)
        return self._open_pair()

    def _open_pair(self) -> None:
        self._pair = self._image = None
        self._vectors.forget()
        for layer in (self._whole, self._part):
            layer.show()
        (self._pair,) = self._known_pairs().load(self._index())
        self._show_picture()
        self._measure_again()

    def _index(self) -> int:
        return int(np.clip(self._number.value or 1, 1, len(self._known_pairs()))) - 1

    def _known_pairs(self) -> Pairs:
        if self._pairs is None:
            raise ValueError('The frames are not paired yet. Choose how under "Pair the frames".')
        return self._pairs

    def _frame(self) -> tuple[Path, np.ndarray]:
        """The file and the pixels of the frame that is chosen."""
        source, second = self._known_pairs().sources[self._index()], self._which.value == "Second"
        if self._pair is None:
            raise ValueError(f"{source.name} cannot be read. Choose another pair.")
        return source.frames[second].path, self._pair.b if second else self._pair.a

    def _show_picture(self) -> None:
        other = self._scale.picture() if self._step.value == SCALE else None
        if other is not None or self._pair:
            self._show(self._frame()[1] if other is None else other)
            self._canvas.plot.title.text = as_text(self._frame()[0].name).replace("$$", "$ $") if other is None else " "

    def _show(self, image: np.ndarray) -> None:
        if image is self._image:
            return
        self._image, skip = image, max(1, max(image.shape) // COARSE_PIXELS)
        self._limits = usual_range(image[::skip, ::skip])
        rows, cols = image.shape
        self._canvas.frame((-0.5, cols - 0.5, -0.5, rows - 0.5), "px", y_down=True)
        self._send(self._whole, slice(0, rows), slice(0, cols), COARSE_PIXELS)
        self._send_part()

    def _send_part(self) -> None:
        assert self._image is not None
        left, right, top, bottom = np.clip(
            np.add(self._canvas.extent, (0, 2, 0, 2)), 0, np.repeat(self._image.shape[::-1], 2)
        ).astype(int)
        if right > left and bottom > top:
            self._send(self._part, slice(top, bottom), slice(left, right), SCREEN_PIXELS)

    def _send(self, layer: Planes, rows: slice, cols: slice, most: int) -> None:
        assert self._image is not None
        small, side = binned(self._image[rows, cols], most)
        left, top = cols.start - 0.5, rows.start - 0.5
        layer.show(
            (grey_levels(small, self._limits), (left, left + side * small.shape[1], top, top + side * small.shape[0]))
        )

    # The steps

    def _enter_step(self) -> None:
        for step, panel in self._steps.items():
            panel.visible = step == self._step.value
        self._vectors.set_visible(self._step.value in (VECTORS, COMPUTE))
        self._dim()
        self._scale.set_visible(self._step.value == SCALE)
        for sketch in (self._mask, self._outline):
            sketch.set_visible(self._step.value != SCALE)
        self._show_picture()
        self._advise()
        self._preview()

    def _dim(self) -> None:
        for layer in (self._whole, self._part):
            layer.dim(self._step.value in (VECTORS, COMPUTE))

    def _advise(self) -> None:
        """Say what to do in this step."""
        self._known_pairs()
        hints = {
            VECTORS: f"{LEGEND} Scroll to zoom, drag to move, and click a vector to see its correlation.",
            MASK: f"{self._mask.hint} Scroll to zoom, and drag to move.",
            SCALE: self._scale.hint,
            OUTLINE: self._outline.hint,
            COMPUTE: "This saves the mask and the scale, and writes a field for each pair, and their average.",
        }
        self._session.say(hints[self._step.value])
        self._show_command()
        if self._step.value == COMPUTE:
            self._summary.text = ""
            lines = (
                f"Pairs: {len(self._known_pairs())}.",
                f"Masked shapes: {len(self._mask.shapes)}.",
                self._scale.describe(),
            )
            self._summary.text = "\n".join(lines)

    def _clicked(self, x: float, y: float) -> None:
        if self._step.value == VECTORS and self._pair:
            self._vectors.inspect(self._pair.a, self._pair.b, x, y, self._mask.shapes)
        elif self._step.value == SCALE:
            self._scale.click(x, y)
        elif sketch := {MASK: self._mask, OUTLINE: self._outline}.get(self._step.value):
            sketch.click(x, y)

    def _moved(self) -> None:
        if self._image is not None:
            self._send_part()
            self._preview()

    def _measure_again(self) -> None:
        self._vectors.forget()
        self._advise()
        self._preview()

    def _preview(self) -> None:
        if self._pair and self._step.value in (VECTORS, COMPUTE) and self._vectors.wanted_region(self._pair.a.shape):
            self._vectors.announce()
            self._session.later(self._measure)

    def _measure(self) -> None:
        if self._pair and (region := self._vectors.wanted_region(self._pair.a.shape)):
            self._vectors.measure(self._pair.a, self._pair.b, region, self._mask.shapes)

    def _scale_changed(self) -> None:
        self._show_picture()
        self._show_command()

    # Files and commands

    def _mask_path(self) -> Path:
        return self._session.workspace.target(self._mask_name.value, [".csv"])

    def _unsaved_mask(self) -> dict[Path, Callable[[], None]]:
        """Return how to write the mask, unless its file holds it already."""
        path, shapes = self._mask_path(), [shape.round(DIGITS) for shape in self._mask.finished()]
        with suppress(ValueError, OSError):
            if [each.tolist() for each in io.read_mask_polygons(path)] == [each.tolist() for each in shapes]:
                return {}
        if not shapes:
            return {}
        x, y = np.concatenate(shapes).T
        numbers = np.repeat(np.arange(len(shapes)) + 1, [len(shape) for shape in shapes])
        return {path: lambda: io.write_table(path, {"polygon": numbers, "x [px]": x, "y [px]": y})}

    def _save_mask(self) -> None:
        if not self._mask.finished():
            raise ValueError(f"There is no shape to save yet. {self._mask.hint}")
        use = " For the campaign, name it in the column 'mask' of the recordings." * bool(
            self._session.workspace.settings
        )
        self._session.save(self._unsaved_mask(), self._mask_path(), use)

    def _open_mask(self) -> None:
        self._mask.set(
            io.read_mask_polygons(self._session.workspace.target(self._mask_name.value, [".csv", ".mat", ".txt"]))
        )

    def _save_outline(self) -> None:
        if not self._outline.finished():
            raise ValueError(f"There is no outline to save yet. {self._outline.hint}")
        path = self._session.workspace.target(self._outline_name.value, [".csv"])
        x, y = self._scale.view(self._known_pairs().shape).to_turbine(*self._outline.shapes[0].T)
        use = " It is in the m of the fields; 'pivcore loads' and 'pivcore plot' take it with --outline."
        self._session.save({path: lambda: io.write_table(path, {"x [m]": x, "y [m]": y})}, path, use)

    def _piv_command(self) -> list[object]:
        words: list[object] = ["piv", *self._sets[self._set.value].words]
        words += [] if self._pairing.value == "auto" else ["--pairing", self._pairing.value]
        words += ["--channel", self._camera.value.strip()] if self._camera.value.strip() else []
        words += [*self._vectors.options(), *(["--mask", self._mask_path()] if self._mask.shapes else [])]
        return [*words, *self._scale.options(), "-o", self._session.workspace.target(self._folder_name.value)]

    def _show_command(self) -> None:
        self._command.show((self._step.value == SCALE and self._scale.command()) or self._piv_command())

    def _compute(self) -> None:
        self._known_pairs()
        self._scale.describe()
        words, writers = self._piv_command(), self._unsaved_mask() | self._scale.unsaved()
        folder = self._session.workspace.target(self._folder_name.value)

        def compute() -> None:
            for write in writers.values():
                write()
            self._command.run(words, lambda: self._session.open_results(folder))

        self._session.before_replacing([*writers, folder], compute)
