"""The loads along a film: the curve of one passage of a blade, and the mean and the scatter of many.

Neighbouring fields of a film belong to one passage, so their difference holds none of the sampling error that
phase-locked means have.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.checks import require_positive
from pivcore.field import Flag, same_grid
from pivcore.fields.sampling import Sampler
from pivcore.geometry import Flow, Rotor
from pivcore.geometry.schedule import SLOPE_STEP
from pivcore.loads.blade import LONGEST_STEP, USUAL_STEP, blade_problem, blade_result, degrees_for
from pivcore.loads.corrections import corrected_flow
from pivcore.loads.estimate import solve
from pivcore.loads.planes import NoRoomError, as_complex, even_field
from pivcore.loads.revolution import totals
from pivcore.loads.settings import LoadSettings
from pivcore.notes import Consequence, Note, Remarks, read_notes

MOST_FIELDS = 9  # in one difference; those of a faster film are thinned out, which bounds the memory
LONGEST_GAP = 3 * LONGEST_STEP  # chords of travel between two fields, beyond which their difference says nothing
LOADS = (
    *("normal", "tangential", "moment", "normal_force", "tangential_force", "pitching_moment"),
    *("torque", "total_torque", "power_coefficient", "total_power_coefficient"),
)
_BESIDE_LOADS = {"angle_of_attack": "degree", "circulation": "m2/s", "filled_share": "1"}
_PLANES = ("u", "v", "w", "u_uncertainty", "v_uncertainty")


def passage_loads(
    fields: Sequence[xr.Dataset | None],
    times: ArrayLike,
    azimuths: ArrayLike,
    rotor: Rotor,
    flow: Flow,
    settings: LoadSettings | None = None,
    *,
    at: ArrayLike,
    window: float = 2 * USUAL_STEP,
) -> xr.Dataset:
    """Return the loads on a blade along one of its passages, from instantaneous fields.

    Parameters
    ----------
    fields : sequence of xarray.Dataset
        `u` and `v` in m/s, relative to the laboratory, on ``(y, x)`` in turbine coordinates (m). Their grids may
        differ, and None stands for a field that is missing. They are taken by index, a few at a time, so the
        sequence may read them on demand.
    times, azimuths : array, shape (fields,)
        In s, and the blade's azimuth in degrees, counting on past 360. Both rise.
    rotor : Rotor
    flow : Flow
        The operating point as it was set. It gives the coefficients their scale, but not the blade its speed.
    settings : LoadSettings, optional
        The method, contours and corrections.
    at : array, shape (n,)
        The azimuths at which the loads are wanted, counted as `azimuths` are.
    window : float
        The chords that the blade travels during one time difference. A longer one has less noise, and smooths more.

    Returns
    -------
    xarray.Dataset
        On ``(azimuth,)``: the `time`, and the loads of `station_loads`, each with a standard ``_uncertainty`` and the
        ``_shared_uncertainty`` that all passages have in common. They are NaN where the fields give no force.

    Examples
    --------
    A uniform wind exerts no force on a thin blade.

    >>> import numpy as np
    >>> import pivcore
    >>> rotor = pivcore.Rotor(radius=0.5, chord=0.06, airfoil="NACA0006")
    >>> flow = pivcore.Flow(free_stream=9.0, tip_speed_ratio=2.0)
    >>> x, y = np.linspace(-0.62, -0.38, 48), np.linspace(-0.12, 0.12, 48)
    >>> wind = pivcore.make_field(x, y, np.full((48, 48), 9.0), np.zeros((48, 48)))
    >>> azimuths = np.arange(87.5, 93)
    >>> curve = pivcore.loads.passage_loads([wind] * 6, rotor.time_at(azimuths, flow), azimuths, rotor, flow, at=[90])
    >>> abs(curve.normal.item()) < 0.01
    True
    """
    require_positive("chords", window=window)
    times, azimuths, wanted = (np.atleast_1d(np.asarray(each, float)) for each in (times, azimuths, at))
    if not (times.shape == azimuths.shape == (len(fields),) and (np.diff([times, azimuths]) > 0).all()):
        raise ValueError(f"the {len(fields)} fields need a time and an azimuth each, both rising. Count on past 360.")
    settings = settings or LoadSettings()
    passage = _Passage(fields, times, azimuths, rotor, corrected_flow(flow, settings), settings)
    units = {name: each.attrs["units"] for name, each in _quantities(np.zeros(3), np.zeros(3), passage).items()}
    units |= _BESIDE_LOADS
    table = {name: np.full(wanted.size, np.nan) for name in units}
    for index, azimuth in enumerate(wanted.tolist()):
        try:
            result = passage.loads_at(azimuth, window)
        except NoRoomError as error:
            message = f"there is no force at {azimuth % 360:g} degrees: {error}"
            passage.remarks.keep(Note("film_gap", message, Consequence.DATA_LEFT_OUT))
            continue
        for name, column in table.items():
            column[index] = float(result[name])
    variables = {name: ("azimuth", table[name], {"units": unit}) for name, unit in units.items()}
    variables["time"] = "azimuth", np.interp(wanted, azimuths, times), {"units": "s"}
    stated = {name: getattr(passage.flow, name) for name in ("density", "free_stream", "tip_speed_ratio")}
    coords = {"azimuth": ("azimuth", wanted, {"units": "degree"})}
    return xr.Dataset(variables, coords, {"blades": int(rotor.blades), **stated, **passage.remarks.attrs()})


class _Passage:
    """The fields of one passage, of which the last few that were used stay in memory."""

    def __init__(
        self,
        fields: Sequence[xr.Dataset | None],
        times: np.ndarray,
        azimuths: np.ndarray,
        rotor: Rotor,
        flow: Flow,
        settings: LoadSettings,
    ) -> None:
        self.field = lru_cache(2 * MOST_FIELDS)(fields.__getitem__)
        self.times, self.azimuths, self.rotor, self.flow, self.settings = times, azimuths, rotor, flow, settings
        self.remarks = Remarks()

    def loads_at(self, azimuth: float, window: float) -> xr.Dataset:
        chosen = self._chosen(azimuth, degrees_for(window / 2, self.rotor))
        centre = int(np.argmin(abs(self.azimuths[chosen] - azimuth)))
        fields = self._stacked(chosen, centre, azimuth)
        delay = float(np.interp(azimuth, self.azimuths, self.times) - self.times[chosen[centre]])
        problem, _ = blade_problem(fields, centre, self.rotor, self.flow, self.settings, delay)
        solution = solve(fields, list(as_complex(fields.outline.values)), replace(problem, slipping=True))
        # The loads are wanted after the delay, so what they change by until then is no error.
        solution.problem = replace(solution.problem, stencil=replace(problem.stencil, delay=0.0))
        result = blade_result(solution, fields, self.rotor, self.flow, self.settings)
        for note in read_notes(result):
            self.remarks.keep(replace(note, message=f"at {azimuth % 360:g} degrees, {note.message}"))
        # Noise is new in each passage. Gaps, resolution and calibration are much the same in all.
        noise = np.append(result.budget.sel(source="sampling"), result.moment_budget.sel(source="sampling"))
        whole = np.append(result.force_uncertainty, result.moment_uncertainty)
        return result.assign(_quantities(np.append(result.force, result.moment), whole, self, noise))

    def _chosen(self, azimuth: float, reach: float) -> list[int]:
        """Return the fields within `reach` degrees of `azimuth`, and at least the nearest with one on either side."""
        offsets = self.azimuths - azimuth
        near = np.flatnonzero(abs(offsets) <= reach)
        near = near[np.linspace(0, near.size - 1, min(near.size, MOST_FIELDS)).round().astype(int)]
        chosen = [index for index in near.tolist() if self.field(index) is not None]
        farthest = degrees_for(LONGEST_GAP, self.rotor)
        candidates = [index for index in np.argsort(abs(offsets)).tolist() if abs(offsets[index]) <= farthest]
        middle = min(chosen, key=lambda index: abs(offsets[index]), default=None)
        middle = self._first_there(candidates) if middle is None else middle
        for side in (-1, 1):
            if not any(side * (index - middle) > 0 for index in chosen):
                chosen.append(self._first_there([index for index in candidates if side * (index - middle) > 0]))
        chosen = sorted({middle, *chosen})
        longest = self.settings.max_phase_step or degrees_for(LONGEST_STEP, self.rotor)
        if (widest := np.diff(offsets[chosen]).max()) > longest:
            message = (
                f"at {azimuth % 360:g} degrees, the fields are {widest:.2f} degrees apart, over which the force is "
                "averaged. Film at a higher rate, or raise max_phase_step in [loads]."
            )
            self.remarks.keep(Note("wide_phase_step", message))
        return chosen

    def _first_there(self, indices: list[int]) -> int:
        for index in indices:
            if self.field(index) is not None:
                return index
        raise NoRoomError("the time term needs fields just before and after. Restore any that are missing.")

    def _stacked(self, chosen: list[int], centre: int, azimuth: float) -> xr.Dataset:
        """Return the fields on the central one's grid, with the blade's motion."""
        fields = [field for field in map(self.field, chosen) if field is not None]  # `_chosen` has seen to that
        for field in fields:
            self.remarks.add(field)
        names = [name for name in (*_PLANES, "flag") if all(name in field for field in fields)]
        planes = [_on_grid_of(fields[centre], field, names) for field in fields]
        variables = {name: (("time", "y", "x"), np.array([each[name] for each in planes])) for name in names}
        times, azimuths = self.times[chosen], self.azimuths[chosen]
        stacked = even_field(xr.Dataset(variables, {"time": times, "y": fields[centre].y, "x": fields[centre].x}))

        near = sorted({*chosen, *np.flatnonzero(abs(self.azimuths - azimuth) <= SLOPE_STEP).tolist()})
        angle = np.polynomial.Polynomial.fit(self.times[near], np.radians(self.azimuths[near]), 2)
        return stacked.assign(
            azimuth=("time", azimuths),
            azimuth_uncertainty=("time", np.zeros(times.size)),  # it is the times that are known in a film
            speed=("time", angle.deriv()(times)),
            acceleration=("time", angle.deriv(2)(times)),
            outline=(("time", "point", "xy"), np.array([self.rotor.outline(each) for each in azimuths])),
        )


def _on_grid_of(target: xr.Dataset, field: xr.Dataset, names: list[str]) -> dict[str, np.ndarray]:
    planes = {name: field[name].transpose("y", "x").values for name in names}
    if same_grid(target, field):
        return planes
    known = np.isfinite(planes["u"] + planes["v"])
    points = Sampler(field.x.values, field.y.values, known).at(*np.meshgrid(target.x.values, target.y.values))
    moved = {name: np.where(points.valid, points.cubic(planes[name]), np.nan) for name in names if name in "uvw"}
    moved |= {name: points.linear(np.nan_to_num(planes[name])) for name in names if name.endswith("uncertainty")}
    if "flag" in names:
        moved["flag"] = np.where(points.valid, points.nearest(planes["flag"]), Flag.MASKED)
    return moved


def _quantities(
    coefficients: np.ndarray, uncertainties: np.ndarray, passage: _Passage, noise: ArrayLike = 0.0
) -> dict[str, xr.DataArray]:
    """Return the `LOADS` with their uncertainty, and what is left of that without the `noise`."""
    whole, shared = (
        totals(coefficients, part, passage.rotor, passage.flow, wind_uncertainty=passage.settings.wind_uncertainty)
        for part in (uncertainties, np.sqrt((uncertainties**2 - np.square(noise)).clip(0)))
    )
    quantities = {name + suffix: whole[name + suffix] for name in LOADS for suffix in ("", "_uncertainty")}
    return quantities | {f"{name}_shared_uncertainty": shared[f"{name}_uncertainty"] for name in LOADS}


def film_loads(passages: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return the load curves of many passages together, with their mean and their scatter.

    Parameters
    ----------
    passages : sequence of xarray.Dataset
        Results of `passage_loads`, of any blade and revolution.

    Returns
    -------
    xarray.Dataset
        Their variables on ``(passage, azimuth)``, with the azimuth from 0 to 360 degrees. On ``(azimuth,)``: the
        number of `passages` with a force, and each load's ``_mean``, its ``_scatter`` (the standard deviation between
        passages, noise included) and its ``_mean_uncertainty``. That adds what all passages share to the scatter over
        the root of their number, so it holds for the mean of endlessly many.
    """
    if not passages:
        raise ValueError("there is no passage. Give results of passage_loads.")
    within_a_turn = [each.assign_coords(azimuth=(each.azimuth % 360).round(6)) for each in passages]
    if any(np.unique(each.azimuth).size < each.azimuth.size for each in within_a_turn):
        raise ValueError("a passage comes to one azimuth twice. Give each revolution to passage_loads by itself.")
    film = xr.concat(within_a_turn, "passage", join="outer", combine_attrs="drop_conflicts").sortby("azimuth")
    count = np.isfinite(film.normal.values).sum(axis=0)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.nansum(values, axis=0) / np.where(count > 0, count, np.nan)

    statistics = {"passages": ("azimuth", count, {"units": "1"})}
    for name in LOADS:
        values, whole, shared = (film[name + end].values for end in ("", "_uncertainty", "_shared_uncertainty"))
        scatter = np.sqrt(mean((values - mean(values)) ** 2) * count / np.where(count > 1, count - 1, np.nan))
        # A few passages may agree by chance, but never better than their noise allows.
        variance = mean(shared) ** 2 + np.fmax(scatter**2, mean(whole**2 - shared**2)) / count.clip(1)
        for end, column in (("mean", mean(values)), ("mean_uncertainty", np.sqrt(variance)), ("scatter", scatter)):
            statistics[f"{name}_{end}"] = "azimuth", column, film[name].attrs
    numbers = "passage", np.arange(1, len(passages) + 1), {"units": "1"}
    film["azimuth"].attrs["units"] = "degree"
    return film.assign(statistics).assign_coords(passage=numbers).assign_attrs(Remarks(*passages).attrs())
