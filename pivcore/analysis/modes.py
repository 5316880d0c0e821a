"""Proper orthogonal decomposition of a series."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pivcore.analysis.grid import checked, energy_units, series_dimension, units_of, velocity
from pivcore.field import y_points_down
from pivcore.fields.screening import Screen, sound_fields
from pivcore.notes import Remarks

LEAST_PRESENT = 0.8  # share of the fields in which a node must have a vector
ROUNDS_PER_MODE = 4  # of filling the gaps, before the next mode joins in
FIELDS_PER_MODE = 4  # with fewer, a mode could follow the filled values instead of correcting them
MOST_FILLING_MODES = 6
FURTHER_MODES, VALUES_PER_FURTHER_MODE = (9, 14, 20), 20  # for a series of so many fields and components for each
NO_ENERGY = 1e-12  # share of the total below which a mode is only rounding error
_BLOCK = 2**20  # values that are worked on at once
_SMALL = 1000  # fields or components, up to which the matrix of their products is quicker than iterating
_SPARE = 4  # modes that are followed beyond those wanted, so that the last of these settles sooner


def pod(series: xr.Dataset, *, modes: int = 10, keep_outliers: bool = False) -> xr.Dataset:
    """Decompose the fluctuations of a series into the patterns that hold the most energy.

    Fields and vectors that a mean leaves out are left out, and such a field's coefficients are NaN. So is a node
    that is missing in over a fifth of the fields. The other gaps are filled from the leading modes.
    The series is held in memory, at about 6 bytes for each component of each vector, and the time grows in
    proportion to its length.

    Parameters
    ----------
    series : xarray.Dataset
        `u`, `v` and perhaps `w` on ``(time, y, x)``. Each node counts by the area of its cell.
    modes : int
        How many modes to return. There are fewer if the series has no more.
    keep_outliers : bool
        Keep repeated fields and outliers in time. Failed pairs are left out anyway.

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
    names, screen = [name for name in "uvw" if name in series], Screen(outliers=not keep_outliers)
    samples, kept, used = _samples(series, along, names, screen)
    count = len(used)
    cells = np.outer(np.gradient(series.y.values), np.gradient(series.x.values))[kept]
    weights = np.tile(np.sqrt(cells / cells.sum()), len(names))
    gaps = np.isnan(samples)
    samples[gaps] = 0
    mean = samples.sum(axis=0, dtype=float) / (count - gaps.sum(axis=0))
    samples -= mean
    samples *= weights
    samples[gaps] = 0
    if gaps.any():
        mean += _fill(samples, gaps) / weights

    total = sum(np.square(block, dtype=float).sum() for block in _blocks(samples))
    in_time, sizes, patterns = _leading(samples, min(int(modes), count - 1))
    number = int((sizes**2 > NO_ENERGY * total).sum())
    in_time, sizes, patterns = in_time[:, :number], sizes[:number], patterns[:number] / weights
    signs = np.sign(patterns[np.arange(number), abs(patterns).argmax(axis=1)])  # the largest value is positive

    def spread(rows: np.ndarray) -> np.ndarray:
        planes = np.full((len(rows), len(names), *kept.shape), np.nan)
        planes[:, :, kept] = rows.reshape(len(rows), len(names), kept.sum())
        return planes

    coefficients = np.full((series.sizes[along], number), np.nan)
    coefficients[used] = in_time * sizes * signs
    shapes, means, speed = spread(signs[:, None] * patterns), spread(mean[None])[0], units_of(series.u)
    variables: dict = {name: (("mode", "y", "x"), shapes[:, at], {"units": "1"}) for at, name in enumerate(names)}
    variables |= {f"{name}_mean": (("y", "x"), means[at], {"units": speed}) for at, name in enumerate(names)}
    variables |= {
        "coefficient": ((along, "mode"), coefficients, {"units": speed}),
        "energy": ("mode", sizes**2 / (2 * (count - 1)), {"units": energy_units(series)}),
        "share": ("mode", sizes**2 / (total or 1), {"units": "1"}),
    }
    coords = {name: series[name].variable for name in (along, "y", "x")}
    coords["mode"] = xr.Variable("mode", np.arange(1, number + 1), {"units": "1"})
    attrs = {"filled": np.count_nonzero(gaps) / samples.size, "y_axis": "down" if y_points_down(series) else "up"}
    remarks = Remarks(series)
    remarks.keep(*screen.notes())
    return xr.Dataset(variables, coords, attrs | remarks.attrs())


