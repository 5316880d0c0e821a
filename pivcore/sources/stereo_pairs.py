"""The pairs of two cameras, matched instant by instant."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from pivcore import io
from pivcore.calibration.sheet import MOST_INSTANTS, sheet_notes
from pivcore.checks import require_choice
from pivcore.sources.cameras import split_cameras, stated_series, with_colour
from pivcore.sources.files import find_files
from pivcore.sources.pairing import EVERYTHING, PAIRINGS, Selection
from pivcore.sources.pairs import Pair, Pairs, open_pairs
from pivcore.sources.provenance import source_attrs
from pivcore.sources.samples import Samples
from pivcore.stereo import StereoCalibration

_MOST_PIXELS, _FEWEST_INSTANTS = 4e8, 10  # of particle images that are held in memory for a self-calibration


class StereoPairs(Pairs):
    """The pairs of the `first` camera, each with that of the `second` at the same instant."""

    def __init__(self, first: Pairs, second: Pairs) -> None:
        super().__init__(first.sources, first.shape, first.masks, may_rest=first.may_rest)
        self.first, self.second, self.treatment = first, second, first.treatment
        self.strangers = list(dict.fromkeys([*first.strangers, *second.strangers]))
        self.warnings, self.assumed = first.warnings + second.warnings, first.assumed + second.assumed
        copy_skips(first, self)
        copy_skips(second, self)

    def take(self, indices: Iterable[int]) -> "StereoPairs":
        indices = list(indices)
        taken = StereoPairs(self.first.take(indices), self.second.take(indices))
        taken.warnings, taken.assumed, taken.treatment = self.warnings, self.assumed, self.treatment
        return taken

    def load(self, index: int) -> list[Pair]:
        return [pair._replace(second=other) for pair in super().load(index) for other in self.second.load(index)]

    def made_from(self, names: Collection[str] | None = None) -> dict[str, str]:
        wanted = set(self.names) - self.skipped.keys() if names is None else set(names)
        used = [(own, own.sources[at]) for at, name in enumerate(self.names) if name in wanted for own in cameras(self)]
        masks = (mask for own, source in used for mask in own.masks.frames.get(source.name, ()))
        return source_attrs((frame for _, source in used for frame in source.frames), masks)

    def instants(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield both cameras' frames of one laser pulse after another, from the sound pairs."""
        for one, other in (pair.cameras for pair in self.read(depth=0)):
            yield from ((one.a, other.a), (one.b, other.b))

    def check_sheet(self, calibration: StereoCalibration) -> None:
        """Hold a calibration against the first particle images: refuse it, or keep the warnings about it."""
        instants = self.instants()
        if first := next(instants, None):
            self.warnings += sheet_notes(calibration, chain([first], instants))


def copy_skips(source: Samples[Any], target: Samples[Any]) -> None:
    """Skip in `target` the instants that are skipped in `source`, whose names for them may differ."""
    for name, source_name in zip(target.names, source.names):
        if source_name in source.skipped:
            target.skip(name, source.skipped[source_name])
        if source_name in source.unread:
            target.unread.add(name)


def cameras(pairs: Pairs) -> list[Pairs]:
    """Return the pairs of each camera: of one, or of two."""
    return [pairs.first, pairs.second] if isinstance(pairs, StereoPairs) else [pairs]


def open_stereo_pairs(
    files: Sequence[Path],
    second_files: Sequence[Path],
    pairing: str,
    options: tuple[str, str],
    mask_files: tuple[Sequence[Path], Sequence[Path]] = ((), ()),
    selection: Selection = EVERYTHING,
) -> StereoPairs:
    """Pair two cameras' images. Without `second_files`, `files` hold both, in the order of their names.

    `options` tell a user where the pairing and the second camera's files are given. The selection's channel may name
    the two cameras in their order, like "R,L".
    """
    if shared := set(files) & set(second_files):
        raise ValueError(f"{min(shared)} is among the images of both cameras. Give each camera its own files.")
    selection = with_colour(selection, files)
    if second_files and selection.channel:
        raise ValueError(f"{options[1]} and --channel both tell the cameras apart. Give one of them.")
    names = [None, None] if second_files else _camera_names(files, selection.channel, options[1])
    first, second = (
        open_pairs(own, pairing, options[0], masks, replace(selection, channel=name), channel_option=None)
        for own, masks, name in zip((files, second_files or files), mask_files, names)
    )
    _check_match(first, second)
    pairs = StereoPairs(first, second)
    if not (second_files or selection.channel):
        pairs.assumed.append(f"camera {names[0]} is the calibration's first and {names[1]} its second (--channel)")
    return pairs


def particle_instants(patterns: Sequence[str], pairing: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """Read what a self-calibration needs, from one pattern for both cameras' images or one for each."""
    require_choice("pairing", pairing, PAIRINGS)
    files = [find_files(pattern, Path(), kinds=["images"]) for pattern in patterns]
    pairs = open_stereo_pairs(
        files[0], files[1] if len(files) > 1 else (), pairing, ("--pairing", "a second --particles")
    )
    count = int(np.clip(_MOST_PIXELS // (2 * np.prod(pairs.shape)), _FEWEST_INSTANTS, MOST_INSTANTS))
    instants = list(islice(pairs.instants(), count))
    if not instants:
        reason = next(iter(pairs.faults().values()))
        raise ValueError(f"None of the particle images can be used. {reason}")
    return instants


def _camera_names(files: Sequence[Path], chosen: str | None, option: str) -> Sequence[str | None]:
    shape = io.image_shape(files[0]) if files else ()
    pages = shape[0] if len(shape) == 3 else 1
    names = list(split_cameras(files, dict.fromkeys(files, pages)))
    names = names or [str(number + 1) for number in range(len(stated_series(files, {files[0]: pages}).pages))]
    if len(names) < 2:
        raise ValueError(
            f"the calibration is for two cameras, but {files[0]} and the files with it show only one. "
            f"Give the second camera's images with {option}."
        )
    wanted = [name.strip().upper() for name in chosen.split(",")] if chosen else names
    if len(set(wanted)) != 2 or len(wanted) != 2 or not set(wanted) <= set(names):
        raise ValueError(
            f"{files[0]} and the files with it are from the cameras {', '.join(names)}, and stereo PIV takes two. "
            f"Name them like --channel {names[0]},{names[1]}, or give the second one's images with {option}."
        )
    return wanted


def _check_match(first: Pairs, second: Pairs) -> None:
    """Refuse series that cannot be of the same instants."""
    starts = [own.sources[0].a.path for own in (first, second)]
    if len(first) != len(second):
        raise ValueError(
            f"the cameras have unequal numbers of frames: {len(first)} pairs from {starts[0]} on, but {len(second)} "
            f"from {starts[1]} on. It is not known which belong together. Restore the missing frames, or remove "
            "their partners."
        )
    ours, theirs = _counters(first), _counters(second)
    if len(set(ours) & set(theirs)) > len(first) / 2:  # the cameras count alike, and not by their own clocks
        for at, (one, other) in enumerate(zip(ours, theirs)):
            if one - ours[0] != other - theirs[0]:
                raise ValueError(
                    f"{first.sources[at].a} would be joined with {second.sources[at].a}, since the cameras lack "
                    "different frames. Restore the missing frames, or remove their partners."
                )


def _counters(pairs: Pairs) -> list[int]:
    """The last number in the pairs' names that changes from one to the next, if there is one."""
    columns = zip(*(map(int, re.findall(r"\d+", name)[::-1]) for name in pairs.names))
    return next((list(column) for column in columns if len(set(column)) == len(pairs)), [])
