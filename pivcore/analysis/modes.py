"""Proper orthogonal decomposition of a series."""

import numpy as np
import xarray as xr

from pivcore.analysis.grid import checked, energy_units, series_dimension, units_of, velocity, y_points_down

LEAST_PRESENT = 0.8  # share of the fields in which a node must have a vector
ROUNDS_PER_MODE = 4  # of filling the gaps, before the next mode joins in
FIELDS_PER_MODE = 4  # with fewer, a mode could follow the filled values instead of correcting them
MOST_FILLING_MODES = 6
NO_ENERGY = 1e-12  # share of the total below which a mode is only rounding error
_BLOCK = 2**14  # columns that are held in double precision at once


def pod(series: xr.Dataset, *, modes: int = 10) -> xr.Dataset:
    """Decompose the fluctuations of a series into the patterns that hold the most energy.

    A node that is missing in over a fifth of the fields is left out. The other gaps are filled from the leading
    modes. The series is held in memory, at 4 bytes for each component of each vector.

    Parameters
    ----------
    series : xarray.Dataset
        `u`, `v` and perhaps `w` on ``(time, y, x)``. Each node counts by the area of its cell.
    modes : int
        How many modes to return. There are fewer if the series has no more.

    Returns
    -------
    xarray.Dataset
        The modes `u`, `v` (and `w`) on ``(mode, y, x)``, numbered from 1 and each with a mean square length of 1;
        their `coefficient` on ``(time, mode)`` in the units of `u`; each one's mean turbulent `energy` and its
        `share` of the whole; and `u_mean`, `v_mean` (and `w_mean`). A field is the mean plus the sum of the modes
        times their coefficients. The attribute ``filled`` is the share of the values that were filled in.
    """
    series = checked(series)
    along = series_dimension(series)
    if along is None or series.sizes[along] < 2:
        raise ValueError("modes need a series of two fields or more. Open a folder with pivcore.open_series.")
    if not (modes >= 1 and float(modes).is_integer()):
        raise ValueError(f"modes={modes} is not a count. Give a whole number, 1 or more.")
    names, count = [name for name in "uvw" if name in series], series.sizes[along]
    samples, kept = _samples(series, along, names)
    cells = np.outer(np.gradient(series.y.values), np.gradient(series.x.values))[kept]
    weights = np.tile(np.sqrt(cells / cells.sum()), len(names))
    gaps = np.nonzero(np.isnan(samples))
    mean = np.nanmean(samples, axis=0, dtype=float)
    samples -= mean
    samples *= weights
    samples[gaps] = 0
    if gaps[0].size:
        mean += _fill(samples, gaps) / weights

    squares, in_time = _eigen(samples)
    number = min(int(modes), count - 1, int((squares > NO_ENERGY * squares.sum()).sum()))
    sizes, in_time = np.sqrt(squares[:number]), in_time[:, :number]
    patterns = in_time.T.astype(np.float32) @ samples / sizes[:, None] / weights
    signs = np.sign(patterns[np.arange(number), abs(patterns).argmax(axis=1)])  # the largest value is positive

    def spread(rows: np.ndarray) -> np.ndarray:
        planes = np.full((len(rows), len(names), *kept.shape), np.nan)
        planes[:, :, kept] = rows.reshape(len(rows), len(names), kept.sum())
        return planes

    shapes, means, speed = spread(signs[:, None] * patterns), spread(mean[None])[0], units_of(series.u)
    variables: dict = {name: (("mode", "y", "x"), shapes[:, at], {"units": "1"}) for at, name in enumerate(names)}
    variables |= {f"{name}_mean": (("y", "x"), means[at], {"units": speed}) for at, name in enumerate(names)}
    variables |= {
        "coefficient": ((along, "mode"), in_time * sizes * signs, {"units": speed}),
        "energy": ("mode", squares[:number] / (2 * (count - 1)), {"units": energy_units(series)}),
        "share": ("mode", squares[:number] / (squares.sum() or 1), {"units": "1"}),
    }
    coords = {name: series[name].variable for name in (along, "y", "x")}
    coords["mode"] = xr.Variable("mode", np.arange(1, number + 1), {"units": "1"})
    attrs = {"filled": gaps[0].size / samples.size, "y_axis": "down" if y_points_down(series) else "up"}
    return xr.Dataset(variables, coords, attrs)


def _samples(series: xr.Dataset, along: str, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """A row of all components for each field, and which nodes (ny, nx) these are of."""
    values = np.empty((series.sizes[along], len(names), series.sizes["y"], series.sizes["x"]), np.float32)
    for at, planes in enumerate(values):
        field = series.isel({along: at})
        planes[:2] = velocity(field)
        if "w" in names:
            planes[2] = field.w.transpose("y", "x").values
        planes[:, ~np.isfinite(planes).all(axis=0)] = np.nan
    kept = np.isfinite(values[:, 0]).mean(axis=0) >= LEAST_PRESENT
    if not kept.any():
        raise ValueError(f"no node has a vector in {LEAST_PRESENT:.0%} of the fields. Leave the failed fields out.")
    return values[:, :, kept].reshape(len(values), -1), kept


def _eigen(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The squared singular values, falling, and the left singular vectors, by the method of snapshots."""
    products = np.zeros((len(samples), len(samples)))
    for start in range(0, samples.shape[1], _BLOCK):
        block = samples[:, start : start + _BLOCK].astype(float)
        products += block @ block.T
    squares, vectors = np.linalg.eigh(products)
    return squares[::-1].clip(0), vectors[:, ::-1]


def _fill(samples: np.ndarray, gaps: tuple[np.ndarray, ...]) -> np.ndarray:
    """Fill the gaps in place from ever more modes, keep each column's mean at 0, and return what that took off."""
    rows, cols = gaps
    taken_off = np.zeros(samples.shape[1])
    for rank in range(1, min(MOST_FILLING_MODES, len(samples) // FIELDS_PER_MODE) + 1):
        for _ in range(ROUNDS_PER_MODE):
            in_time = _eigen(samples)[1][:, :rank].astype(np.float32)
            samples[gaps] = np.sum(in_time[rows] * (in_time.T @ samples).T[cols], axis=1)
            drift = samples.mean(axis=0, dtype=float)
            samples -= drift
            taken_off += drift
    return taken_off
