"""The page "Results": any quantity of any vector file, probes, and figures."""

from pathlib import Path
from typing import Any

import numpy as np
import panel as pn
import xarray as xr
from bokeh.models import ColorBar, ColumnDataSource
from bokeh.plotting import figure

from pivcore import analysis
from pivcore.analysis.grid import central_phase, units_of
from pivcore.analysis.quantities import quantities_of
from pivcore.field import y_points_down
from pivcore.notes import read_notes
from pivcore.report import MapStyle
from pivcore.report.colours import colour_scale, label
from pivcore.report.drawing import extent_of
from pivcore.report.movie import MOVIE_SUFFIXES
from pivcore.report.saving import FIGURE_SUFFIXES
from pivcore.report.scene import Scene, make_scene, prepared
from pivcore.sources.results import Result
from pivcore.viewer.canvas import Arrows, Canvas, Lines, Planes, Points, palette
from pivcore.viewer.controls import WIDE, Command, Session, offer, row, side_column, text, tick_box
from pivcore.viewer.sketch import Sketch
from pivcore.viewer.workspace import as_text

ALL_FILES = "(all, as a series)"
MOST_LISTED = 500
POINT, LINE, AREA = "Point", "Line", "Area"
HINTS = {POINT: "Click to read the values at a point.", LINE: "Click both ends of a line to see the profile along it."}
RIM_POINTS = 49


def _rounded(value: float, step: float) -> float:
    """A place, with no more digits than a click can mean."""
    return round(value, 1 - int(np.floor(np.log10(step))))


