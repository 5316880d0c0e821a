"""From image pairs to vector fields and their averages."""

from pivcore.fields.mean import RunningStatistics
from pivcore.kernels import devices
from pivcore.velocimetry.background import minimum_image
from pivcore.velocimetry.calibration import Calibration, calibrate, calibrate_from_points
from pivcore.velocimetry.engine import Engine
from pivcore.velocimetry.functions import ensemble_piv, piv
from pivcore.velocimetry.settings import PivSettings

__all__ = [
    "Calibration",
    "Engine",
    "PivSettings",
    "RunningStatistics",
    "calibrate",
    "calibrate_from_points",
    "devices",
    "ensemble_piv",
    "minimum_image",
    "piv",
]
