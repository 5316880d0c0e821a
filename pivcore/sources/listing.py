"""Which of the files that a user names are the fields of a series. Every way in asks here.

A shell may have expanded a pattern, so the same rules hold for a folder, a pattern and a list of names.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from pivcore import io
from pivcore.field import same_grid
from pivcore.fields.screening import listed
from pivcore.io.files import StrPath
from pivcore.jobs.ledger import MEANS, Entry, read_last_batch
from pivcore.notes import Note
from pivcore.sources.files import find_files
from pivcore.sources.numbering import form

Read = Callable[[Path], list[xr.Dataset]]

_MEAN_WORD = re.compile(r"(?<![a-z])(mean|avg|averaged?|ensemble)(?![a-z])", re.IGNORECASE)


@dataclass
class Listing:
    """The files of a series in their order, and what is known of them before they are read."""

    files: list[Path] = field(default_factory=list)
    deviations: dict[Path, Path] = field(default_factory=dict)  # by the file of their mean
    assumed: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    # Of a folder of `pivcore piv`:
    mean: Path | None = None
    planned: list[Path] = field(default_factory=list)  # the fields of all pairs, the skipped ones too
    entries: dict[Path, Entry] = field(default_factory=dict)
    may_mix_runs: bool = False  # pivcore 0.1 and 0.2 did not record which fields were the last run's


def expand(names: StrPath | Sequence[StrPath]) -> list[Path]:
    """Return all that names, folders or patterns stand for, each once. A campaign's folder stands for its stations."""
    files: list[Path] = []
    for name in [names] if isinstance(names, str | os.PathLike) else names:
        stations = (Path(name, part) for part in ("results/fields", "fields"))
        place = next((inner for inner in stations if any(inner.glob("station_*.nc"))), name)
        files += find_files(os.fspath(place), Path(), kinds=["vectors"], results=True)
    if not files:
        raise ValueError("no vector file is given. Name a file, a folder or a pattern.")
    return list(dict.fromkeys(files))


def find_fields(names: StrPath | Sequence[StrPath], read: Read = io.read_fields) -> Listing:
    """Return the fields among what names, folders or patterns stand for. `read` opens the few files that are odd."""
    named = {Path(name) for name in ([names] if isinstance(names, str | os.PathLike) else names)}
    return choose_fields(expand(names), read, named)


def choose_fields(files: Sequence[Path], read: Read = io.read_fields, named: Collection[Path] = ()) -> Listing:
    """Return the fields among `files`. One that was `named` outright and is unfit stays, to be refused in its turn."""
    listing, by_folder, chosen = Listing(), defaultdict(list), set[Path]()
    for file in files:
        by_folder[file.parent].append(file)
    for folder, own in by_folder.items():
        if current := _of_the_last_batch(folder, own, listing):
            chosen.update(current)
            continue
        pairs = dict(io.pair_deviations(own))
        listing.deviations |= {file: deviation for file, deviation in pairs.items() if deviation}
        chosen.update(_of_one_series(list(pairs), read, named, listing))
    listing.files = [file for file in files if file in chosen]
    if len(by_folder) > 1:
        listing.mean, listing.planned = None, []
    return listing


def stale_among(files: Sequence[Path]) -> set[Path]:
    """Return the files that earlier batches left, where files of their folder's last batch are given with them."""
    stale = set()
    for folder in {file.parent for file in files} if len(files) > 1 else ():
        batch, names = read_last_batch(folder), {file.name for file in files if file.parent == folder}
        if names & {*batch.fields, batch.mean}:
            stale |= {folder / name for name in names & batch.stale}
    return stale


