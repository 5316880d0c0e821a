"""The files of one row of recordings.csv."""

from collections.abc import Sequence
from pathlib import Path

from pivcore import io
from pivcore.campaign.table import Recording
from pivcore.io.fields.deviation import davis_sibling
from pivcore.sources.pairs import Fields, Pairs, open_pairs


def open_recording(recording: Recording) -> Pairs | Fields:
    """Return a recording's samples, ready to read."""
    masks = [recording.mask] if recording.mask else []
    files = [file for file in recording.files if file not in masks] or recording.files  # a mask may lie among them
    if recording.kind == "vectors":
        return Fields(io.pair_deviations(files), recording.mask)
    return open_pairs(files, recording.pairing, "the column 'pairing'", masks)


def recording_inputs(recording: Recording) -> Sequence[Path]:
    """Return every data file that a recording's average is made from."""
    if recording.kind == "images":
        return recording.files
    deviations = [davis_sibling(file, 1, 2) for file in recording.files]
    return list(dict.fromkeys([*recording.files, *(file for file in deviations if file and file.is_file())]))
