"""One station: from its phase averages to a stitched field, and from that to the forces on the blade."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import xarray as xr

from pivcore import loads
from pivcore.blade.station import resolve_phases
from pivcore.loads.revolution import loads_table
from pivcore.stitching import stitch

if TYPE_CHECKING:
    from pivcore.campaign.settings import Campaign

__all__ = ["loads_table", "station_loads", "stitch_station"]


def stitch_station(station: float, averages: Sequence[xr.Dataset], campaign: Campaign) -> xr.Dataset:
    """Settle the phases of one station's averages and stitch their views."""
    return stitch(
        resolve_phases(averages, campaign.rotor, campaign.blade), campaign.rotor, campaign.stitching
    ).assign_attrs(station=station)


def station_loads(station: float, stitched: xr.Dataset, campaign: Campaign) -> xr.Dataset:
    return loads.station_loads(stitched, campaign.rotor, campaign.flow, campaign.loads, station=station)
