"""The files of one row of recordings.csv."""

from collections.abc import Sequence
from pathlib import Path

from pivcore.campaign.table import Recording
from pivcore.sources.calibration import stereo_calibration
from pivcore.sources.listing import choose_fields
from pivcore.sources.pairs import Pairs, open_pairs
from pivcore.sources.stereo_pairs import open_stereo_pairs
from pivcore.sources.vectors import Reading, VectorFiles
from pivcore.stitching import CameraSettings


def open_recording(recording: Recording, camera: CameraSettings | None = None) -> Pairs | VectorFiles:
    """Return a recording's samples, ready to read. With a stereo calibration in `camera`, images are of two cameras."""
    masks, second_masks = ([mask] if mask else [] for mask in (recording.mask, recording.second_mask))
    files, second_files = (
        [file for file in own if file not in masks + second_masks] or own  # a mask may lie among them
        for own in (recording.files, recording.second_files)
    )
    if recording.kind == "images" and stereo_calibration(camera):
        options = "the column 'pairing'", "the column 'second_files'"
        return open_stereo_pairs(files, second_files, recording.pairing, options, (masks, second_masks))
    if second_files or second_masks:
        raise ValueError(
            f"{recording.label} has a second camera, which takes images and a stereo calibration in [camera]. "
            "Name one from 'pivcore calibrate', or empty the cells 'second_files' and 'second_mask'."
        )
    if recording.kind == "vectors":
        return VectorFiles(choose_fields(files), Reading(mask=recording.mask))
    return open_pairs(files, recording.pairing, "the column 'pairing'", masks)


def recording_inputs(recording: Recording) -> Sequence[Path]:
    """Return every data file that a recording's average is made from."""
    if recording.kind == "images":
        return recording.files + recording.second_files
    listing = choose_fields([file for file in recording.files if file != recording.mask] or recording.files)
    return [*listing.files, *listing.deviations.values()]
