"""The one mean: streaming statistics of fields on one grid, with two components or three."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pivcore.field import Flag, make_field, plane_of, same_axis
from pivcore.fields.variables import STRESSES, THROUGH_STRESSES, squared
from pivcore.notes import Note, Remarks, add_notes

FEWEST_PARTS, MOST_PARTS = 4, 16
MOST_RUNS = 2 * MOST_PARTS

# What is averaged. The noise is averaged as its square.
_PLANAR_MEANS = ("u", "v", "u_unfiltered", "v_unfiltered", "u_noise", "v_noise")
_THROUGH_MEANS = ("w", "w_unfiltered", "w_noise", "residual")
_NODES_AT_ONCE = 16384  # few enough for their sums to stay in the processor's cache

_NOISE_BOUNDED = Note(
    "noise_bounded",
    "an average from pivcore 0.1 gave its noise in px beside scaled velocities, so u_noise and v_noise are upper "
    "bounds taken from its uncertainty. Compute that average again for exact ones.",
)
_W_LEFT_OUT = Note(
    "w_left_out", "only some of the fields have a w, so the average has none. Average the stereo fields on their own."
)

Sums = dict[str, np.ndarray]  # each on (y, x)


def _first_of(field: xr.Dataset, *names: str) -> np.ndarray | None:
    return next((plane_of(field, name) for name in names if name in field.variables), None)


def _sample(field: xr.Dataset) -> tuple[np.ndarray, Sums]:
    """Return where a field has a vector, and what it adds to each mean. A mean's own stresses are averaged too."""
    has_w = "w" in field.variables and np.isfinite(field.variables["w"].values).any()
    known = np.ones(plane_of(field, "u").shape, bool) if "flag" not in field else plane_of(field, "flag") < Flag.MASKED
    values = {}
    for letter in "uvw" if has_w else "uv":
        for name in (letter, f"{letter}_unfiltered"):
            values[name] = plane_of(field, name if name in field.variables else letter)
            known &= np.isfinite(values[name])
        noise = _first_of(field, f"{letter}_uncertainty")
        values[f"{letter}_noise"] = np.zeros(known.shape) if noise is None else np.fmax(noise, 0.0, dtype=float) ** 2
    if has_w:
        residual = _first_of(field, "residual")
        values["residual"] = np.full(known.shape, np.nan) if residual is None else residual
    for name in (*STRESSES, *THROUGH_STRESSES) if has_w else STRESSES:
        stress = _first_of(field, name)
        if stress is None and name[0] == name[1] and f"{name[0]}_std" in field.variables:
            stress = plane_of(field, f"{name[0]}_std") ** 2
        if stress is not None:
            values[name] = np.nan_to_num(stress)
    return known, values


