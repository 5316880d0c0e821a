"""The gross mistakes: if the stated layout does not fit the data, the alternative that does."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pivcore.campaign.checks import alternatives
from pivcore.campaign.checks.alternatives import Alternative
from pivcore.campaign.checks.blank import WORSE
from pivcore.campaign.checks.finding import Finding, finding
from pivcore.campaign.checks.layout import CHECKS, Layout
from pivcore.campaign.checks.sketch import Station
from pivcore.campaign.checks.transport import time_factor
from pivcore.campaign.settings import Campaign

MOST_JUDGES = 4  # stations on which a change of the whole campaign is tried
CLEARLY = 3.0  # times by which an alternative must lessen a misfit, so that noise near a tolerance decides nothing
AS_NOISY = 1.1  # times the stated misfit of the overlaps, that counts as no worse
TIE = 0.15  # of cost: alternatives this close to the best are named with it
FITTED = 0.3  # the cost of a value fitted to the data, so that a plain slip is preferred
SIGMAS = 3.0
MOST_NAMED = 3
UNRELATED = 2.5  # the misfit of overlaps that rules a force out even if no alternative explains it


def check_arrangement(campaign: Campaign, stations: Sequence[Station], layouts: Sequence[Layout]) -> list[Finding]:
    """Return a finding for the whole campaign, or one for each station that does not fit.

    `layouts` score the coarse copies of `stations`.
    """
    misfits = [layout for layout in layouts if not layout.fits]
    if not misfits:
        return []
    search = _Search(campaign, {station.azimuth: station for station in stations})
    # A mistake in the settings spoils all stations, though it need not show at each; one in the table spoils one.
    judges = sorted(layouts, key=lambda layout: (len(layout.failed), layout.cost), reverse=True)[:MOST_JUDGES]
    worst = judges[0]
    shared = alternatives.of_campaign(campaign, worst)
    local = list(alternatives.of_station(campaign, worst)) if len(layouts) == 1 else []
    if cures := search.cures(shared + local, judges):
        return [finding(_evidence(worst), cures, [layout.station.azimuth for layout in layouts])]
    found = {}
    for layout in misfits if len(layouts) > 1 else ():
        own = [*alternatives.of_station(campaign, layout), *_in_one_station(campaign, layout)]
        if cures := search.cures(own, [layout]):
            found[layout.station.azimuth] = finding(_evidence(layout), cures, [layout.station.azimuth])
    if not found and (cures := search.cures(alternatives.of_two_settings(campaign), judges)):
        return [finding(_evidence(worst), cures, [layout.station.azimuth for layout in layouts])]
    unexplained = [_unexplained(layout) for layout in misfits if layout.station.azimuth not in found]
    return [*found.values(), *filter(None, unexplained)]


def _in_one_station(campaign: Campaign, layout: Layout) -> list[Alternative]:
    """Return the changes of the whole campaign, as slips made while this station was recorded."""
    alone = f", for station {layout.station.azimuth:g} alone"
    others = [*alternatives.signs(campaign), *alternatives.places(campaign, layout)[:1]]
    return [replace(each, cure=each.cure + alone) for each in others]


class _Search:
    def __init__(self, campaign: Campaign, fine: dict[float, Station]) -> None:
        self.fine, self.flow = fine, campaign.flow

    def cures(self, candidates: Iterable[Alternative], judges: Sequence[Layout]) -> list[str]:
        """Return the cure that fits all `judges` best, with any that fit as well. The first judge does not fit now."""
        costs = [(cost, each) for each in candidates if (cost := self._cost(each, judges)) is not None]
        costs.sort(key=lambda pair: pair[0])
        costs = [(cost, each) for cost, each in costs[: 2 * MOST_NAMED] if self._runs_forward(each, judges[0])]
        return [each.cure for cost, each in costs if cost <= costs[0][0] + TIE][:MOST_NAMED]

    def _cost(self, alternative: Alternative, judges: Sequence[Layout]) -> float | None:
        """Return None unless the alternative fits. One judge in three may fail it, if it mends more than that."""
        costs, mended, failed = [], 0, 0
        for stated in judges:
            other = replace(stated, station=alternative.change(stated.station))
            if _fits_instead(other, stated, alternative.moves_blade):
                mended += any(getattr(stated, check) > CLEARLY * getattr(other, check) for check in stated.failed)
                costs.append(other.cost)
            elif (failed := failed + 1) > len(judges) // 3:
                return None
        return float(np.mean(costs)) + failed + FITTED * alternative.moves_blade if mended > failed else None

    def _runs_forward(self, alternative: Alternative, stated: Layout) -> bool:
        """A rotor that turns the other way looks like phases in reverse order, until the fluid's drift is asked."""
        time = time_factor(alternative.change(self.fine[stated.station.azimuth]), self.flow)
        return time is None or time.value > -SIGMAS * time.deviation


def _fits_instead(other: Layout, stated: Layout, moves_blade: bool) -> bool:
    """Overlaps that are merely noisy stay so under the right settings.

    They do not speak against those, but they do show that the travel alone, which is as noisy, proves nothing.
    """
    if moves_blade and other.misplaced > stated.misplaced + WORSE:
        return False
    limits = {"overlaps": float(np.clip(AS_NOISY * stated.overlaps, 1, UNRELATED))} if stated.fails_surely else {}
    return all(getattr(other, check) <= limits.get(check, 1) for check in CHECKS)


def _evidence(layout: Layout) -> str:
    return f"at station {layout.station.azimuth:g}, {' and '.join(map(layout.complaint, layout.failed[:2]))}"


def _unexplained(layout: Layout) -> Finding | None:
    """Noise can hide the blade's travel, and stitching tells of views that do not meet. The rest is no accident."""
    unrelated = layout.overlaps > UNRELATED and not np.isnan(layout.mismatches).any()
    if not (unrelated or layout.fails_surely):
        return None
    message = (
        f"{_evidence(layout)}. No single change of the settings explains that. Look at the station's field, and "
        "compare its rows of the table, [camera] and [rotor] with the log of the experiment."
    )
    if not (layout.fails_surely or any(plane.noise.any() for plane in layout.station.planes)):
        message += " If each recording is one snapshot, the passages may merely differ: record more."
    return Finding(message, (layout.station.azimuth,))
