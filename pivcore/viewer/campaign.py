"""The page "Campaign": starting its table, the views and the blade over the real images, the run and its forces."""

from itertools import groupby
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import ColumnDataSource

from pivcore import analysis
from pivcore.campaign import Campaign, Recording
from pivcore.campaign.placing import blade_cells, enter_cells, table_path
from pivcore.campaign.recording_files import open_recording
from pivcore.campaign.settings import as_recorded
from pivcore.geometry.azimuth import wrapped
from pivcore.loads import corrected_flow
from pivcore.report.colours import usual_range
from pivcore.report.drawing import Extent, extent_of, resampled
from pivcore.sources.pairs import Pairs
from pivcore.stitching import View
from pivcore.viewer.canvas import Canvas, Lines, Planes, Points, grey_levels
from pivcore.viewer.command import Command, as_words
from pivcore.viewer.controls import Controls, number_in, offer
from pivcore.viewer.jobs import Job
from pivcore.viewer.layout import block, page_layout, remarks, row, text
from pivcore.viewer.load_curve import LoadCurve
from pivcore.viewer.session import NotYetError, Session
from pivcore.viewer.workspace import as_text

ALL_VIEWS = "(all)"
VIEW_PIXELS = 1000  # along a view's longer side
ADVICE = (
    "The pink blade, which the settings give, should lie on the real one, and the views should join up. If not, check "
    "the rotation, the camera's flips and the positions, and press Read again."
)
START = "There is no campaign here yet. Say how the recordings are named, and pivcore starts its table from them."
USUAL_NAMES = "station_{station}/view_{view}/phase_{phase}"


class _Placed(NamedTuple):
    """A recording's first frame, or the speed of its first field, with its extent and corners in m."""

    picture: np.ndarray
    extent: Extent
    corners: np.ndarray
    view: View


def _place(recording: Recording) -> tuple[float, float, bool]:
    return recording.x, recording.y, recording.mirrored


def _phases(campaign: Campaign, station: float) -> list[list[Recording]]:
    """Return the first recording of each view, then the second, and so on, by rising azimuth."""
    ordered = sorted(campaign.at(station), key=lambda each: (_place(each), wrapped(each.azimuth - station)))
    views = [list(group) for _, group in groupby(ordered, _place)]
    return [[view[rank] for view in views if rank < len(view)] for rank in range(max(map(len, views)))]


