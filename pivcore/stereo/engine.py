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
from pivcore.notes import read_notes
from pivcore.stereo.fields import MAX_RESIDUAL, reconstruct
from pivcore.velocimetry import Engine, PivSettings, RunningStatistics

StereoPair = Sequence[Sequence[Any]]  # each camera's (a, b) or (a, b, mask)


@dataclass(frozen=True)
class _OneCamera:
    """One camera's pairs of a series that can be gone through more than once."""

    pairs: Iterable[StereoPair]
    camera: int

    def __iter__(self) -> Iterator[Sequence[Any]]:
        return (both[self.camera] for both in self.pairs)


def _split(pairs: Iterable[StereoPair]) -> list[Iterator[Sequence[Any]]]:
    """Return each camera's pairs, read once. A pair is let go as soon as both cameras have taken theirs."""
    source, waiting = iter(pairs), (deque[Sequence[Any]](), deque[Sequence[Any]]())

    def own(camera: int) -> Iterator[Sequence[Any]]:
        while True:
            if not waiting[camera]:
                both = next(source, None)
                if both is None:
                    return
                for queue, pair in zip(waiting, both):
                    queue.append(pair)
            yield waiting[camera].popleft()

    return [own(0), own(1)]


def _both_fields(
    engine: Engine, calibration: StereoCalibration, pairs: Iterable[StereoPair], backgrounds: Sequence[Any] | None
) -> Iterator[tuple[xr.Dataset, xr.Dataset] | ValueError]:
    """Yield each pair's two fields in px, or the error that makes the pair unusable."""
    if backgrounds is not None and len(backgrounds) != 2:
        raise ValueError(f"there are {len(backgrounds)} backgrounds. Give one, or one pair of them, for each camera.")

    def checked() -> Iterator[StereoPair]:
        for both in pairs:
            if len(both) != 2 or not all(len(pair) in (2, 3) for pair in both):
                raise ValueError("a stereo pair is not two pairs of frames. Give it as ((a1, b1), (a2, b2)).")
            check_shapes(calibration, [np.shape(pair[0]) for pair in both])
            yield both

    series: Sequence[Iterable[Sequence[Any]]] = _split(checked())
    if engine.settings.subtract_minimum and backgrounds is None and not isinstance(pairs, Iterator):
        deque(checked(), maxlen=0)
        series = [_OneCamera(pairs, camera) for camera in (0, 1)]
    streams = [engine.stream(own, background) for own, background in zip(series, backgrounds or (None, None))]
    for first, second in zip(*streams, strict=True):
        if isinstance(first, ValueError):
            yield ValueError(f"camera 1: {first}")
        elif isinstance(second, ValueError):
            yield ValueError(f"camera 2: {second}")
        else:
            yield first, second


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
                yield reconstruct(*fields, self._calibration, **self._options)
            except ValueError as error:
                yield error

    def average(self, pairs: Iterable[StereoPair], backgrounds: Any = None) -> RunningStatistics:
        """Gather the statistics of a series. The first unusable pair raises its error.

        Parameters
        ----------
        pairs, backgrounds
            As in `stream`.

        Returns
        -------
        RunningStatistics
            Its `result` is the mean field in m and m/s, with all six Reynolds stresses.
        """
        statistics = RunningStatistics()
        for field in self.stream(pairs, backgrounds):
            if isinstance(field, ValueError):
                raise field
            statistics.add(field)
        return statistics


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
