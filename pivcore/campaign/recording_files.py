"""The files of one row of recordings.csv."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pivcore.campaign.rows import Film, Recording, selection_of
from pivcore.sources.calibration import stereo_calibration
from pivcore.sources.listing import choose_fields
from pivcore.sources.pairing import EVERYTHING
from pivcore.sources.pairs import Pairs, open_pairs
from pivcore.sources.stereo_pairs import open_stereo_pairs
from pivcore.sources.vectors import Reading, VectorFiles
from pivcore.stitching import CameraSettings


def open_recording(recording: Recording, camera: CameraSettings | None = None) -> Pairs | VectorFiles:
    """Return a recording's samples, ready to read. With a stereo calibration in `camera`, images are of two cameras."""
    samples = _open(recording, camera)
    # Tables from before these columns had a meaning may hold a user's notes under their names.
    for name in ("frames", "lag", "channel", "roi"):
        if getattr(recording, name) not in (None, EVERYTHING.frames):
            samples.assumed.append(f"the column '{name}' chooses what is measured; rename it if it holds your notes")
    return samples


def _open(recording: Recording, camera: CameraSettings | None) -> Pairs | VectorFiles:
    masks, second_masks = ([mask] if mask else [] for mask in (recording.mask, recording.second_mask))
    files, second_files = (
        [file for file in own if file not in masks + second_masks] or own  # a mask may lie among them
        for own in (recording.files, recording.second_files)
    )
    selection = selection_of(recording)
    if recording.kind == "images" and stereo_calibration(camera):
        if recording.roi:
            raise ValueError("roi is for one camera. In stereo, empty that cell and give a mask.")
        options = "the column 'pairing'", "the column 'second_files'"
        return open_stereo_pairs(files, second_files, recording.pairing, options, (masks, second_masks), selection)
    if second_files or second_masks:
        raise ValueError(
            f"{recording.label} has a second camera, which takes images and a stereo calibration in [camera]. "
            "Name one from 'pivcore calibrate', or empty the cells 'second_files' and 'second_mask'."
        )
    if recording.kind == "vectors":
        listing = choose_fields(files)
        if not (chosen := [file for number, file in enumerate(listing.files, 1) if selection.takes(number)]):
            raise ValueError(f"there are only {len(listing.files)} vector files. Mend the cell 'frames'.")
        return VectorFiles(replace(listing, files=chosen), Reading(mask=recording.mask))
    options = "the column 'pairing'", "the column 'channel'"
    pairs = open_pairs(files, recording.pairing, options[0], masks, selection, channel_option=options[1])
    if recording.lag and recording.lag > 1 and not isinstance(recording, Film):
        pairs.assumed.append(f"pulse_delay is the time over all {recording.lag} frames of the lag")
    return pairs


def recording_inputs(recording: Recording) -> Sequence[Path]:
    """Return every data file that a recording's average is made from."""
    if recording.kind == "images":
        return recording.files + recording.second_files
    listing = choose_fields([file for file in recording.files if file != recording.mask] or recording.files)
    return [*listing.files, *listing.deviations.values()]
