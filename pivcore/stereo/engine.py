"""Stereo PIV of pairs and series, on the planar engine."""

import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pivcore.calibration.stereo import StereoCalibration, angle_notes, check_shapes
from pivcore.checks import require_positive
from pivcore.fields.screening import Screen, screened_statistics
from pivcore.notes import read_notes
from pivcore.stereo.fields import MAX_RESIDUAL, reconstruct
from pivcore.velocimetry import Engine, PivSettings, RunningStatistics
from pivcore.velocimetry.background import find_background

StereoPair = Sequence[Sequence[Any]]  # each camera's (a, b) or (a, b, mask)


@dataclass(frozen=True)
class _OneCamera:
    """One camera's pairs of a series that can be gone through more than once."""

    pairs: Iterable[StereoPair]
    camera: int

    def __iter__(self) -> Iterator[Sequence[Any]]:
        return (both[self.camera] for both in self.pairs)


def _split(instants: Iterable[StereoPair], cameras: int) -> list[Iterator[Sequence[Any]]]:
    """Return each camera's pairs, read once. A pair is let go as soon as all cameras have taken theirs."""
    source, waiting = iter(instants), [deque[Sequence[Any]]() for _ in range(cameras)]

    def own(camera: int) -> Iterator[Sequence[Any]]:
        while True:
            if not waiting[camera]:
                instant = next(source, None)
                if instant is None:
                    return
                for queue, pair in zip(waiting, instant):
                    queue.append(pair)
            yield waiting[camera].popleft()

    return [own(camera) for camera in range(cameras)]


def stream_cameras(
    engine: Engine, instants: Iterable[StereoPair], backgrounds: Sequence[Any]
) -> Iterator[Sequence[xr.Dataset] | ValueError]:
    """Yield the field in px of each camera at each instant, or the error that makes the instant unusable.

    There is a background, or None, for each of the one or two cameras.
    """
    streams = map(engine.stream, _split(instants, len(backgrounds)), backgrounds)
    for results in zip(*streams, strict=True):
        errors = [(camera, own) for camera, own in enumerate(results, 1) if isinstance(own, ValueError)]
        if errors:
            camera, error = errors[0]
            yield ValueError(f"camera {camera}: {error}") if len(results) > 1 else error
        else:
            yield results


def _both_fields(
    engine: Engine, calibration: StereoCalibration, pairs: Iterable[StereoPair], backgrounds: Sequence[Any] | None
) -> Iterator[Sequence[xr.Dataset] | ValueError]:
    """Yield each pair's two fields in px, or the error that makes the pair unusable."""
    if backgrounds is not None and len(backgrounds) != 2:
        raise ValueError(f"there are {len(backgrounds)} backgrounds. Give one, or one pair of them, for each camera.")

    def checked() -> Iterator[StereoPair]:
        for both in pairs:
            if len(both) != 2 or not all(len(pair) in (2, 3) for pair in both):
                raise ValueError("a stereo pair is not two pairs of frames. Give it as ((a1, b1), (a2, b2)).")
            check_shapes(calibration, [np.shape(pair[0]) for pair in both])
            yield both

    if engine.settings.subtract_minimum and backgrounds is None and not isinstance(pairs, Iterator):
        deque(checked(), maxlen=0)
        backgrounds = [find_background(_OneCamera(pairs, camera)) for camera in (0, 1)]
    return stream_cameras(engine, checked(), (None, None) if backgrounds is None else backgrounds)


