"""The times of the pairs of a film. Its stamps tell how its frames are spaced; how fast it runs, they may not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.fields.variables import transform
from pivcore.io.images.stack import EVEN, Timing
from pivcore.notes import Note
from pivcore.sources.pairing import Source


@dataclass(frozen=True, kw_only=True)
class Clock:
    """How the stamps of a film's pairs count."""

    span: float  # between the stamps of a usual pair, for which the pulse delay holds
    recorded: bool  # the stamps are the camera's own, and not those of playback
    sliding: bool  # else the two frames of a pair may straddle two pulses that are closer together than they are
    seconds: float | None = None  # that a second of the stamps really takes, if the fields are to have times

    def factor(self, source: Source) -> float:
        """Return what brings a pair's displacements to those of a usual pair."""
        factor = self.span / (source.stamps[1] - source.stamps[0]) if source.stamps else 1.0
        return factor if abs(factor - 1) > EVEN else 1.0

    def applied(self, field: xr.Dataset, source: Source) -> xr.Dataset:
        """Return a pair's field as a usual pair would give it, with the time midway between its frames."""
        if (factor := self.factor(source)) != 1:
            planes = transform({str(name): item.values for name, item in field.items()}, factor * np.eye(2))
            field = field.copy(data=planes)
        if self.seconds and source.stamps:
            field = field.assign_coords(time=((), self.seconds * float(np.mean(source.stamps)), {"units": "s"}))
        return field

    def assumptions(self, sources: Sequence[Source]) -> list[str]:
        uneven = sum(self.factor(source) != 1 for source in sources)
        line = (
            f"the film's frames are unevenly spaced. By their stamps, the vectors of {uneven} of {len(sources)} pairs "
            f"are scaled to the {1e3 * self.span:.5g} ms of the others"
        )
        return [line] if uneven else []


def stamped(
    sources: Sequence[Source], timings: Mapping[Path, Timing], *, sliding: bool
) -> tuple[list[Source], Clock | None]:
    """Return the pairs with their frames' stamps, and their clock if they have any."""

    def with_stamps(source: Source) -> Source:
        timing, a, b = timings.get(source.a.path), source.a, source.b
        if not (timing and b and a.path == b.path and a.page is not None and b.page is not None and a.page < b.page):
            return source
        return replace(source, stamps=(float(timing.times[a.page]), float(timing.times[b.page])))

    sources = [with_stamps(source) for source in sources]
    if not (spans := _spans(sources)).size:
        return sources, None
    recorded = all(timing.recorded for timing in timings.values())
    return sources, Clock(span=float(np.percentile(spans, 50, method="lower")), recorded=recorded, sliding=sliding)


def _spans(sources: Sequence[Source]) -> np.ndarray:
    return np.array([source.stamps[1] - source.stamps[0] for source in sources if source.stamps])


def with_pulse_delay(
    clock: Clock, sources: Sequence[Source], pulse_delay: float | None, lag: int, *, trusted: bool
) -> tuple[Clock, list[Note]]:
    """Set a clock by the user's pulse delay, or by the stamps if those are `trusted` or the camera's own."""
    spans, notes = _spans(sources), []
    if pulse_delay and (alike := abs(spans / pulse_delay - 1) <= EVEN).any() and not alike.all():
        clock = replace(clock, span=float(np.median(spans[alike])))  # the user knows the rate of a part of the film
    seconds = 1.0 if trusted or clock.recorded else None
    if pulse_delay and clock.sliding:
        seconds = pulse_delay / clock.span
        is_one_step = lag > 1 and abs(seconds * lag - 1) <= EVEN
        if is_one_step or (clock.recorded and abs(seconds - 1) > EVEN):
            message = (
                f"the pulse delay is {pulse_delay:.5g} s, but the film states {clock.span:.5g} s between the frames "
                "of a pair. If the film is right, give --time-from-film in place of the pulse delay."
            )
            notes.append(Note("film-rate", message))
    one_film = len({source.a.path for source in sources}) == 1  # each film counts from 0
    return replace(clock, seconds=seconds if one_film else None), notes
