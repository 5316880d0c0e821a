"""Stereo PIV: calibrating two cameras, finding the light sheet, and measuring all three components in it."""

from pivcore.stereo.calibration import StereoCalibration, calibrate_from_marks
from pivcore.stereo.camera import CameraModel
from pivcore.stereo.disparity import self_calibrate
from pivcore.stereo.engine import StereoEngine, stereo_piv
from pivcore.stereo.fields import reconstruct
from pivcore.stereo.plates import calibrate_stereo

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
