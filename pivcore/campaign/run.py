"""Running a campaign: checking it, finding what is not done yet, and scheduling that."""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pivcore import io
from pivcore.campaign import stages
from pivcore.campaign.recording_files import open_recording, recording_inputs
from pivcore.campaign.reporting import check_report_inputs, write_report
from pivcore.campaign.settings import Campaign, read_campaign
from pivcore.campaign.table import Recording, raise_all
from pivcore.checks import suggestion
from pivcore.errors import describe
from pivcore.jobs.folder import Folder, Staged, make_key, open_folder
from pivcore.jobs.ledger import Entry
from pivcore.jobs.progress import Display
from pivcore.jobs.summary import Summary
from pivcore.jobs.workers import Failure, Job, Workers, check_options, open_workers
from pivcore.loads.revolution import loads_table
from pivcore.sources.pairs import Fields, Pairs
from pivcore.stitching import View
from pivcore.velocimetry.plan import final_grid

RESULTS = "results"
_SHOWN_APART = ("skipped", "recording_failed")  # warnings that the summary lists as skipped and as failed


def run_campaign(
    path: str | Path,
    *,
    backend: str = "auto",
    scheduler: str | None = None,
    workers: int | None = None,
    redo: str | None = None,
    check_only: bool = False,
    progress: bool = False,
) -> Summary:
    """Take a campaign from its recordings to loads and a report, in ``results/`` beside its settings.

    Only what is missing or out of date is computed, so the same call resumes an interrupted run. Wrong settings
    and missing files raise before the work starts; damaged data are left out and listed in the summary.

    Parameters
    ----------
    path : path
        The settings file, or the folder that holds ``campaign.toml``.
    backend : {"auto", "cuda", "cpu", "numpy"}
        What does the PIV. "auto" takes a GPU if there is one.
    scheduler : str, optional
        A Dask scheduler's address or scheduler file. Its workers must see the same paths.
    workers : int, optional
        Processes on this machine. By default three for each GPU, or one that uses all cores.
    redo : {"averages", "stitching", "loads"}, optional
        Compute this stage and the later ones even if they are up to date.
    check_only : bool
        Stop after checking settings and files.
    progress : bool
        Show messages and progress on standard error.

    Returns
    -------
    Summary
        The folder of results, what was computed and reused, the warnings, and what was skipped or failed.
        The forces are in ``loads.csv`` in that folder, a row for each station.

    Examples
    --------
    >>> import tempfile
    >>> from pivcore.campaign import run_campaign
    >>> from pivcore.campaign.demo import write_campaign
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     settings = write_campaign(folder, stations=[90], views=1, vectors=True, pixels=128, faults=False)
    ...     summary = run_campaign(settings)
    >>> dict(summary.computed), summary.complete
    ({'averages': 3, 'stitching': 1, 'loads': 1}, True)
    """
    check_options(backend, scheduler, workers)
    if redo not in (None, *stages.STAGES):
        raise ValueError(f"redo={redo!r} is not a stage. {suggestion(str(redo), stages.STAGES)}")
    campaign, display = read_campaign(path), Display(progress)
    if any(recording.kind == "images" for recording in campaign.recordings):
        try:
            campaign.camera.check_for_pixels()
        except ValueError as error:
            raise ValueError(f"{campaign.path}, [camera]: {error}") from None
    check_report_inputs(campaign)
    with open_folder(campaign.path.parent / RESULTS, display.tell) as folder:
        run = _Run(campaign, folder, display, stages.STAGES[stages.STAGES.index(redo) :] if redo else ())
        todo = run.check()
        if not check_only:
            heavy = sum(task.recording.kind == "images" for task in todo)
            with open_workers(
                backend, scheduler=scheduler, workers=workers, folder=folder.root, heavy_jobs=heavy, tell=display.tell
            ) as pool:
                run.compute(todo, pool)
            run.conclude()
            write_report(campaign, folder, run.results, run.summary, display.tell)
    return run.summary


