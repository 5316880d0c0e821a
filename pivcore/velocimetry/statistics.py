"""Streaming statistics of fields on one grid."""

from typing import Any

import numpy as np
import xarray as xr

from pivcore.field import Flag, make_field
from pivcore.notes import Note, note_attrs, read_notes
from pivcore.velocimetry.third_component import ThirdComponent, has_w, sample_of

# The planes of the state, as `accumulate` lays them out. A sample has one plane for each of the `MEANS`.
COUNT = 0
VELOCITY = slice(1, 3)  # mean u and v
UNFILTERED = slice(3, 5)  # mean u and v before the filter
NOISE = slice(5, 7)  # mean squared uncertainties of u and v
MEANS = slice(VELOCITY.start, NOISE.stop)
COMOMENTS = slice(7, 10)  # sums of uu, vv and uv of the unfiltered vectors about their means
STATE_PLANES = COMOMENTS.stop
SAMPLE_PLANES = MEANS.stop - MEANS.start

_NOISE_BOUNDED = Note(
    "noise_bounded",
    "an average from pivcore 0.1 gave its noise in px beside scaled velocities, so u_noise and v_noise are upper "
    "bounds taken from its uncertainty. Compute that average again for exact ones.",
)
_W_LEFT_OUT = Note(
    "w_left_out", "only some of the fields have a w, so the average has none. Average the stereo fields on their own."
)


def _squared(units: str) -> str:
    return "m2/s2" if units == "m/s" else f"{units}2" if units.isalpha() else f"({units})2"


def _plane(field: xr.Dataset, name: str) -> np.ndarray:
    variable = field.variables[name]  # far quicker than indexing the dataset
    return (variable if variable.dims == ("y", "x") else variable.transpose("y", "x")).values


def _noise_in_other_units(average: xr.Dataset) -> bool:
    """Tell whether the noise is still in px although the velocities are scaled, as pivcore 0.1 stored it."""
    noise, velocity = (str(average[name].attrs.get("units")) for name in ("u_noise", "u"))
    return noise.startswith("px") and not velocity.startswith("px")


