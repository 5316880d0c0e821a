"""From a sampled encoder signal to numbered pulses, despite lost and spurious ones."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

NEIGHBOURS = 15
SHORTEST_SLOT = 3  # samples
# Rules of thumb, not taken from a source.
HYSTERESIS = 0.15  # of the signal's swing, on either side of its middle


def find_edges(time: np.ndarray, signal: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of the rising and of the falling edges of a two-level signal."""
    if not np.isfinite(signal).all():
        good = np.isfinite(signal)
        time, signal = time[good], signal[good]
    if not signal.size or signal.min() == signal.max():
        raise ValueError(f"the {name} signal never changes. Check the column, the cable and that the rotor turns.")
    # The third-most extreme samples survive a lone spike, and still find a pulse that comes only once a turn.
    low, high = np.partition(signal, (2, -3))[[2, -3]] if signal.size > 8 else (signal.min(), signal.max())
    upper = signal > (low + high) / 2
    if 0 < np.count_nonzero(upper) < signal.size:
        low, high = (np.median(level[:: 1 + level.size // 100_000]) for level in (signal[~upper], signal[upper]))
    middle, band = (low + high) / 2, HYSTERESIS * (high - low)
    state = (signal > middle + band).astype(np.int8) - (signal < middle - band)
    changes = np.r_[0, np.flatnonzero(state[1:] != state[:-1]) + 1]
    decided = np.flatnonzero(state[changes])
    flips = np.flatnonzero(np.diff(state[changes[decided]]))
    before, after = changes[decided[flips] + 1] - 1, changes[decided[flips + 1]]
    share = (middle - signal[before]) / (signal[after] - signal[before])
    crossing = time[before] + share * (time[after] - time[before])
    return crossing[state[after] > 0], crossing[state[after] < 0]


def _slot_time(intervals: np.ndarray) -> np.ndarray:
    """Return the local time of one slot, finer than the sampling step and unmoved by lost pulses."""
    slot = median_filter(intervals, NEIGHBOURS, mode="mirror")
    for _ in range(2):
        steps = np.rint(intervals / slot)
        weight = (steps <= 2).astype(float)
        spanned = uniform_filter1d(weight * steps, NEIGHBOURS, mode="mirror")
        elapsed = uniform_filter1d(weight * intervals, NEIGHBOURS, mode="mirror")
        slot = np.where(spanned > 0.3, elapsed / np.maximum(spanned, 0.3), slot)
    return slot


def count_slots(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the edges that are not spurious, the slot number of each, and the local slot time after each."""
    for _ in range(4):
        if edges.size < 4:
            raise ValueError(f"the encoder gave {edges.size} pulses. Record at least three revolutions.")
        intervals = np.diff(edges)
        # An edge is spurious if its neighbours are one slot apart without it.
        without = (edges[2:] - edges[:-2]) / median_filter(intervals, NEIGHBOURS, mode="mirror")[1:]
        misfit = np.r_[np.inf, np.where(without < 1.3, abs(without - 1), np.inf), np.inf]
        spurious = np.isfinite(misfit) & (misfit <= np.roll(misfit, 1)) & (misfit < np.roll(misfit, -1))
        if not spurious.any():
            break
        edges = edges[~spurious]
    intervals = np.diff(edges)
    slot = _slot_time(intervals)
    steps = np.rint(intervals / slot).astype(np.intp)
    kept = np.r_[True, steps > 0]
    return edges[kept], np.r_[0, np.cumsum(steps)][kept], np.r_[slot, slot[-1]][kept]


def wide_pulses(starts: np.ndarray, ends: np.ndarray, slots: int) -> tuple[float, np.ndarray, int]:
    """Look for a pulse that is wider than its neighbours once every `slots` pulses.

    Returns its extra width in slots (0 if there is none), its start times, and the usual number of
    slots between the widest pulses.
    """
    starts, number, slot = count_slots(starts)
    width = (ends[np.minimum(np.searchsorted(ends, starts), ends.size - 1)] - starts) / slot
    extra = width - median_filter(width, NEIGHBOURS, mode="mirror")
    turns = number[-1] // slots + 1
    folded = np.zeros(turns * slots)
    folded[number] = extra
    lasting = median_filter(folded.reshape(turns, slots), (5 if turns > 6 else 3, 1), mode="mirror")
    runner_up, level = np.median(np.sort(lasting, axis=1)[:, -2:], axis=0)
    widest = number[extra > 0.6 * np.sort(extra)[-max(1, turns // 4)]] if extra.max() > 0 else number[:0]
    gaps = np.bincount(np.diff(widest), minlength=1)
    usual = int(gaps.argmax()) if gaps.max() > max(1, widest.size / 2) else 0
    # Lost pulses make wide gaps too, but not in one slot for long.
    widest, apart = lasting.argmax(axis=1), int(np.clip(turns // 2, 1, 5))
    if level < max(0.08, 1.5 * runner_up) or turns < 2 or np.mean(widest[apart:] == widest[:-apart]) < 0.3:
        return 0.0, starts[:0], usual
    marks = np.arange(turns) * slots + widest
    marks = marks[(lasting.max(axis=1) > level / 2) & (folded[marks] > level / 3)]
    return float(level), starts[np.searchsorted(number, marks)], usual


def check_turns(
    edges: np.ndarray, number: np.ndarray, marks: np.ndarray, slots: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Check the count between index marks.

    Returns the slot numbers with each miscount put right, the marks that can be trusted, and for each
    interval between edges whether its count is in doubt.
    """
    marks = marks[(marks >= edges[0]) & (marks <= edges[-1])]
    if marks.size < 2:
        raise ValueError(f"the index passes {marks.size} times. Check its signal, and record at least three turns.")
    at = np.interp(marks, edges, number)
    trusted = np.zeros(marks.size, bool)
    for reach in (1, 2):
        apart = at[reach:] - at[:-reach]
        whole = (abs(apart - slots * np.rint(apart / slots)) < 0.5) & (apart > slots / 2)
        trusted[reach:] |= whole
        trusted[:-reach] |= whole
    found = np.rint(np.diff(at)).astype(int)
    if trusted.mean() < 0.5 or not 0.75 * slots < np.median(found) < 1.5 * slots:
        wrong = int(np.argmax(found != slots))
        raise ValueError(
            f"revolution {wrong + 1} has {found[wrong]} encoder pulses, expected {slots}, and most have "
            f"{np.bincount(found).argmax()}. Check the slot count, and that each slot spans several samples."
        )
    marks, apart = marks[trusted], np.diff(at[trusted])
    excess = np.rint(apart - slots * np.rint(apart / slots)).astype(int)
    steps, position = np.diff(number), np.searchsorted(edges, marks)
    doubtful = steps > max(3, slots // 8)
    for turn in np.flatnonzero(excess):
        first, last = position[turn], max(position[turn + 1], position[turn] + 1)
        doubtful[first:last] = True
        steps[first + np.argmax(steps[first:last])] -= excess[turn]
    # Nothing checks the count outside the first and last mark, so a long gap there ends what is known.
    long = steps > 4
    doubtful[: position[0]] |= np.maximum.accumulate(long[: position[0]][::-1])[::-1]
    doubtful[position[-1] :] |= np.maximum.accumulate(long[position[-1] :])
    return np.r_[0, np.cumsum(steps)], marks, doubtful
