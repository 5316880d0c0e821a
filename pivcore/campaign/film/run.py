"""Running a campaign's films: finding what is not done yet, scheduling that, and gathering the passages."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.campaign.checks.finding import Verdict
from pivcore.campaign.film.camera import Passage
from pivcore.campaign.film.jobs import PairsOfFilm, PassageOfFilm, fields_job, passage_job, survey_job
from pivcore.campaign.film.samples import FilmSamples, Stored, open_film
from pivcore.campaign.film.settings import azimuth_step
from pivcore.campaign.film.tables import RESULTS, write_results
from pivcore.campaign.settings import Campaign
from pivcore.campaign.stages import ledger_notes
from pivcore.campaign.summary import CampaignSummary
from pivcore.campaign.table import raise_all
from pivcore.errors import describe
from pivcore.jobs.folder import Folder, Staged, identify, make_key
from pivcore.jobs.ledger import Entry
from pivcore.jobs.progress import Display
from pivcore.jobs.workers import Failure, Workers
from pivcore.loads.blade import degrees_for
from pivcore.notes import read_assumptions, read_notes

PAIRS_IN_A_JOB = 48
FIRST_TURNS = 3  # revolutions of each film that a first look takes


def open_films(campaign: Campaign) -> list[FilmSamples]:
    """Open every film, or raise one error that lists all their faults."""
    opened, faults = [], []
    for film in campaign.films:
        try:
            opened.append(open_film(film, campaign))
        except (ValueError, OSError) as error:
            faults.append(ValueError(f"Film {film.label}: {describe(error)}"))
    raise_all(faults)
    return opened


@dataclass
class FilmRun:
    """The films' part of one run. `results` are the passages, and what is gathered from them."""

    campaign: Campaign
    folder: Folder
    display: Display
    summary: CampaignSummary
    redo: tuple[str, ...]

    def __post_init__(self) -> None:
        self.results: dict[str, Entry] = {}
        self._for_jobs = replace(self.campaign, recordings=(), films=())

    def look(self, films: list[FilmSamples], workers: Workers) -> None:
        """Check the settings against the start of each film, and keep nothing."""
        duration = float(self.campaign.rotor.time_at(360 * FIRST_TURNS, self.campaign.flow))
        for samples in films:
            start = samples.first(int(np.searchsorted(samples.times, samples.times[0] + duration)))
            outcomes: list[Staged | Failure] = []
            job = partial(survey_job, self._for_jobs, start, self.folder.staging, "track.nc", "")
            workers.submit(job, outcomes.append, heavy=bool(samples.pairs))
            workers.finish()
            self._hear(samples, outcomes[0] if isinstance(outcomes[0], Failure) else outcomes[0].entry)

    def compute(self, films: list[FilmSamples], workers: Workers) -> None:
        """Bring every film to its passages' loads, and gather those."""
        for samples in films:
            self.summary.engine = workers.description or self.summary.engine
            self._film(samples, workers)
        for name in self.folder.names():
            if name.startswith("films/") and "/passages/" in name and name not in self.results:
                self.folder.discard(name)
        if self.results:
            self.results |= write_results(self.folder, self.results, again=bool(self.redo))
        else:
            for name in RESULTS:
                self.folder.discard(name)

    def _film(self, samples: FilmSamples, workers: Workers) -> None:
        campaign, files = self.campaign, list(dict.fromkeys(samples.files))
        identities = dict(zip(files, identify(files)))
        if not (entry := self._survey(samples, list(identities.values()), workers)):
            return
        if (verdict := self._hear(samples, entry)) is None:
            return
        track = io.read_dataset(self.folder.root / entry["name"])
        known = np.flatnonzero(np.isfinite(track.azimuth.values))
        grid = azimuth_step(campaign.film, campaign.rotor), degrees_for(campaign.film.window / 2, campaign.rotor)
        passages = samples.camera.passages(track.azimuth.values[known], *grid)
        passages = [each._replace(samples=known[each.samples]) for each in passages]
        needed = sorted({place for each in passages for place in each.samples.tolist()})
        if samples.pairs:
            stored = self._fields(samples, track, needed, identities, workers)
        else:
            stored = {place: (samples.stored[place], identities[samples.stored[place][0]]) for place in needed}
        self._passages(samples, track, verdict, passages, stored, workers)

    def _survey(self, samples: FilmSamples, identities: list[str], workers: Workers) -> Entry | None:
        film, campaign = samples.camera.film, self.campaign
        sections = campaign.rotor, campaign.flow, campaign.camera, campaign.piv, campaign.blade, campaign.checks
        key = make_key(sections, campaign.film, campaign.loads, film, identities)
        name = f"films/{film.label}/track.nc"
        if "stitching" in self.redo or not self.folder.entry(name, key):
            self.display.tell(f"Following the blade through film {film.label}.")
            self.folder.discard(name)
            job = partial(survey_job, self._for_jobs, samples, self.folder.staging, name, key)
            workers.submit(job, partial(self._accept, "", f"film {film.label}"), heavy=bool(samples.pairs))
            workers.finish()
        return self.folder.entry(name, key)

    def _hear(self, samples: FilmSamples, survey: Entry | Failure) -> Verdict | None:
        """Pass on what a film's survey says. Return its verdict, unless that rules the film out."""
        label = samples.camera.film.label
        title = f"film {label}"
        if isinstance(survey, Failure):
            self.summary.failed[title] = survey.reason
            return None
        verdict = Verdict.from_dict(survey["verdict"])
        withheld = any(each.grave for each in verdict.findings)
        notes = [*(each.note for each in verdict.findings), *ledger_notes(survey)]
        self.summary.warnings += [f"{title}: {note}" for note in notes]
        self.summary.assume([*survey["assumed"], *verdict.assumptions])
        lines = [*verdict.measured, "No force is given." if withheld else verdict.conclusion]
        self.summary.checks = [*self.summary.checks, *(f"Film {label}: {line}" for line in lines)]
        if withheld:
            self.summary.contradicted = True
            return None
        return verdict

    def _fields(
        self, samples: FilmSamples, track: xr.Dataset, needed: list[int], identities: dict[Path, str], workers: Workers
    ) -> dict[int, tuple[Stored, str]]:
        """Measure the pairs that have no field yet. Return where each needed field is, and what identifies it."""
        film, campaign, pairs = samples.camera.film, self.campaign, samples.pairs
        assert pairs is not None
        background = PairsOfFilm.of(samples, track, []).for_background.sources * campaign.piv.subtract_minimum
        look = [track.attrs[name] for name in ("lead", "more_pitch", "outward", "magnification")]
        row = replace(film, frames=(1, None), encoder=None)
        sections = campaign.rotor, samples.camera.camera, campaign.piv, campaign.blade.mask_margin
        common = make_key(sections, row, pairs.treatment, look, [identities[source.a.path] for source in background])
        files = {}
        for place in needed:
            frames = [(identities[frame.path], frame.page, frame.half) for frame in pairs.sources[place].frames]
            motion = [f"{track[name].values[place]:.9g}" for name in ("time", "azimuth", "speed")]
            files[place] = f"films/{film.label}/fields/{pairs.names[place]}.nc", make_key(common, frames, motion)
        todo = [place for place in needed if "averages" in self.redo or not self.folder.entry(*files[place])]
        self.summary.reused["film fields"] += len(needed) - len(todo)

        def done(outcome: tuple[list[Staged], dict[str, str]] | Failure) -> None:
            if isinstance(outcome, Failure):
                self.summary.failed[f"fields of film {film.label}"] = outcome.reason
                return
            for staged in outcome[0]:
                self._accept("film fields", "", staged)
            self.summary.skipped |= {f"{film.label}/{name}": reason for name, reason in outcome[1].items()}

        with self.display.counting("Pairs", len(todo)) as advance:
            for places in (todo[start : start + PAIRS_IN_A_JOB] for start in range(0, len(todo), PAIRS_IN_A_JOB)):
                work, own = PairsOfFilm.of(samples, track, places), {pairs.names[at]: files[at] for at in places}
                _wait_for_room(workers)
                job = partial(fields_job, self._for_jobs, work, own, self.folder.staging)
                workers.submit(job, done, heavy=True, samples=len(places), advance=advance)
            workers.finish()
        entries = {place: entry for place in needed if (entry := self.folder.entry(*files[place]))}
        return {place: ((self.folder.root / each["name"], 0), each["digest"]) for place, each in entries.items()}

    def _passages(
        self,
        samples: FilmSamples,
        track: xr.Dataset,
        verdict: Verdict,
        passages: list[Passage],
        stored: dict[int, tuple[Stored, str]],
        workers: Workers,
    ) -> None:
        film, title = samples.camera.film, f"film {samples.camera.film.label}"
        campaign = verdict.applied_to(self._for_jobs)
        campaign = replace(campaign, assumed=(*campaign.assumed, *read_assumptions(track)))
        notes = [*(each.note for each in verdict.findings), *read_notes(track)]
        sections = campaign.rotor, campaign.flow, samples.camera.camera, campaign.film, campaign.loads
        common = make_key(sections, campaign.assumed, replace(film, frames=(1, None)), list(map(str, notes)))
        keys = {}
        with self.display.counting("Passages", len(passages)) as advance:
            for number, passage in enumerate(passages, 1):
                own, part = (
                    [stored.get(place) for place in passage.samples.tolist()],
                    track.isel(sample=passage.samples),
                )
                name, fields = f"films/{film.label}/passages/{number:04d}.nc", [each and each[0] for each in own]
                motion = [part[each].values.round(9).tolist() for each in ("time", "azimuth", "speed")]
                content = [each and (each[0][1], each[1]) for each in own]
                keys[name] = make_key(common, passage.ahead, passage.wanted.tolist(), motion, content)
                entry = self.folder.entry(name, keys[name])
                if entry and not self.redo and not entry["skipped"]:  # a file that was unreadable may be sound now
                    self.summary.reused["passages"] += 1
                    advance(1)
                    continue
                _wait_for_room(workers)
                work = PassageOfFilm(samples.camera, passage, part, fields, notes)
                job = partial(passage_job, campaign, work, self.folder.staging, name, keys[name])
                done = partial(self._accept, "passages", f"passage {number} of {title}")
                workers.submit(job, done, samples=1, advance=advance)
            workers.finish()
        entries = {name: entry for name, key in keys.items() if (entry := self.folder.entry(name, key))}
        self.results |= entries
        self._report(film.label, entries, {note.code for note in notes})

    def _report(self, label: str, entries: dict[str, Entry], said: set[str]) -> None:
        """Pass on the first of the passages' warnings of each code, with their number."""
        title = f"film {label}"
        by_code: dict[str, list[str]] = {}
        for name, entry in entries.items():
            self.summary.assume(entry["assumed"])
            self.summary.skipped |= {f"{label}/{sample}": why for sample, why in entry["skipped"].items()}
            for note in ledger_notes(entry):
                by_code.setdefault(note.code, []).append(f"{title}, passage {int(Path(name).stem)}: {note}")
        for code in (code for code in by_code if code not in said):
            first, *others = by_code[code]
            self.summary.warnings.append(first + (f" So too in {len(others)} more passages." if others else ""))
        if not any(entry["forces"] for entry in entries.values()):
            reason = "no passage has a force" if entries else "no blade passes through its view"
            self.summary.failed.setdefault(title, f"{reason}. Check the warnings, and the row's frames and azimuth.")

    def _accept(self, stage: str, title: str, outcome: Staged | Failure) -> None:
        if isinstance(outcome, Failure):
            self.summary.failed[title] = outcome.reason
            self.display.tell(f"Failed {title}: {outcome.reason}")
            return
        self.folder.commit(outcome)
        if stage:
            self.summary.computed[stage] += 1


def _wait_for_room(workers: Workers) -> None:
    """Keep few jobs under way, so that an interruption loses little."""
    while not workers.has_room():
        workers.collect()
