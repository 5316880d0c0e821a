"""All checks of the settings against the averages, from the gross to the fine."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import xarray as xr

from pivcore.campaign.checks.arrangement import check_arrangement
from pivcore.campaign.checks.finding import Verdict
from pivcore.campaign.checks.layout import Layout
from pivcore.campaign.checks.placement import Finder, check_placement, with_blade_sought
from pivcore.campaign.checks.scale import check_scale
from pivcore.campaign.checks.sketch import sketch_station
from pivcore.campaign.checks.timing import blade_is_misread, check_timing
from pivcore.campaign.settings import Campaign


def judge(campaign: Campaign, averages: Callable[[float], Iterable[xr.Dataset]], finder: Finder) -> Verdict:
    """Check the settings against the `averages` of each station.

    Each check takes what the earlier ones tested for granted, so a station is left alone once it has a finding.
    """
    sketched = (sketch_station(averages(station), station, campaign.rotor) for station in campaign.stations)
    stations = [station for station in sketched if station.views]
    layouts = [Layout(station.coarse(), campaign.flow.tip_speed_ratio) for station in stations]
    verdict = Verdict(overruled=campaign.checks.overrule)
    for found in check_arrangement(campaign, stations, layouts):
        verdict.add("layout", found)
    if stations and not verdict.findings:
        verdict.measured.append(_layout_line(layouts))

    def still_open() -> list[int]:
        spoilt = {station for each in verdict.findings if each.grave for station in each.stations}
        return [index for index, station in enumerate(stations) if station.azimuth not in spoilt]

    scale = None
    if chosen := still_open():
        scale = check_scale(campaign, [layouts[index].station for index in chosen], verdict)
    if chosen := still_open():
        sought = with_blade_sought(campaign, [stations[at] for at in chosen], finder)
        if blade_is_misread(campaign, sought, [layouts[index] for index in chosen], scale, verdict):
            campaign = replace(campaign, blade=replace(campaign.blade, find=False))
            sought = [station.without_blade() for station in sought]
        for index, station in zip(chosen, sought):
            stations[index] = station
        check_placement(campaign, [stations[index] for index in chosen], finder, verdict)
    if chosen := still_open():
        check_timing(
            campaign, [stations[index] for index in chosen], [layouts[index] for index in chosen], scale, verdict
        )
    # What spoils all the stations that were looked at spoils the others too.
    seen = {station.azimuth for station in stations}
    verdict.findings = [
        replace(each, stations=campaign.stations) if seen <= set(each.stations) else each for each in verdict.findings
    ]
    return verdict


def _layout_line(layouts: list[Layout]) -> str:
    confirmed = sum(layout.fits and layout.found_travel is not None for layout in layouts)
    if not confirmed:
        return "The flow does not show the blade's travel, so the sense of rotation could not be checked."
    count = f"{confirmed} of {len(layouts)} stations" if len(layouts) > 1 else f"station {layouts[0].station.azimuth:g}"
    return f"The wind's direction, the overlaps and the blade's place and travel fit the settings at {count}."