def _samples(series: xr.Dataset, along: str, names: list[str], screen: Screen) -> tuple[np.ndarray, np.ndarray, list]:
    """A row of all components for each sound field, which nodes (ny, nx) these are of, and the fields' indices."""
    values = np.empty((series.sizes[along], len(names), series.sizes["y"], series.sizes["x"]), np.float32)
    present = np.zeros(values.shape[2:], int)
    every = ((at, series.isel({along: at})) for at in range(len(values)))  # phases are means, and screened already
    used: list[int] = []
    for at, field in sound_fields(series, screen) if along == "time" else every:
        planes = values[len(used)]
        used.append(at)
        planes[:2] = velocity(field)
        if "w" in names:
            planes[2] = field.w.transpose("y", "x").values
        planes[:, ~np.isfinite(planes).all(axis=0)] = np.nan
        present += np.isfinite(planes[0])
    if len(used) < 2:
        raise ValueError(f"only {len(used)} of {len(values)} fields are sound, too few for modes. Check the pairs.")
    values = values[: len(used)]
    kept = present / len(values) >= LEAST_PRESENT
    if not kept.any():
        raise ValueError(f"no node has a vector in {LEAST_PRESENT:.0%} of the fields. Leave the failed fields out.")
    width = len(names) * kept.sum()
    samples = values.reshape(-1)[: len(values) * width].reshape(-1, width)  # packed into the same memory
    for row, planes in zip(samples, values):
        row[:] = planes[:, kept].ravel()
    return samples, kept, used


def _blocks(matrix: np.ndarray) -> Iterator[np.ndarray]:
    """Views of a few rows each, so that no temporary array is as large as the series."""
    rows = max(1, _BLOCK // matrix.shape[1])
    return (matrix[start : start + rows] for start in range(0, len(matrix), rows))


def _leading(samples: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first `number` terms of the singular value decomposition, as U, the falling sizes, and V transposed.

    With A as `samples` or its transpose, whichever is tall, the leading eigenvectors Q of A'A span one side. The
    decomposition of the narrow A Q, in double precision, then gives both sides and the sizes.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    is_tall = len(samples) >= samples.shape[1]
    tall = samples if is_tall else samples.T
    width = tall.shape[1]
    if width <= max(_SMALL, 10 * number):
        products = np.zeros((width, width))
        for block in (block.astype(float) for block in _blocks(tall)):
            products += block.T @ block
        basis = np.linalg.eigh(products)[1][:, -number:]
    elif tall.any():
        product = LinearOperator((width, width), lambda v: tall.T @ (tall @ v.astype(np.float32)), dtype=float)
        basis = eigsh(product, number + _SPARE, v0=np.random.default_rng(0).normal(size=width), tol=1e-7)[1]
    else:
        basis = np.eye(width, number)
    long, sizes, turn = np.linalg.svd(np.vstack([block @ basis for block in _blocks(tall)]), full_matrices=False)
    long, short = long[:, :number], basis @ turn[:number].T
    return (long, sizes[:number], short.T) if is_tall else (short, sizes[:number], long.T)


def _fill(samples: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Fill the `gaps` in place from ever more modes, keep each column's mean at 0, and return what that took off.

    A round changes the modes little, so one step of subspace iteration brings them up to date.
    """
    taken_off = np.zeros(samples.shape[1])
    ranks = list(range(1, min(MOST_FILLING_MODES, len(samples) // FIELDS_PER_MODE) + 1))
    ranks += [rank for rank in FURTHER_MODES if rank * VALUES_PER_FURTHER_MODE <= min(samples.shape)]
    patterns = _leading(samples, max(ranks, default=1) + _SPARE)[2].astype(np.float32)
    for rank in ranks:
        for _ in range(ROUNDS_PER_MODE):
            basis = np.linalg.qr(samples @ patterns.T)[0]
            turn, sizes, patterns = np.linalg.svd(basis.T @ samples, full_matrices=False)
            coefficients, done = (basis @ turn * sizes)[:, :rank], 0
            for block, missing in zip(_blocks(samples), _blocks(gaps)):
                np.copyto(block, coefficients[done : done + len(block)] @ patterns[:rank], where=missing)
                done += len(block)
            drift = samples.mean(axis=0, dtype=float)
            samples -= drift.astype(np.float32)
            taken_off += drift
    return taken_off
