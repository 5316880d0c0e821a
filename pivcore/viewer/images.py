"""The page "Images": from pairs to fields, in six steps."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pivcore import io
from pivcore.jobs.ledger import read_last_batch
from pivcore.velocimetry import PivSettings
from pivcore.viewer.canvas import Canvas
from pivcore.viewer.command import Command, as_words
from pivcore.viewer.controls import STEP_LOOKS, Controls
from pivcore.viewer.frames import Frames
from pivcore.viewer.jobs import Job
from pivcore.viewer.layout import block, page_layout, row, text
from pivcore.viewer.outline import Outline
from pivcore.viewer.photo import Photo
from pivcore.viewer.scale import Scale
from pivcore.viewer.session import NotYetError, Session, Writers
from pivcore.viewer.sketch import Sketch, outline_table, polygon_table
from pivcore.viewer.vectors import LEGEND, Vectors
from pivcore.viewer.workspace import ImageSet

FRAMES, VECTORS, MASK, SCALE, OUTLINE, COMPUTE = STEPS = ("Frames", "Vectors", "Mask", "Scale", "Outline", "Compute")
DIGITS = 2  # of a mask's corners, in px


class ImagesPage:
    def __init__(self, session: Session, sets: dict[str, ImageSet], settings: PivSettings) -> None:
        self._session, self._is_open = session, False
        self._in_campaign = session.workspace.settings is not None
        controls, self._of_mask, self._of_outline, self._of_output = (
            Controls(session, name) for name in ("steps of images", "image mask", "image outline", "computing")
        )
        self._canvas = canvas = Canvas(session, controls, self._moved, self._clicked)
        self._photo, pictures = Photo(canvas), session.workspace.single_pictures(sets.values())
        self.command = Command(session, "images", self._ended)
        self._vectors = Vectors(session, canvas, self._measure_again, settings)
        self._frames = Frames(session, canvas, sets, pictures, self._open, self._redraw)
        self._mask = Sketch(session, self._of_mask, canvas, "#29b6f6", self._measure_again)
        self._outline = Outline(session, self._of_outline, canvas, self._redraw, on_field=False)
        self._scale = Scale(session, canvas, pictures, self._frames.frame, self._redraw)
        self._step = controls.choice("step", STEPS, self._enter_step, value=VECTORS, **STEP_LOOKS)
        self._mask_name = self._of_mask.text("file", "Mask file", self._show_command, "mask.csv")
        self._outline_name = self._of_outline.text("file", "Outline file", None, "outline.csv")
        self._folder_name = self._of_output.text("folder", "Folder for the fields", self._show_command)
        self._summary = text(name="summary")
        self._steps = self._step_panels()
        side = self._step, *self._steps.values(), self.command.progress
        self.layout = page_layout(side, [row(*self._frames.top, canvas.reset), canvas.plot, self.command.layout])
        session.traced_outline, session.piv_options = self._traced_outline, self._options_to_keep
        self._switch()
        self._arrange()

    def _step_panels(self) -> dict[str, Any]:
        mask, outline = self._of_mask.button, self._of_outline.button
        parts = {
            FRAMES: [self._frames.layout],
            VECTORS: [self._vectors.layout],
            MASK: [
                text("Cover what is not flow: bodies, shadows and reflections. You can draw several shapes."),
                self._mask.layout,
                self._mask_name,
                row(mask("Save the mask", self._save_mask, color="primary"), mask("Open it", self._open_mask)),
            ],
            SCALE: [self._scale.layout, self._frames.second],
            OUTLINE: [
                text("Give the body, if you want its force or want it drawn under Results. Otherwise skip this step."),
                self._outline.layout,
                outline("Take the mask's first shape", lambda: self._outline.trace(self._mask.finished()[:1])),
                self._outline_name,
                outline("Save the outline", self._save_outline),
            ],
            COMPUTE: [
                self._summary,
                self._folder_name,
                self._of_output.button("Compute all pairs", self._compute, color="primary"),
            ],
        }
        return {step: block(*parts[step]) for step in STEPS}

    def enter(self) -> None:
        if self._is_open and self._frames.pair:
            return self._advise()
        self._is_open = True
        return self._open()

    # The pair and its picture

    def _switch(self) -> None:
        """Show the choices that belong to the chosen images. Only a campaign's recordings have their own masks."""
        name, images, workspace = self._frames.name, self._frames.images, self._session.workspace
        self._frames.switch()
        self._of_outline.switch(name)
        below = "" if images.words == (workspace.folder,) else f"/{name.replace('/', '_')}"
        self._of_output.switch(name, folder=f"piv_results{below}")
        if self._in_campaign:
            shapes = []
            with suppress(ValueError, OSError):  # a picture, or a fault that the campaign's check names
                shapes = io.read_mask_polygons(workspace.readable(images.mask)) if images.mask else []
            self._of_mask.switch(name, shapes=[shape.tolist() for shape in shapes])

    def _open(self) -> None:
        """An error must not leave other images' picture, numbers or command under these names."""
        self._photo.blank()
        self._vectors.forget()
        self._summary.text = ""
        self.command.show(list)
        self._switch()
        self._arrange()
        try:
            self._frames.open()
        except NotYetError:
            if found := self._frames.any_frame():
                self._photo.show(found[0].name, found[1], self._frames.contrast)
            raise
        self._show_picture()
        self._enter_step()

    def _show_picture(self) -> None:
        other = self._scale.picture() if self._step.value == SCALE else None
        if other or self._frames.pair:
            # A mask and an outline follow the walls, which are part of the background.
            path, image = other or self._frames.frame(less_background=self._step.value in (FRAMES, VECTORS, COMPUTE))
            self._photo.show(path.name, image, self._frames.contrast)

    # The steps

    def _arrange(self) -> None:
        step = self._step.value
        for name, panel in self._steps.items():
            panel.visible = name == step
        self._vectors.set_visible(step in (VECTORS, COMPUTE))
        self._photo.dim(step in (VECTORS, COMPUTE))
        self._scale.set_visible(step == SCALE)
        self._frames.second.visible = self._scale.is_stereo
        self._outline.arrange(step != SCALE)
        for sketch in (self._mask, self._frames.roi):
            sketch.set_visible(step != SCALE)

    def _redraw(self) -> None:
        self._arrange()
        self._show_picture()
        self._outline.draw()
        self._advise()

    def _enter_step(self) -> None:
        self._arrange()
        self._preview()
        self._scale.restore()
        self._redraw()

    def _advise(self) -> None:
        """Say what to do in this step."""
        hints = {
            FRAMES: "To measure only a region of interest, click two opposite corners of it.",
            VECTORS: f"{LEGEND} Scroll to zoom, drag to move, and click a vector to see its correlation.",
            MASK: f"{self._mask.hint} Scroll to zoom, and drag to move.",
            SCALE: self._scale.hint,
            OUTLINE: self._outline.hint,
            COMPUTE: "This saves the mask and the scale, and writes a field for each pair, and their average.",
        }
        self._summary.text = ""
        self._show_command()
        self._session.say(f"{hints[self._step.value]}\n{self._frames.describe()}")
        if self._step.value == COMPUTE:
            lines = self._frames.describe(), f"Masked shapes: {len(self._mask.shapes)}.", self._scale.describe()
            self._summary.text = "\n".join(lines)

    def _clicked(self, x: float, y: float) -> None:
        pair, step = self._frames.pair, self._step.value
        tools: dict[str, Any] = {FRAMES: self._frames.roi, MASK: self._mask, SCALE: self._scale, OUTLINE: self._outline}
        if step == VECTORS and pair:
            self._vectors.inspect(pair.a, pair.b, x, y, self._mask.shapes)
        elif tool := tools.get(step):
            tool.click(x, y)

    def _moved(self) -> None:
        self._photo.send_part()
        self._preview()

    def _measure_again(self) -> None:
        self._vectors.forget()
        self._advise()
        self._preview()

    def _preview(self) -> None:
        frames = self._frames
        if frames.pair and frames.is_ready and self._step.value in (VECTORS, COMPUTE):
            self._vectors.measure(frames.pair, frames.region(), frames.background, self._mask.shapes)

    # Files and commands

    def _mask_path(self) -> Path:
        return self._session.workspace.target(self._mask_name.value, [".csv"])

    def _unsaved_mask(self) -> Writers:
        """Return how to write the mask, unless its file holds it already."""
        shapes = [shape.round(DIGITS) for shape in self._mask.finished()]
        if not shapes:
            return {}
        path = self._mask_path()
        with suppress(ValueError, OSError):
            if [each.round(DIGITS).tolist() for each in io.read_mask_polygons(path)] == [
                each.tolist() for each in shapes
            ]:
                return {}
        return {path: partial(io.write_table, columns=polygon_table(shapes, "px"))}

    def _save_mask(self) -> None:
        if not self._mask.finished():
            raise NotYetError(f"There is no shape to save yet. {self._mask.hint}")
        use = " For the campaign, name it in the column 'mask' of the recordings." * self._in_campaign
        self._session.save(self._unsaved_mask(), self._mask_path(), use)

    def _open_mask(self) -> None:
        path = self._session.workspace.existing(self._mask_name.value)
        shapes = io.read_mask_polygons(path)
        self._mask_name.value = self._session.workspace.name(path.with_suffix(".csv"))
        self._mask.set(shapes)

    def _save_outline(self) -> None:
        if (points := self._outline.points()) is None:
            raise NotYetError(f"There is no outline to save yet. {self._outline.hint}")
        path = self._session.workspace.target(self._outline_name.value, [".csv"])
        in_metres = np.column_stack(self._scale.view(self._frames.known_pairs().shape).to_turbine(*points.T))
        use = " It is in the m of the fields; 'pivcore loads' and 'pivcore plot' take it with --outline."
        self._session.save({path: partial(io.write_table, columns=outline_table(in_metres, "m"))}, path, use)

    def _traced_outline(self, folder: Path) -> np.ndarray | None:
        if folder != self._session.workspace.output / self._folder_name.value.strip():
            return None
        try:
            return self._outline.points()
        except NotYetError as error:
            raise NotYetError(f"On the page Images: {error}") from None

    def _options(self) -> dict[str, Any]:
        options = self._frames.options(stereo=self._scale.is_stereo) | self._vectors.options()
        options |= {"mask": self._mask_path() if self._mask.shapes else None} | self._scale.options()
        options["output"] = self._session.workspace.target(self._folder_name.value)
        return {name: value for name, value in options.items() if value is not None}

    def _options_to_keep(self) -> dict[str, Any] | None:
        """Return options that work as they stand: a mask or a scale that is not saved yet is written as a draft."""
        if not self._is_open:
            return None
        options, unsaved = self._options(), {**self._unsaved_mask(), **self._scale.unsaved()}
        for name in ("mask", "calibration"):
            if (path := options.get(name)) in unsaved:
                options[name] = self._session.workspace.draft(f"{name}{path.suffix}")
                unsaved[path](options[name])
        return options

    def _piv_command(self) -> list[object]:
        options = self._options()
        return ["piv", *options.pop("images"), *as_words(options)]

    def _show_command(self) -> None:
        self.command.show(lambda: (self._step.value == SCALE and self._scale.command()) or self._piv_command())

    def _compute(self) -> None:
        self._scale.describe()
        words, writers = self._piv_command(), {**self._unsaved_mask(), **self._scale.unsaved()}
        folder = self._session.workspace.target(self._folder_name.value)

        def write() -> None:
            for path, writer in writers.items():
                writer(path)

        # A batch that was stopped goes on. It never replaces files of others.
        last = read_last_batch(folder)
        finished = [folder] if last.finished and (last.fields or last.mean) else []
        self._session.before_replacing([*writers, *finished], lambda: self.command.run(words, folder, write))

    def _ended(self, job: Job) -> None:
        if job.succeeded:
            self._session.open_results(job.result)