class RunningStatistics:
    """Mean, standard deviation, Reynolds stresses and counts of any number of fields, in constant memory.

    Measured and replaced vectors count. Deviations and stresses are sample values (over n - 1) of the unfiltered
    vectors, where a field has them, and fields that are means themselves add their own. Fields with a ``w`` give all
    six stresses. Accumulators of parts of a series merge into that of the whole.
    """

    def __init__(self) -> None:
        self._samples = 0
        self._count = np.zeros((0, 0))
        self._means: Sums = {}  # a stress's name stands for the mean of the fields' own stresses
        self._comoments: Sums = {}  # by stress: the sum of the products of the unfiltered vectors about their means
        self._masked = np.zeros((0, 0), bool)  # in every field so far
        self._axes: Sequence[np.ndarray] = np.empty(0), np.empty(0)
        self._units = "", ""
        self._attrs: dict[Any, Any] = {}  # that all fields share
        self._remarks = Remarks()

    def __len__(self) -> int:
        """The number of fields taken in."""
        return self._samples

    def add(self, field: xr.Dataset) -> None:
        """Take in one field.

        Parameters
        ----------
        field : xarray.Dataset on (y, x)
            With ``u`` and ``v``, on the grid and in the units of the fields before it. Its flags, unfiltered vectors,
            uncertainties, stresses and ``w`` are used if it has them, and its warnings are kept.
        """
        self._adopt_field(field)
        self._join(*_sample(field), comoments={})
        self._samples += 1

    def merge(self, other: "RunningStatistics") -> None:
        """Take in all that another accumulator has seen.

        Parameters
        ----------
        other : RunningStatistics
            Of fields on the same grid and in the same units. It is left as it is.
        """
        self._remarks.merge(other._remarks)
        if other._samples:
            self._adopt(other._axes, other._units, other._attrs)
            self._join(other._count, other._means, other._comoments)
            self._masked &= other._masked
            self._samples += other._samples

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
            ``residual``. Last come ``uu_total`` and so on, the stresses over n. With those the mean obeys the momentum
            balance as exactly as its fields do, however few they are.
        """
        if not self._samples:
            reasons = "".join(f" Note that {note.message}" for note in self._remarks.notes)
            raise ValueError(f"there is no field to average. Add at least one.{reasons}")
        count, (length, speed) = self._count, self._units
        vectors, degrees_of_freedom = (np.where(count > less, count - less, np.nan) for less in (0, 1))
        means = {name: np.where(count > 0, values, np.nan) for name, values in self._means.items()}

        def variables(letters: str, pairs: Sequence[str]) -> dict[str, Any]:
            scatter = {name: self._comoments[name] / degrees_of_freedom for name in pairs}
            stresses = {name: scatter[name] + means.get(name, 0) for name in pairs}
            noise = {letter: means[f"{letter}_noise"] for letter in letters}
            # A few samples can agree by chance, so their scatter counts as no less than their stated noise.
            variances = {at: np.fmax(scatter[2 * at], np.where(own > 0, own, np.nan)) for at, own in noise.items()}
            speeds = {f"{letter}_std": stresses[2 * letter] ** 0.5 for letter in letters}
            speeds |= {f"{letter}_uncertainty": (variances[letter] / vectors) ** 0.5 for letter in letters}
            speeds |= {f"{letter}_unfiltered": means[f"{letter}_unfiltered"] for letter in letters}
            speeds |= {f"{letter}_noise": noise[letter] ** 0.5 for letter in letters}
            return {name: (values, squared(speed)) for name, values in stresses.items()} | {
                name: (values, speed) for name, values in speeds.items()
            }

        extra: dict[str, Any] = {"count": (count.astype(np.int32), "1"), **variables("uv", STRESSES)}
        if "w" in means:
            through = variables("w", THROUGH_STRESSES)
            extra["w"] = means["w"], speed
            extra |= {name: through[name] for name in sorted(through, key=THROUGH_STRESSES.__contains__)}
            extra |= {"residual": (means["residual"], "px")} if np.isfinite(means["residual"]).any() else {}
        for name, sums in self._comoments.items():
            extra[f"{name}_total"] = sums / vectors + means.get(name, 0), squared(speed)
        flag = np.where(self._masked & (count == 0), Flag.MASKED, Flag.MEASURED)
        x, y = self._axes
        field = make_field(
            x, y, means["u"], means["v"], flag=flag, length_units=length, velocity_units=speed, extra=extra
        )
        field.attrs = self._attrs | self._remarks.attrs() | {"samples": self._samples, "role": "mean"}
        if "uu" in means and "uv" not in means:
            field.attrs["lacks_shear_stress"] = 1
        return field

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
        if "samples" not in field.attrs or any(name not in field for name in ("count", *_PLANAR_MEANS, *STRESSES)):
            raise ValueError("this field is not an average made by pivcore. Pass it to add() as one sample instead.")
        names: tuple[str, ...] = (*_PLANAR_MEANS, *STRESSES)
        if all(name in field or name == "residual" for name in (*_THROUGH_MEANS, *THROUGH_STRESSES)):
            names += (*_THROUGH_MEANS, *THROUGH_STRESSES)
        count = np.nan_to_num(plane_of(field, "count")).astype(float)
        stored = {name: np.nan_to_num(plane_of(field, name)).astype(float) for name in names if name in field}
        if "residual" in names:
            stored.setdefault("residual", np.full(count.shape, np.nan))
        noise_units, units = (str(field[name].attrs.get("units")) for name in ("u_noise", "u"))
        if noise_units.startswith("px") and not units.startswith("px"):
            # The scale is not stored, but the uncertainty was scaled and is never below the noise's share.
            stored |= {f"{at}_noise": np.nan_to_num(plane_of(field, f"{at}_uncertainty")) * count**0.5 for at in "uv"}
            field = field.copy()
            add_notes(field, _NOISE_BOUNDED)
        comoments = {
            name: stored.pop(name) * (count - 1).clip(0) for name in (*STRESSES, *THROUGH_STRESSES) if name in stored
        }
        means = {name: values**2 if name.endswith("_noise") else values for name, values in stored.items()}
        statistics = cls()
        statistics._adopt_field(field)
        statistics._join(count, means, comoments)
        statistics._samples = int(field.attrs["samples"])
        return statistics

    def _adopt_field(self, field: xr.Dataset) -> None:
        x, y, u = (field.variables[name] if name in field.variables else field[name].variable for name in "xyu")
        self._adopt((x.values, y.values), (x.attrs.get("units", "1"), u.attrs.get("units", "1")), field.attrs)
        self._masked &= plane_of(field, "flag") == Flag.MASKED if "flag" in field else False
        self._remarks.add(field)

    def _adopt(self, axes: Sequence[np.ndarray], units: tuple[str, str], attrs: dict[Any, Any]) -> None:
        """Take the layout of the first field, and hold the others to it."""
        if not self._samples:
            shape = axes[1].size, axes[0].size
            self._count, self._masked = np.zeros(shape), np.ones(shape, bool)
            self._means = {name: np.zeros(shape) for name in _PLANAR_MEANS}
            self._comoments = {name: np.zeros(shape) for name in STRESSES}
            self._axes, self._units, self._attrs = axes, units, dict(attrs)
        if not all(map(same_axis, self._axes, axes)) or units != self._units:
            new, old = (
                f"{x.size} x {y.size} vectors from ({x[0]:g}, {y[0]:g}) {length} in {speed}"
                for (x, y), (length, speed) in ((axes, units), (self._axes, self._units))
            )
            raise ValueError(f"a field of {new} cannot be averaged with fields of {old}. Average each grid on its own.")
        self._attrs = {key: value for key, value in self._attrs.items() if np.array_equal(attrs.get(key, ()), value)}

    def _adopt_names(self, means: Sums) -> None:
        """Begin the sums that further vectors need. Those of w last only as long as every vector has one."""
        if "w" in means and not self._count.any():
            self._means |= {name: np.zeros(self._count.shape) for name in _THROUGH_MEANS}
            self._comoments |= {name: np.zeros(self._count.shape) for name in THROUGH_STRESSES}
        elif ("w" in means) != ("w" in self._means):
            self._remarks.keep(_W_LEFT_OUT)
            for sums in (self._means, self._comoments):
                for name in (*_THROUGH_MEANS, *THROUGH_STRESSES):
                    sums.pop(name, None)
        for name in (means.keys() & self._comoments.keys()) - self._means.keys():
            self._means[name] = np.zeros(self._count.shape)

    def _join(self, count: np.ndarray, means: Sums, comoments: Sums) -> None:
        """Take in `count` further vectors at each node, by the pairwise update of Chan, Golub and LeVeque.

        For parts of n and m vectors whose means differ by du and dv, the mean of u moves by du m / (n + m), and the
        sum of the products uv is that of both parts plus du dv n m / (n + m). No large sums are subtracted, so a
        large mean costs no precision.
        """
        if not count.any():
            return
        self._adopt_names(means)
        rows_at_once = max(_NODES_AT_ONCE // count.shape[1], 1)
        for start in range(0, len(count), rows_at_once):
            rows = slice(start, start + rows_at_once)
            ours, theirs = self._count[rows], count[rows]
            share, missing = theirs / np.maximum(ours + theirs, 1), np.nonzero(theirs == 0)
            gaps = {}
            for name, mean in self._means.items():
                gaps[name] = (means[name][rows] if name in means else 0.0) - mean[rows]
                gaps[name][missing] = 0
                mean[rows] += gaps[name] * share
            weight = ours * share
            for name, sums in self._comoments.items():
                sums[rows] += gaps[f"{name[0]}_unfiltered"] * gaps[f"{name[1]}_unfiltered"] * weight
                if name in comoments:
                    sums[rows] += comoments[name][rows]
            ours += theirs


def add_remarks(statistics: RunningStatistics, notes: Sequence[Note]) -> None:
    """Have a mean carry `notes`, in place of its fields' own warnings of the same codes."""
    statistics._remarks.replace(notes)


