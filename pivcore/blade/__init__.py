"""Finding the blade in particle images, following it from pair to pair, and settling the phases."""

from pivcore.blade.follow import follow_blade
from pivcore.blade.settings import BladeSettings
from pivcore.blade.station import resolve_phases

__all__ = ["BladeSettings", "follow_blade", "resolve_phases"]
