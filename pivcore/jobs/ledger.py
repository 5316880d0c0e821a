"""The list of the files that pivcore wrote into a folder: one line of JSON for each, only ever appended to."""

import json
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

FORMAT_VERSION = 1
PRIVATE = ".pivcore"
LAST_BATCH = f"{PRIVATE}/batch.json"  # which of the files are the last batch's
MEANS = ("average", "ensemble")  # as a batch names them

# name: the path within the folder; key: what it was made from; size, mtime, digest: its state when written;
# role: "pair" for the field of one pair; notes: whatever a later run must report again.
Entry = dict[str, Any]


def ledger_path(folder: Path) -> Path:
    return folder / PRIVATE / "ledger.jsonl"


def ledger_line(entry: Entry) -> str:
    return json.dumps(entry | {"format_version": FORMAT_VERSION}) + "\n"


def read_ledger(folder: Path) -> dict[str, list[Entry]]:
    """Return every entry for each name, oldest first. A line that a crash cut short is passed over."""
    path, entries = ledger_path(folder), defaultdict(list)
    for line in path.read_bytes().splitlines() if path.is_file() else []:
        try:
            entry = json.loads(line)
            version = entry["format_version"]
        except (ValueError, TypeError, KeyError):
            continue
        _check_version(path, version)
        entries[entry["name"]].append(entry)
    return dict(entries)


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this pivcore reads up to {FORMAT_VERSION}. Upgrade pivcore."
        )


def role_of(entry: Entry) -> str | None:
    """Return "pair" or "mean" for a batch's fields, and None for any other result."""
    stem, _, suffix = entry["name"].rpartition(".")
    return entry.get("role") or ("mean" if stem in MEANS and suffix != "png" else None)


class LastBatch(NamedTuple):
    """Which files of a folder are current. Those of earlier batches stay there, but are `stale`."""

    fields: dict[str, Entry]
    mean: str | None
    planned: list[str]  # the fields of all its pairs; empty if pivcore 0.1 or 0.2 ran it, which did not record them
    stale: set[str]
    finished: bool


def batch_record(keys: Mapping[str, str], mean: str | None, *, finished: bool) -> str:
    """Return the text of `LAST_BATCH`, from the key of each pair's field by its name."""
    return json.dumps({"format_version": FORMAT_VERSION, "fields": keys, "mean": mean, "finished": finished})


def read_last_batch(folder: Path) -> LastBatch:
    """Return what the last batch wrote into a folder; nothing if none did."""
    entries = {name: own[-1] for name, own in read_ledger(folder).items() if role_of(own[-1])}
    entries = {name: entry for name, entry in entries.items() if (folder / name).is_file()}
    pairs = {name: entry for name, entry in entries.items() if role_of(entry) == "pair"}
    if not (path := folder / LAST_BATCH).is_file():
        mean = max(entries.keys() - pairs.keys(), key=lambda name: entries[name]["mtime"], default=None)
        suffix = Path(next(reversed(pairs), "")).suffix  # a run in another format leaves each field twice
        fields = {name: entry for name, entry in pairs.items() if name.endswith(suffix)}
        return LastBatch(fields, mean, [], entries.keys() - {*fields, mean}, True)
    record = json.loads(path.read_text(encoding="utf-8"))
    _check_version(path, record["format_version"])
    fields = {name: pairs[name] for name, key in record["fields"].items() if pairs.get(name, {}).get("key") == key}
    mean = record["mean"] if record["mean"] in entries else None
    return LastBatch(fields, mean, list(record["fields"]), entries.keys() - {*fields, mean}, record["finished"])
