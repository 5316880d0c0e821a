"""Oye's dynamic stall, and any stall model on a pitching airfoil.

Angles are in radians and positive nose up. Time is the distance travelled, in half chords.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.models import lags
from pivcore.models.beddoes_leishman import beddoes_leishman, trust
from pivcore.models.polar import PolarTable
from pivcore.models.stall_constants import VARIANTS, StallModel, choose_stall

OYE_LAG = 8.0  # half chords travelled; Øye's time constant of four chords
OYE_FORMS = ("oye", "oye-hermite")  # the lift of fully separated flow follows Kirchhoff's law, or a Hermite curve
FEWEST_SAMPLES = 8  # that can stand for a cycle


def _oye_statics(
    table: PolarTable, alpha: np.ndarray, reynolds: np.ndarray, hermite: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the static cl, cd, cm and attached share f, shape (4, n), and the lift that a unit of f adds."""
    curves = table.curves(alpha, reynolds)
    if hermite:
        curves[3], attached_less_separated = table.hermite(alpha, reynolds)
    else:
        (slope, zero), root = table.constants(reynolds)[:2], np.sqrt(curves[3])
        attached_less_separated = slope * (alpha - zero) * (3 + root) / (4 + 4 * root)  # by Kirchhoff's law
    return curves, trust(alpha) * attached_less_separated


def oye(
    table: PolarTable,
    alpha: np.ndarray,
    reynolds: np.ndarray,
    f: np.ndarray | None,
    travel: np.ndarray,
    *,
    hermite: bool = False,
) -> np.ndarray:
    """Return cl, cd, cm and the separation point, shape (4, n), `travel` after it was `f` (static if None)."""
    curves, gain = _oye_statics(table, alpha, reynolds, hermite)
    if f is not None:
        lag = (f - curves[3]) * np.exp(-travel / OYE_LAG)
        curves[0] += lag * gain
        curves[3] += lag
    return curves


def _oye_cycle(
    table: PolarTable, alpha: np.ndarray, travel: np.ndarray, reynolds: np.ndarray, hermite: bool
) -> np.ndarray:
    """Return cl, cd and cm, shape (3, n), over one cycle of a periodic motion."""
    (cl, cd, cm, f), gain = _oye_statics(table, alpha, reynolds, hermite)
    return np.array([cl + gain * (lags.lagged(f, travel, OYE_LAG) - f), cd, cm])


def dynamic_stall(
    polar: xr.Dataset,
    alpha: ArrayLike,
    *,
    reduced_frequency: float,
    reynolds: float = 1e6,
    stall: str | StallModel = "beddoes-leishman",
) -> xr.Dataset:
    """Return the loads on an airfoil that pitches periodically about its quarter chord in a steady stream.

    Parameters
    ----------
    polar : xarray.Dataset
        The static polar, as from `pivcore.io.read_polar`.
    alpha : array, shape (samples,)
        One cycle in degrees, evenly spaced in time, without its first sample repeated.
    reduced_frequency : float
        omega c / 2U.
    reynolds : float
        Based on the chord; it chooses among the polar's tables.
    stall : str or StallModel
        "beddoes-leishman", "sheng", "oye", "oye-hermite", "none", or a model with your constants. Oye's model lags
        the lift only.

    Returns
    -------
    xarray.Dataset
        The coefficients ``cl``, ``cd``, ``cm``, ``cn`` and ``cc`` (towards the nose) on ``sample``.
    """
    angle = np.radians(np.asarray(alpha, float))
    if angle.ndim != 1 or angle.size < FEWEST_SAMPLES or not np.isfinite(angle).all():
        raise ValueError(
            f"alpha of shape {angle.shape} is no cycle. Give {FEWEST_SAMPLES} or more finite angles in one row."
        )
    if not (reduced_frequency > 0 and reynolds > 0):
        raise ValueError(f"reduced_frequency={reduced_frequency} and reynolds={reynolds} must both be positive.")
    names = (*VARIANTS, *OYE_FORMS, "none")
    if not isinstance(stall, StallModel) and stall not in names:
        raise ValueError(f"stall={stall!r} is unknown. Use one of {', '.join(names)}.")
    travel = np.full(angle.size, 2 * np.pi / reduced_frequency / angle.size)
    turn = (lags.change(angle) + np.pi) % (2 * np.pi) - np.pi
    rate = (turn + np.roll(turn, -1)) / (2 * travel)
    table, numbers = PolarTable(polar), np.full(angle.size, reynolds)
    if stall in OYE_FORMS:
        cl, cd, cm = _oye_cycle(table, angle + rate, travel, numbers, hermite=stall == "oye-hermite")
    else:
        cl, cd, cm = beddoes_leishman(table, choose_stall(stall), angle, rate, travel, numbers)
    sin, cos = np.sin(angle), np.cos(angle)
    loads = {"cl": cl, "cd": cd, "cm": cm, "cn": cl * cos + cd * sin, "cc": cl * sin - cd * cos}
    return xr.Dataset(
        {name: ("sample", values, {"units": "1"}) for name, values in loads.items()},
        coords={"alpha": ("sample", np.degrees(angle), {"units": "degree"})},
    )
