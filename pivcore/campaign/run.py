"""Running a campaign: checking it, finding what is not done yet, and scheduling that."""

import math
import os
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pivcore import io
from pivcore.campaign import stages
from pivcore.campaign.checks.finding import Verdict
from pivcore.campaign.checks.jobs import CHECKS, check_pulse_delay, checks_job, checks_key, first_look_job
from pivcore.campaign.film.run import PAIRS_IN_A_JOB, FilmRun, open_films
from pivcore.campaign.recording_files import open_recording, recording_inputs
from pivcore.campaign.reporting import check_report_inputs, write_report
from pivcore.campaign.rows import Recording
from pivcore.campaign.settings import Campaign, read_campaign
from pivcore.campaign.summary import CampaignSummary
from pivcore.campaign.table import raise_all
from pivcore.checks import suggestion
from pivcore.errors import describe
from pivcore.jobs.folder import Folder, Staged, make_key, open_folder
from pivcore.jobs.ledger import Entry
from pivcore.jobs.progress import Display
from pivcore.jobs.workers import Failure, Workers, check_options, open_workers
from pivcore.loads.revolution import loads_table
from pivcore.notes import Consequence
from pivcore.sources.cropping import choose_region
from pivcore.sources.pairs import Pairs
from pivcore.sources.vectors import VectorFiles
from pivcore.stitching import View
from pivcore.velocimetry.plan import final_grid

RESULTS = "results"
_SHOWN_APART = ("skipped", "recording_failed")  # the summary lists these as skipped and as failed


