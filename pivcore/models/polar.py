"""Polars: extension to the whole circle, and quick look-up with what the stall models need."""

from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline

ALPHA = np.linspace(-180, 180, 1441)  # degrees
BROADSIDE_DRAG = 1.8  # of a two-dimensional airfoil at 90 degrees
TAIL_FIRST_LIFT = 0.7  # of the lift nose first, as is customary with Viterna's method
SEPARATED_SHARE = 0.25  # of the attached lift that fully separated flow has, by Kirchhoff's law
HERMITE_SLOPES = (1 / 2, 1 / 12)  # of Øye's separated lift at zero lift and at full separation, over the attached slope
# Rules of thumb, not taken from a source. Angles are in degrees.
WIDEST_GAP = 45.0  # rows beyond such a gap are strays
SMALL_ANGLE = 10.0  # a polar needs a row within this
ZERO_LIFT_REACH = 20.0  # within which lift passes through zero
SLOPE_SPAN, LEAST_SLOPE = 3.0, 0.05  # over which a table's first slope is taken, and a floor under it, per degree
ONE_SIDED = 8.0  # a table that stops within this of zero lift is mirrored
NEAR_BROADSIDE = 80.0  # a table that reaches this needs no Viterna's curve
SHORTEST_RETURN = 5.0  # over which the lift of a reversed section falls to zero
LEAST_SINE = 0.02  # keeps Viterna's lift finite at zero incidence, where it is not used
LINEAR_RANGE, LATEST_STALL = 4.0, 30.0  # from zero lift; stall is sought between them
PEAK_ROWS = 12  # of `ALPHA`, so 3 degrees: stall is the first lift that these do not beat


def make_polar(reynolds: ArrayLike, alpha: np.ndarray, values: np.ndarray, source: str) -> xr.Dataset:
    """Label `values`, shape (reynolds, 3, alpha), as cl, cd and cm."""
    return xr.Dataset(
        {name: (("reynolds", "alpha"), values[:, i], {"units": "1"}) for i, name in enumerate(("cl", "cd", "cm"))},
        coords={"reynolds": ("reynolds", reynolds, {"units": "1"}), "alpha": ("alpha", alpha, {"units": "degree"})},
        attrs={"source": source},
    )


def extend_polar(polar: xr.Dataset) -> xr.Dataset:
    """Return the polar from -180 to 180 degrees, every quarter degree, with no gaps.

    `polar` holds ``cl``, ``cd`` and perhaps ``cm`` on ``alpha`` in degrees, and perhaps on ``reynolds``. A table that
    stops within 8 degrees of zero lift is mirrored about it. Viterna's flat plate takes over where the data end.

    Parameters
    ----------
    polar : xarray.Dataset
        As from `pivcore.io.read_polar`.

    Returns
    -------
    xarray.Dataset
        ``cl``, ``cd`` and ``cm`` on ``(reynolds, alpha)``, with alpha from -180 to 180 degrees.
    """
    if not (isinstance(polar, xr.Dataset) and {"cl", "cd", "alpha"} <= set(polar.variables)):
        raise ValueError("the polar is no Dataset of cl and cd on alpha. Read one with pivcore.io.read_polar(path).")
    if "reynolds" not in polar.dims:
        polar = polar.drop_vars("reynolds", errors="ignore").expand_dims(
            reynolds=[float(polar.get("reynolds", np.nan))]
        )
    polar = polar.sortby(["reynolds", "alpha"]).transpose("reynolds", "alpha")
    moment = polar.cm.values if "cm" in polar else np.full(polar.cl.shape, np.nan)
    source = polar.attrs.get("source", "given")
    values = [_extend(polar.alpha.values, *table, source) for table in zip(polar.cl.values, polar.cd.values, moment)]
    return make_polar(polar.reynolds.values, ALPHA, np.array(values), source)


