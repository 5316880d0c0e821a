"""Placing camera views in turbine coordinates, registering and blending them, and filling the gaps."""

from pivcore.blade.settings import BladeSettings
from pivcore.stitching.settings import CameraSettings, StitchSettings
from pivcore.stitching.station import join_views, perturbations, stitch
from pivcore.stitching.view import View

__all__ = ["BladeSettings", "CameraSettings", "StitchSettings", "View", "join_views", "perturbations", "stitch"]