class RunningMean(RunningStatistics):
    """Statistics with the means of consecutive parts of the series, whose scatter shows the sampling error.

    The number of fields is unknown until the end. So they are summed in short runs, which double in length when
    there are too many, and only `result` joins the runs into parts.
    """

    def __init__(self) -> None:
        super().__init__()
        self._runs: list[np.ndarray] = []  # sums of u, v and the count
        self._length = 1

    def add(self, field: xr.Dataset) -> None:
        before = len(self)
        super().add(field)
        u, v = plane_of(field, "u"), plane_of(field, "v")
        if before == MOST_RUNS * self._length:
            self._runs = [np.add(one, other, out=one) for one, other in zip(self._runs[::2], self._runs[1::2])]
            self._length *= 2
        if before % self._length == 0:
            self._runs.append(np.zeros((3, *u.shape), np.float32))
        valid = np.isfinite(u)
        for total, values in zip(self._runs[-1], (u, v, valid)):
            np.add(total, values, out=total, where=valid)

    def part_of_each(self) -> np.ndarray:
        """Return the part that each field belongs to, in the order in which they were added."""
        return self._part_of_run()[np.arange(len(self)) // self._length]

    def _part_of_run(self) -> np.ndarray:
        count = len(self._runs)
        # The last run, which may be short, is the first to share its part with another.
        return (min(count, MOST_PARTS) * np.arange(1, count + 1) - 1) // max(count, 1)

    def result(self) -> xr.Dataset:
        """Return the statistics, with ``u_parts`` and ``v_parts`` if there are four fields or more."""
        mean = super().result()
        if len(self) >= FEWEST_PARTS:
            sums = np.zeros((min(len(self._runs), MOST_PARTS), *self._runs[0].shape), np.float32)
            for part, run in zip(self._part_of_run(), self._runs):
                sums[part] += run
            sum_u, sum_v, count = sums.swapaxes(0, 1)
            for name, total in (("u", sum_u), ("v", sum_v)):
                # A part that lacks a vector takes the whole mean, so that all parts have the mean's gaps.
                parts = np.where(count > 0, total / np.maximum(count, 1), mean[name].values.astype(np.float32))
                parts[:, np.isnan(mean[name].values)] = np.nan
                mean[f"{name}_parts"] = ("part", "y", "x"), parts, mean[name].attrs
        return mean