class CampaignPage:
    def __init__(self, session: Session, report_url: str) -> None:
        self._session = session
        self._campaign: Campaign | None = None
        self._single: tuple[Recording, View] | None = None  # the recording of images, if only one is shown
        self._ends: list[tuple[float, float]] = []  # the nose and the tail that were clicked, in m
        controls, start = Controls(session, "campaign"), Controls(session, "new campaign")
        self._canvas = canvas = Canvas(session, controls, lambda: None, self._clicked)
        self._pictures, self._frames = Planes.grey(canvas), Lines(canvas, "orange", fill=0, line_width=1.5)
        self._blades = Lines(canvas, "#ff4fd8", fill=0, line_width=2)
        self._chords, self._noses = Lines(canvas, "cyan", line_width=2), Points(canvas, "cyan")
        self._names = ColumnDataSource({"x": [], "y": [], "text": []})
        canvas.plot.text(
            source=self._names,
            text_color="orange",
            text_font_size="12px",
            text_align="center",
            background_fill_color="black",
            background_fill_alpha=0.6,
        )
        self.command, self._loads = Command(session, "campaign", self._ended), LoadCurve(session.workspace, report_url)
        self._station = controls.select("station", "Station (degrees)", [], self._open_station)
        self._phase = controls.select("phase", "Phase", [], self._open_phase)
        self._view = controls.select("view", "View", [], self._draw)
        self._by_hand = controls.tick("by_hand", "Place the blade by hand, where it is not found", self._draw)
        self._pattern = start.text("pattern", "Names of the recordings", self._show_start, USUAL_NAMES)
        self._phase_step = start.text("phase_step", "Azimuth between phases (deg)", self._show_start, placeholder="1")
        self._starting = block(
            self._pattern,
            text("The names may also hold {azimuth}, {x}, {y} and *."),
            self._phase_step,
            start.button("Start the campaign", self._start, color="primary"),
        )
        self._assumed = text(name="assumed")
        self._running = block(
            row(
                controls.button("Read again", self.enter),
                controls.button("Check the settings", lambda: self._run("--check")),
            ),
            controls.button("Run the campaign", self._run, color="primary"),
            self._by_hand,
        )
        self._top = row(self._station, self._phase, self._view, canvas.reset)
        side = self._starting, self._running, self._loads.layout, self._assumed, self.command.progress
        self.layout = page_layout(side, [self._top, canvas.plot, self.command.layout])
        self._arrange()

    def _arrange(self) -> None:
        self._starting.visible = self._session.workspace.settings is None
        self._running.visible = self._top.visible = not self._starting.visible

    def enter(self) -> None:
        self._arrange()
        if self._starting.visible:
            return self._show_start()
        self._blank()
        self._campaign, self._assumed.text = None, ""
        self.command.show(lambda: ["run", self._session.workspace.settings])
        self._loads.show()
        self._campaign = self._session.workspace.campaign()
        flow = corrected_flow(self._campaign.flow, self._campaign.loads)
        fluid = f"Fluid: {flow.density:.4g} kg/m³ and {flow.kinematic_viscosity:.3g} m²/s."
        self._assumed.text = f"{fluid}\n{remarks([], self._campaign.assumed)}"
        offer(self._station, [f"{station:.10g}" for station in self._campaign.stations])
        if not self._campaign.stations:
            return self._session.say("This campaign has only films. Its report shows where the blade was found.")
        return self._open_station()

    # Starting one

    def _init_command(self) -> list[object]:
        workspace, pattern = self._session.workspace, self._pattern.value.strip()
        if workspace.output != workspace.folder:
            raise PermissionError(f"A campaign starts in its own folder, but the viewer saves in {workspace.output}.")
        if PureWindowsPath(pattern).anchor or ".." in pattern:
            raise PermissionError(f"'{pattern}' leads out of {workspace.folder}. Give the names within it.")
        return ["init", workspace.folder, *as_words({"from": pattern, "phase-step": number_in(self._phase_step)})]

    def _show_start(self) -> None:
        self._session.say(START)
        self.command.show(self._init_command)

    def _start(self) -> None:
        self.command.run(self._init_command(), self._session.workspace.target("campaign.toml"))

    # The views

    def _recordings(self) -> list[list[Recording]]:
        if self._campaign is None:
            raise ValueError("The campaign could not be read. Correct it, and press Read again.")
        return _phases(self._campaign, self._campaign.stations[self._station.options.index(self._station.value)])

    def _open_station(self) -> None:
        numbers = [str(number + 1) for number in range(len(self._recordings()))]
        offer(self._phase, numbers, self._phase.value or numbers[len(numbers) // 2])
        self._open_phase()

    def _open_phase(self) -> None:
        offer(
            self._view, [ALL_VIEWS, *(as_text(each.label) for each in self._recordings()[int(self._phase.value) - 1])]
        )
        self._draw()

    def _blank(self) -> None:
        self._single, self._ends, self._names.data = None, [], {"x": [], "y": [], "text": []}
        for layer in (self._pictures, self._frames, self._blades, self._chords, self._noses):
            layer.show()

    def _draw(self) -> None:
        self._blank()
        recordings = self._recordings()[int(self._phase.value) - 1]
        recordings = [each for each in recordings if self._view.value in (ALL_VIEWS, as_text(each.label))]
        assert self._campaign
        pictures, extents, corners, views = zip(*(self._placed(self._campaign, each) for each in recordings))
        self._single = (recordings[0], views[0]) if len(views) == 1 and views[0].image_shape else None
        entered = [(each, view) for each, view in zip(recordings, views) if each.nose and each.tail]
        self._show_chords(
            [np.transpose(view.to_turbine(*np.transpose([each.nose, each.tail]))) for each, view in entered]
        )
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
        by_hand = "Click the blade's nose, and then its tail." if self._single else "Choose one view of images."
        self._session.say(by_hand if self._by_hand.value else ADVICE)

    def _placed(self, campaign: Campaign, recording: Recording) -> _Placed:
        self._check_files(recording)
        samples = open_recording(recording, campaign.camera)
        first: Any = next(iter(samples.read(depth=0)), None)
        if first is None:
            raise ValueError(next(iter(samples.faults().values())))
        shape = samples.shape if isinstance(samples, Pairs) else None
        view = View(as_recorded(campaign, recording).camera, (recording.x, recording.y), shape, recording.mirrored)
        if shape is None:
            speed = analysis.speed(view.place(first[1]))
            values, extent = speed.values, extent_of(speed)
            corners = np.array(extent)[[[0, 2], [1, 2], [1, 3], [0, 3]]]
        else:
            cols, rows = np.array([[0, 1, 1, 0], [0, 0, 1, 1]]) * np.array(shape[::-1])[:, None] - 0.5
            corners = np.transpose(view.to_turbine(cols, rows))
            extent = corners[:, 0].min(), corners[:, 0].max(), corners[:, 1].min(), corners[:, 1].max()
            values = resampled(first[1], view.to_pixel, extent, VIEW_PIXELS)
        return _Placed(values, extent, corners, view)

    def _check_files(self, recording: Recording) -> None:
        others = recording.mask, recording.second_mask, getattr(recording, "encoder", None)
        for file in (*recording.files, *recording.second_files, *filter(None, others)):
            self._session.workspace.readable(file)

    # The blade by hand

    def _show_chords(self, chords: list[np.ndarray]) -> None:
        self._chords.show(chords)
        self._noses.show([chord[0] for chord in chords])

    def _clicked(self, x: float, y: float) -> None:
        if not self._by_hand.value:
            return
        if self._single is None or self._campaign is None:
            raise NotYetError("The blade is placed in one recording's frame. Choose one view of images.")
        campaign, (recording, view), workspace = self._campaign, self._single, self._session.workspace
        self._ends = [*self._ends[: len(self._ends) % 2], (x, y)]
        self._show_chords([np.array(self._ends)])
        if len(self._ends) == 1:
            self._session.say("Now click its tail.")
            return
        cells, path = blade_cells(campaign, recording, view, np.array(self._ends)), table_path(campaign)
        table = workspace.target(str(path))

        def enter() -> None:
            enter_cells(campaign, recording, cells)
            self.enter()
            self._session.say(f"The blade of {recording.label} is entered in {table.name}.", "good")

        self._session.ask(f"Replace the cells {', '.join(cells)} of {recording.label} in {table.name}?", enter)

    # The run

    def _run(self, *options: str) -> None:
        """A run goes on from the results that hold, and never replaces a user's file, so there is nothing to ask."""
        workspace = self._session.workspace
        campaign, results = workspace.campaign(), workspace.readable(workspace.report.parent)
        for recording in (*campaign.recordings, *campaign.films):
            self._check_files(recording)
        self.command.run(["run", workspace.settings, *options], results)

    def _ended(self, job: Job) -> None:
        self._arrange()
        self._loads.show()
        if job.succeeded and job.words[0] == "init":
            self._session.say("Put your values in campaign.toml and recordings.csv, and press Read again.", "good")
        elif job.succeeded:
            outcome = job.lines[-1] if "--check" in job.words else "The run is done. Its fields are under Results."
            self._session.say(outcome, "good")
