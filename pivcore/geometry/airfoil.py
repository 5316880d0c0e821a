"""Airfoil outlines in chords: x from the nose to the tail, y towards the upper side."""

import re

import numpy as np

NACA_NAME = re.compile(r"\s*naca[\s_-]*(\d)(\d)(\d\d)\s*", re.IGNORECASE)


def naca_outline(name: str, *, points: int = 161) -> np.ndarray:
    """Return a four-digit NACA section with a closed trailing edge.

    Parameters
    ----------
    name : str
        Such as ``"NACA0018"`` or ``"naca 2412"``.
    points : int
        The number of points.

    Returns
    -------
    ndarray, shape (points, 2)
        x and y in chords. The cosine-spaced points run from the tail over the upper side to the nose and back.
    """
    match = NACA_NAME.fullmatch(name)
    if not match or int(match[3]) == 0:
        raise ValueError(
            f"airfoil={name!r} is not a four-digit NACA section. Write it like 'NACA0018', or give its coordinates."
        )
    camber, crest, thickness = int(match[1]) / 100, int(match[2]) / 10, int(match[3]) / 100
    angle = np.linspace(0, 2 * np.pi, points)
    x = (1 + np.cos(angle)) / 2
    half = 5 * thickness * (0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    half *= np.where(angle <= np.pi, 1, -1)
    reach = np.where(x < crest, crest, 1 - crest)
    height = camber * (1 - ((x - crest) / reach) ** 2) if crest else np.zeros_like(x)
    slope = np.arctan(-2 * camber * (x - crest) / reach**2) if crest else np.zeros_like(x)
    return np.column_stack([x - half * np.sin(slope), height + half * np.cos(slope)])


def place_airfoil(section: np.ndarray, *, chord: float, nose: tuple[float, float], angle: float) -> np.ndarray:
    """Return a `section` (n, 2) in chords as an outline (n, 2) in m.

    `chord` and `nose` are in m. `angle` is in degrees, and positive with the nose up in a stream along +x.
    """
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return chord * section @ [[cos, -sin], [sin, cos]] + nose