class StereoEngine:
    """A stereo analysis, set up once for any number of pairs.

    Parameters
    ----------
    calibration : StereoCalibration
        Of the two cameras, best after `self_calibrate`.
    settings : PivSettings, optional
        For both cameras, in their own px.
    pulse_delay : float
        The time between the two frames, in s.
    spacing, max_residual : float, optional
        As in `reconstruct`.
    backend : {"auto", "cuda", "cpu", "numpy"}
        Where the images are correlated. The vectors are joined on the CPU.
    device : int
        Which GPU.
    """

    def __init__(
        self,
        calibration: StereoCalibration,
        settings: PivSettings | None = None,
        *,
        pulse_delay: float,
        spacing: float | None = None,
        max_residual: float = MAX_RESIDUAL,
        backend: str = "auto",
        device: int = 0,
    ) -> None:
        if not isinstance(calibration, StereoCalibration):
            raise ValueError(
                "the calibration is not one of two cameras. Make one with pivcore.stereo.calibrate_stereo."
            )
        require_positive("s", pulse_delay=pulse_delay)
        angle_notes(calibration)
        self._calibration, self._engine = calibration, Engine(settings, backend, device)
        self._options: dict[str, Any] = {"pulse_delay": pulse_delay, "spacing": spacing, "max_residual": max_residual}

    def __call__(self, first: Sequence[Any], second: Sequence[Any], backgrounds: Any = None) -> xr.Dataset:
        """Measure one stereo pair.

        Parameters
        ----------
        first, second : (a, b) or (a, b, mask)
            Each camera's two frames, of shape (rows, cols), and its mask as in `pivcore.piv`.
        backgrounds : two arrays or two pairs of arrays, optional
            What to subtract from each camera's frames.

        Returns
        -------
        xarray.Dataset on (y, x)
            The field in m and m/s, as `reconstruct` describes it.
        """
        (result,) = self.stream([(first, second)], backgrounds)
        if isinstance(result, ValueError):
            raise result
        return result

    def stream(self, pairs: Iterable[StereoPair], backgrounds: Any = None) -> Iterator[xr.Dataset | ValueError]:
        """Measure each stereo pair of a series in turn. Images of another size than calibrated raise an error.

        Parameters
        ----------
        pairs : iterable of (first, second)
            Each camera's (a, b) or (a, b, mask), for one instant after another.
        backgrounds : two arrays or two pairs of arrays, optional
            What to subtract from each camera's frames.

        Yields
        ------
        xarray.Dataset or ValueError
            For each pair in order, its field on (y, x) in m and m/s, or the error that makes the pair unusable.
        """
        for fields in _both_fields(self._engine, self._calibration, pairs, backgrounds):
            if isinstance(fields, ValueError):
                yield fields
                continue
            try:
                yield reconstruct(fields[0], fields[1], self._calibration, **self._options)
            except ValueError as error:
                yield error

    def average(
        self, pairs: Iterable[StereoPair], backgrounds: Any = None, *, keep_outliers: bool = False
    ) -> RunningStatistics:
        """Gather the statistics of a series, as a batch does. The first unusable pair raises its error.

        Failed pairs, repeated fields and outliers in time stay out, and the result's warnings name them.

        Parameters
        ----------
        pairs, backgrounds
            As in `stream`.
        keep_outliers : bool
            Leave out only the failed pairs.

        Returns
        -------
        RunningStatistics
            Its `result` is the mean field in m and m/s, with all six Reynolds stresses.
        """

        def fields() -> Iterator[tuple[str, xr.Dataset]]:
            for number, field in enumerate(self.stream(pairs, backgrounds), 1):
                if isinstance(field, ValueError):
                    raise field
                yield f"pair {number}", field

        return screened_statistics(fields(), Screen(outliers=not keep_outliers), RunningStatistics())


def stereo_piv(
    first: Sequence[Any],
    second: Sequence[Any],
    calibration: StereoCalibration,
    *,
    pulse_delay: float,
    backend: str = "auto",
    **settings: Any,
) -> xr.Dataset:
    """Measure all three components of the velocity in the light sheet from one pair of each camera.

    Parameters
    ----------
    first, second : (a, b) or (a, b, mask)
        Each camera's two frames as recorded, of shape (rows, cols), and its mask as in `pivcore.piv`.
    calibration : StereoCalibration
        Of the two cameras, in this order.
    pulse_delay : float
        The time between the two frames, in s.
    backend : {"auto", "cuda", "cpu", "numpy"}
        Where the images are correlated.
    **settings
        Any fields of `PivSettings`, such as `windows`; and `spacing` and `max_residual`, as in `reconstruct`.

    Returns
    -------
    xarray.Dataset on (y, x)
        The field in m and m/s, as `reconstruct` describes it.

    Warns
    -----
    UserWarning
        With each warning that the field carries.
    """
    options = {name: settings.pop(name) for name in ("spacing", "max_residual") if name in settings}
    engine = StereoEngine(calibration, PivSettings(**settings), pulse_delay=pulse_delay, backend=backend, **options)
    field = engine(first, second)
    for note in read_notes(field):
        warnings.warn(note.message, stacklevel=2)
    return field
