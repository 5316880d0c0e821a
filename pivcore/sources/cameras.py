"""Telling apart the cameras or channels that share a folder or a stack, and the pictures that are no frames."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pivcore.io.images.axes import Series, series_in
from pivcore.io.images.stack import COLOURS
from pivcore.sources.numbering import form
from pivcore.sources.pairing import Selection

MOST_CAMERAS = 8  # a number that takes more values counts frames

# How names tell their camera, and the frames that each camera must have. Short marks need more than one pair,
# since c1_a.tif and c2_a.tif may as well be two pairs.
_CAMERA_MARKS = (
    (r"(?<=\.)([lr])(?=[ab]\.[^./]*$)", 1),  # Insight
    (r"(?:camera|cam|kamera)[_ -]?([0-9]{1,3}|[lr](?![a-z]))(?![0-9])", 2),
    (r"(?<![a-z])(?:channel|chan|ch|view)[_ -]?([0-9]{1,2})(?![0-9])", 2),
    (r"c([0-9]{3})(?=h[0-9]{3}s[0-9])", 2),  # Photron
    (r"(?<![a-z])(left|right|top|bottom|upper|lower|master|slave|red|green|blue)(?![a-z])", 2),
    (r"(?<![a-z])([lr])(?=[ab]?(?![a-z]))", 2),
    (r"(?<![a-z])[cw]([0-9]{1,3})(?![0-9])", 3),
)
_NO_FRAME = re.compile(r"(?<![a-z])(cal|[ck]alib[a-z]*|target|ruler|background|bg|dark|mask)(?![a-z])")
_PAIR_MARK = re.compile(r"(?<![a-z])[ab](?![a-z])|[ab]$")


def split_cameras(files: Sequence[Path], pages: Mapping[Path, int] | None = None) -> dict[str, list[Path]]:
    """Return the files of each camera or channel that the names tell of, or nothing if there is only one.

    Parameters
    ----------
    files : sequence of Path
        Images, whose order is kept.
    pages : mapping of Path to int, optional
        The number of frames in each file that holds several.

    Returns
    -------
    dict of str to list of Path
        By the camera's name, sorted: "L" and "R", "1" and "2" (without leading zeros), "LEFT" and "RIGHT".
        A file that names no camera is in no list.
    """
    texts = [file.as_posix().casefold() for file in files]
    for pattern, fewest_frames in _CAMERA_MARKS:
        marks = [re.findall(pattern, text) for text in texts]
        # A mark that all the files share, such as one in the name of their folder, tells nothing.
        shared = set.intersection(*[set(own) for own in marks if own] or [set()])
        cameras = defaultdict(list)
        for file, own in zip(files, marks):
            if own:
                mark = next((mark for mark in own if mark not in shared), own[-1])
                cameras[str(int(mark)) if mark.isdigit() else mark.upper()].append(file)
        frames = [sum((pages or {}).get(file, 1) for file in own) for own in cameras.values()]
        named = sum(map(len, cameras.values()))
        if 1 < len(cameras) <= MOST_CAMERAS and min(frames) >= fewest_frames and 2 * named > len(files):
            return dict(sorted(cameras.items()))
    return {}


def with_colour(selection: Selection, files: Sequence[Path]) -> Selection:
    """Take a colour plane out of the selection's channel, unless the colour is a camera's name among the files."""
    words = [word.strip() for word in selection.channel.split(",")] if selection.channel else []
    colours = [word for word in words if word.lower() in COLOURS and word.upper() not in split_cameras(files)]
    if not colours:
        return selection
    if len(colours) > 1:
        raise ValueError(f"the channel '{selection.channel}' has {len(colours)} colours. Choose one.")
    words.remove(colours[0])
    return replace(selection, channel=",".join(words) or None, colour=colours[0].lower())


def choose_camera(
    files: Sequence[Path], pages: Mapping[Path, int], wanted: str | None, option: str | None
) -> tuple[list[Path], Sequence[int] | None]:
    """Return one camera's files, and its pages in each if the files hold several cameras.

    Several cameras are refused unless `wanted` names one, or is "all"; `option` tells a user where to say so.
    """
    if wanted and wanted.casefold() == "all":
        return list(files), None
    by_name = split_cameras(files, pages)
    series = Series([]) if by_name else stated_series(files, pages)
    by_page = {str(number): own for number, own in enumerate(series.pages, 1)}
    names = list(by_name or by_page)
    if wanted is None and not names:
        return list(files), None
    if not names:
        raise ValueError(f"{files[0]} and the files with it show only one camera or channel. Leave out {option}.")
    name = str(int(wanted)) if wanted and wanted.isdigit() else str(wanted).upper()
    if wanted is not None and name in names:
        return (by_name[name], None) if by_name else (list(files), by_page[name])
    if by_name:
        one, other, *_ = (own[0] for own in by_name.values())
        found, cure = f"{one} and {other} are from different cameras or channels", "Narrow the pattern to one"
    else:
        found, cure = f"{files[0]} holds {len(names)} {series.what}", "Export each to its own file"
    if option:
        cure = f"Choose one with {option} {' or '.join(names) if len(names) <= MOST_CAMERAS else f'1 to {len(names)}'}"
        cure += f"; or, if its frames do follow each other in time, give {option} all" if by_page else ""
    raise ValueError(f"{found}, which must not be paired or averaged together. {cure}.")


def stated_series(files: Sequence[Path], pages: Mapping[Path, int]) -> Series:
    """Return the series in time that the first stack among the files holds. A file of two frames is a pair."""
    stack = next((file for file in files if pages.get(file, 1) > 2), None)
    return series_in(stack, pages[stack]) if stack else Series([])


def find_strangers(files: Sequence[Path], pages: Mapping[Path, int]) -> list[Path]:
    """Return the pictures that are kept beside a series but are no part of it, such as that of a calibration plate.

    Their names say so, or are like no other. A name that only adds to the series' names, or lacks their number, may
    be that of a frame, and is left for the pairing to report.
    """

    def frames(some: Sequence[Path]) -> int:
        return sum(pages.get(file, 1) for file in some)

    named = [file for file in files if _NO_FRAME.search(file.stem.casefold())]
    if frames(files) - frames(named) < max(2, frames(named)):
        named = []
    others = sorted(set(files) - set(named))
    forms = {file: "#".join(form(_PAIR_MARK.sub("", file.stem.casefold()))) for file in others}
    counts: Counter[str] = Counter()
    for file, own in forms.items():
        counts[own] += pages.get(file, 1)
    series = [own for own, count in counts.items() if count > 1]
    starts = {own.partition("#")[0].strip("_-. ") for own in series}
    lone = [file for file, own in forms.items() if counts[own] == 1]
    if 2 * len(lone) >= frames(others):
        lone = []
    return named + [file for file in lone if forms[file].partition("#")[0].strip("_-. ") not in starts]