@dataclass(frozen=True)
class _Task:
    recording: Recording
    key: str
    samples: Pairs | Fields


class _Run:
    def __init__(self, campaign: Campaign, folder: Folder, display: Display, redo: tuple[str, ...]) -> None:
        self.campaign, self.folder, self.display, self.redo = campaign, folder, display, redo
        self.summary = Summary(output=folder.root)
        self.results: dict[str, Entry] = {}  # the files that hold for the present settings and inputs
        self.open_stations = set(campaign.stations)

    def check(self) -> list[_Task]:
        """Look at every recording that is not up to date, and return those that can be averaged."""
        todo, faults = [], []
        recordings = sorted(self.campaign.recordings, key=lambda recording: recording.station)
        with self.display.counting("Checking recordings", len(recordings)) as advance:
            for recording in recordings:
                try:
                    todo += self._check(recording)
                except (ValueError, OSError) as error:
                    faults.append(ValueError(f"Recording {recording.label}: {describe(error)}"))
                advance(1)
        raise_all(faults)
        if not todo and not self.results:
            raise_all([ValueError(f"No usable data in {name}: {why}") for name, why in self.summary.failed.items()])
        self.display.tell(f"{len(todo)} of {len(recordings)} recordings need averaging.")
        return todo

    def _check(self, recording: Recording) -> list[_Task]:
        name = stages.average_name(recording)
        key = stages.average_key(self.campaign, recording, recording_inputs(recording))
        entry = self.folder.entry(name, key)
        # A file that could not be read may be readable now without having changed, as after a network fault.
        mended = entry and entry["unread"] and open_recording(recording).can_read_any(entry["unread"])
        if not mended and self._reuse("averages", name, key):
            self.results[name] = stages.with_present_angles(self.folder, recording, self.results[name])
            return []
        samples = open_recording(recording)
        usable = recording.kind == "vectors" or samples.probe()  # reading is all the work that vectors need
        for sample, reason in samples.faults().items():
            self.display.tell(f"Skipping {sample}: {reason}")
            self.summary.skipped[f"{recording.label}/{sample}"] = reason
        if not usable:
            self.summary.failed[f"recording {recording.label}"] = next(iter(samples.faults().values()))
            return []
        if isinstance(samples, Pairs):  # both refuse a size that they cannot work with
            final_grid(samples.shape, self.campaign.piv)
            View(self.campaign.camera, image_shape=samples.shape)
        return [_Task(recording, key, samples)]

    def compute(self, todo: list[_Task], workers: Workers) -> None:
        """Average the recordings, and start each station as soon as its recordings are done."""
        self.summary.engine = workers.description
        waiting, left = deque(todo), Counter(task.recording.station for task in todo)
        what = "Pairs" if all(task.recording.kind == "images" for task in todo) else "Samples"

        def step(advance: Callable[[int], None]) -> None:
            while waiting and workers.has_room():
                self._average(waiting.popleft(), workers, advance, left)
            workers.collect()
            ready = [station for station in self.open_stations if not left[station]]
            if ready and (workers.keeps_apart() or not waiting):  # no GPU stands idle while there are images left
                self.open_stations.remove(min(ready))
                self._stitch(min(ready), workers)

        with self.display.counting(what, sum(len(task.samples) for task in todo)) as advance:
            while left.total():
                step(advance)
        while self.open_stations or workers.busy():
            step(advance)

    def _average(self, task: _Task, workers: Workers, advance: Callable[[int], None], left: Counter[float]) -> None:
        recording = task.recording

        def done(outcome: Staged | Failure) -> None:
            self._accept("averages", f"recording {recording.label}", outcome)
            left[recording.station] -= 1

        campaign = replace(self.campaign, recordings=(recording,))
        job = partial(stages.average_job, campaign, task.samples, self.folder.staging, task.key)
        workers.submit(job, done, heavy=recording.kind == "images", samples=len(task.samples), advance=advance)

    def _stitch(self, station: float, workers: Workers) -> None:
        rows = self.campaign.at(station)
        usable = tuple(replace(row, files=()) for row in rows if stages.average_name(row) in self.results)
        missing = [row.label for row in rows if stages.average_name(row) not in self.results]
        if not usable:
            self.summary.failed[_title(station)] = "none of its recordings could be used. Mend them and run again."
            return
        campaign, staging = replace(self.campaign, recordings=usable), self.folder.staging

        def stage(name: str, file: str, key: str, job: Job, then: Callable[[Entry], object]) -> None:
            def done(outcome: Staged | Failure) -> None:
                if self._accept(name, _title(station), outcome):
                    then(self.results[file])

            if self._reuse(name, file, key):
                then(self.results[file])
            else:
                workers.submit(job, done)

        def loads(field: Entry) -> None:
            key = stages.loads_key(campaign, field["digest"])
            job = partial(stages.loads_job, campaign, staging, key)
            stage("loads", stages.loads_name(station), key, job, finished)

        def finished(_: Entry) -> None:
            self.display.tell(f"Station {station:g} is done.")

        key = stages.field_key(campaign, [self.results[stages.average_name(row)]["digest"] for row in usable], missing)
        job = partial(stages.stitch_job, campaign, missing, staging, key)
        stage("stitching", stages.field_name(station), key, job, loads)

    def _reuse(self, stage: str, name: str, key: str) -> bool:
        entry = None if stage in self.redo else self.folder.entry(name, key)
        if entry:
            self.results[name] = entry
            self.summary.reused[stage] += 1
        return bool(entry)

    def _accept(self, stage: str, title: str, outcome: Staged | Failure) -> bool:
        if isinstance(outcome, Failure):
            self.summary.failed[title] = outcome.reason
            self.display.tell(f"Failed {title}: {outcome.reason}")
            return False
        self.results[outcome.entry["name"]] = self.folder.commit(outcome)
        self.summary.computed[stage] += 1
        return True

    def conclude(self) -> None:
        """Gather the notes of all stages, drop stations' files that no longer hold, and write the table."""
        for recording in self.campaign.recordings:
            for sample, reason in self.results.get(stages.average_name(recording), {}).get("skipped", {}).items():
                self.summary.skipped[f"{recording.label}/{sample}"] = reason
        for station in self.campaign.stations:
            notes = stages.ledger_notes(self.results.get(stages.loads_name(station), {}))
            self.summary.warnings += [f"{_title(station)}: {note}" for note in notes if note.code not in _SHOWN_APART]
        for name in self.folder.names():
            if name.startswith(("fields/", "loads/")) and name not in self.results:
                self.folder.discard(name)
        stations = [
            self.results.get(stages.loads_name(station), {}).get("digest") for station in self.campaign.stations
        ]
        key = make_key(self.campaign.stations, stations, sorted(self.summary.failed.items()))
        if self.redo or not self.folder.entry("loads.csv", key):
            self.folder.write("loads.csv", key, partial(io.write_table, columns=self._table()))

    def _table(self) -> dict[str, list]:
        """Return the columns of loads.csv, in which a station that failed has a row without numbers."""
        done = [station for station in self.campaign.stations if stages.loads_name(station) in self.results]
        columns = loads_table([io.read_dataset(self.folder.root / stages.loads_name(station)) for station in done])
        rows = {station: dict(zip(columns, cells)) for station, cells in zip(done, zip(*columns.values()))}
        for station in set(self.campaign.stations) - set(done):
            rows[station] = {"station": station, "warnings": f"failed: {self.summary.failed[_title(station)]}"}
        return {name: [rows[station].get(name, math.nan) for station in sorted(rows)] for name in columns}


def _title(station: float) -> str:
    return f"station {station:g}"
