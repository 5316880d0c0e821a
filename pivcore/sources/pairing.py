"""Deciding which frames make a pair, from names and headers alone, so that a bad file shifts nothing."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, groupby
from pathlib import Path

from pivcore.sources.numbering import form, places

PAIRINGS = ("auto", "ab", "consecutive", "sliding", "pages", "stacked")
WITH_FIRST = "first"  # a pairing for batches only, since its pairs have no common pulse delay

# Where a name may say which frame of a pair it is: 12a.tif or 12.LA.tif; a_12.tif, frameA12.tif or a/12.tif; 12_1.tif.
_MARKS = (
    (r"(.*)([abAB])(\.[^./]*)", "ab"),
    (r"(.*)((?<![A-Za-z])[ab](?![A-Za-z])|(?<![A-Z])[AB](?![A-Za-z]))(.*)", "ab"),
    (r"(.*\d[^/]*[_.-])(\d)(\.[^./]*)", "01"),
    (r"(.*\d[^/]*[_.-])(\d)(\.[^./]*)", "12"),
)
_LAST_NUMBER = r"[0-9]+(?:[.,p][0-9]+)?(?=\D*$)"


@dataclass(frozen=True, slots=True)
class Frame:
    """One exposure: a whole file, one page of it, or its upper (0) or lower (1) half."""

    path: Path
    page: int | None = None
    half: int | None = None

    def __str__(self) -> str:
        return str(self.path) if self.page is None else f"{self.path} (frame {self.page + 1})"


@dataclass(frozen=True, slots=True)
class Source:
    """Where a pair is stored. A frame whose partner is missing has no `b`."""

    name: str
    a: Frame
    b: Frame | None
    stamps: tuple[float, float] | None = None  # of the two frames in their film, s

    @property
    def frames(self) -> tuple[Frame, ...]:
        return (self.a, self.b) if self.b else (self.a,)


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which of the frames are used, and what of them; see `piv_batch`."""

    lag: int = 1
    frames: tuple[int, int | None] = (1, None)
    channel: str | None = None  # a camera or channel, a colour, or both with a comma between them
    colour: str | None = None  # as `cameras.with_colour` takes it out of the channel
    dark_particles: bool = False

    def takes(self, number: int) -> bool:
        """Tell whether the frame of this number, counted from 1, is in the range."""
        first, last = self.frames
        return first <= number <= (last or number)


EVERYTHING = Selection()
Run = dict[int, Frame]  # frames that were taken one after the other, by their places; a missing one leaves a gap


def pair_up(
    files: Sequence[Path],
    pages: Mapping[Path, int],
    pairing: str,
    option: str,
    selection: Selection = EVERYTHING,
    *,
    own_pages: Sequence[int] | None = None,
    reference: Path | None = None,
) -> list[Source]:
    """Pair `files` in their order.

    `pages` has the number of frames in each file whose header can be read, and `option` tells a user where
    the pairing is chosen. Where the files hold several channels, `own_pages` are those of one. A `reference`
    stands in for the first frame in the pairing `WITH_FIRST`.
    """
    usual = len(own_pages) if own_pages else Counter(pages.values()).most_common(1)[0][0] if pages else 1

    def frames_of(file: Path) -> list[Frame]:
        held = pages.get(file, 2)
        return [Frame(file, page) for page in own_pages or range(held) if page < held]

    if pairing == "auto" and pages:
        pairing = _guess(files, usual, option)
    elif pairing == "auto":  # no header could be read, so the names must tell
        pairing = "ab" if _by_mark(files) else "pages"
    if pairing == "pages":
        if pages and usual != 2:
            raise ValueError(f"{files[0]} holds {usual} frame(s), not the two of 'pages'. Change {option}.")
        first, second = own_pages or (0, 1)
        sources = [Source(file.stem, Frame(file, first), Frame(file, second)) for file in files]
    elif pairing == "stacked":
        images = [frame for file in files for frame in (frames_of(file) if pages.get(file, 1) > 1 else [Frame(file)])]
        sources = [Source(_name(image), replace(image, half=0), replace(image, half=1)) for image in images]
    elif pairing == "ab":
        if usual > 1:
            raise ValueError(f"{files[0]} holds {usual} frames, but 'ab' pairs whole files. Change {option}.")
        sources = _by_mark(files)
        if not sources:
            raise ValueError(f"Names like {files[0].name} do not come in twos, such as 1a and 1b. Change {option}.")
    else:
        runs = [dict(enumerate(frames_of(file))) for file in files] if usual > 1 else _runs(files, pairing)
        runs = _in_range(runs, selection)
        return _with_unique_names([pair for run in runs for pair in _pairs(run, pairing, selection.lag, reference)])
    numbered = enumerate(_with_unique_names(sources), 1)
    return [source for number, source in numbered if selection.takes(2 * number - 1) and selection.takes(2 * number)]


