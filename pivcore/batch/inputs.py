"""Finding and checking the images and masks of a batch before the long work starts."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pivcore.batch.jobs import MaskedPairs
from pivcore.checks import suggestion
from pivcore.jobs.folder import identify
from pivcore.jobs.progress import Display
from pivcore.sources.files import find_files, kind_of, natural_key
from pivcore.sources.masks import assign_masks, read_mask
from pivcore.sources.pairing import PAIRINGS, Frame, Source
from pivcore.sources.pairs import open_pairs

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Inputs:
    """A batch's pairs, with the masks of each and a text that changes when its files do."""

    sources: tuple[Source, ...]
    shape: tuple[int, ...]
    masks: list[tuple[Frame, ...]]
    identities: list[str]
    skipped: dict[str, str]  # those that the check found bad already

    def sound(self) -> list[int]:
        return [at for at, source in enumerate(self.sources) if source.name not in self.skipped]

    def files(self) -> set[Path]:
        """Return the resolved paths of all images and masks."""
        groups = (source.frames + masks for source, masks in zip(self.sources, self.masks))
        return {frame.path.resolve() for group in groups for frame in group}

    def origin(self, output: Path) -> str:
        """Return the way from `output` to the images, which stays the same if both are moved together."""
        folder = self.sources[0].a.path.parent
        return Path(os.path.relpath(folder, output) if folder.anchor == output.anchor else folder).as_posix()

    def take(self, indices: Sequence[int]) -> MaskedPairs:
        return MaskedPairs([self.sources[at] for at in indices], self.shape, [self.masks[at] for at in indices])


def gather_inputs(
    images: PathLike | Sequence[PathLike], pairing: str, mask: PathLike | None, display: Display
) -> Inputs:
    """Pair the images, look at every header and the first pair, and announce what will be skipped."""
    if pairing not in PAIRINGS:
        raise ValueError(f"pairing={pairing!r} is unknown. {suggestion(pairing, PAIRINGS)}")
    files = _image_files([images] if isinstance(images, str | os.PathLike) else images)
    mask_files = find_files(os.fspath(mask), Path()) if mask else []
    if len(files) > 2:  # a mask is often kept beside the images
        masked = {file.absolute() for file in mask_files}
        files = [file for file in files if file.absolute() not in masked] or files
    if len(files) > 1000:
        display.tell(f"Checking {len(files)} files")
    pairs = open_pairs([file.absolute() for file in files], pairing, "--pairing")
    if not pairs.probe():
        reason = next(iter(pairs.faults().values()))
        raise ValueError(reason if len(pairs) == 1 else f"None of the {len(pairs)} pairs can be used. {reason}")
    masks = assign_masks([file.absolute() for file in mask_files], pairs.sources)
    for frame in masks[0]:
        read_mask(frame, pairs.shape)
    for name, reason in pairs.faults().items():
        display.tell(f"Skipping {name}: {reason}")
    frames = [source.frames + own for source, own in zip(pairs.sources, masks)]
    paths = list({frame.path for group in frames for frame in group})
    known = dict(zip(paths, identify(paths)))
    identities = [" ".join(f"{known[frame.path]} {frame.page} {frame.half}" for frame in group) for group in frames]
    return Inputs(pairs.sources, pairs.shape, masks, identities, pairs.faults())


def _image_files(patterns: Sequence[PathLike]) -> list[Path]:
    files = [file for pattern in patterns for file in find_files(os.fspath(pattern), Path(), kinds=["images"])]
    if not files:
        raise ValueError("No images are given. Name files, a folder or a glob.")
    if kind_of(files) == "vectors":
        raise ValueError(f"{files[0]} is named like a vector file. Give images; 'pivcore convert' takes vector files.")
    # Two files count in the order given, unless that is only a shell's way to put 10 before 9.
    if len(files) == 2:
        first, second = map(str, files)
        if first >= second or re.sub(r"\d+", "0", first) != re.sub(r"\d+", "0", second):
            return files
    return sorted(set(files), key=natural_key)
