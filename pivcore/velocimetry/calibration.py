"""Camera calibration from one picture of a dot plate, a chequer board or ruled paper."""

from pivcore.calibration.mapping import Calibration
from pivcore.calibration.target import calibrate, calibrate_from_points

__all__ = ["Calibration", "calibrate", "calibrate_from_points"]
