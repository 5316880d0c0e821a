"""The page "Results": any quantity of any vector file, probes, figures, and the force on a body."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pivcore import io
from pivcore.analysis.grid import units_of
from pivcore.fields.gaps import without_vectors
from pivcore.fields.polygons import inside
from pivcore.jobs.folder import make_key
from pivcore.notes import read_assumptions, read_notes
from pivcore.report.drawing import extent_of
from pivcore.report.movie import MOVIE_SUFFIXES
from pivcore.report.saving import FIGURE_SUFFIXES
from pivcore.sources.results import Result
from pivcore.viewer.canvas import Canvas
from pivcore.viewer.command import Command, as_words, with_commas
from pivcore.viewer.controls import STEP_LOOKS, Controls, number_in
from pivcore.viewer.fields import FORCES, Fields
from pivcore.viewer.force import LEGEND, Force
from pivcore.viewer.jobs import Job
from pivcore.viewer.layout import block, page_layout, remarks, row, text
from pivcore.viewer.maps import Map
from pivcore.viewer.outline import AUTOMATIC, FILE, Outline
from pivcore.viewer.probes import Probes
from pivcore.viewer.session import NotYetError, Session
from pivcore.viewer.sketch import Sketch, outline_table, polygon_table

MAP, PROBE, UNITS, MASK, OUTLINE, FORCE = STEPS = ("Map", "Probe", "Units", "Mask", "Outline", "Force")
Tables = dict[Path, dict[str, np.ndarray]]  # the columns of each file that a command needs


class ResultsPage:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._asked = ""  # the key of all that the folder's force was computed from
        controls, saving, self._of_folder = (Controls(session, name) for name in ("steps of results", "saving", "body"))
        # What is drawn on the fields belongs to their folder and to their scale.
        self._drawn = of_probe, of_mask, of_outline = [Controls(session, name) for name in ("probe", "mask", "outline")]
        self._canvas = canvas = Canvas(session, controls, self._moved, self._clicked)
        self.command = Command(session, "results", self._ended)
        self._fields, self._map = Fields(session, self._open), Map(session, canvas, self._draw)
        self._force = Force(session, canvas, self._update, self._compute_force)
        self._mask = Sketch(session, of_mask, canvas, "#29b6f6", self._draw)
        self._outline = Outline(session, of_outline, canvas, self._update, on_field=True)
        self._probes = Probes(session, of_probe, canvas, self._update)
        self._step = controls.choice("step", STEPS, self._update, **STEP_LOOKS)
        self._body_folder = self._of_folder.text("folder", "Folder for the mask, outline and force", self._update)
        self._of_folder.keep("asked", lambda: self._asked, partial(setattr, self, "_asked"))
        self._name = saving.text(
            "file", "Figure (.png .pdf .svg), movie (.gif .mp4) or .csv", self._update, "figure.png"
        )
        self._width = saving.text("width", "Width (mm)", self._update, placeholder="160", max_width=90)
        self._remarks = text(name="remarks")
        mask_words = "Cover vectors that are wrong, as in shadows and reflections. The force bridges the gap."
        self._panels = [
            (block(self._map.layout), [MAP]),
            (block(self._probes.layout), [PROBE]),
            (block(row(self._name, self._width), saving.button("Save", self._save, color="primary")), [MAP, PROBE]),
            (block(self._fields.layout), [UNITS]),
            (block(text(mask_words), self._mask.layout), [MASK]),
            (block(self._outline.layout), [OUTLINE]),
            (block(self._body_folder), [MASK, OUTLINE]),
            (block(self._force.layout), [FORCE]),
            (block(self._remarks), [MAP, UNITS]),
        ]
        side = self._step, *(panel for panel, _ in self._panels), self.command.progress
        self.layout = page_layout(side, [row(*self._fields.top, canvas.reset), canvas.plot, self.command.layout])
        self._arrange()

    def enter(self, path: Path | None = None) -> None:
        """List the results anew, and open `path`, which is one of their folders or files."""
        start, self._session.start = self._session.start, None
        self._fields.list_folders(path or (start if start and start.suffix.lower() in io.FIELD_SUFFIXES else None))
        self._open()

    # What is shown

    def _open(self) -> None:
        fields = self._fields
        self._blank()
        self._of_folder.switch(fields.name, folder=f"forces/{fields.name.replace('/', '_')}")
        fields.open()
        assert fields.field is not None
        scale = fields.options()["pixels-per-mm"]
        for controls in self._drawn:
            controls.switch(f"{fields.name} in {units_of(fields.field.x)}" + (f" at {scale:g} px/mm" if scale else ""))
        self._draw()

    def _blank(self) -> None:
        """An error must not leave another field's picture, numbers or command under these names."""
        for part in (self._map, self._probes, self._force):
            part.blank()
        self._remarks.text = ""
        self.command.show(list)

    def _draw(self) -> None:
        self._blank()
        if (field := self._fields.field) is not None:
            self._remarks.text = remarks(read_notes(field), read_assumptions(field))
            if self._mask.shapes:
                field = without_vectors(field, inside(field.x.values, field.y.values, self._mask.shapes))
            self._map.draw(field)
            self._update()

    def _arrange(self) -> None:
        step, result = self._step.value, self._fields.result
        for panel, steps in self._panels:
            panel.visible = step in steps
        timed = bool(result and result.along == "time" and units_of(result.data.time) == "s")
        self._probes.arrange(step == PROBE, in_time=timed and self._fields.index is None)
        self._force.arrange(step == FORCE, timed=timed)
        self._mask.set_visible(step == MASK)
        self._outline.arrange()

    def _update(self) -> None:
        """Bring all but the map up to date."""
        self._arrange()
        self._force.blank()
        self._map.fade(False)
        self.command.show(list)
        field, scene, step = self._fields.field, self._map.scene, self._step.value
        if field is None or scene is None:
            return
        hints = {
            MAP: self._map.hint,
            PROBE: self._probes.hint,
            UNITS: f"Say what the files do not state. The unit of x and y is now: {units_of(field.x)}.",
            MASK: self._mask.hint,
            OUTLINE: self._outline.hint,
            FORCE: "Choose the fluid, and compute the force on the body that is given under Outline.",
        }
        notes = read_notes(field)
        if step == PROBE:
            self._probes.read(scene)
        elif step == FORCE and self._has_force():
            force = io.read_dataset(self._body_file(FORCES))
            self._force.show(
                force, len(self._known_result()) // 2 if self._fields.index is None else self._fields.index
            )
            self._map.fade(True)
            hints[FORCE], notes = LEGEND, read_notes(force)
        caption = "" if scene.caption.startswith("Field") or not scene.caption else f"{scene.caption}. "
        self._session.say(f"{caption}{hints[step]}\n{remarks(notes, [])}".strip(), "ask" if notes else "plain")
        self._outline.draw(self._traced())
        self._show_command()

    def _moved(self) -> None:
        self._map.draw_arrows()
        if self._map.scene and self._step.value in (MAP, PROBE, UNITS):
            self._show_command()

    def _clicked(self, x: float, y: float) -> None:
        if self._step.value == MAP:
            self._step.value = PROBE
            self._arrange()
        tools: dict[str, Any] = {PROBE: self._probes, MASK: self._mask, OUTLINE: self._outline}
        if tool := tools.get(self._step.value):
            tool.click(x, y)

    def _known_result(self) -> Result:
        if self._map.scene is None or self._fields.result is None:
            raise NotYetError("No field is shown. Choose a file that can be.")
        return self._fields.result

    def _traced(self) -> np.ndarray | None:
        """The outline that was drawn on the images of these fields, if it is wanted and one camera took them."""
        result = self._known_result()
        if self._outline.kind != AUTOMATIC or "w" in result.data:
            return None
        if (points := self._session.traced_outline(self._fields.folder)) is None:
            return None
        if "calibration" in result.data.attrs:
            self._session.workspace.readable(result.calibration_file())
        return result.from_pixels(points)

    # Commands

    def _body_file(self, name: str) -> Path:
        return self._session.workspace.target(f"{self._body_folder.value.strip()}/{name}".removeprefix("/"))

    def _shape_options(self, *, with_outline: bool = True) -> tuple[dict[str, Any], Tables]:
        """The options that give a command the mask and the outline, and the files to write for them."""
        result, options, tables = self._known_result(), {}, {}
        if self._mask.shapes:
            shapes, units = zip(*map(result.as_stored, self._mask.shapes))
            options["mask"] = self._body_file("mask.csv")
            tables[options["mask"]] = polygon_table(shapes, units[0])
        if self._outline.kind == FILE:
            options["outline"] = self._outline.file()
        elif with_outline and (points := self._outline.points(self._traced())) is not None:
            options["outline"] = self._body_file("outline.csv")
            tables[options["outline"]] = outline_table(points, units_of(result.data.x))
        return options, tables

    def _plot_command(self) -> tuple[list[object], Tables, Path]:
        result, index = self._known_result(), self._fields.index
        target = self._session.workspace.target(self._name.value, [*FIGURE_SUFFIXES, *MOVIE_SUFFIXES, ".csv"])
        shapes, tables = self._shape_options()
        options = self._map.options() | {"width": number_in(self._width)} | shapes
        if len(result) > 1 and index is not None and target.suffix.lower() not in MOVIE_SUFFIXES:
            only_numbered = result.along == "time" and units_of(result.data.time) == "1"
            options |= {"index": index, "title": f"Field {index + 1}" if only_numbered else None}
        options |= (self._probes.options() if self._step.value == PROBE else {}) | {"region": self._region()}
        if target.suffix.lower() == ".csv":
            options |= dict.fromkeys(["limits", "colormap", "arrows", "streamlines", "width", "title", "outline"])
        words = as_words(options | self._fields.options() | {"output": target})
        return ["plot", self._fields.source, *words], tables, target

    def _region(self) -> str | None:
        """The part that is in view, unless that is all."""
        whole = np.array(extent_of(self._known_result().data))
        part = np.clip(self._canvas.extent, whole[[0, 0, 2, 2]], whole[[1, 1, 3, 3]])
        if abs(part - whole).max() < 2 * self._canvas.pixel:
            return None
        return with_commas([self._canvas.rounded(float(edge)) for edge in part[[0, 2, 1, 3]]])

    def _loads_command(self) -> tuple[list[object], Tables, Path]:
        airfoil = self._outline.airfoil_options()
        shapes, tables = self._shape_options(with_outline=not airfoil)
        options = self._fields.options() | {**airfoil, **shapes} | self._force.options(airfoil.get("chord"))
        options |= {"time-step": None} if options["steady"] else {}
        target = self._body_file(FORCES)
        return ["loads", self._fields.source, *as_words(options | {"output": target})], tables, target

    def _show_command(self) -> None:
        make = self._plot_command if self._step.value in (MAP, PROBE, UNITS) else self._loads_command
        self.command.show(lambda: make()[0])

    def _force_key(self) -> str:
        words, tables, _ = self._loads_command()
        files = self._known_result().files
        read = [files[0], files[-1], *(word for word in words[2:-1] if isinstance(word, Path) and word not in tables)]
        corners = [column.tolist() for table in tables.values() for column in table.values()]
        names = [self._session.workspace.name(word) if isinstance(word, Path) else word for word in words]
        return make_key(names, corners, len(files), [file.stat().st_mtime_ns for file in read])

    def _has_force(self) -> bool:
        """Tell whether the stored force is that of the fields, the body and the fluid as they are now."""
        return self._session.owns(self._body_file(FORCES)) and self._asked == self._force_key()

    def _run(self, words: list[object], tables: Tables, target: Path, first: Callable[[], None]) -> None:
        self._mask.finished()

        def prepare() -> None:
            for path, columns in tables.items():
                io.write_table(path, columns)
                self._session.own(path)
            first()

        force = ["--force"] if target.exists() else []
        self._session.before_replacing([*tables, target], lambda: self.command.run([*words, *force], target, prepare))

    def _save(self) -> None:
        self._run(*self._plot_command(), lambda: None)

    def _compute_force(self) -> None:
        data = self._known_result().data
        if "outline" in data or "u" not in data:
            raise ValueError("This file is a result that has its forces already. Choose vector files, or see Campaign.")
        if (units_of(data.x), units_of(data.u)) != ("m", "m/s"):
            raise NotYetError("A force needs fields in m and m/s. Give their scale or their units under Units.")
        words, tables, target = self._loads_command()

        def begin() -> None:
            target.unlink(missing_ok=True)  # so that it is not taken for the new one if that fails
            self._asked = self._force_key()
            self._force.blank()

        self._run(words, tables, target, begin)

    def _ended(self, job: Job) -> None:
        if job.succeeded and job.words[0] == "loads":
            self._session.own(job.result)
            self.command.log.text = ""
            self._update()
        elif job.succeeded:
            self._session.say(f"Saved {job.result}.", "good")
