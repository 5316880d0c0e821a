"""Finding and checking the images, masks and background of a batch before the long work starts."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from pivcore.calibration.sheet import DifferentSheetsError
from pivcore.checks import suggestion
from pivcore.jobs.folder import identify
from pivcore.jobs.progress import Display
from pivcore.notes import Note
from pivcore.sources.cropping import Region, choose_region, read_background
from pivcore.sources.files import find_files, kind_of
from pivcore.sources.numbering import form, in_order
from pivcore.sources.pairing import PAIRINGS, WITH_FIRST, Selection
from pivcore.sources.pairs import Pairs, are_identical, open_pairs
from pivcore.sources.stamps import with_pulse_delay
from pivcore.sources.stereo_pairs import StereoPairs, cameras, open_stereo_pairs
from pivcore.stereo import StereoCalibration
from pivcore.stitching import CameraSettings

PathLike = str | os.PathLike[str]


class Stereo(NamedTuple):
    """What a batch is told of a second camera. Without `images`, they are among the first camera's."""

    calibration: StereoCalibration
    images: PathLike | Sequence[PathLike] | None
    mask: PathLike | None
    check_sheet: bool


@dataclass(frozen=True)
class Inputs:
    """A batch's pairs, with a text for each that changes when its files do."""

    pairs: Pairs  # those that the check found bad are skipped already
    region: Region
    background: Path | None
    identities: list[str]

    def files(self) -> list[Path]:
        """Return the paths of all the files that were given."""
        frames = [frame.path for own in cameras(self.pairs) for source in own.sources for frame in source.frames]
        masks = [file for own in cameras(self.pairs) for file in own.masks.files()]
        given = [*frames, *masks, *self.pairs.strangers, self.background]
        return [path for path in given if path]

    def origin(self, output: Path) -> str:
        """Return the way from `output` to the images, which stays the same if both are moved together."""
        folder = self.pairs.sources[0].a.path.parent
        return Path(os.path.relpath(folder, output) if folder.anchor == output.anchor else folder).as_posix()


def choose_frames(pairing: str, lag: Any, frames: Any, channel: str | int | None) -> tuple[str, Selection]:
    """Check the options that say which frames make the pairs, and return the pairing and the selection."""
    pairings = (*PAIRINGS, WITH_FIRST)
    if pairing not in pairings:
        raise ValueError(f"pairing={pairing!r} is unknown. {suggestion(pairing, pairings)}")
    if lag is not None and not _is_count(lag):
        raise ValueError(f"lag={lag!r} is no number of frames. Give 1 or more: 2 pairs 1-3, 2-4 and so on.")
    if lag is not None and pairing not in ("auto", "sliding"):
        raise ValueError(f"--lag pairs each frame with a later one, unlike the pairing '{pairing}'. Leave one out.")
    first, last = frames if isinstance(frames, Sequence) and len(frames) == 2 else (1 if frames is None else 0, None)
    if not _is_count(first) or (last is not None and not (_is_count(last) and last > first)):
        raise ValueError(f"frames={frames!r} is no range of frames. Give the first and a later one, counted from 1.")
    selection = Selection(lag=lag or 1, frames=(first, last), channel=None if channel is None else str(channel))
    return "sliding" if lag else pairing, selection


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 1


def gather_inputs(
    images: PathLike | Sequence[PathLike],
    pairing: str,
    selection: Selection,
    display: Display,
    *,
    mask: PathLike | None,
    background: PathLike | None,
    roi: Sequence[int] | None,
    stereo: Stereo | None = None,
) -> Inputs:
    """Pair the images, look at every header and the first pair, and announce what will be skipped."""
    files = _image_files(images)
    masks, backgrounds = (
        [file.absolute() for file in find_files(os.fspath(name), Path())] if name else [] for name in (mask, background)
    )
    if len(backgrounds) > 1:
        raise ValueError(f"{background} stands for {len(backgrounds)} files. Name one image as the background.")
    beside = {*masks, *backgrounds}  # often kept in the images' folder
    others = [file for file in files if file not in beside]
    files = others if others and (len(files) > 2 or backgrounds) else files
    _refuse_expanded_pattern(masks, files)
    if len(files) > 1000:
        display.tell(f"Checking {len(files)} files")
    if stereo:
        pairs: Pairs = _open_both(files, pairing, masks, selection, stereo)
    else:
        pairs = open_pairs(files, pairing, "--pairing", masks, selection, channel_option="--channel")
    first = next(pairs.read(depth=0), None)
    if first is None:
        reason = next(iter(pairs.faults().values()))
        raise ValueError(reason if len(pairs) == 1 else f"None of the {len(pairs)} pairs can be used. {reason}")
    if len(pairs) == 1 and are_identical(first.a, first.b):
        message = f"the two frames of {first.name} are identical, so nothing moves. Check the files and the pairing."
        pairs.warnings.append(Note("repeated-frames", message))
    region = choose_region(roi, pairs.shape)
    for file in backgrounds:
        read_background(file, pairs.shape, region, pairs.treatment)
    for name, reason in pairs.faults().items():
        display.tell(f"Skipping {name}: {reason}")
    each = [[source.frames + own.masks.frames.get(source.name, ()) for source in own.sources] for own in cameras(pairs)]
    frames = [tuple(chain(*groups)) for groups in zip(*each)]
    paths = list({frame.path for group in frames for frame in group})
    known = dict(zip(paths, identify(paths)))
    identities = [" ".join(f"{known[frame.path]} {frame.page} {frame.half}" for frame in group) for group in frames]
    return Inputs(pairs, region, next(iter(backgrounds), None), identities)