class RunningStatistics:
    """Mean, standard deviation, Reynolds stresses and counts of any number of fields, in constant memory.

    Measured and replaced vectors count. Deviations and stresses are sample values (over n - 1) of the unfiltered
    vectors, where a field has them. Fields with a ``w`` give all six stresses. Accumulators of parts of a series
    merge into that of the whole.
    """

    def __init__(self) -> None:
        self._state = np.zeros((STATE_PLANES, 0, 0))
        self._masked = np.zeros((0, 0), bool)  # in every field so far
        self._samples = 0
        self._grid: tuple[np.ndarray, np.ndarray] = np.empty(0), np.empty(0)
        self._units = "", ""
        self._attrs: dict[Any, Any] = {}
        self._noise_bounded = False
        self._third: ThirdComponent | None = None  # as long as every vector has had a w
        self._w_left_out = False

    def __len__(self) -> int:
        """The number of fields taken in."""
        return self._samples

    def _adopt(self, grid: tuple[np.ndarray, np.ndarray], units: tuple[str, str], attrs: dict[Any, Any]) -> None:
        """Take the layout of the first field, and hold the others to it."""
        if not self._samples:
            shape = grid[1].size, grid[0].size
            self._state, self._masked = np.zeros((STATE_PLANES, *shape)), np.ones(shape, bool)
            self._grid, self._units, self._attrs = grid, units, dict(attrs)
        same = all(
            new.shape == old.shape and np.allclose(new, old, rtol=0, atol=0.01 * np.ptp(old) / old.size + 1e-12)
            for new, old in zip(grid, self._grid)
        )
        if not same or units != self._units:
            new, old = (
                f"{x.size} x {y.size} vectors from ({x[0]:g}, {y[0]:g}) {length} in {speed}"
                for (x, y), (length, speed) in ((grid, units), (self._grid, self._units))
            )
            raise ValueError(f"a field of {new} cannot be averaged with fields of {old}. Average each grid on its own.")
        self._attrs = {key: value for key, value in self._attrs.items() if np.array_equal(attrs.get(key, ()), value)}

    def _adopt_field(self, field: xr.Dataset) -> None:
        x, y, u = (field.variables[name] if name in field.variables else field[name].variable for name in "xyu")
        self._adopt((x.values, y.values), (x.attrs.get("units", "1"), u.attrs.get("units", "1")), field.attrs)
        self._masked &= _plane(field, "flag") == Flag.MASKED if "flag" in field else False

    def _adopt_third(self, present: bool) -> ThirdComponent | None:
        """Return the sums of w for further vectors, which have one if `present`; None unless all vectors do."""
        if present and self._third is None and not self._state[COUNT].any():
            self._third = ThirdComponent.empty(self._masked.shape)
        if present != (self._third is not None):
            self._third, self._w_left_out = None, True
        return self._third

    def _add_third(self, field: xr.Dataset, vectors: list[np.ndarray]) -> np.ndarray:
        """Add a field's w to the sums, before its other `vectors`. Return its u, NaN where any component is missing."""
        known = np.isfinite(vectors).all(axis=0)
        if known.any() and (third := self._adopt_third(has_w(field))):
            sample, count = sample_of(field), self._state[COUNT]
            known &= np.isfinite(sample[:2]).all(axis=0)
            third.join(sample, np.array(vectors[2:]) - self._state[UNFILTERED], count, known / (count + 1))
        return np.where(known, vectors[0], np.nan)

    def add(self, field: xr.Dataset) -> None:
        """Take in one field.

        Parameters
        ----------
        field : xarray.Dataset on (y, x)
            With ``u`` and ``v``, on the grid and in the units of the fields before it. Its flags, unfiltered vectors,
            uncertainties and ``w`` are used if it has them.
        """
        from pivcore.velocimetry.series_loops import accumulate_planes

        self._adopt_field(field)
        names = [*"uv", *(f"{part}_unfiltered" if f"{part}_unfiltered" in field else part for part in "uv")]
        vectors = [_plane(field, name) for name in names]
        noise = [
            _plane(field, name) if name in field else np.zeros_like(vectors[0])
            for name in ("u_uncertainty", "v_uncertainty")
        ]
        if self._third or has_w(field):
            vectors[0] = self._add_third(field, vectors)
        kind = np.result_type(*vectors, *noise, np.float32)
        planes = tuple(np.require(plane, kind, ["C", "W"]).ravel() for plane in (*vectors, *noise))
        accumulate_planes(self._state.reshape(STATE_PLANES, -1), planes)
        self._samples += 1

    def merge(self, other: "RunningStatistics") -> None:
        """Take in all that another accumulator has seen.

        Parameters
        ----------
        other : RunningStatistics
            Of fields on the same grid and in the same units. It is left as it is.

        Notes
        -----
        This is the pairwise update named after Chan, Golub and LeVeque, which LiberTEM's ``udf/stddev.py`` also
        uses. For parts of n and m vectors whose means differ by du and dv, the mean of u moves by du m / (n + m),
        and the sum of the products uv is that of both parts plus du dv n m / (n + m). No large sums are subtracted,
        so a large mean costs no precision.
        """
        if not other._samples:
            return
        self._adopt(other._grid, other._units, other._attrs)
        ours, theirs = self._state, other._state
        our_count, their_count = ours[COUNT], theirs[COUNT]
        their_share = their_count / np.maximum(our_count + their_count, 1)
        gap_u, gap_v = theirs[UNFILTERED] - ours[UNFILTERED]
        if their_count.any() and (third := self._adopt_third(other._third is not None)) and other._third:
            third.join(other._third.means, np.array([gap_u, gap_v]), our_count, their_share)
            third.comoments += other._third.comoments
        gap_products = np.array([gap_u * gap_u, gap_v * gap_v, gap_u * gap_v])
        ours[COMOMENTS] += theirs[COMOMENTS] + gap_products * our_count * their_share
        ours[MEANS] += (theirs[MEANS] - ours[MEANS]) * their_share
        ours[COUNT] += their_count
        self._masked &= other._masked
        self._samples += other._samples
        self._noise_bounded |= other._noise_bounded
        self._w_left_out |= other._w_left_out

    def result(self) -> xr.Dataset:
        """Return the mean field.

        Returns
        -------
        xarray.Dataset on (y, x)
            In the units of the fields, with their number in the attribute ``samples``. Beside ``u``, ``v`` and
            ``flag`` it has ``count``; ``u_std``, ``v_std`` and the stresses ``uu``, ``vv``, ``uv`` (velocity squared;
            NaN below two vectors); ``u_uncertainty`` and ``v_uncertainty`` of the mean, for independent samples; the
            means ``u_unfiltered`` and ``v_unfiltered``; and ``u_noise`` and ``v_noise``, the rms uncertainty of the
            single vectors. Stereo fields add the same for ``w``, the stresses ``ww``, ``uw`` and ``vw``, and their mean
            ``residual``.
        """
        if not self._samples:
            raise ValueError("there is no field to average. Add at least one.")
        count = self._state[COUNT]
        known = np.where(count > 0, self._state[: MEANS.stop], np.nan)
        (u, v), unfiltered, noise = known[VELOCITY], known[UNFILTERED], known[NOISE]
        stresses = np.where(count > 1, self._state[COMOMENTS] / np.maximum(count - 1, 1), np.nan)
        scatter = stresses[:2]  # uu and vv
        # A few samples can agree by chance, so their scatter counts as no less than their stated noise.
        variances = np.fmax(scatter, np.where(noise > 0, noise, np.nan)) / np.maximum(count, 1)
        length, speed = self._units
        extra: dict[str, Any] = {"count": (count.astype(np.int32), "1")}
        extra |= {name: (values, _squared(speed)) for name, values in zip(("uu", "vv", "uv"), stresses)}
        per_part = {
            "std": scatter**0.5,
            "uncertainty": variances**0.5,
            "unfiltered": unfiltered,
            "noise": noise**0.5,
        }
        extra |= {
            f"{part}_{name}": (planes[k], speed) for name, planes in per_part.items() for k, part in enumerate("uv")
        }
        if self._third:
            extra |= self._third.planes(count, speed, _squared(speed))
        flag = np.where(self._masked & (count == 0), Flag.MASKED, Flag.MEASURED)
        field = make_field(*self._grid, u, v, flag=flag, length_units=length, velocity_units=speed, extra=extra)
        field = field.assign_attrs(self._attrs | {"samples": self._samples})
        notes = [_NOISE_BOUNDED] * self._noise_bounded + [_W_LEFT_OUT] * self._w_left_out
        return field.assign_attrs(note_attrs([*read_notes(field), *notes])) if notes else field

    @classmethod
    def from_result(cls, field: xr.Dataset) -> "RunningStatistics":
        """Return the accumulator that a `result` came from, to go on with or to merge.

        Parameters
        ----------
        field : xarray.Dataset on (y, x)
            An average made by pivcore, in px or in m and m/s. A scaled one from pivcore 0.1 has its noise in px.
            The larger of its noise and its scatter then stands for the noise, which keeps its uncertainty, and
            results carry the warning ``noise_bounded``.

        Returns
        -------
        RunningStatistics
            In the units of `field`.
        """
        names = "count", "u", "v", "u_unfiltered", "v_unfiltered", "u_noise", "v_noise", "uu", "vv", "uv"
        if "samples" not in field.attrs or any(name not in field for name in names):
            raise ValueError("this field is not an average made by pivcore. Pass it to add() as one sample instead.")
        state = np.nan_to_num(np.array([_plane(field, name) for name in names], float))
        bounded = _noise_in_other_units(field)
        if bounded:  # the scale is not stored, but the uncertainty was scaled and is never below the noise's share
            uncertainty = np.nan_to_num(np.array([_plane(field, f"{part}_uncertainty") for part in "uv"], float))
            state[NOISE] = uncertainty * np.sqrt(state[COUNT])
        state[NOISE] **= 2
        state[COMOMENTS] *= np.maximum(state[COUNT] - 1, 0)
        statistics = from_state(state, field, int(field.attrs["samples"]))
        statistics._noise_bounded = bounded or any(note.code == _NOISE_BOUNDED.code for note in read_notes(field))
        statistics._third = ThirdComponent.from_result(field)
        return statistics


def from_state(state: np.ndarray, layout: xr.Dataset, samples: int) -> RunningStatistics:
    """Wrap sums made elsewhere; `layout` gives the grid, the units and what was always masked."""
    statistics = RunningStatistics()
    statistics._adopt_field(layout)
    statistics._state, statistics._samples = np.ascontiguousarray(state), samples
    return statistics
