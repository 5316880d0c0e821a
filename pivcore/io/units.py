"""Unit names as instruments spell them, and their size."""

import math
import re

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
_TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SPEEDS = {f"{length}/{time}": m / s for length, m in _LENGTHS.items() for time, s in _TIMES.items()}
# For each quantity, the size of each unit in the one that the numerics take.
UNITS: dict[str, dict[str, float]] = {
    "time": _TIMES,
    "length": _LENGTHS,
    "velocity": _SPEEDS | {"km/h": 1 / 3.6, "mph": 0.44704},
    "pixels": {"px": 1.0},
    "angle": {"deg": 1.0, "rad": 180 / math.pi, "rev": 360.0},
    "rotation rate": {"rpm": math.pi / 30, "rad/s": 1.0, "deg/s": math.pi / 180, "Hz": 2 * math.pi},
    "torque": {"Nm": 1.0, "mNm": 1e-3, "Nmm": 1e-3, "Ncm": 1e-2, "kNm": 1e3, "lbf ft": 1.355818, "lbf in": 0.1129848},
    "pressure": {
        "Pa": 1.0,
        "hPa": 100.0,
        "kPa": 1e3,
        "mbar": 100.0,
        "bar": 1e5,
        "psi": 6894.757,
        "inH2O": 249.0889,
        "mmH2O": 9.80665,
        "mmHg": 133.3224,
    },
    "voltage": {"V": 1.0, "mV": 1e-3},
}
# The quantities of a vector file, with their base units. Others would be mistaken there: V is a velocity, not volts.
_BASE_UNITS = {"length": "m", "time": "s", "velocity": "m/s", "angle": "deg", "pixels": "px"}
_SPELLINGS = {
    "px": r"pixels?|pix|pxl?|px/(frame|dt|deltat|pair)|(pixels?|pix)/(frame|dt|deltat|pair)",
    "m": r"met(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "um": r"microns?|micromet(er|re)s?",
    "in": r"inch(es)?",
    "s": r"secs?|seconds?",
    "ms": r"msecs?|milliseconds?",
    "us": r"usecs?|microseconds?",
    "ns": r"nanoseconds?",
    "min": r"minutes?",
    "h": r"hours?",
    "m/s": r"m/sec|m\.?s\^?-1|mps",
    "mm/s": r"mm/sec|mm\.?s\^?-1",
    "deg": r"°|º|degs|degrees?",
    "rad": r"radians?",
    "rpm": "1/min|min-1|rev/min|r/min|u/min",
    "hz": "rps|rev/s",
    "lbfft": "ftlbf?|lbft",
    "lbfin": "inlbf?|lbin",
    "v": "volts?",
}


def spelling(unit: str) -> str:
    """One spelling for each unit: ``[Pixel]`` is ``px`` and ``µm`` is ``um``."""
    unit = re.sub(r"[\s\[\]()]", "", unit).lower().replace("µ", "u").replace("μ", "u")
    return next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, unit)), unit)


def _bare(unit: str) -> str:
    """`spelling` without the marks that join a product: ``N·m``, ``N-m`` and ``N_m`` are all ``nm``."""
    return spelling(re.sub(r"[·⋅*._]|(?<=[a-z])-(?=[a-z])", "", unit.lower()).replace("₂", "2"))


_SIZES = {quantity: {_bare(name): size for name, size in sizes.items()} for quantity, sizes in UNITS.items()}


def unit_size(unit: str, quantity: str) -> float | None:
    """The size of `unit` in SI units (degrees for an angle), or None if it is no unit of that quantity."""
    return _SIZES[quantity].get(_bare(unit))


def usual_units(quantity: str) -> list[str]:
    """The units to offer in a message: all but the speeds per unit of time other than the second."""
    return [name for name in UNITS[quantity] if name not in _SPEEDS or name.endswith("/s")]


def base_unit(unit: str) -> tuple[str, float] | None:
    """The base unit (m, s, m/s, deg or px) of `unit` and how many of it one `unit` is; None if unknown."""
    unit = spelling(unit)
    return next(((base, UNITS[kind][unit]) for kind, base in _BASE_UNITS.items() if unit in UNITS[kind]), None)


def conversion(unit: str, wanted: str) -> float | None:
    """The factor from `unit` to `wanted`, or None if there is none."""
    if spelling(unit) == spelling(wanted):
        return 1.0
    for quantity in UNITS:
        have, want = unit_size(unit, quantity), unit_size(wanted, quantity)
        if have and want:
            return have / want
    return None


def square_root(unit: str) -> str | None:
    """The unit of velocity whose square is `unit`, as in ``(mm/s)^2`` or ``m²/s²``; None if there is none."""
    root = re.sub(r"(\^|\*\*)?[2²]", "", unit)
    return spelling(root) if root != unit and base_unit(root) else None
