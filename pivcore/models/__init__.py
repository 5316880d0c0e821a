"""Four models of a rotor's blade loads, to set beside measured ones."""

from pivcore.models.computed import computed_polar
from pivcore.models.fields import panel_fields
from pivcore.models.polar import extend_polar
from pivcore.models.run import MODELS, model_options, run_model
from pivcore.models.stall import dynamic_stall
from pivcore.models.stall_constants import StallModel

__all__ = [
    "MODELS",
    "StallModel",
    "computed_polar",
    "dynamic_stall",
    "extend_polar",
    "model_options",
    "panel_fields",
    "run_model",
]
