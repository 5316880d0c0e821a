"""The page "Campaign": the views and the blade over the real images, and the run."""

from itertools import groupby
from typing import Any

import numpy as np
import panel as pn
from bokeh.models import ColumnDataSource

from pivcore import analysis, io
from pivcore.campaign import Campaign, Recording
from pivcore.campaign.recording_files import open_recording
from pivcore.geometry.azimuth import wrapped
from pivcore.report.colours import usual_range
from pivcore.report.drawing import Extent, extent_of, resampled
from pivcore.report.page import with_uncertainty
from pivcore.sources.pairs import Pairs
from pivcore.stitching import View
from pivcore.viewer.canvas import Canvas, Lines, Planes, grey_levels
from pivcore.viewer.controls import WIDE, Command, Session, offer, row, side_column, text
from pivcore.viewer.workspace import as_text

ALL_VIEWS = "(all)"
VIEW_PIXELS = 1000  # along a view's longer side
ADVICE = (
    "The pink blade, which the settings give, should lie on the real one, and the views should join up. If not, check "
    "the rotation, the camera's flips and the positions, and press Read again."
)


def _place(recording: Recording) -> tuple[float, float, bool]:
    return recording.x, recording.y, recording.mirrored


def _phases(campaign: Campaign, station: float) -> list[list[Recording]]:
    """Return the first recording of each view, then the second, and so on, by rising azimuth."""
    ordered = sorted(campaign.at(station), key=lambda each: (_place(each), wrapped(each.azimuth - station)))
    views = [list(group) for _, group in groupby(ordered, _place)]
    return [[view[rank] for view in views if rank < len(view)] for rank in range(max(map(len, views)))]