def set_clock(pairs: Pairs, camera: CameraSettings | None, lag: int, *, from_film: bool) -> CameraSettings | None:
    """Return the camera with its pulse delay, from the user or from a film, and let a film's fields have times."""
    clock, given, first = pairs.treatment.clock, camera and camera.pulse_delay, pairs.sources[0].a.path
    if from_film and given:
        raise ValueError("--time-from-film and --pulse-delay both give the time between frames. Leave one out.")
    if from_film and not (clock and all(source.stamps for source in pairs.sources if source.b)):
        raise ValueError(f"{first} states no time between the frames of a pair. Give --pulse-delay instead.")
    if given and lag > 1:
        pairs.assumed.append(f"the pulse delay of {given:g} s is the time from frame n to n + {lag}")
    if camera and not given:
        if not (clock and (from_film or (clock.recorded and clock.sliding))):
            stated = (
                f" Or add --time-from-film, if {clock.span:.5g} s, as {first.name} states, is real." if clock else ""
            )
            raise ValueError(f"For m and m/s give --pulse-delay, the time between a pair's frames in s.{stated}")
        camera = replace(camera, pulse_delay=clock.span)
        pairs.assumed.append(f"a pair's frames are {clock.span:.5g} s apart, as {first.name} states (--pulse-delay)")
    if clock:
        others = clock.assumptions(pairs.sources)
        clock, notes = with_pulse_delay(clock, pairs.sources, given or None, lag, trusted=from_film)
        pairs.treatment = replace(pairs.treatment, clock=clock)
        pairs.assumed[:] = [line for line in pairs.assumed if line not in others] + clock.assumptions(pairs.sources)
        pairs.warnings += notes
    return camera


def _open_both(files: list[Path], pairing: str, masks: list[Path], selection: Selection, stereo: Stereo) -> StereoPairs:
    """Pair two cameras' images, and hold the calibration against the first of them."""
    second_masks = [file.absolute() for file in find_files(os.fspath(stereo.mask), Path())] if stereo.mask else []
    first, second = (
        [file for file in own if file not in {*masks, *second_masks}]
        for own in (files, _image_files(stereo.images) if stereo.images else [])
    )
    pairs = open_stereo_pairs(first, second, pairing, ("--pairing", "--second"), (masks, second_masks), selection)
    if not stereo.check_sheet:
        pairs.assumed.append("both cameras see the same sheet, which was not checked (--no-sheet-check)")
        return pairs
    try:
        pairs.check_sheet(stereo.calibration)
    except DifferentSheetsError as error:
        raise ValueError(f"{error} If you know better, add --no-sheet-check.") from error
    return pairs


def _image_files(given: PathLike | Sequence[PathLike]) -> list[Path]:
    patterns = [given] if isinstance(given, str | os.PathLike) else given
    files = [file for pattern in patterns for file in find_files(os.fspath(pattern), Path(), kinds=["images"])]
    if not files:
        raise ValueError("No images are given. Name files, a folder or a glob.")
    if kind_of(files) == "vectors":
        raise ValueError(f"{files[0]} is named like a vector file. Give images; 'pivcore convert' takes vector files.")
    names = [str(file) for file in files]
    # Two files count in the order given, unless that is only a shell's way to put 10 before 9.
    as_given = len(files) == 2 and (names[0] >= names[1] or form(names[0]) != form(names[1]))
    return [file.absolute() for file in (files if as_given else in_order(set(files)))]


def _refuse_expanded_pattern(masks: Sequence[Path], files: Sequence[Path]) -> None:
    """Refuse what a shell makes of ``--mask masks/*.png``: one mask, and the others among the images."""
    if len(masks) == 1:
        alike = [file for file in files if file.parent == masks[0].parent and form(file.name) == form(masks[0].name)]
        parents = {file.parent for file in set(files) - set(alike)}
        if alike and parents and (masks[0].parent not in parents or "mask" in masks[0].name.casefold()):
            raise ValueError(
                f"{alike[0]} is among the images, but is named like the mask {masks[0].name}. Give --mask "
                "the masks' folder, or their pattern in quotes."
            )
