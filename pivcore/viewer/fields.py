"""The choice of the vector files, of the field among them, and of their units."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import xarray as xr

from pivcore.analysis.grid import central_phase
from pivcore.sources.results import Result
from pivcore.sources.vectors import Reading
from pivcore.viewer.controls import Action, Controls, number_in, offer
from pivcore.viewer.layout import block, row, text
from pivcore.viewer.session import NotYetError, Session
from pivcore.viewer.workspace import as_text

ALL_FILES, AS_STATED = "(all, as a series)", "(as the files state)"
FORCES = "forces.nc"
MOST_LISTED = 500


class Fields:
    """`result` is the files that are chosen and `field` the one that is shown. `changed` must call `open`."""

    def __init__(self, session: Session, changed: Action) -> None:
        self._session, self._changed = session, changed
        self._folders: dict[str, Path] = {}
        self._files: dict[str, Path] = {}
        self.result: Result | None = None
        self.field: xr.Dataset | None = None
        self._opened: tuple[object, Result] | None = None
        self._typical = lru_cache(1)(Result.typical)  # a mean may take long
        self._folder = Controls(session, "results").select("folder", "Folder", [], changed)
        self._own = own = Controls(session, "fields")
        self._file = own.select("file", "File", [], self._change_file)
        self._number = own.count("field", "Field", self._change_number, max_width=110, min_width=100)
        self._mean = own.tick("mean", "Mean", changed, True, max_width=60, align="end", margin=(3, 8, 10, 8))
        self._units = {
            "length-units": own.select("length_units", "Unit of x and y", [AS_STATED, "m", "mm", "px"], changed),
            "velocity-units": own.select(
                "velocity_units", "Unit of u and v", [AS_STATED, "m/s", "mm/s", "px"], changed
            ),
        }
        self._numbers = {
            "pixels-per-mm": own.text("pixels_per_mm", "Pixels per mm", changed),
            "pulse-delay": own.text("pulse_delay", "Pulse delay Δt (s)", changed),
            "time-step": own.text("time_step", "Time from each field to the next (s)", changed),
        }
        scale, delay, step = self._numbers.values()
        self.top = self._folder, self._file, self._number, self._mean
        self.layout = block(
            text("For files that state no units:"),
            row(*self._units.values()),
            text("For fields in px:"),
            row(scale, delay),
            text("For a series that is resolved in time:"),
            step,
        )

    @property
    def name(self) -> str:
        return self._folder.value

    @property
    def folder(self) -> Path:
        return self._folders[self.name]

    @property
    def source(self) -> Path:
        return self._files.get(self._file.value, self.folder)

    @property
    def index(self) -> int | None:
        """Of the field within its series, from 0; None for the mean."""
        return None if self._mean.visible and self._mean.value else self._number.value - 1

    def list_folders(self, path: Path | None) -> None:
        """List the results anew, and choose `path`, which is one of their folders or files, if it is given."""
        workspace = self._session.workspace
        self._folders = workspace.field_folders()
        if not self._folders:
            raise NotYetError("There are no vector files here yet. Compute some, and they will show on this page.")
        if path is None and self._folder.value not in self._folders:
            path = workspace.folder / "results/fields" if workspace.settings else workspace.folder
        chosen = None if path is None else workspace.name(path.parent if path.is_file() else path)
        offer(self._folder, list(self._folders), chosen)
        if path and path.is_file():
            self._own.switch(self.name)
            offer(self._file, [as_text(path.name)])

    def _change_file(self) -> None:
        self._number.value, self._mean.value = None, self._mean.options
        self._changed()

    def _change_number(self) -> None:
        self._mean.value = []
        self._changed()

    def options(self) -> dict[str, Any]:
        """Return the options that tell a command how to read the files."""
        units = {name: None if box.value == AS_STATED else box.value for name, box in self._units.items()}
        return units | {name: number_in(box) for name, box in self._numbers.items()}

    def open(self) -> None:
        """After an error there is no field."""
        self.result = self.field = None
        self._own.switch(self.name)
        self._list_files()
        options = {name.replace("-", "_"): value for name, value in self.options().items()}
        if (options["pixels_per_mm"] is None) != (options["pulse_delay"] is None):
            raise NotYetError("For m and m/s, give both the pixels per mm and the pulse delay under Units.")
        key = self.source, self.source.stat().st_mtime_ns, dict(options)
        if not (self._opened and self._opened[0] == key):
            time_step = options.pop("time_step")
            self._opened = key, Result([self.source], Reading(**options), time_step)
        self.result = result = self._opened[1]
        phases, has_mean = result.along == "phase", result.along == "time" and "u" in result.data
        number = self._number.value or (central_phase(result.data) + 1 if phases else 1)
        label = f"{'Phase' if phases else 'Field'}, of {len(result)}"
        self._number.param.update(label=label, value=min(max(number, 1), len(result)), visible=len(result) > 1)
        self._mean.visible = has_mean
        self.field = self._typical(result)[0] if self.index is None else result.field(self.index)

    def _list_files(self) -> None:
        workspace = self._session.workspace
        files = workspace.fields_in(self.folder)
        chosen = [file for file in files if as_text(file.name) == self._file.value]
        self._files = {as_text(file.name): file for file in files[:MOST_LISTED] + chosen}
        is_series = len(files) > 1 and not (workspace.settings and "results" in files[0].parts[-3:])
        is_series = is_series and not files[0].name.startswith(("station_", FORCES))
        offer(self._file, [ALL_FILES] * is_series + list(self._files))
