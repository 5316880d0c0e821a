"""How each quantity is named and coloured, in figures and in the viewer."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap

from pivcore.checks import suggestion
from pivcore.field import Flag

FLAG_COLOURS = {Flag.REPLACED: "#ffa500", Flag.MASKED: "#1f77b4", Flag.FAILED: "#d62728"}
NO_DATA = "#cccccc"
SIGNED, UNSIGNED = "RdBu_r", "viridis"
SHOWN = (0.5, 99.5)  # percentiles, so that a few outliers do not take the whole scale
_ALWAYS_SIGNED = ("vorticity", "divergence", "shear", "q", "pressure", "uv", "uw", "vw")
_FIXED_LIMITS = {"gamma1": (-1.0, 1.0), "gamma2": (-1.0, 1.0), "flag": (-0.5, len(Flag) - 0.5)}
_NAMES = {
    "speed": "Speed",
    "vorticity": "Vorticity",
    "divergence": "Divergence",
    "shear": "Shear rate",
    "strain": "Strain rate",
    "q": "Q criterion",
    "swirl": "Swirling strength",
    "gamma1": "Γ₁",
    "gamma2": "Γ₂",
    "tke": "Turbulent energy",
    "pressure": "Pressure",
    "flag": "Flag",
    "uu": "⟨u′u′⟩",
    "vv": "⟨v′v′⟩",
    "ww": "⟨w′w′⟩",
    "uv": "⟨u′v′⟩",
    "time": "Time",
    "phase": "Phase",
    "frequency": "Frequency",
    "distance": "Distance from the line's dot",
    "coefficient": "Coefficient",
}
_SYMBOLS = {"speed": "|V|", "vorticity": "ω", "divergence": "(∇·V)", "shear": "γ", "strain": "s", "q": "Q"}
_SYMBOLS |= {"swirl": "λ", "tke": "k", "time": "t", "frequency": "f", "distance": "d", "coefficient": "a"}
# How a symbol {0} is made dimensionless, by its units in the reference length L, written {1}, and the speed U.
_DIMENSIONLESS = {"L": "{0}/{1}", "U": "{0}/U", "U2": "{0}/U²", "U/L": "{0}{1}/U", "U2/L2": "{0}{1}²/U²"}
_DIMENSIONLESS |= {"L/U": "{0}U/{1}", "U L": "{0}/(U{1})"}


class ColourScale(NamedTuple):
    colours: Colormap
    low: float
    high: float
    signed: bool = False


def label(name: str, units: str, length_symbol: str = "c") -> str:
    """Return the words for an axis or a colour bar, like "Q criterion (1/s²)" or "Vorticity ωc/U"."""
    words = _NAMES.get(name, name.replace("_", " "))
    if units in _DIMENSIONLESS:
        ratio = _DIMENSIONLESS[units].format(_SYMBOLS.get(name, words), length_symbol)
        return f"{words} {ratio}" if name in _SYMBOLS else ratio
    if units in ("", "1"):
        return words
    return f"{words} ({'unit unknown' if units == 'unknown' else units.replace('2', '²')})"


def usual_range(values: np.ndarray) -> tuple[float, float]:
    """Return the range of nearly all the values."""
    known = values[np.isfinite(values)].astype(float)
    return tuple(np.percentile(known, SHOWN).tolist()) if known.size else (0.0, 1.0)


def colour_scale(
    name: str, values: np.ndarray, limits: tuple[float, float] | None = None, colormap: str | None = None
) -> ColourScale:
    """Choose the colours of a quantity. One that has both signs is white at zero, whatever the limits."""
    signed = name in _ALWAYS_SIGNED
    low, high = limits or _FIXED_LIMITS.get(name) or usual_range(abs(values) if signed else values)
    if signed and not limits:
        low, high = -high, high
    if high - low <= 1e-6 * abs(high):  # a constant, apart from rounding
        low, high = low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)
    if colormap is not None:
        if colormap not in colormaps:
            raise ValueError(f"there is no colour map {colormap!r}. {suggestion(colormap, colormaps)}")
        return ColourScale(colormaps[colormap], low, high, signed)
    if name == "flag":
        return ColourScale(ListedColormap(["white", *FLAG_COLOURS.values()]), low, high, True)
    if not (signed or low < 0 < high):
        return ColourScale(colormaps[UNSIGNED], low, high)
    shares = 0.5 + 0.5 * np.linspace(low, high, 256) / max(abs(low), abs(high))
    return ColourScale(ListedColormap(colormaps[SIGNED](shares)), low, high, True)
