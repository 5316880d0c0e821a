"""The variables of a field that carry a velocity, and the one transform that scales, turns and mirrors them all."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

Planes = dict[str, np.ndarray]  # a field's variables by name

STRESSES = ("uu", "vv", "uv")  # in the plane: of the turbulence, over n - 1
TOTAL_STRESSES = ("uu_total", "vv_total", "uv_total")  # over n, jitter included: all the flux that the mean hides
THROUGH_STRESSES = ("uw", "vw", "ww")

# What follows a component's letter, or a stress's two letters, in the name of each kind of variable.
_VECTOR_KINDS = ("", "_unfiltered", "_parts", "_fill_error")
_DEVIATION_KINDS = ("_noise", "_std", "_uncertainty")
_STRESS_KINDS = ("", "_total")

VECTORS = tuple(letter + kind for kind in _VECTOR_KINDS for letter in "uvw")
DEVIATIONS = tuple(letter + kind for kind in _DEVIATION_KINDS for letter in "uvw")
ALL_STRESSES = tuple(pair + kind for kind in _STRESS_KINDS for pair in (*STRESSES, *THROUGH_STRESSES))


def squared(units: str) -> str:
    """Return the units of a stress, from those of the velocity."""
    if units in ("m/s", "unknown"):
        return "m2/s2" if units == "m/s" else units
    return f"{units}2" if units.isalpha() else f"({units})2"


def units_for(name: str, velocity_units: str) -> str | None:
    """Return the units of a variable in a field of these velocities, or None if it carries no velocity."""
    if name in ALL_STRESSES:
        return squared(velocity_units)
    return velocity_units if name in VECTORS or name in DEVIATIONS else None


def rotation(angle: float) -> np.ndarray:
    """Return the matrix that turns a vector by `angle` rad, from +x towards +y."""
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def transform(planes: Mapping[str, np.ndarray], matrix: ArrayLike, upward: int = 1) -> Planes:
    """Return a field's variables as they are when every vector (u, v) becomes ``matrix @ (u, v)``.

    Parameters
    ----------
    planes : mapping of str to array
        Any variables, on shapes that broadcast. Those that carry no velocity come back as they are, and none is
        added. A missing shear stress counts as 0; what would need any other missing variable is NaN.
    matrix : array, shape (2, 2) or (2, 2, ny, nx)
        A scale, a turn, a mirror or any mixture. `w` takes its mean scale.
    upward : {1, -1}
        The factor of the sign of `w`.
    """
    (a, b), (c, d) = np.asarray(matrix)
    through = upward * np.sqrt(abs(a * d - b * c))
    factors = {"u": {"u": a, "v": b}, "v": {"u": c, "v": d}, "w": {"w": through}}

    def combined(terms: list[tuple[np.ndarray, np.ndarray | float]], like: np.ndarray) -> np.ndarray:
        total = sum((factor * values for factor, values in terms if np.any(factor)), np.zeros(()))  # 0 * NaN stays out
        return np.broadcast_to(total, like.shape).astype(np.result_type(like, np.float32))

    def second_moment(pair: str, moments: Mapping[str, np.ndarray], like: np.ndarray) -> np.ndarray:
        """T'_ij = sum over k and l of M_ik M_jl T_kl."""
        terms = [
            (first * second, moments.get("".join(sorted(one + other)), np.nan if one == other else 0.0))
            for (one, first), (other, second) in product(factors[pair[0]].items(), factors[pair[1]].items())
        ]
        return combined(terms, like)

    result = dict(planes)
    for name in planes.keys() & VECTORS:
        terms = [(factor, planes.get(letter + name[1:], np.nan)) for letter, factor in factors[name[0]].items()]
        result[name] = combined(terms, planes[name])
    for name in planes.keys() & ALL_STRESSES:
        moments = {other[:2]: planes[other] for other in planes.keys() & ALL_STRESSES if other[2:] == name[2:]}
        result[name] = second_moment(name[:2], moments, planes[name])
    for name in (name for name in DEVIATIONS if name in planes):
        variance = second_moment(2 * name[0], _covariances(planes, name[1:]), planes[name])
        if name.endswith("_uncertainty") and f"{name[0]}_noise" in planes and "count" in planes:
            # As in the mean itself: the scatter of a few samples may vanish along one direction by chance.
            least = result[f"{name[0]}_noise"] ** 2 / np.maximum(planes["count"], 1)
            variance = np.where(least > variance, least, variance).astype(variance.dtype)
        result[name] = np.sqrt(variance.clip(0))
    return result


def _covariances(planes: Mapping[str, np.ndarray], kind: str) -> Planes:
    """Return the second moments that go with one kind of deviation. Noise is independent between components."""
    moments = {2 * letter: planes[letter + kind] ** 2 for letter in "uvw" if letter + kind in planes}
    if kind != "_noise" and "uv" in planes and {"uu", "vv"} <= moments.keys():
        samples = np.maximum(planes.get("count", np.inf), 1) if kind == "_uncertainty" else 1
        largest = np.sqrt(moments["uu"] * moments["vv"])
        moments["uv"] = np.clip(np.nan_to_num(planes["uv"]) / samples, -largest, largest)
    return moments
