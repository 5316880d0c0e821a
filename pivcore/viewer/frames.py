"""The step "Frames": which images are used, how they pair up, and what is taken of them."""

import glob
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pivcore import io
from pivcore.batch.inputs import choose_frames
from pivcore.sources.cameras import split_cameras
from pivcore.sources.cropping import Region, choose_region, read_background
from pivcore.sources.leaving_out import without
from pivcore.sources.measuring import minimum_backgrounds
from pivcore.sources.numbering import form
from pivcore.sources.pairing import PAIRINGS, Selection
from pivcore.sources.pairs import Pair, Pairs, open_pairs
from pivcore.velocimetry.background import Background
from pivcore.viewer.canvas import Canvas
from pivcore.viewer.controls import Action, Controls
from pivcore.viewer.layout import block, remarks, row, text
from pivcore.viewer.session import NotYetError, Session, Task
from pivcore.viewer.sketch import RECTANGLE, Sketch
from pivcore.viewer.workspace import ImageSet, as_text

PAIRING_BOX, CAMERA_BOX = '"Pair the frames"', 'the box "Camera":'
NO_BACKGROUND, MINIMUM, SAME_FOLDER = "(none)", "(the minimum of the series)", "(among these images)"
MOST_PLATES = 24  # pictures of a calibration plate, of both cameras
CONTRASTS = {"Low": 0.5, "Usual": 1, "High": 2, "Higher": 4, "Highest": 8}
_PAIRING_WORDS = {
    "auto": "by their names",
    "ab": "ab: 1a-1b, 2a-2b",
    "consecutive": "consecutive: 1-2, 3-4",
    "sliding": "sliding: 1-2, 2-3",
    "pages": "pages: two in each file",
    "stacked": "stacked: one above the other",
}


def _plates_among(files: Sequence[Path]) -> str:
    """Return a pattern for a few pictures named "plate" beside another series. A flat plate's own flow is alone."""
    others = Counter(form(file.stem) for file in files if "plate" not in file.name.casefold())
    return "*plate*" if 0 < len(files) - others.total() <= MOST_PLATES and max(others.values(), default=0) > 1 else ""