def _guess(files: Sequence[Path], pages: int, option: str) -> str:
    if pages == 2:
        return "pages"
    if pages == 1 and len(files) == 1:
        raise ValueError(
            f"{files[0]} is a single frame. Add the second frame's file, or, if the two lie one above the other "
            f"in this image, set {option} to 'stacked'."
        )
    marks = [re.search(r"\d[_.-]?([ab])$", file.stem.lower()) for file in files[:2]]
    if pages == 1 and len(files) == 2:
        if marks[0] and marks[1] and marks[0][1] == marks[1][1] and files[0] != files[1]:
            raise ValueError(
                f"{files[0]} and {files[1].name} are both '{marks[0][1]}' frames. Add their partners, or, if they "
                f"are a pair, set {option} to 'consecutive'."
            )
        return "consecutive"
    if pages == 1 and _by_mark(files):
        return "ab"
    what = f"the {pages} frames of {files[0]}" if pages > 1 else f"the {len(files)} files that start with {files[0]}"
    raise ValueError(
        f"It is not clear how to pair {what}. Set {option} to 'consecutive' (1-2, 3-4), 'sliding' (1-2, 2-3) "
        "or 'stacked' (two frames one above the other in each image)."
    )


def _by_mark(files: Sequence[Path]) -> list[Source]:
    """Pair files whose names differ only in a mark, or return nothing if most of them have no such partner."""
    for pattern, marks in _MARKS:
        groups: dict[str, dict[int, Path]] = defaultdict(dict)
        names, strangers = {}, []
        for file in files:
            match = re.fullmatch(pattern, file.as_posix())
            if not match or match[2].lower() not in marks:
                strangers.append(file)
                continue
            key, frame = f"{match[1]}*{match[3]}".casefold(), marks.index(match[2].lower())
            if frame in groups[key]:
                strangers.append(file)
                continue
            groups[key][frame] = file
            names[key] = file.stem if "/" in match[3] else Path(f"/{match[1]}_{match[3]}").stem
        paired = 2 * sum(len(group) == 2 for group in groups.values())
        # A last digit is a mark only if it takes no third value: img_1, img_2, img_3 is a sequence.
        if 2 * paired > len(files) and not (strangers and marks.isdigit()):
            sources = [
                Source(re.sub(r"([_. -])[_. -]+", r"\1", names[key]).strip("_.- "), Frame(group[0]), Frame(group[1]))
                if len(group) == 2
                else _orphan(*group.values())
                for key, group in groups.items()
            ]
            return sources + [_orphan(file) for file in strangers]
    return []


def _runs(files: Sequence[Path], pairing: str) -> list[Run]:
    if len(files) == 2:
        return [dict(enumerate(map(Frame, files)))]
    in_twos = pairing == "consecutive"
    return [dict(zip(places(series, in_twos=in_twos), map(Frame, series))) for series in _series(files)]


def _series(files: Sequence[Path]) -> Iterator[list[Path]]:
    """Split files where no pair can span: at a folder, at another name, and where the numbering starts anew."""
    for _, folder in groupby(files, lambda file: file.parent):
        forms = {file: form(file.stem) for file in folder}
        counts = Counter(forms.values())
        regular = [file for file, own in forms.items() if counts[own] > 1]
        if 2 * len(regular) > len(forms):
            yield from ([file] for file, own in forms.items() if counts[own] == 1)
        else:
            regular = list(forms)
        named_alike = [list(run) for _, run in groupby(regular, forms.get)]
        for series in named_alike if min(map(len, named_alike)) > 1 else [regular]:
            runs = [list(run) for _, run in groupby(series, lambda file: re.sub(_LAST_NUMBER, "#", file.stem))]
            starts = {tuple(re.findall(_LAST_NUMBER, run[0].stem)) for run in runs}
            yield from runs if len(starts) == 1 and len(runs) < len(series) else [series]


def _in_range(runs: list[Run], selection: Selection) -> list[Run]:
    """Keep the frames in the range, which are counted through all runs."""
    numbers = count(1)
    runs = [{place: frame for place, frame in run.items() if selection.takes(next(numbers))} for run in runs]
    return [run for run in runs if run]


def _pairs(run: Run, pairing: str, lag: int, reference: Path | None) -> list[Source]:
    """Pair the frames of a run. A frame whose partner is missing is listed alone."""
    start, end = min(run), max(run)
    if pairing == WITH_FIRST and (reference or start < end):
        first = Frame(reference) if reference else run[start]
        return [Source(_name(frame), first, frame) for frame in run.values() if frame != first]
    if pairing == "sliding" and start < end:
        return [Source(_name(frame), frame, run.get(at + lag)) for at, frame in run.items() if at + lag <= end]
    sources = []
    for at, frame in run.items():
        opens_pair = (at - start) % 2 == 0
        if opens_pair or at - 1 not in run:
            sources.append(Source(_name(frame), frame, run.get(at + 1) if opens_pair else None))
    return sources


def _name(frame: Frame) -> str:
    return frame.path.stem if frame.page is None else f"{frame.path.stem}_{frame.page:05d}"


def _orphan(file: Path) -> Source:
    return Source(file.stem, Frame(file), None)


def _with_unique_names(sources: list[Source]) -> list[Source]:
    """Tell namesakes apart by their folders, and failing that by a count."""
    folders = {source.a.path.parent for source in sources}
    root = os.path.commonpath([folder.absolute() for folder in folders]) if len(folders) > 1 else None
    taken = {"average", "ensemble"}
    for at, source in enumerate(sources):
        folder = source.a.path.parent.absolute().relative_to(root).parts if root else ()
        sources[at] = Source(unique("_".join([*folder, source.name or "pair"]), taken), source.a, source.b)
    return sources


def unique(name: str, taken: set[str]) -> str:
    """Return `name`, with a count added if it is taken in any letter case, and take it."""
    free, numbers = name, count(2)
    while free.casefold() in taken:
        free = f"{name}_{next(numbers)}"
    taken.add(free.casefold())
    return free
