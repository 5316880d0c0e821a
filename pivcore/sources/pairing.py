"""Deciding which frames make a pair, from names and headers alone, so that a bad file shifts nothing."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path

PAIRINGS = ("auto", "ab", "consecutive", "sliding", "pages", "stacked")

# Where a name may say which frame of a pair it is: 12a.tif or 12.LA.tif; a_12.tif, frameA12.tif or a/12.tif; 12_1.tif.
_MARKS = (
    (r"(.*)([abAB])(\.[^./]*)", "ab"),
    (r"(.*)((?<![A-Za-z])[ab](?![A-Za-z])|(?<![A-Z])[AB](?![A-Za-z]))(.*)", "ab"),
    (r"(.*\d[^/]*[_.-])(\d)(\.[^./]*)", "01"),
    (r"(.*\d[^/]*[_.-])(\d)(\.[^./]*)", "12"),
)
_LAST_NUMBER = r"[0-9]+(?=\D*$)"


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

    @property
    def frames(self) -> tuple[Frame, ...]:
        return (self.a, self.b) if self.b else (self.a,)


def pair_up(files: Sequence[Path], pages: Mapping[Path, int], pairing: str, option: str) -> list[Source]:
    """Pair `files` in their order.

    `pages` has the number of frames in each file whose header can be read, and `option` tells a user where
    the pairing is chosen.
    """
    usual = Counter(pages.values()).most_common(1)[0][0] if pages else 1
    if pairing == "auto" and pages:
        pairing = _guess(files, usual, option)
    elif pairing == "auto":  # no header could be read, so the names must tell
        pairing = "ab" if _by_mark(files) else "pages"
    if pairing == "pages":
        if pages and usual != 2:
            raise ValueError(f"{files[0]} holds {usual} frame(s), not the two of 'pages'. Change {option}.")
        sources = [Source(file.stem, Frame(file, 0), Frame(file, 1)) for file in files]
    elif pairing == "stacked":
        sources = [
            Source(_page_name(file, page), Frame(file, page, 0), Frame(file, page, 1))
            for file in files
            for page in (range(pages[file]) if pages.get(file, 1) > 1 else (None,))
        ]
    elif usual > 1:
        if pairing == "ab":
            raise ValueError(f"{files[0]} holds {usual} frames, but 'ab' pairs whole files. Change {option}.")
        sources = [source for file in files for source in _within(file, pages.get(file, 2), pairing == "sliding")]
    elif pairing == "ab":
        sources = _by_mark(files)
        if not sources:
            raise ValueError(f"Names like {files[0].name} do not come in twos, such as 1a and 1b. Change {option}.")
    else:
        sources = _by_order(files, pairing == "sliding")
    return _with_unique_names(sources)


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
    what = f"the {pages} frames of {files[0]}" if pages > 1 else f"the {len(files)} files from {files[0]} on"
    raise ValueError(
        f"It is not clear how {what} pair up. Set {option} to 'consecutive' (1-2, 3-4), 'sliding' (1-2, 2-3) "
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


def _by_order(files: Sequence[Path], sliding: bool) -> list[Source]:
    if len(files) == 2:
        return [Source(files[0].stem, Frame(files[0]), Frame(files[1]))]
    sources = []
    for series in _series(files):
        if len(series) == 1:
            sources.append(_orphan(series[0]))
            continue
        places = dict(zip(_places(series, sliding), series))
        last = max(places)
        for place, file in places.items():
            opens_pair = sliding or place % 2 == 0
            if opens_pair and place + 1 in places:
                sources.append(Source(file.stem, Frame(file), Frame(places[place + 1])))
                continue
            # A sliding series' last file opens no pair, and the second file of a pair is listed with the first.
            accounted_for = place == last if sliding else not opens_pair and place - 1 in places
            if not accounted_for:
                sources.append(_orphan(file))
    return sources


def _series(files: Sequence[Path]) -> Iterator[list[Path]]:
    """Split files where no pair can span: at a folder, at a stranger like cal.tif, and where numbering starts anew."""
    for _, folder in groupby(files, lambda file: file.parent):
        forms = {file: re.sub(r"[0-9]+", "#", file.stem.casefold()) for file in folder}
        counts = Counter(forms.values())
        series = [file for file, form in forms.items() if counts[form] > 1]
        if 2 * len(series) > len(forms):
            yield from ([file] for file, form in forms.items() if counts[form] == 1)
        else:
            series = list(forms)
        runs = [list(run) for _, run in groupby(series, lambda file: re.sub(_LAST_NUMBER, "#", file.stem))]
        starts = {tuple(re.findall(_LAST_NUMBER, run[0].stem)) for run in runs}
        yield from runs if len(starts) == 1 and len(runs) < len(series) else [series]


def _places(series: list[Path], sliding: bool) -> Sequence[int]:
    """Return each file's place in its series, with gaps where the numbering shows that a file is missing."""
    matches = [re.fullmatch(r"(.*?)([0-9]+)(\D*)", file.stem) for file in series]
    numbers = [int(match[2]) for match in matches if match]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    one_series = len(numbers) == len(series) and len({(match[1], match[3]) for match in matches if match}) == 1
    counted = one_series and steps and min(steps) == 1 and 2 * steps.count(1) >= len(steps)
    bursts = len(series) % 2 == 0 and all((step == 1) == (at % 2 == 0) for at, step in enumerate(steps))
    if not counted or (bursts and not sliding):
        return range(len(series))
    return [number - numbers[0] for number in numbers]


def _within(file: Path, pages: int, sliding: bool) -> list[Source]:
    return [
        Source(_page_name(file, page), Frame(file, page), Frame(file, page + 1) if page + 1 < pages else None)
        for page in (range(max(pages - 1, 1)) if sliding else range(0, pages, 2))
    ]


def _page_name(file: Path, page: int | None) -> str:
    return file.stem if page is None else f"{file.stem}_{page:05d}"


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
    free, count = name, 1
    while free.casefold() in taken:
        count += 1
        free = f"{name}_{count}"
    taken.add(free.casefold())
    return free
