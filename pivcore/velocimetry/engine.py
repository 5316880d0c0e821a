"""Running the driver on pairs, series and ensembles."""

import copy
import json
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.field import make_field
from pivcore.fields.mean import RunningStatistics
from pivcore.fields.screening import Screen, screened_statistics
from pivcore.kernels import Array, Exposure, select_backend
from pivcore.notes import Note, add_notes
from pivcore.velocimetry import inputs
from pivcore.velocimetry.background import Background, MatchedPairs, find_background
from pivcore.velocimetry.masking import COUNT, FAR_A, FAR_B
from pivcore.velocimetry.passes import PLANES, measure
from pivcore.velocimetry.plan import PivPlan, final_grid
from pivcore.velocimetry.preparation import Prepared, prepare
from pivcore.velocimetry.quality import given_as_hidden, quality_notes
from pivcore.velocimetry.settings import PivSettings
from pivcore.velocimetry.strips import Strip, cut

_plan: Callable[..., PivPlan] = lru_cache(maxsize=8)(PivPlan)


class _Part(NamedTuple):
    """One strip of one pair."""

    shape: tuple[int, ...]
    strip: Strip
    last: bool
    hidden: np.ndarray | None  # the vectors under the user's masks or on missing pixels, if others may be masked too


def _exposures(arrays: list[Array], backgrounds: list[Array], rows: slice) -> tuple[Exposure, Exposure]:
    """Pair two images with none, one or two of both masks and backgrounds."""
    a, b, *masks = arrays
    masks, levels = masks or [None], [image[rows] for image in backgrounds] or [None]
    return Exposure(a, levels[0], masks[0]), Exposure(b, levels[-1], masks[-1])


def _blank(texture: np.ndarray) -> ValueError | None:
    """The error for a pair with a frame of one brightness throughout."""
    energies, pixels = texture[[FAR_A, FAR_B]], texture[COUNT]
    flat = [name for name, energy in zip(("first", "second"), energies) if energy == 0]
    return _blank_error(flat) if flat and pixels != 0 else None


def _blank_error(flat: list[str]) -> ValueError:
    subject = "both frames are" if len(flat) == 2 else f"the {flat[0]} frame is"
    return ValueError(f"{subject} blank: there are no particles to follow. Check the laser, the trigger and the files.")


def _refuse_blank(a: np.ndarray, b: np.ndarray) -> None:
    if flat := [name for name, frame in (("first", a), ("second", b)) if inputs.is_blank(frame)]:
        raise _blank_error(flat)


