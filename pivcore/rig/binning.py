"""Periodic binning in any number of phases, with error bars that allow for correlated samples."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from pivcore.notes import Note
from pivcore.rig.common import matching, put

MOST_BLOCKS = 256  # of whole cycles, whose scatter gives the uncertainty
LARGEST_CORRELATION = 0.8  # between consecutive blocks; the cap keeps the widening finite
TWO_SIGMA = 0.97725  # the normal distribution's share below two standard deviations
# Rules of thumb, not taken from a source.
STEADY_DRIFT = 0.6  # least coherence of the phase steps between blocks, for a drift to be fitted
LEAST_DRIFT = 10  # degrees over the record
DRIFT_SIGNIFICANCE = 6  # standard errors


def unwrap(angle: np.ndarray) -> np.ndarray:
    """Return degrees that count on past 360. NaN stays NaN, and an angle that already counts on is left alone."""
    good = np.isfinite(angle)
    known = angle if good.all() else angle[good]
    if known.size < 2 or np.ptp(known) > 361:
        return angle
    whole = angle.copy()
    whole[good] = known - 360 * np.r_[0, np.cumsum(np.rint(np.diff(known) / 360))]
    return whole


def standard_error(shares: np.ndarray, blocks: ArrayLike | None = None) -> np.ndarray:
    """Return the standard uncertainty of an estimate from each block's share of its error, shape (blocks, ...).

    The scatter is widened for the correlation between consecutive blocks (pooled over the other axes), and by
    Student's t, so that two uncertainties cover 95% even with few blocks. One block gives NaN.
    """
    count = np.asarray(len(shares) if blocks is None else blocks, float)
    count = np.where(count > 1, count, np.nan)
    squares = (shares**2).sum(axis=0)
    correlation = 0.0
    if len(shares) >= 8 and squares.sum() > 0:
        lagged = (shares[1:] * shares[:-1]).sum() / squares.sum()
        correlation = float(np.clip(lagged + 1 / len(shares), 0, LARGEST_CORRELATION))
    variance = squares * count / (count - 1) * (1 + correlation) / (1 - correlation)
    return np.sqrt(variance) * stdtrit(count - 1, TWO_SIGMA) / 2


class Bins:
    """The bin and the block of every sample. Bins are centred on multiples of their width; a block is whole cycles."""

    def __init__(self, phases: Sequence[np.ndarray], shape: Sequence[int], cycle: np.ndarray | None = None) -> None:
        if not all(count >= 1 and float(count).is_integer() for count in shape):
            raise ValueError(f"bins={tuple(shape)} is not a count. Give whole numbers, 1 or more.")
        self.shape = tuple(int(count) for count in shape)
        self.size = int(np.prod(self.shape))
        self.centres = [np.arange(count) * 360 / count for count in self.shape]
        if cycle is None:
            cycle = np.floor(unwrap(phases[0]) / 360 + 0.5 / self.shape[0])
        known = np.isfinite(cycle)
        for phase in phases:
            known &= np.isfinite(phase)
        if not known.any():
            raise ValueError("no sample has a phase, so nothing can be averaged. Check the azimuth or phase signal.")
        self.known: np.ndarray | slice = slice(None) if known.all() else known
        cycle = cycle[self.known]
        first = cycle.min()
        cycles = int(cycle.max() - first) + 1
        self.cycles_per_block = -(-cycles // MOST_BLOCKS)
        self.blocks = -(-cycles // self.cycles_per_block)
        key = (cycle - first).astype(np.intp) // self.cycles_per_block
        for phase, count in zip(phases, self.shape):
            # Ties go to the even bin, which keeps samples at round angles symmetric about each centre.
            key = key * count + np.rint(phase[self.known] * count / 360).astype(np.intp) % count
        self._starts = np.r_[0, np.flatnonzero(key[1:] != key[:-1]) + 1]
        self._keys = key[self._starts]
        self._lengths = np.diff(self._starts, append=key.size)

    def _collect(self, visits: np.ndarray) -> np.ndarray:
        return np.bincount(self._keys, visits, self.blocks * self.size).reshape(self.blocks, self.size)

    def totals(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sum and the number of the finite values, each of shape (blocks, bins)."""
        values = values[self.known]
        sums, lengths = np.add.reduceat(values, self._starts), self._lengths
        if not np.isfinite(sums).all():
            good = np.isfinite(values)
            sums = np.add.reduceat(np.where(good, values, 0), self._starts)
            lengths = np.add.reduceat(good, self._starts, dtype=np.intp)
        return self._collect(sums), self._collect(lengths)

    def average(self, values: np.ndarray) -> "Average":
        return Average(self.shape, *self.totals(values))