class Frames:
    """The pairs that the user has chosen, and the one that is shown.

    `changed` is called when they are others, and must call `open`. `redraw` is called when only the picture differs.
    """

    def __init__(
        self,
        session: Session,
        canvas: Canvas,
        sets: dict[str, ImageSet],
        pictures: dict[str, Path],
        changed: Action,
        redraw: Action,
    ) -> None:
        self._session, self._sets, self._pictures, self._changed = session, sets, pictures, changed
        self.pairs: Pairs | None = None
        self.pair: Pair | None = None
        self.background: Background | None = None
        self._shown: list[np.ndarray] = []  # the pair's frames less the background
        self._open_pairs, self._load = lru_cache(1)(self._paired), lru_cache(1)(Pairs.load)
        self._finding = Task(session)
        self._background_of: tuple[Pairs, str] | None = None
        shared, own = Controls(session, "images"), Controls(session, "frames")
        self._own = own
        self._set = shared.select("set", "Images", list(sets), changed)
        self._set.value = next((name for name, each in sets.items() if session.start in each.files), self._set.value)
        self._which = shared.choice(
            "frame", ["First", "Second"], redraw, sizing_mode="fixed", width=130, height=32, align="end"
        )
        self._contrast = shared.select("contrast", "Contrast of the picture", list(CONTRASTS), redraw, "Usual")
        pairings = {_PAIRING_WORDS.get(name, name): name for name in PAIRINGS}
        self._pairing = own.select("pairing", "Pair the frames", pairings, changed)
        self._camera = own.text("camera", "Camera", changed, max_width=70)
        self._number = own.count("pair", "Pair", changed, max_width=110, min_width=90)
        self._first = own.count("first", "First frame", changed, placeholder="1")
        self._last = own.count("last", "Last frame", changed, placeholder="the last")
        self._left_out = own.text("leave_out", "Leave out files", changed, placeholder="like *plate*, img_0007.tif")
        self._background = own.select(
            "background", "Subtract a background", [NO_BACKGROUND, MINIMUM, *pictures], changed
        )
        self._dark = own.tick("dark_particles", "The particles are dark", changed)
        self.second = own.select("second", "Second camera's images", [SAME_FOLDER, *sets], redraw)
        self.roi = Sketch(session, own, canvas, "orange", changed, single=True, fill=0, only=RECTANGLE)
        self._remarks = text(name="pairs")
        self.top = self._set, self._pairing, self._camera, self._number, self._which
        self.layout = block(
            row(self._first, self._last),
            row(self._left_out, own.button("Leave out this pair", self._leave_out_pair, align="end", max_width=140)),
            row(self._background, self._contrast),
            self._dark,
            text("Region of interest", font_weight="bold"),
            self.roi.layout,
            self._remarks,
        )
        self.switch()

    @property
    def name(self) -> str:
        return self._set.value

    @property
    def images(self) -> ImageSet:
        return self._sets[self.name]

    @property
    def contrast(self) -> float:
        return CONTRASTS[self._contrast.value]

    @property
    def is_ready(self) -> bool:
        """There is a pair, with the background that was asked for."""
        return self.pair is not None and (self.background is not None or self._background.value == NO_BACKGROUND)

    def switch(self) -> None:
        """Show the choices that belong to the chosen images."""
        images = self.images
        self._own.switch(
            self.name, pairing=images.pairing, camera=images.channel, leave_out=_plates_among(images.files)
        )

    def open(self) -> None:
        """Pair the files and read the chosen pair. After an error, nothing of the earlier ones is left."""
        self.pairs = self.pair = None
        self._shown, self._remarks.text, self._number.label = [], "", "Pair"
        files = self._files()
        pairing, selection = choose_frames(self._pairing.value, None, self._range(), self._camera.value.strip() or None)
        selection = replace(selection, dark_particles=bool(self._dark.value))
        self.pairs = pairs = self._open_pairs(tuple(files), pairing, selection)
        self._number.param.update(
            label=f"Pair, of {len(pairs)}", value=min(max(self._number.value or 1, 1), len(pairs))
        )
        self._remarks.text = remarks(pairs.warnings, pairs.assumed)
        self._find_background(pairs)
        (self.pair,) = self._load(pairs, self._number.value - 1)
        self._shown = [self.pair.a, self.pair.b]
        if self.background:
            self._shown = [
                frame.astype(np.float32) - image for frame, image in zip(self._shown, self.background.images)
            ]

    def _paired(self, files: tuple[Path, ...], pairing: str, selection: Selection) -> Pairs:
        for file in files:
            self._session.workspace.readable(file)
        try:
            return open_pairs(files, pairing, PAIRING_BOX, (), selection, channel_option=CAMERA_BOX)
        except ValueError as error:
            raise NotYetError(str(error)) from error

    def _patterns(self) -> list[str]:
        return [pattern.strip() for pattern in self._left_out.value.split(",") if pattern.strip()]

    def _files(self) -> list[Path]:
        background = self._pictures.get(self._background.value)
        return [file for file in without(self.images.files, self._patterns()) if file != background]

    def _range(self) -> tuple[int, int | None] | None:
        return (self._first.value or 1, self._last.value) if self._first.value or self._last.value else None

    def _find_background(self, pairs: Pairs) -> None:
        choice = self._background.value
        if self._background_of == (pairs, choice):
            return
        self._finding.cancel()
        self.background, self._background_of = None, None
        if choice == MINIMUM:
            self._finding.start(partial(minimum_backgrounds, pairs), self._found_minimum)
        elif choice != NO_BACKGROUND:
            path = self._session.workspace.readable(self._pictures[choice])
            self.background = read_background(path, pairs.shape, choose_region(None, pairs.shape), pairs.treatment)
        self._background_of = pairs, choice

    def _found_minimum(self, future: Future) -> None:
        (self.background,) = future.result()
        self._changed()

    def _leave_out_pair(self) -> None:
        frames = self.known_pairs().sources[self._number.value - 1].frames
        names = dict.fromkeys(glob.escape(frame.path.name).replace(",", "?") for frame in frames)
        patterns = [*self._patterns(), *names]
        without(self.images.files, patterns)  # which refuses to leave out the only film
        self._left_out.value = as_text(", ".join(patterns))
        self._changed()

    def known_pairs(self) -> Pairs:
        if self.pairs is None:
            raise NotYetError('The frames are not paired yet. Choose how under "Pair the frames".')
        return self.pairs

    def frame(self, *, less_background: bool = False) -> tuple[Path, np.ndarray]:
        """Return the file and the pixels of the frame that is chosen."""
        source, second = self.known_pairs().sources[self._number.value - 1], self._which.value == "Second"
        if self.pair is None:
            raise ValueError(f"{source.name} cannot be read. Choose another pair.")
        return source.frames[second].path, (self._shown if less_background else (self.pair.a, self.pair.b))[second]

    def any_frame(self) -> tuple[Path, np.ndarray] | None:
        """Return a picture to look at while the frames are not paired."""
        with suppress(ValueError, OSError):
            files = self._files()
            path = self._session.workspace.readable(files[len(files) // 2])
            return path, io.read_frame(path, 0)
        return None

    def region(self) -> Region:
        """Return the region of interest, or else the whole frame."""
        shape = self.known_pairs().shape
        if not self.roi.shapes:
            return choose_region(None, shape)
        edges = np.clip(np.rint(self.roi.shapes[0] + 0.5), 0, shape[::-1]).astype(int)
        if not np.ptp(edges, axis=0).all():
            raise ValueError("The region of interest lies beside the image. Under Frames, draw another or press Clear.")
        return choose_region([*edges.min(axis=0).tolist(), *np.ptp(edges, axis=0).tolist()], shape)

    def describe(self) -> str:
        left_out = len(self.images.files) - len(without(self.images.files, self._patterns()))
        without_some = f" Files left out: {left_out} ({self._left_out.value})." if left_out else ""
        waiting = " Finding the minimum of the series …" if self._finding.is_running else ""
        return f"Pairs: {len(self.known_pairs())}.{without_some}{waiting}"

    def options(self, *, stereo: bool) -> dict[str, Any]:
        """Return the options of `pivcore piv` that choose these frames."""
        self.known_pairs()
        frames, channel, second = self._range(), self._camera.value.strip(), None
        if stereo and self.second.value != SAME_FOLDER:
            other = self._sets[self.second.value]
            for file in other.files:
                self._session.workspace.readable(file)
            second = list(other.words)
        elif stereo and channel:  # the camera that is shown, and that the mask is drawn for, is the first
            shown = channel.upper().replace(" ", "").split(",")
            channel = ",".join([channel, *(name for name in split_cameras(self._files()) or "12" if name not in shown)])
        return {
            "images": list(self.images.words),
            "second": second,
            "leave-out": self._patterns() or None,
            "pairing": None if self._pairing.value == "auto" else self._pairing.value,
            "channel": channel or None,
            "frames": frames and f"{frames[0]}:{frames[1] or ''}",
            "roi": ",".join(map(str, self.region())) if self.roi.shapes else None,
            "dark-particles": bool(self._dark.value) or None,
            "subtract-minimum": self._background.value == MINIMUM or None,
            "background": self._pictures.get(self._background.value),
        }