class ResultsPage:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._folders: dict[str, Path] = {}
        self._files: dict[str, Path] = {}
        self._result: Result | None = None
        self._field: xr.Dataset | None = None
        self._scene: Scene | None = None
        self._clicks: list[tuple[float, float]] = []
        self._canvas = canvas = Canvas(session, self._moved, self._clicked)
        self._colours = Planes(canvas, ["white"], 0, 1)
        self._bar = ColorBar(color_mapper=self._colours.mapper, width=14, title_text_font_style="normal")
        canvas.plot.add_layout(self._bar, "right")
        canvas.plot.min_border_right = 110
        self._arrows, self._bodies = Arrows(canvas, "black"), Lines(canvas, "#262626", fill=1)
        self._cores = Lines(canvas, "#00a000", line_width=2)
        self._line, self._dots = Lines(canvas, "magenta", line_width=2), Points(canvas, "magenta")
        self._area = Sketch(session, canvas, "magenta", self._probe, single=True)
        self._command = Command(session)
        widgets = pn.widgets
        self._folder, self._file = widgets.Select(label="Folder", **WIDE), widgets.Select(label="File", **WIDE)
        self._index = widgets.IntInput(label="Field", value=0, start=0, end=0, width=110, margin=WIDE["margin"])
        self._mean = tick_box("Mean", True, width=60, align="end", margin=(3, 8, 10, 8))
        self._quantity = widgets.Select(label="Quantity", options=["speed"], **WIDE)
        self._smooth = widgets.FloatInput(label="Smooth (vectors)", value=0, start=0, step=0.5, **WIDE)
        self._low, self._high = (
            widgets.FloatInput(label=words, value=None, placeholder="automatic", **WIDE)
            for words in ("Colours from", "Colours to")
        )
        self._with_arrows = tick_box("Arrows", True)
        self._with_vortices = tick_box("Vortices")
        self._tool = widgets.RadioButtonGroup(options=[POINT, LINE, AREA], **WIDE)
        self._reading, self._profile = text(name="reading"), ColumnDataSource({"x": [], "y": []})
        self._plot = figure(height=190, tools=[], toolbar_location=None, visible=False, **WIDE)
        self._plot.line(source=self._profile, color="black")
        self._plot.axis.axis_label_text_font_style = "normal"
        self._plot.xaxis.ticker.desired_num_ticks = 4
        self._name = widgets.TextInput(
            label="Figure (.png .pdf .svg), movie (.gif .mp4) or .csv", value="figure.png", **WIDE
        )
        session.watch(self._open_folder, self._folder)
        session.watch(self._open_file, self._file)
        session.watch(self._step, self._index)
        session.watch(self._open_field, self._mean)
        session.watch(self._change_quantity, self._quantity)
        session.watch(self._draw, self._smooth, self._low, self._high, self._with_arrows, self._with_vortices)
        session.watch(self._change_tool, self._tool)
        session.watch(self._show_command, self._name)
        self._area.layout.visible = False
        side = side_column(
            row(self._quantity, self._smooth),
            row(self._low, self._high),
            row(self._with_arrows, self._with_vortices),
            self._name,
            session.button("Save", self._save, color="primary"),
            self._command.progress,
            text("Probe", font_weight="bold"),
            self._tool,
            self._area.layout,
            self._reading,
            self._plot,
        )
        top = row(self._folder, self._file, self._index, self._mean, canvas.reset)
        main = pn.Column(top, canvas.plot, self._command.layout, sizing_mode="stretch_both")
        self.layout = pn.Row(side, main, sizing_mode="stretch_both")

    def enter(self, path: Path | None = None) -> None:
        """List the results anew, and open `path`, which is one of their folders or files."""
        workspace = self._session.workspace
        self._folders = workspace.field_folders()
        if not self._folders:
            raise ValueError("There are no vector files here yet. Compute some, and they will show on this page.")
        if path is None and self._result:
            offer(self._folder, list(self._folders))
            return self._draw()
        path = path or (workspace.folder / "results/fields" if workspace.settings else workspace.start)
        offer(self._folder, list(self._folders), workspace.name(path.parent if path.is_file() else path))
        return self._open_folder(as_text(path.name))

    # What is shown

    def _open_folder(self, chosen: str | None = None) -> None:
        self._clear()
        files = self._session.workspace.fields_in(self._folders[self._folder.value])
        self._files = {
            as_text(file.name): file for file in files[:MOST_LISTED] + [file for file in files if file.name == chosen]
        }
        is_series = len(files) > 1 and not (self._session.workspace.settings and "results" in files[0].parts[-3:])
        is_series = is_series and not files[0].name.startswith("station_")
        self._file.value = None
        offer(self._file, [ALL_FILES] * is_series + list(self._files), chosen)
        self._open_file()

    def _source(self) -> Path:
        return self._files.get(self._file.value, self._folders[self._folder.value])

    def _open_file(self) -> None:
        self._clear()
        self._result = result = Result([self._source()])
        phases, has_mean = result.along == "phase", result.along == "time" and "u" in result.data
        self._index.param.update(
            label=f"{'Phase' if phases else 'Field'}, 0 to {len(result) - 1}",
            end=len(result) - 1,
            value=central_phase(result.data) if phases else 0,
            visible=len(result) > 1,
        )
        self._mean.param.update(value=self._mean.options if has_mean else [], visible=has_mean)
        self._open_field()

    def _clear(self) -> None:
        self._result = self._field = None
        self._blank()

    def _blank(self) -> None:
        """An error must not leave another field's picture under these names."""
        self._scene, self._reading.text, self._plot.visible = None, "", False
        self._arrows.show(None)
        for layer in (self._colours, self._bodies, self._cores):
            layer.show()

    def _step(self) -> None:
        self._mean.value = []
        self._open_field()

    def _open_field(self) -> None:
        self._field = None
        self._blank()
        if self._result:
            self._field = self._result.typical()[0] if self._mean.value else self._result.field(self._index.value or 0)
            offer(self._quantity, quantities_of(self._field))
            self._draw()

    def _change_quantity(self) -> None:
        self._low.value = self._high.value = None
        self._draw()

    def _style(self) -> dict[str, Any]:
        limits = self._low.value, self._high.value
        return {"smooth": self._smooth.value or 0, "limits": None if None in limits else limits}

    def _draw(self) -> None:
        self._blank()
        if self._field is None:
            return
        style = MapStyle(**self._style())
        self._scene = scene = make_scene(self._field, self._quantity.value, style)
        values = scene.field[scene.quantity]
        self._canvas.frame(extent_of(values), units_of(values.x), y_down=y_points_down(scene.field))
        scale = colour_scale(scene.quantity, values.values, style.limits)
        self._colours.mapper.update(palette=palette(scale.colours), low=scale.low, high=scale.high)
        self._colours.show_variable(values)
        self._bar.title = scene.label.replace("$", "")
        self._arrows.renderer.glyph.line_color = "black" if scale.signed else "white"
        self._bodies.show(scene.outlines)
        if self._with_vortices.value:
            found = analysis.find_vortices(scene.field)
            turn = np.exp(2j * np.pi * np.linspace(0, 1, RIM_POINTS))
            rims = (found.x + 1j * found.y).values[:, None] + np.outer(found.core_radius, turn)
            self._cores.show([np.column_stack([rim.real, rim.imag]) for rim in rims])
        self._moved()
        self._advise()
        self._probe()

    def _advise(self) -> None:
        assert self._field is not None and self._scene
        doubts = [str(note) for note in read_notes(self._field)]
        doubts += [f"Assumed: {line}." for line in self._field.attrs.get("assumed", "").splitlines()]
        if (self._low.value is None) != (self._high.value is None):
            doubts.insert(0, "The colours stay automatic until both ends are given.")
        caption = f"{self._scene.caption}. " if self._scene.caption else ""
        hint = HINTS.get(self._tool.value, self._area.hint)
        self._session.say(
            " ".join([f"{caption}{hint} Scroll to zoom, and drag to move.", *doubts]), "ask" if doubts else "plain"
        )

    def _moved(self) -> None:
        if self._scene:
            self._arrows.show(self._scene.field if self._scene.has_vectors and self._with_arrows.value else None)
            self._show_command()

    # Probes

    def _change_tool(self) -> None:
        self._clicks, self._area.layout.visible = [], self._tool.value == AREA
        self._area.set([])
        if self._scene:
            self._advise()

    def _clicked(self, x: float, y: float) -> None:
        point = _rounded(x, self._canvas.pixel), _rounded(y, self._canvas.pixel)
        if self._tool.value == AREA:
            return self._area.click(*point)
        self._clicks = [*self._clicks, point] if self._tool.value == LINE and len(self._clicks) == 1 else [point]
        return self._probe()

    def _probe(self) -> None:
        self._reading.text, self._plot.visible = "", False
        self._dots.show(self._clicks)
        self._line.show([np.array(self._clicks)] if len(self._clicks) == 2 else [])
        if self._scene is None or self._field is None:
            return
        scene, field = self._scene, prepared(self._field, MapStyle(**self._style()))
        names = [name for name in dict.fromkeys([*"uvw", scene.quantity]) if name in scene.field]
        if self._area.shapes:
            self._read_area(field, scene)
        elif len(self._clicks) == 2:
            profile = scene.profile([*self._clicks[0], *self._clicks[1]])
            self._profile.data = {"x": profile.distance.values, "y": profile[scene.quantity].values}
            self._plot.xaxis.axis_label = label("Distance", units_of(profile.distance))
            self._plot.yaxis.axis_label, self._plot.visible = self._bar.title, True
        elif self._clicks and self._tool.value == POINT:
            found = analysis.probe_points(field, self._clicks[0], names)
            self._reading.text = "\n".join(_stated(name, found[name]) for name in ["x", "y", *names])
        self._show_command()

    def _read_area(self, field: xr.Dataset, scene: Scene) -> None:
        found = analysis.probe_area(field, self._area.shapes[0], [scene.quantity])[scene.quantity]
        lines = [
            _stated(f"{name} {scene.quantity}", found.sel(statistic=name)) for name in ("mean", "std", "min", "max")
        ]
        lines.append(f"{float(found.sel(statistic='coverage')):.0%} of the area has values.")
        if scene.has_vectors:
            lines.append(_stated("circulation round it", analysis.circulation(field, self._area.shapes[0])))
        self._reading.text = "\n".join(lines)

    # Figures

    def _target(self) -> Path:
        return self._session.workspace.target(self._name.value, [*FIGURE_SUFFIXES, *MOVIE_SUFFIXES, ".csv"])

    def _plot_command(self) -> list[object]:
        if self._scene is None or self._result is None:
            raise ValueError("There is nothing to save. Choose a file that can be shown.")
        style, target = self._style(), self._target()
        words: list[object] = ["plot", self._source(), "--quantity", self._quantity.value]
        if len(self._result) > 1 and not self._mean.value and target.suffix.lower() not in MOVIE_SUFFIXES:
            words += ["--index", self._index.value or 0]
        words += ["--smooth", f"{style['smooth']:g}"] if style["smooth"] else []
        words += [] if self._with_arrows.value else ["--arrows", 0]
        words += ["--vortices"] if self._with_vortices.value else []
        line = [*self._clicks[0], *self._clicks[1]] if len(self._clicks) == 2 else None
        for flag, numbers in (("--limits", style["limits"]), ("--line", line), ("--region", self._region(self._scene))):
            words += [flag, ",".join(f"{number:.7g}" for number in numbers)] if numbers else []
        return [*words, "-o", target]

    def _region(self, scene: Scene) -> list[float] | None:
        """The part that is in view, unless that is all."""
        whole = np.array(extent_of(scene.field))
        part = np.clip(self._canvas.extent, whole[[0, 0, 2, 2]], whole[[1, 1, 3, 3]])
        if abs(part - whole).max() < 2 * self._canvas.pixel:
            return None
        return [_rounded(float(edge), self._canvas.pixel) for edge in part[[0, 2, 1, 3]]]

    def _show_command(self) -> None:
        self._command.show(self._plot_command())

    def _save(self) -> None:
        words, target = self._plot_command(), self._target()
        force = ["--force"] if target.exists() else []
        self._session.before_replacing(
            [target], lambda: self._command.run([*words, *force], lambda: self._session.say(f"Saved {target}.", "good"))
        )


def _stated(name: str, value: xr.DataArray) -> str:
    number, units = value.item(), units_of(value)
    if np.isnan(number):
        return f"{name}: none, since vectors are missing there"
    return as_text(f"{name} = {number:.4g}" + ("" if units in ("1", "unknown") else f" {units}"))