def _of_the_last_batch(folder: Path, files: list[Path], listing: Listing) -> list[Path]:
    """Return those of a folder's `files` that are its last batch's fields, or else its mean; none if neither is."""
    if len(files) == 1:
        return []
    batch = read_last_batch(folder)
    fields = [file for file in files if file.name in batch.fields]
    mean = next((file for file in files if file.name == batch.mean), None)
    chosen = fields or ([mean] if mean else [])
    if not chosen:
        if stale := [file.name for file in files if file.name in batch.stale]:
            message = (
                f"{listed(stale)} in {folder} are not from the last 'pivcore piv' there. Run it again if they count."
            )
            listing.notes.append(Note("earlier-batch", message))
        return []
    if len(fields) == len(batch.fields):
        listing.mean, listing.planned = mean, [folder / name for name in batch.planned]
    listing.entries |= {file: batch.fields[file.name] for file in fields}
    listing.may_mix_runs |= not batch.planned
    if others := [file.name for file in files if file.name not in batch.fields and file != mean]:
        listing.assumed.append(f"only what the last 'pivcore piv' wrote to {folder} is read, not {listed(others)}")
    if not batch.finished:
        message = f"the last 'pivcore piv' into {folder} has not ended, so fields may be missing. Run it again."
        listing.notes.append(Note("unfinished-batch", message))
    return chosen


class _Group(NamedTuple):
    """Files whose names differ only in their numbers, and what one of them holds; nothing if it cannot be read."""

    files: list[Path]
    fields: list[xr.Dataset]

    @classmethod
    def opened(cls, files: list[Path], read: Read) -> "_Group":
        for file in dict.fromkeys([files[0], files[-1]]):
            with suppress(ValueError, OSError):
                return cls(files, read(file))
        return cls(files, [])

    @property
    def suffix(self) -> str:
        return self.files[0].suffix.lower()

    @property
    def role(self) -> str:
        """What pivcore wrote it as, or else "field"."""
        if len(self.files) == 1 and self.files[0].stem in MEANS:
            return "mean"
        role = self.fields[0].attrs.get("role") if self.fields else None
        return role if role in ("mean", "table") else "field"

    @property
    def rank(self) -> tuple:
        """The group with the highest is the series."""
        usual = io.FIELD_SUFFIXES.index(self.suffix) if self.suffix in io.FIELD_SUFFIXES else len(io.FIELD_SUFFIXES)
        return bool(self.fields), self.role != "table", len(self.files), self.role == "field", -usual


def _of_one_series(files: list[Path], read: Read, named: Collection[Path], listing: Listing) -> list[Path]:
    """Return the files of one folder without the copies, means, tables and strangers beside its series."""
    alike = defaultdict(list)
    for file in files:
        alike[form(file.stem), file.suffix.lower()].append(file)
    if len(alike) < 2:
        return files
    series, *others = sorted((_Group.opened(own, read) for own in alike.values()), key=lambda g: g.rank, reverse=True)
    if not series.fields:
        return files
    kept, stems, left_out = list(series.files), {file.stem for file in series.files}, defaultdict(list)
    for group in others:
        reason = _known_reason(group, series) or _likely_reason(group, series, named)
        for file in group.files:
            if own := _COPY if file.stem in stems and group.fields else reason:
                left_out[own].append(file.name)
            else:
                kept.append(file)
                stems.add(file.stem)
    for reason, names in left_out.items():
        line = f"the fields in {files[0].parent} are those like {series.files[0].name}, not {listed(names)}: {reason}"
        if reason in (_COPY, *_OWN.values()):
            listing.assumed.append(line)
        else:
            listing.notes.append(Note("files-left-out", f"{line}. To choose, give a pattern in quotes."))
    return kept


_COPY = "the same name in another format"
_OWN = {"mean": "a mean that pivcore made", "table": "a table that pivcore made"}


def _known_reason(group: _Group, series: _Group) -> str | None:
    return _OWN.get(group.role) if group.role != series.role else None


def _likely_reason(group: _Group, series: _Group, named: Collection[Path]) -> str | None:
    """Say why a group is no part of the series. Only a numbered series, or another format, is evidence enough."""
    outnumbered, is_named = len(group.files) < len(series.files), any(file in named for file in group.files)
    if not group.fields:
        is_odd = outnumbered or group.suffix != series.suffix
        return "no vectors can be read there" if is_odd and not is_named else None
    if not outnumbered:
        return None
    if _MEAN_WORD.search(group.files[0].stem) and not _MEAN_WORD.search(series.files[0].stem):
        return "named like a mean"
    if (len(group.fields) > 1) != (len(series.fields) > 1):
        return "another number of fields"
    if is_named:
        return None
    if not same_grid(series.fields[0], group.fields[0]):
        return "another grid"
    return "other variables" if set(series.fields[0]) != set(group.fields[0]) else None
