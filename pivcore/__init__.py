"""From PIV images of a vertical-axis wind turbine to blade forces with error bars."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pivcore.field import Flag, make_field
    from pivcore.geometry import Flow, Rotor
    from pivcore.io import read_field, read_image, write_field
    from pivcore.notes import Consequence, Note, read_notes
    from pivcore.sources.field_series import open_series, scale_field
    from pivcore.sources.one_pair import piv

__version__ = "0.3.0"
__all__ = [
    "Consequence",
    "Flag",
    "Flow",
    "Note",
    "Rotor",
    "make_field",
    "open_series",
    "piv",
    "read_field",
    "read_image",
    "read_notes",
    "scale_field",
    "write_field",
]

# Names load on first use, which keeps `import pivcore` and `pivcore --help` quick.
_HOMES = {
    "Flag": "field",
    "make_field": "field",
    "Flow": "geometry",
    "Rotor": "geometry",
    "Consequence": "notes",
    "Note": "notes",
    "read_notes": "notes",
    "piv": "sources.one_pair",
    "open_series": "sources.field_series",
    "scale_field": "sources.field_series",
    "read_field": "io",
    "read_image": "io",
    "write_field": "io",
}
_PARTS = (
    "analysis",
    "blade",
    "campaign",
    "geometry",
    "io",
    "loads",
    "models",
    "report",
    "rig",
    "stereo",
    "stitching",
    "velocimetry",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"pivcore.{_HOMES[name]}"), name)
    if name in _PARTS:
        return import_module(f"pivcore.{name}")
    raise AttributeError(f"module 'pivcore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PARTS, "__version__"])
