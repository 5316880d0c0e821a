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
from pivcore.velocimetry.background import Background, find_background, fitted
from pivcore.velocimetry.locking import count_locking
from pivcore.velocimetry.masking import COUNT, FAR_A, FAR_B, NEAR
from pivcore.velocimetry.passes import PLANES, measure
from pivcore.velocimetry.plan import PivPlan, final_grid
from pivcore.velocimetry.preparation import Prepared, prepare
from pivcore.velocimetry.quality import given_as_hidden, quality_notes
from pivcore.velocimetry.settings import PivSettings
from pivcore.velocimetry.strips import Strip, capacity_for_ensemble, cut

_plan: Callable[..., PivPlan] = lru_cache(maxsize=8)(PivPlan)


class _Part(NamedTuple):
    """One strip of one pair."""

    shape: tuple[int, ...]
    strip: Strip
    last: bool
    hidden: np.ndarray | None  # the vectors under the user's masks or on missing pixels, if others may be masked too
    fits: tuple[slice, ...]  # where each frame's `Fit.arrays` lie among the arrays, after the frames and their masks
    frames: tuple[np.ndarray, np.ndarray]  # whole, on the host


class _Backgrounds(NamedTuple):
    """What is subtracted from first and from second frames."""

    images: list[Array]  # none or two, on the back end
    fitting: Background | None  # if they are fitted to each frame
    notes: list[Note]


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

        A GPU copies the next pair while it works on this one, so `pairs` is read a little ahead. The check for peak
        locking reads the frames again when their field is ready, so give each pair arrays of its own.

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
        backgrounds = self._backgrounds(pairs, background)
        jobs = self._jobs(pairs, backgrounds, self._backend.capacity(), alike=alike)

        def work(part: _Part | ValueError, arrays: list[Array]) -> list[Array]:
            return [] if isinstance(part, ValueError) else list(self._measure(part, arrays, backgrounds))

        done = []
        for part, results in self._backend.pipeline(jobs, work):
            if isinstance(part, ValueError):
                yield part
                continue
            done.append((results[0][:, part.strip.vectors], results[1]))
            if part.last:
                planes, textures = zip(*done)
                done = []
                whole = planes[0] if len(planes) == 1 else np.concatenate(planes, axis=1)
                totals = np.sum(textures, axis=0)
                yield _blank(totals) or self._field(part, whole, totals, backgrounds, part.hidden)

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
        backgrounds, capacity = self._backgrounds(series, background), backend.capacity()

        def parts() -> Iterator[tuple[_Part, list[np.ndarray]]]:
            for part, arrays in self._jobs(series, backgrounds, capacity, alike=True):
                if isinstance(part, ValueError):
                    raise part
                yield part, arrays

        head = next(parts(), None)
        if head is None:
            raise ValueError("there are no pairs to correlate. Give at least one (a, b).")
        shape, planes, texture = head[0].shape, dict[int, np.ndarray](), np.zeros(NEAR + 1)
        capacity = capacity_for_ensemble(self._plan_for(shape, head[0].strip))
        strips = cut(shape, self.settings, capacity)
        # The highest strip goes first, so that a GPU's pool can give its memory to the others.
        for strip in sorted(strips, key=lambda strip: strip.pixels.start - strip.pixels.stop):
            plan = self._plan_for(shape, strip)

            def prepared(strip: Strip = strip, plan: PivPlan = plan) -> Iterator[Prepared]:
                for part, arrays in parts():
                    if part.strip == strip:
                        uploaded = [backend.upload(array) for array in arrays]
                        pair = prepare(plan, *self._exposures(part, uploaded, backgrounds), sparse=True)
                        del uploaded
                        texture[:] += backend.download(pair.totals)[: len(texture)]
                        yield pair

            with backend.current():
                planes[strips.index(strip)] = backend.download(measure(plan, prepared, ensemble=True))[:, strip.vectors]
        if error := _blank(texture):
            raise error
        return self._field(head[0], np.concatenate([planes[at] for at in sorted(planes)], axis=1), texture, backgrounds)

    def _backgrounds(self, pairs: Iterable[Sequence[Any]], background: Any) -> _Backgrounds:
        """Images are subtracted as they are. A `Background`, such as the series' minimum, is fitted to each frame."""
        if self.settings.subtract_minimum and background is None:
            if isinstance(pairs, Iterator):
                raise ValueError(
                    "subtract_minimum goes through the pairs twice, which a generator cannot do. Give a list or "
                    "another sequence, or pass background=minimum_image(frames)."
                )
            background = find_background(pairs)
        fitting = background if isinstance(background, Background) else None
        given = inputs.as_backgrounds(fitting.images if fitting else background)
        images = [self._backend.upload(image) for image in given]
        return _Backgrounds(images[:1] + images[-1:], fitting, fitting.notes() if fitting else [])

    def _jobs(
        self, pairs: Iterable[Sequence[Any]], backgrounds: _Backgrounds, capacity: int, *, alike: bool = False
    ) -> Iterator[tuple[_Part | ValueError, list[np.ndarray]]]:
        """Check each pair and cut it into strips. With `alike`, all must have the size of the first."""
        first = None
        for a, b, *mask in pairs:
            try:
                a, b = inputs.as_pair(a, b)
                inputs.check_backgrounds(backgrounds.images, a.shape)
                if backgrounds.images:  # less those, a blank frame has their texture and `_blank` sees nothing
                    _refuse_blank(a, b)
                arrays = [a, b, *inputs.as_masks(mask[0] if mask else None, a.shape)]
                strips = cut(a.shape, self.settings, capacity)
                if alike:
                    first = inputs.as_pair(a if first is None else first, a)[0]
            except ValueError as error:
                yield error, []
                continue
            hidden = given_as_hidden(arrays, self._nodes(a.shape)) if self.settings.auto_mask else None
            fits = backgrounds.fitting.fits(a, b) if backgrounds.fitting else (None, None)
            for strip in strips:
                uploads, places = [array[strip.pixels] for array in arrays], []
                for fit in fits:
                    start = len(uploads)
                    uploads += fit.arrays(a.shape, strip.pixels) if fit else []
                    places.append(slice(start, len(uploads)))
                yield _Part(a.shape, strip, strip is strips[-1], hidden, tuple(places), (a, b)), uploads

    def _exposures(self, part: _Part, arrays: list[Array], backgrounds: _Backgrounds) -> tuple[Exposure, Exposure]:
        """Pair two images with their own backgrounds, and with none, one or two masks."""
        a, b, *masks = arrays[: part.fits[0].start]
        masks, rows = masks or [None], part.strip.pixels
        own = [fitted(self._backend, image, rows, arrays[fit]) for image, fit in zip(backgrounds.images, part.fits)]
        first, second = own or (None, None)
        return Exposure(a, first, masks[0]), Exposure(b, second, masks[-1])

    def _plan_for(self, shape: tuple[int, ...], strip: Strip) -> PivPlan:
        return _plan((strip.pixels.stop - strip.pixels.start, shape[1]), self.settings, self._backend)

    def _measure(self, part: _Part, arrays: list[Array], backgrounds: _Backgrounds) -> tuple[Array, Array]:
        plan = self._plan_for(part.shape, part.strip)
        pair = prepare(plan, *self._exposures(part, arrays, backgrounds))
        return measure(plan, lambda: [pair]), pair.totals

    def _nodes(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """Return the rows and the columns of the vectors, in px."""
        return [axis.points for axis in final_grid(shape, self.settings)]

    def _field(
        self,
        part: _Part,
        planes: np.ndarray,
        totals: np.ndarray,
        backgrounds: _Backgrounds,
        hidden: np.ndarray | None = None,
    ) -> xr.Dataset:
        y, x = self._nodes(part.shape)
        named = dict(zip(PLANES, planes))
        u, v, flag = (named.pop(name) for name in ("u", "v", "flag"))
        extra: dict[str, Any] = {name: (plane, "1" if "peak" in name else "px") for name, plane in named.items()}
        field = make_field(x, y, u, v, flag=flag, length_units="px", velocity_units="px", extra=extra)
        field.attrs |= {"settings": json.dumps(asdict(self.settings)), "backend": self._backend.name}
        locking = count_locking(field, part.frames, totals, subtracted=bool(backgrounds.images))
        add_notes(field, *quality_notes(field, hidden, locking), *backgrounds.notes)
        return field


def without_minimum(engine: Engine) -> Engine:
    """Return an engine on the same device that subtracts no minimum image, and records that it did not."""
    plain = copy.copy(engine)
    plain.settings = replace(engine.settings, subtract_minimum=False)
    return plain