class Average:
    """One signal's mean, count and uncertainty in each bin, and its `overall` mean with equal weight for each bin."""

    def __init__(self, shape: tuple[int, ...], sums: np.ndarray, counts: np.ndarray) -> None:
        count = counts.sum(axis=0)
        filled = count > 0
        mean = sums.sum(axis=0) / np.maximum(count, 1)
        shares = (sums - counts * mean) / np.maximum(count, 1)
        self.sums, self.counts = sums, counts
        self.count = count.astype(np.int64).reshape(shape)
        self.mean = np.where(filled, mean, np.nan).reshape(shape)
        self.uncertainty = standard_error(shares, (counts > 0).sum(axis=0)).reshape(shape)
        self.overall = self.overall_uncertainty = np.nan
        if filled.any():
            self.overall = float(mean[filled].mean())
            repeated = np.isfinite(self.uncertainty).sum() > filled.sum() / 2
            used = counts.any(axis=1)
            if repeated:
                self.overall_uncertainty = float(standard_error(shares[used][:, filled].mean(axis=1)))


def synchronisation_fault(average: Average, cycles_per_block: int) -> Note | None:
    """Say why a signal, binned by azimuth, seems to run on another clock than the azimuth, if it does."""
    sums, counts = average.sums, average.counts
    visited = (counts > 0).sum(axis=1)
    rows = np.flatnonzero(visited >= 0.9 * np.median(visited))
    if rows.size < 8 or np.median(visited) < 12:
        return None
    turns = np.exp(-2j * np.pi * np.outer(np.arange(sums.shape[1]), np.arange(1, 7)) / sums.shape[1])
    harmonics = (sums[rows] - counts[rows] * average.overall) @ turns
    strongest = int(np.argmax((abs(harmonics) ** 2).sum(axis=0)))
    phase = np.angle(harmonics[:, strongest])
    cure = "Check that both were logged on one clock, at the stated rate, and that the encoder does not slip."
    if abs(np.exp(1j * np.diff(phase)).mean()) > STEADY_DRIFT:
        fit, covariance = np.polyfit(rows, np.degrees(np.unwrap(phase)) / (strongest + 1), 1, cov=True)
        if abs(fit[0]) * np.ptp(rows) > LEAST_DRIFT and abs(fit[0]) > DRIFT_SIGNIFICANCE * np.sqrt(covariance[0, 0]):
            drift = abs(fit[0]) / cycles_per_block
            return Note(
                "unsynchronised", f"the signal drifts against the azimuth by {drift:.2g} degrees a revolution. {cure}"
            )
    known = np.isfinite(average.uncertainty)
    if known.any() and np.var(average.mean[known]) < 2 * np.mean(average.uncertainty[known] ** 2):
        return Note("unsynchronised", f"no part of the signal stands out as repeating with the azimuth. {cure}")
    return None


def phase_average(
    values: ArrayLike,
    phases: ArrayLike | Mapping[str, ArrayLike],
    *,
    bins: int | Sequence[int] = 36,
    cycle: ArrayLike | None = None,
    units: str = "1",
) -> xr.Dataset:
    """Average a signal in bins of one or more periodic phases.

    Parameters
    ----------
    values : array, shape (samples,) or (samples, channels)
        In time order. NaN is left out.
    phases : array, or a mapping of names to arrays
        Degrees, wrapped or not. A lone array is named `phase`.
    bins : int, or one for each phase
        Bins are centred on multiples of 360 / bins.
    cycle : array, optional
        The number of the cycle that each sample belongs to. Uncertainties come from the scatter between
        cycles, not between samples. By default these are the cycles of the first phase.
    units : str
        Those of `values`, which label the result.

    Returns
    -------
    xarray.Dataset
        It holds `average`, `average_uncertainty`, `std` and `count` on the phases (and `channel`). Empty bins
        are NaN, as is the uncertainty of a bin that only one cycle visits.
    """
    values = np.asarray(values, float)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"values of shape {values.shape} are no signal. Give (samples,) or (samples, channels).")
    named = phases if isinstance(phases, Mapping) else {"phase": phases}
    shape = np.repeat(bins, len(named)) if np.ndim(bins) == 0 else np.asarray(bins)
    if len(shape) != len(named):
        raise ValueError(f"bins={bins} does not match the phases {list(named)}. Give one count, or one for each.")
    grid = Bins(
        [matching(name, phase, len(values)) for name, phase in named.items()],
        shape.tolist(),
        None if cycle is None else np.floor(matching("cycle", cycle, len(values))),
    )
    found = []
    for channel in values.reshape(len(values), -1).T:
        average = grid.average(channel)
        spread = grid.average((channel - average.overall) ** 2).mean - (average.mean - average.overall) ** 2
        found.append([average.mean, average.uncertainty, np.sqrt(np.maximum(spread, 0)), average.count])
    mean, uncertainty, std, count = np.moveaxis(np.array(found), 0, -1) if values.ndim == 2 else found[0]
    dims = (*named, "channel")[: mean.ndim]
    result = xr.Dataset(coords={name: (name, at, {"units": "degree"}) for name, at in zip(named, grid.centres)})
    put(result, "average", units, mean, uncertainty, dims)
    put(result, "std", units, std, dims=dims)
    put(result, "count", "1", count.astype(np.int64), dims=dims)
    return result
