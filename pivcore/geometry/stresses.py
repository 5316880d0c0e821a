"""The names of a mean field's stresses in its plane, and how they turn."""

import numpy as np

STRESSES = ("uu", "vv", "uv")  # of the turbulence, over n - 1
TOTAL_STRESSES = ("uu_total", "vv_total", "uv_total")  # over n, jitter included: all the flux that the mean hides


def turned_stresses(uu: np.ndarray, vv: np.ndarray, uv: np.ndarray, angle: float) -> tuple[np.ndarray, ...]:
    """Return the stresses of a flow that is turned by `angle` rad, from +x towards +y."""
    mean, deviator = (uu + vv) / 2, ((uu - vv) / 2 + 1j * uv) * complex(np.exp(2j * angle))
    return mean + deviator.real, mean - deviator.real, deviator.imag
