"""Maps of any field, and the figures of the campaign report. `save_figure` writes the `Figure` that each returns."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pivcore.report.settings import ReportSettings
from pivcore.report.style import MapStyle

if TYPE_CHECKING:
    from pivcore.report.diagnostics import plot_diagnostics, plot_quality
    from pivcore.report.film import plot_film
    from pivcore.report.forces import plot_forces
    from pivcore.report.maps import plot_field, plot_station
    from pivcore.report.movie import save_movie
    from pivcore.report.picture import plot_map
    from pivcore.report.rotor import plot_rotor
    from pivcore.report.saving import save_figure

__all__ = [
    "MapStyle",
    "ReportSettings",
    "plot_diagnostics",
    "plot_field",
    "plot_film",
    "plot_forces",
    "plot_map",
    "plot_quality",
    "plot_rotor",
    "plot_station",
    "save_figure",
    "save_movie",
]

# Loaded on first use, so that reading settings does not load matplotlib.
_HOMES = {
    "plot_diagnostics": "diagnostics",
    "plot_quality": "diagnostics",
    "plot_film": "film",
    "plot_forces": "forces",
    "plot_field": "maps",
    "plot_station": "maps",
    "plot_map": "picture",
    "plot_rotor": "rotor",
    "save_figure": "saving",
    "save_movie": "movie",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pivcore.report' has no attribute {name!r}")
    return getattr(import_module(f"pivcore.report.{_HOMES[name]}"), name)