class Engine:
    """A PIV analysis, set up once for any number of pairs.

    Parameters
    ----------
    settings : PivSettings, optional
        With `subtract_minimum`, a series is read once more beforehand for its minimum images. That needs 5 sound
        pairs or more, and for `stream` and `average` a sequence, not a generator. A `background` that is given is
        taken to be that minimum, and a single pair needs one.
    backend : {"auto", "cuda", "cpu", "numpy"}
        "auto" takes a GPU if there is one.
    device : int
        Which GPU, as listed by `devices`.

    Attributes
    ----------
    settings : PivSettings
        The settings in use.
    description : str
        What the analysis runs on.
    """

    def __init__(self, settings: PivSettings | None = None, backend: str = "auto", device: int = 0) -> None:
        self.settings = settings or PivSettings()
        self._backend = select_backend(backend, device)
        self.description: str = self._backend.description
        logging.getLogger("pivcore").info("back end: %s", self.description)

    def __call__(self, a: ArrayLike, b: ArrayLike, mask: Any = None, background: Any = None) -> xr.Dataset:
        """Measure the displacement from frame `a` to frame `b`.

        Parameters
        ----------
        a, b : array, shape (rows, cols)
            Grey images of any bit depth.
        mask : array or polygons, optional
            What to leave out, as in `piv`.
        background : array or pair of arrays, shape (rows, cols), optional
            Subtracted from the frames first, in their counts.

        Returns
        -------
        xarray.Dataset on (y, x)
            The field in px, as `piv` describes it.
        """
        if self.settings.subtract_minimum and background is None:
            raise ValueError("subtract_minimum needs a series, not one pair. Pass background=minimum_image(frames).")
        (result,) = self.stream([(a, b, mask)], background)
        if isinstance(result, ValueError):
            raise result
        return result

    def stream(self, pairs: Iterable[Sequence[Any]], background: Any = None) -> Iterator[xr.Dataset | ValueError]:
        """Measure each pair of a series in turn.

        A GPU copies the next pair while it works on this one, so `pairs` is read a little ahead.

        Parameters
        ----------
        pairs : iterable of (a, b) or (a, b, mask)
            Frames of shape (rows, cols), and masks as in `piv`.
        background : array or pair of arrays, shape (rows, cols), optional
            Subtracted from the frames first, in their counts.

        Yields
        ------
        xarray.Dataset or ValueError
            For each pair in order, its field on (y, x) in px, or the error that makes the pair unusable.
        """
        return self._stream(pairs, background)

    def _stream(
        self, pairs: Iterable[Sequence[Any]], background: Any, *, alike: bool = False
    ) -> Iterator[xr.Dataset | ValueError]:
        pairs, backgrounds, notes = self._backgrounds(pairs, background)
        resident = [self._backend.upload(image) for image in backgrounds]

        def work(part: _Part | ValueError, arrays: list[Array]) -> list[Array]:
            return [] if isinstance(part, ValueError) else list(self._measure(part, arrays, resident))

        done = []
        for part, results in self._backend.pipeline(self._jobs(pairs, backgrounds, alike=alike), work):
            if isinstance(part, ValueError):
                yield part
                continue
            done.append((results[0][:, part.strip.vectors], results[1]))
            if part.last:
                planes, textures = zip(*done)
                done = []
                whole = planes[0] if len(planes) == 1 else np.concatenate(planes, axis=1)
                yield _blank(np.sum(textures, axis=0)) or self._field(part.shape, whole, notes, part.hidden)

    def average(
        self,
        pairs: Iterable[Sequence[Any]],
        background: Any = None,
        *,
        on_pair: Callable[[ValueError | None], None] | None = None,
        keep_outliers: bool = False,
    ) -> RunningStatistics:
        """Gather the statistics of the pairs' fields, as a batch does.

        Failed pairs, repeated fields and outliers in time stay out, and the result's warnings name them.

        Parameters
        ----------
        pairs : iterable of (a, b) or (a, b, mask)
            Frames of shape (rows, cols), and masks as in `piv`.
        background : array or pair of arrays, shape (rows, cols), optional
            Subtracted from the frames first, in their counts.
        on_pair : callable, optional
            Called for each pair in order, with None or with the error for which the pair was left out. Without it
            that error is raised. All pairs must have the size of the first.
        keep_outliers : bool
            Leave out only the failed pairs.

        Returns
        -------
        RunningStatistics
            Its `result` is the mean field on (y, x), in px.
        """

        def fields() -> Iterator[tuple[str, xr.Dataset]]:
            for number, result in enumerate(self._stream(pairs, background, alike=True), 1):
                error = result if isinstance(result, ValueError) else None
                if on_pair is not None:
                    on_pair(error)
                elif error is not None:
                    raise error
                if not isinstance(result, ValueError):
                    yield f"pair {number}", result

        return screened_statistics(fields(), Screen(outliers=not keep_outliers), RunningStatistics())

    def ensemble(self, pairs: Iterable[Sequence[Any]], background: Any = None) -> xr.Dataset:
        """Measure the mean displacement from the summed correlations of all pairs; see `ensemble_piv`.

        Parameters
        ----------
        pairs : iterable of (a, b) or (a, b, mask)
            Frames of shape (rows, cols), and masks as in `piv`.
        background : array or pair of arrays, shape (rows, cols), optional
            Subtracted from the frames first, in their counts.

        Returns
        -------
        xarray.Dataset on (y, x)
            One field in px, with the variables that `piv` describes.
        """
        backend = self._backend
        series = list(pairs) if iter(pairs) is pairs else pairs
        series, backgrounds, notes = self._backgrounds(series, background)
        resident = [backend.upload(image) for image in backgrounds]

        def parts() -> Iterator[tuple[_Part, list[np.ndarray]]]:
            for part, arrays in self._jobs(series, backgrounds, alike=True):
                if isinstance(part, ValueError):
                    raise part
                yield part, arrays

        head = next(parts(), None)
        if head is None:
            raise ValueError("there are no pairs to correlate. Give at least one (a, b).")
        shape, planes, texture = head[0].shape, [], np.zeros(FAR_B + 1)
        for strip in cut(shape, self.settings, backend.capacity()):
            plan = self._plan_for(shape, strip)

            def prepared(strip: Strip = strip, plan: PivPlan = plan) -> Iterator[Prepared]:
                for part, arrays in parts():
                    if part.strip == strip:
                        both = _exposures([backend.upload(array) for array in arrays], resident, strip.pixels)
                        pair = prepare(plan, *both, sparse=True)
                        texture[:] += backend.download(pair.totals)[: len(texture)]
                        yield pair

            with backend.current():
                planes.append(backend.download(measure(plan, prepared, ensemble=True))[:, strip.vectors])
        if error := _blank(texture):
            raise error
        return self._field(shape, np.concatenate(planes, axis=1), notes)

    def _backgrounds(
        self, pairs: Iterable[Sequence[Any]], background: Any
    ) -> tuple[Iterable[Sequence[Any]], list[np.ndarray], list[Note]]:
        """Return the pairs, the images to subtract, and the warnings about them.

        Images are subtracted as they are. A `Background`, such as the series' minimum, is fitted to each frame.
        """
        if self.settings.subtract_minimum and background is None:
            if isinstance(pairs, Iterator):
                raise ValueError(
                    "subtract_minimum goes through the pairs twice, which a generator cannot do. Give a list or "
                    "another sequence, or pass background=minimum_image(frames)."
                )
            background = find_background(pairs)
        if isinstance(background, Background):
            return MatchedPairs(pairs, background), inputs.as_backgrounds(background.images), background.notes()
        return pairs, inputs.as_backgrounds(background), []

    def _jobs(
        self, pairs: Iterable[Sequence[Any]], backgrounds: list[np.ndarray], *, alike: bool = False
    ) -> Iterator[tuple[_Part | ValueError, list[np.ndarray]]]:
        """Check each pair and cut it into strips. With `alike`, all must have the size of the first."""
        first = None
        for a, b, *mask in pairs:
            try:
                a, b = inputs.as_pair(a, b)
                inputs.check_backgrounds(backgrounds, a.shape)
                if backgrounds:  # once one is subtracted, a blank frame has its texture and `_blank` sees nothing
                    _refuse_blank(a, b)
                arrays = [a, b, *inputs.as_masks(mask[0] if mask else None, a.shape)]
                strips = cut(a.shape, self.settings, self._backend.capacity())
                if alike:
                    first = inputs.as_pair(a if first is None else first, a)[0]
            except ValueError as error:
                yield error, []
                continue
            hidden = given_as_hidden(arrays, self._nodes(a.shape)) if self.settings.auto_mask else None
            for strip in strips:
                yield _Part(a.shape, strip, strip is strips[-1], hidden), [array[strip.pixels] for array in arrays]

    def _plan_for(self, shape: tuple[int, ...], strip: Strip) -> PivPlan:
        return _plan((strip.pixels.stop - strip.pixels.start, shape[1]), self.settings, self._backend)

    def _measure(self, part: _Part, arrays: list[Array], backgrounds: list[Array]) -> tuple[Array, Array]:
        plan = self._plan_for(part.shape, part.strip)
        pair = prepare(plan, *_exposures(arrays, backgrounds, part.strip.pixels))
        return measure(plan, lambda: [pair]), pair.totals

    def _nodes(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """Return the rows and the columns of the vectors, in px."""
        return [axis.points for axis in final_grid(shape, self.settings)]

    def _field(
        self, shape: tuple[int, ...], planes: np.ndarray, notes: list[Note], hidden: np.ndarray | None = None
    ) -> xr.Dataset:
        y, x = self._nodes(shape)
        named = dict(zip(PLANES, planes))
        u, v, flag = (named.pop(name) for name in ("u", "v", "flag"))
        extra: dict[str, Any] = {name: (plane, "1" if "peak" in name else "px") for name, plane in named.items()}
        field = make_field(x, y, u, v, flag=flag, length_units="px", velocity_units="px", extra=extra)
        field.attrs |= {"settings": json.dumps(asdict(self.settings)), "backend": self._backend.name}
        add_notes(field, *quality_notes(field, hidden), *notes)
        return field


def without_minimum(engine: Engine) -> Engine:
    """Return an engine on the same device that subtracts no minimum image, and records that it did not."""
    plain = copy.copy(engine)
    plain.settings = replace(engine.settings, subtract_minimum=False)
    return plain
