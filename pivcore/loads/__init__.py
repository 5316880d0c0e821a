"""From velocity fields to the force on a body, with its uncertainty."""

from pivcore.loads.blank import find_body
from pivcore.loads.corrections import corrected_flow
from pivcore.loads.derived import pressure_field, vorticity
from pivcore.loads.film import film_loads, passage_loads
from pivcore.loads.force import body_force
from pivcore.loads.mirror import mirrored
from pivcore.loads.phases import phase_average
from pivcore.loads.revolution import revolution_means
from pivcore.loads.settings import LoadSettings
from pivcore.loads.station import station_loads

__all__ = [
    "LoadSettings",
    "body_force",
    "corrected_flow",
    "film_loads",
    "find_body",
    "mirrored",
    "passage_loads",
    "phase_average",
    "pressure_field",
    "revolution_means",
    "station_loads",
    "vorticity",
]
