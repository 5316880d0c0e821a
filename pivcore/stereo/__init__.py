"""Stereo PIV: calibrating two cameras, finding the light sheet, and measuring all three components in it."""

from pivcore.calibration.camera import CameraModel
from pivcore.calibration.plates import calibrate_stereo
from pivcore.calibration.sheet import self_calibrate
from pivcore.calibration.stereo import StereoCalibration, calibrate_from_marks
from pivcore.stereo.engine import StereoEngine, stereo_piv
from pivcore.stereo.fields import reconstruct

__all__ = [
    "CameraModel",
    "StereoCalibration",
    "StereoEngine",
    "calibrate_from_marks",
    "calibrate_stereo",
    "reconstruct",
    "self_calibrate",
    "stereo_piv",
]
