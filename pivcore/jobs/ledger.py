"""The list of the files that pivcore wrote into a folder: one line of JSON for each, only ever appended to."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
PRIVATE = ".pivcore"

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
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version}, and this pivcore reads up to {FORMAT_VERSION}. Upgrade pivcore."
            )
        entries[entry["name"]].append(entry)
    return dict(entries)