class CampaignPage:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._campaign: Campaign | None = None
        self._canvas = canvas = Canvas(session, lambda: None)
        self._pictures, self._frames = Planes.grey(canvas), Lines(canvas, "orange", fill=0, line_width=1.5)
        self._blades = Lines(canvas, "#ff4fd8", fill=0, line_width=2)
        self._names = ColumnDataSource({"x": [], "y": [], "text": []})
        canvas.plot.text(
            source=self._names,
            text_color="orange",
            text_font_size="12px",
            text_align="center",
            background_fill_color="black",
            background_fill_alpha=0.6,
        )
        self._command = Command(session)
        self._station, self._phase, self._view = (
            pn.widgets.Select(label=words, **WIDE) for words in ("Station (degrees)", "Phase", "View")
        )
        self._forces = text(name="forces")
        session.watch(self._open_station, self._station)
        session.watch(self._open_phase, self._phase)
        session.watch(self._draw, self._view)
        side = side_column(
            text("The first sample of each recording lies where campaign.toml and the table of recordings put it."),
            session.button("Read again", self.enter),
            session.button("Check the settings", self._check),
            session.button("Run the campaign", self._run, color="primary"),
            self._command.progress,
            self._forces,
        )
        top = row(self._station, self._phase, self._view, canvas.reset)
        main = pn.Column(top, canvas.plot, self._command.layout, sizing_mode="stretch_both")
        self.layout = pn.Row(side, main, sizing_mode="stretch_both")

    def enter(self) -> None:
        self._command.show(["run", self._session.workspace.settings])
        self._campaign = None
        self._campaign = self._session.workspace.campaign()
        offer(self._station, [f"{station:.10g}" for station in self._campaign.stations])
        self._open_station()

    def _recordings(self) -> list[list[Recording]]:
        if self._campaign is None:
            raise ValueError("The campaign could not be read. Mend it, and press Read again.")
        return _phases(self._campaign, self._campaign.stations[self._station.options.index(self._station.value)])

    def _open_station(self) -> None:
        numbers = [str(number + 1) for number in range(len(self._recordings()))]
        offer(self._phase, numbers, self._phase.value or numbers[len(numbers) // 2])
        self._open_phase()
        self._show_forces()

    def _open_phase(self) -> None:
        offer(
            self._view, [ALL_VIEWS, *(as_text(each.label) for each in self._recordings()[int(self._phase.value) - 1])]
        )
        self._draw()

    def _draw(self) -> None:
        for layer in (self._pictures, self._frames, self._blades):
            layer.show()
        recordings = self._recordings()[int(self._phase.value) - 1]
        recordings = [each for each in recordings if self._view.value in (ALL_VIEWS, as_text(each.label))]
        assert self._campaign
        pictures, extents, corners = zip(*(self._placed(self._campaign, recording) for recording in recordings))
        # Speeds share a scale, so that a step between two views shows. Each exposure has its own.
        speeds = [picture.ravel() for picture, each in zip(pictures, recordings) if each.kind == "vectors"]
        limits = [
            usual_range(np.concatenate(speeds) if each.kind == "vectors" else picture[::2, ::2])
            for picture, each in zip(pictures, recordings)
        ]
        self._pictures.show(*zip(map(grey_levels, pictures, limits), extents))
        self._frames.show(corners)
        middles = np.mean(corners, axis=1)
        self._names.data = {
            "x": middles[:, 0],
            "y": middles[:, 1],
            "text": [as_text(each.label) for each in recordings],
        }
        rotor = self._campaign.rotor
        azimuths = {each.azimuth + 360 * blade / rotor.blades for each in recordings for blade in range(rotor.blades)}
        self._blades.show([rotor.outline(azimuth) for azimuth in azimuths])
        points = np.concatenate([*corners, rotor.outline(recordings[0].azimuth)])
        (left, bottom), (right, top) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        self._canvas.frame((left, right, bottom, top), "m", y_down=False)
        self._session.say(ADVICE)

    def _placed(self, campaign: Campaign, recording: Recording) -> tuple[np.ndarray, Extent, np.ndarray]:
        """A recording's first frame, or the speed of its first field, with its extent and corners in m."""
        self._check_files(recording)
        samples = open_recording(recording, campaign.camera)
        first: Any = next(iter(samples.read(depth=0)), None)
        if first is None:
            raise ValueError(next(iter(samples.faults().values())))
        shape = samples.shape if isinstance(samples, Pairs) else None
        view = View(campaign.camera, (recording.x, recording.y), shape, recording.mirrored)
        if shape is None:
            speed = analysis.speed(view.place(first[1]))
            values, extent = speed.values, extent_of(speed)
            corners = np.array(extent)[[[0, 2], [1, 2], [1, 3], [0, 3]]]
        else:
            cols, rows = np.array([[0, 1, 1, 0], [0, 0, 1, 1]]) * np.array(shape[::-1])[:, None] - 0.5
            corners = np.transpose(view.to_turbine(cols, rows))
            extent = corners[:, 0].min(), corners[:, 0].max(), corners[:, 1].min(), corners[:, 1].max()
            values = resampled(first[1], view.to_pixel, extent, VIEW_PIXELS)
        return values, extent, corners

    def _check_files(self, recording: Recording) -> None:
        for file in (*recording.files, *recording.second_files, *filter(None, [recording.mask, recording.second_mask])):
            self._session.workspace.readable(file)

    def _show_forces(self) -> None:
        path = self._session.workspace.folder / "results/loads.csv"
        self._forces.text = ""
        if path.is_file():
            table = io.read_table(self._session.workspace.readable(path))
            lines = [
                "Normal and tangential force coefficients of the last run. Its warnings are in results/report.html."
            ]
            for at, station in enumerate(table.numbers("station")):
                normal, tangential = (
                    with_uncertainty(table.numbers(name)[at], table.numbers(f"{name}_uncertainty")[at])
                    for name in ("normal", "tangential")
                )
                lines.append(f"{station:g}°: {normal}, {tangential}")
            self._forces.text = as_text("\n".join(lines))

    def _checked_command(self) -> list[object]:
        for recording in self._session.workspace.campaign().recordings:
            self._check_files(recording)
        return ["run", self._session.workspace.settings]

    def _check(self) -> None:
        self._command.run(
            [*self._checked_command(), "--check"],
            lambda: self._session.say("The check is done; its verdict is on the left.", "good"),
        )

    def _run(self) -> None:
        words, folder = self._checked_command(), self._session.workspace.folder / "results"
        self._session.workspace.readable(folder)
        self._session.before_replacing(
            [folder], lambda: self._command.run(words, lambda: self._session.open_results(folder / "fields"))
        )