def _known(alpha: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the unbroken run of finite values nearest to zero incidence."""
    rows = np.flatnonzero(np.isfinite(values))
    if rows.size:
        run = np.cumsum(np.diff(alpha[rows], prepend=alpha[rows[0]]) > WIDEST_GAP)
        rows = rows[run == run[np.argmin(abs(alpha[rows]))]]
    return alpha[rows], values[rows]


def _zero_lift(alpha: np.ndarray, lift: np.ndarray) -> float:
    """Return the angle of zero lift in degrees, continuing the table's first slope if it does not get there."""
    rows = np.flatnonzero((lift[:-1] * lift[1:] <= 0) & (np.diff(lift) != 0) & (abs(alpha[1:]) < ZERO_LIFT_REACH))
    if rows.size:
        crossings = alpha[rows] - lift[rows] * np.diff(alpha)[rows] / np.diff(lift)[rows]
        return float(crossings[np.argmin(abs(crossings))])
    row = np.argmin(abs(alpha))
    slope = (np.interp(alpha[row] + SLOPE_SPAN, alpha, lift) - lift[row]) / SLOPE_SPAN
    return float(alpha[row] - lift[row] / max(slope, LEAST_SLOPE))


def _extend(alpha: np.ndarray, cl: np.ndarray, cd: np.ndarray, cm: np.ndarray, source: str) -> np.ndarray:
    tables = [_known(alpha, values) for values in (cl, cd, cm)]
    if any(angles.size < 3 or abs(angles).min() > SMALL_ANGLE for angles, _ in tables[:2]):
        raise ValueError(f"polar {source} lacks lift or drag at small angles. Give three or more rows from 0 to stall.")
    if not tables[2][0].size:
        tables[2] = tables[0][0], np.zeros(tables[0][0].size)
    zero = _zero_lift(*tables[0])
    sin, cos = np.sin(np.radians(ALPHA)), np.cos(np.radians(ALPHA))
    normal = BROADSIDE_DRAG * sin
    plates = normal * cos, normal * sin, -normal * abs(ALPHA) / 360
    fades = cos**2 / np.maximum(abs(sin), LEAST_SINE), cos, cos  # how Viterna's departure from the plate dies out
    tail_first = -TAIL_FIRST_LIFT, 0, 0  # how much of that departure returns beyond 90 degrees
    result = []
    for (angles, values), plate, fade, back, parity in zip(tables, plates, fades, tail_first, (-1, 1, -1)):
        angles, values = _mirror(angles, values, zero, parity)
        curve = np.interp(ALPHA, angles, values)
        for side, end in ((-1, 0), (1, -1)):
            reach, last = side * ALPHA, side * angles[end]
            excess = values[end] - np.interp(angles[end], ALPHA, plate)
            beyond = reach > last
            if last < NEAR_BROADSIDE:
                share = fade / np.interp(angles[end], ALPHA, fade)
                share = np.where(
                    reach > 90, back * np.minimum(share, (180 - reach) / max(last, SHORTEST_RETURN)), share
                )
                curve[beyond] = (plate + excess * share)[beyond]
            elif beyond.any():
                curve[beyond] = (plate + excess * (180 - reach) / (180 - last))[beyond]
        result.append(np.maximum(curve, values.min()) if parity == 1 else curve)
    return np.array(result)


def _mirror(alpha: np.ndarray, values: np.ndarray, zero: float, parity: int) -> tuple[np.ndarray, np.ndarray]:
    """Complete a side that stops near zero lift with the other side's shape."""
    image, reflected = (2 * zero - alpha)[::-1], parity * values[::-1]
    for side, end in ((-1, 0), (1, -1)):
        new = (side * (image - alpha[end]) > 0) & (abs(image) <= 180)
        if side * (alpha[end] - zero) < ONE_SIDED and new.any():
            offset = values[end] - np.interp(alpha[end], image, reflected) if side * (alpha[end] - zero) > 0 else 0
            alpha, first = np.unique(np.r_[alpha, image[new]], return_index=True)
            return alpha, np.r_[values, reflected[new] + offset][first]
    return alpha, values


class PolarTable:
    """A whole-circle polar, with its Kirchhoff analysis, for look-up in radians.

    `curves` gives cl, cd, cm and the static separation point f. `constants` gives the slope of Cn, the angle of
    zero lift, then the angle from there to stall and the size of Cn at stall, each for negative and positive lift.
    Both are linear in log Re between tables and constant beyond them.
    """

    def __init__(self, polar: xr.Dataset) -> None:
        whole = extend_polar(polar)
        self.source: str = whole.attrs["source"]
        self.reynolds = whole.reynolds.values
        analyses = [_analyse(*table) for table in zip(whole.cl.values, whole.cd.values)]
        self._curves = np.array([whole.cl, whole.cd, whole.cm, [analysis[0] for analysis in analyses]])
        self._constants = np.array([analysis[1] for analysis in analyses]).T

    def _rows(self, reynolds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = self.reynolds.size
        known = np.log(self.reynolds) if count > 1 else [0]
        place = np.interp(np.log(np.maximum(reynolds, 1)), known, np.arange(count))
        row = place.astype(int)
        return row, np.minimum(row + 1, count - 1), place - row

    @cached_property
    def _hermite(self) -> np.ndarray:
        tables = [_hermite_analysis(*table) for table in zip(self._curves[0], *self._constants[:2])]
        return np.stack(tables, axis=1)

    def curves(self, alpha: np.ndarray, reynolds: np.ndarray) -> np.ndarray:
        return self._look_up(self._curves, alpha, reynolds)

    def hermite(self, alpha: np.ndarray, reynolds: np.ndarray) -> np.ndarray:
        """Return Oye's share of attached flow, and the attached less the separated lift, shape (2, n)."""
        return self._look_up(self._hermite, alpha, reynolds)

    def _look_up(self, tables: np.ndarray, alpha: np.ndarray, reynolds: np.ndarray) -> np.ndarray:
        low, high, share = self._rows(reynolds)
        place = (alpha / (2 * np.pi) + 0.5) % 1 * (ALPHA.size - 1)
        column = np.minimum(place.astype(int), ALPHA.size - 2)
        left, right = ((1 - share) * tables[:, low, i] + share * tables[:, high, i] for i in (column, column + 1))
        return left + (place - column) * (right - left)

    def constants(self, reynolds: np.ndarray) -> np.ndarray:
        low, high, share = self._rows(reynolds)
        return (1 - share) * self._constants[:, low] + share * self._constants[:, high]


def _analyse(cl: np.ndarray, cd: np.ndarray) -> tuple[np.ndarray, list[float]]:
    zero = _zero_lift(ALPHA, cl)
    angle, offset = np.radians(ALPHA), np.radians(ALPHA - zero)
    normal = cl * np.cos(angle) + cd * np.sin(angle)
    secant = normal / np.where(abs(offset) < 1e-9, 1e-9, offset)
    stalls, steepest = [], []
    for side in (-1, 1):
        rows = np.flatnonzero((side * (ALPHA - zero) >= LINEAR_RANGE) & (side * (ALPHA - zero) <= LATEST_STALL))[::side]
        ahead = np.lib.stride_tricks.sliding_window_view(np.pad(side * cl[rows], (0, PEAK_ROWS), "edge"), PEAK_ROWS + 1)
        stalls.append(rows[np.argmax(ahead.argmax(axis=1) == 0)])
        steepest.append(rows[np.argmax(secant[rows])])
    slope = max(secant[steepest].max(), np.pi)
    root = np.clip(2 * np.sqrt(np.maximum(secant, 0) / slope) - 1, 0, 1)
    low, high = steepest
    root[low:high] = np.linspace(root[low], root[high], high - low)
    return root**2, [slope, np.radians(zero), *abs(offset[stalls]), *abs(normal[stalls])]


def _hermite_analysis(cl: np.ndarray, slope: float, zero: float) -> np.ndarray:
    """Return what `PolarTable.hermite` does, at `ALPHA`.

    The separated lift is a Hermite curve from zero lift to the angle of full separation, and the polar's beyond it.
    """
    offset = np.radians(ALPHA) - zero
    attached, separated, partly = slope * offset, cl.copy(), np.zeros(cl.size, bool)
    linear = abs(offset) < np.radians(LINEAR_RANGE)
    for side in (-1, 1):
        rows = np.flatnonzero((side * offset > 0) & ~linear & (abs(ALPHA) <= 90))[::side]
        share = cl[rows] / attached[rows]
        full = rows[np.argmax(share <= max(SEPARATED_SHARE, share.min()))]
        curve = CubicHermiteSpline([0, side * offset[full]], [0, side * cl[full]], slope * np.array(HERMITE_SLOPES))
        inside = (side * offset >= 0) & (side * offset < side * offset[full])
        separated[inside] = side * curve(side * offset[inside])
        partly |= inside
    known = partly & ~linear  # near zero lift the ratio is noise
    f = np.zeros(cl.size)
    f[known] = np.clip((cl - separated)[known] / (attached - separated)[known], 0, 1)
    f[linear] = np.interp(offset[linear], offset[~linear], f[~linear])
    return np.array([f, attached - separated])