def run_campaign(
    path: str | Path,
    *,
    output: str | Path | None = None,
    backend: str = "auto",
    scheduler: str | None = None,
    workers: int | None = None,
    redo: str | None = None,
    check_only: bool = False,
    progress: bool = False,
) -> CampaignSummary:
    """Take a campaign from its recordings to loads and a report.

    Only what is missing or out of date is computed, so the same call resumes an interrupted run. Wrong settings
    and missing files raise before the work starts; damaged data are left out and listed in the summary.
    The settings are checked against the averages, and a force that those contradict is withheld.

    Parameters
    ----------
    path : path
        The settings file, or the folder that holds ``campaign.toml``.
    output : path, optional
        The folder of results; by default ``results/`` beside the settings. Nothing is written anywhere else.
    backend : {"auto", "cuda", "cpu", "numpy"}
        What does the PIV. "auto" takes a GPU if there is one.
    scheduler : str, optional
        A Dask scheduler's address or scheduler file. Its workers must see the same paths.
    workers : int, optional
        Processes on this machine. By default one, or with GPUs as many as cores and memory allow.
    redo : {"averages", "stitching", "loads"}, optional
        Compute this stage and the later ones even if they are up to date. For a film they are its fields, the blade's
        track, and its passages.
    check_only : bool
        Stop after checking the files, and the settings against a few samples.
    progress : bool
        Show messages and progress on standard error.

    Returns
    -------
    Summary
        The folder of results, what was computed and reused, the warnings, and what was skipped or failed.
        The forces are in ``loads.csv`` in that folder, a row for each station, and those of films in
        ``film_loads.csv`` and ``film_passages.csv``. Its ``checks`` are sentences on how the settings fit the data,
        and ``rotor_speed`` is the measured speed with its uncertainty in rad/s, or None.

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
            check_pulse_delay(campaign)
        except ValueError as error:
            raise ValueError(f"{campaign.path}, [camera]: {error}") from None
    check_report_inputs(campaign)
    root = campaign.path.parent / RESULTS if output is None else Path(output).expanduser()
    _check_writable(root)
    with open_folder(root, display.tell) as folder:
        again = stages.STAGES[stages.STAGES.index(redo) :] if redo else ()
        run = _Run(campaign, folder, display, again)
        film_run = FilmRun(campaign, folder, display, run.summary, again)
        todo, films = run.check() if campaign.recordings else [], open_films(campaign)
        images = [
            each
            for each in (*(task.samples for task in todo), *(film.pairs for film in films))
            if isinstance(each, Pairs)
        ]
        heavy = len(images) + sum(len(film.times) // PAIRS_IN_A_JOB for film in films if film.pairs)
        if check_only:  # one job at a time, so no further processes
            heavy, workers, run.summary.check_only = min(heavy, 1), None if scheduler else 1, True
        with open_workers(
            backend,
            scheduler=scheduler,
            workers=workers,
            folder=folder.root,
            heavy_jobs=heavy,
            pixels=max((math.prod(pairs.shape) for pairs in images), default=0),
            tell=display.tell,
        ) as pool:
            if campaign.recordings:
                (run.look if check_only else run.compute)(todo, pool)
            (film_run.look if check_only else film_run.compute)(films, pool)
        if not check_only:
            run.conclude()
            write_report(campaign, folder, run.results | film_run.results, run.summary, display.tell)
    return run.summary


def _check_writable(root: Path) -> None:
    nearest = next(path for path in (root.absolute(), *root.absolute().parents) if path.exists())
    if nearest.is_dir() and not os.access(nearest, os.W_OK):
        raise PermissionError(
            f"Cannot write results to {root}, since {nearest} is read-only. Name another folder with -o (output)."
        )


@dataclass(frozen=True)
class _Task:
    recording: Recording
    key: str
    samples: Pairs | VectorFiles


class _Run:
    def __init__(self, campaign: Campaign, folder: Folder, display: Display, redo: tuple[str, ...]) -> None:
        self.campaign, self.folder, self.display, self.redo = campaign, folder, display, redo
        self.summary = CampaignSummary(output=folder.root, assumed=list(campaign.assumed))
        self.results: dict[str, Entry] = {}  # the files that hold for the present settings and inputs
        self.verdict = Verdict()
        self.file_warnings: list[str] = []  # what opening the recordings showed
        self.stitched: dict[float, str] = {}  # the key with which each station was last stitched in this run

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
        mended = (
            entry and entry["unread"] and open_recording(recording, self.campaign.camera).can_read_any(entry["unread"])
        )
        if not mended and self._reuse("averages", name, key):
            self.results[name] = stages.with_present_angles(self.folder, recording, self.results[name])
            return []
        samples = open_recording(recording, self.campaign.camera)
        usable = recording.kind == "vectors" or samples.probe()  # reading is all the work that vectors need
        for sample, reason in samples.faults().items():
            self.display.tell(f"Skipping {sample}: {reason}")
            self.summary.skipped[f"{recording.label}/{sample}"] = reason
        self.summary.assume(samples.assumed)
        self.file_warnings += [f"recording {recording.label}: {note}" for note in samples.warnings]
        if not usable:
            self.summary.failed[f"recording {recording.label}"] = next(iter(samples.faults().values()))
            return []
        if isinstance(samples, Pairs):  # both refuse a size that they cannot work with
            region = choose_region(recording.roi, samples.shape)
            final_grid((region.height, region.width), self.campaign.piv)
            View(self.campaign.camera, image_shape=samples.shape)
        return [_Task(recording, key, samples)]

    def look(self, todo: list[_Task], workers: Workers) -> None:
        """Check the settings against the averages that there are, and a few samples of those that are still to do."""
        self.summary.warnings += self.file_warnings
        if not todo:
            self._judge(workers)
            return
        done = {row.label for row in self._usable(self.campaign.recordings)}
        usable = done | {task.recording.label for task in todo}
        campaign = replace(self.campaign, recordings=tuple(r for r in self.campaign.recordings if r.label in usable))
        self.display.tell("Checking the settings against a few samples.")
        heavy = any(task.recording.kind == "images" for task in todo)
        workers.submit(partial(first_look_job, campaign, self.folder.root, done), self._hear, heavy=heavy)
        workers.finish()

    def compute(self, todo: list[_Task], workers: Workers) -> None:
        """Average the recordings, and stitch each station as soon as it can be. The loads wait for the checks."""
        self.summary.engine = workers.description
        waiting, left = deque(todo), Counter(task.recording.station for task in todo)
        what = "Pairs" if all(task.recording.kind == "images" for task in todo) else "Samples"
        unstitched = set(left)
        with self.display.counting(what, sum(len(task.samples) for task in todo)) as advance:
            while left.total():
                ready = [station for station in unstitched if not left[station]]
                if ready and (workers.keeps_apart() or not waiting):  # no GPU stands idle while there are images left
                    unstitched.remove(min(ready))
                    self._stitch(min(ready), workers)
                while waiting and workers.has_room():
                    self._average(waiting.popleft(), workers, advance, left)
                workers.collect()
        self._judge(workers)
        for stage in (self._stitch, self._loads):
            for station in self.campaign.stations:
                stage(station, workers)
                if not workers.has_room():  # so that an interruption loses little
                    workers.collect()
            workers.finish()

    def _usable(self, rows: tuple[Recording, ...]) -> tuple[Recording, ...]:
        return tuple(row for row in rows if stages.average_name(row) in self.results)

    def _digests(self, rows: tuple[Recording, ...]) -> list[str]:
        return [self.results[stages.average_name(row)]["digest"] for row in rows]

    def _judge(self, workers: Workers) -> None:
        """Check the settings against all averages, unless that has been done."""

        def done(outcome: Staged | Failure) -> None:
            if isinstance(outcome, Failure):
                self.folder.discard(CHECKS)
                self._hear(outcome)
            else:
                self._hear(Verdict.from_dict(self.folder.commit(outcome)["verdict"]))

        campaign = replace(self.campaign, recordings=self._usable(self.campaign.recordings))
        key = checks_key(campaign, self._digests(campaign.recordings))
        if "stitching" not in self.redo and (entry := self.folder.entry(CHECKS, key)):
            self._hear(Verdict.from_dict(entry["verdict"]))
        else:
            self.display.tell("Checking the settings against the data.")
            workers.submit(partial(checks_job, campaign, self.folder.staging, key), done)
        workers.finish()

    def _hear(self, verdict: Verdict | Failure) -> None:
        if isinstance(verdict, Failure):
            self.summary.failed["checks of the settings"] = verdict.reason
            return
        self.verdict, self.summary.rotor_speed = verdict, verdict.rotor_speed
        self.summary.checks = verdict.sentences
        self.summary.contradicted = any(each.grave for each in verdict.findings)
        self.summary.warnings += [str(each.note) for each in verdict.findings]

    def _average(self, task: _Task, workers: Workers, advance: Callable[[int], None], left: Counter[float]) -> None:
        recording = task.recording

        def done(outcome: Staged | Failure) -> None:
            self._accept("averages", f"recording {recording.label}", outcome)
            left[recording.station] -= 1

        campaign = replace(self.campaign, recordings=(recording,))
        job = partial(stages.average_job, campaign, task.samples, self.folder.staging, task.key)
        workers.submit(job, done, heavy=recording.kind == "images", samples=len(task.samples), advance=advance)

    def _of_station(self, station: float) -> Campaign:
        usable = self._usable(self.campaign.at(station))
        return replace(self.campaign, recordings=tuple(replace(row, files=()) for row in usable))

    def _stitch(self, station: float, workers: Workers) -> None:
        campaign, name, title = self._of_station(station), stages.field_name(station), _title(station)
        if not campaign.recordings:
            self.summary.failed[title] = "none of its recordings could be used. Mend them and run again."
            return
        missing = [row.label for row in self.campaign.at(station) if stages.average_name(row) not in self.results]
        found = self.verdict.notes(station)
        key = stages.field_key(campaign, self._digests(campaign.recordings), missing, found)
        if self.stitched.get(station) == key:
            return
        self.stitched[station] = key
        self.results.pop(name, None)
        self.summary.failed.pop(title, None)
        if not self._reuse("stitching", name, key):
            job = partial(stages.stitch_job, campaign, missing, found, self.folder.staging, key)
            workers.submit(job, partial(self._accept, "stitching", title))

    def _loads(self, station: float, workers: Workers) -> None:
        def done(outcome: Staged | Failure) -> None:
            if self._accept("loads", _title(station), outcome):
                self.display.tell(f"Station {station:g} is done.")

        if field := self.results.get(stages.field_name(station)):
            campaign = self.verdict.applied_to(self._of_station(station))
            key = stages.loads_key(campaign, field["digest"])
            if not self._reuse("loads", stages.loads_name(station), key):
                workers.submit(partial(stages.loads_job, campaign, self.folder.staging, key), done)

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
            self._report_station(station)
        for name in self.folder.names():
            if name.startswith(("fields/", "loads/")) and name not in self.results:
                self.folder.discard(name)
        stations = [
            self.results.get(stages.loads_name(station), {}).get("digest") for station in self.campaign.stations
        ]
        key = make_key(self.campaign.stations, stations, sorted(self.summary.failed.items()))
        if not stations:
            self.folder.discard("loads.csv")
            self.folder.discard(CHECKS)
        elif self.redo or not self.folder.entry("loads.csv", key):
            self.folder.write("loads.csv", key, partial(io.write_table, columns=self._table()))

    def _report_station(self, station: float) -> None:
        """Pass on the warnings and assumptions of every stage, also of those before one that failed."""
        names = (
            *map(stages.average_name, self.campaign.at(station)),
            stages.field_name(station),
            stages.loads_name(station),
        )
        entries = [self.results[name] for name in names if name in self.results]
        notes = dict.fromkeys(note for entry in entries for note in stages.ledger_notes(entry))
        if any(note.consequence is Consequence.NO_FORCE for note in notes):
            self.summary.without_force.append(station)
        withheld = any(each.grave and station in each.stations for each in self.verdict.findings)
        said = {*map(str, self.verdict.notes(station))}  # once for all stations
        for note in notes:
            if not (note.code in _SHOWN_APART or str(note) in said or (withheld and note.code == "too_little_data")):
                self.summary.warnings.append(f"{_title(station)}: {note}")
        self.summary.assume(line for entry in entries for line in entry.get("assumed", ()))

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
