"""A blade that is near its stated place but not in it: the azimuth's zero, the mount point and the chord."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from pivcore.blade.settings import BladeSettings
from pivcore.campaign.checks.alternatives import azimuth_cure
from pivcore.campaign.checks.blank import WORSE, best_place, on_vectors
from pivcore.campaign.checks.finding import Verdict, finding
from pivcore.campaign.checks.sketch import Station
from pivcore.campaign.settings import Campaign
from pivcore.geometry import Rotor
from pivcore.geometry.azimuth import wrapped

MOST_OFFSET = 1.0  # degrees by which the blade may be early or late on average: the usual step between phases
SEARCH = 3.0  # chords along the path within which the blank is looked for
FIRST_MOUNT, LAST_MOUNT = -0.05, 0.6  # chords from the nose, between which blades are held
FREE_FLOW = 0.8  # as WORSE, for images: the glare of a blade that was not masked gives vectors too
LEAST_FOUND = 0.5  # share of the recordings in which the finder must see the blade
WIDEST_SEARCH = 30.0  # degrees
SEARCH_END = 0.8  # share of search_azimuth, beyond which the blade may have been lost for lying too far off
CHORD_STEP, CHORD_STEPS = 1.1, 4
BETTER = 1.2  # times the evidence for the stated blade that another must have

# Looks for a rotor's blade in a few pairs of the recording with a label, as `follow_blade` does.
Finder = Callable[[str, Rotor, BladeSettings], xr.Dataset]


def check_placement(campaign: Campaign, stations: Sequence[Station], finder: Finder, verdict: Verdict) -> None:
    """Judge by the blade in the images where it was found, or can be with other settings; else by its blank."""
    planes = [plane for station in stations for plane in station.planes if plane.blade.state]
    found = [(plane.azimuth, plane.blade.pose) for plane in planes if plane.blade.pose]
    if planes:
        verdict.measured.append(f"The blade was found in {len(found)} of {len(planes)} recordings.")
    if found and len(found) >= LEAST_FOUND * len(planes):
        late = float(np.median([wrapped(pose.azimuth - table) for table, pose in found]))
        _judge_pose(campaign, late, float(np.median([pose.pitch for _, pose in found])), verdict, was_found=True)
    elif not (planes and _look_again(campaign, stations, finder, verdict)):
        _check_blanks(campaign, [each for each in stations if not any(p.blade.pose for p in each.planes)], verdict)


def _mount_for(rotor: Rotor, late: float) -> float:
    """Return the mount point with which a blade that seems `late` degrees further on is where the table says."""
    return rotor.mount + float(np.radians(late)) * rotor.radius / rotor.chord


def _judge_pose(campaign: Campaign, late: float, pitch: float, verdict: Verdict, *, was_found: bool) -> None:
    """A wrong mount point moves the blade along its chord, which changes its seeming azimuth and pitch alike."""
    if abs(late) <= MOST_OFFSET:
        return
    rotor, pitched = campaign.rotor, pitch - campaign.rotor.pitch
    evidence = f"the blade in the images is {late:+.1f} degrees from the table's azimuths"
    if abs(pitched - late) < abs(pitched) and FIRST_MOUNT <= (mount := _mount_for(rotor, late)) <= LAST_MOUNT:
        evidence += f", and {pitched:+.1f} degrees from its pitch"
        verdict.findings.append(finding(evidence, [f"set mount = {mount:.2f} in [rotor]"], campaign.stations))
    else:  # if it was followed, the forces are right for the azimuths that they state
        verdict.findings.append(finding(evidence, [azimuth_cure(late)], campaign.stations, grave=not was_found))


def _look_again(campaign: Campaign, stations: Sequence[Station], finder: Finder, verdict: Verdict) -> bool:
    """Look for the lost blade further along its path, and with other chords. Tell whether that found a mistake."""
    views = [(station, view) for station in stations for view in station.views if view.planes[0].blade.state]
    _, view = min(views, key=lambda pair: abs(pair[1].centre - pair[0].blade_middle(pair[0].azimuth)))
    plane, rotor, settings = view.planes[len(view.planes) // 2], campaign.rotor, campaign.blade
    label = plane.attrs["label"]

    far = finder(label, rotor, replace(settings, search_azimuth=WIDEST_SEARCH))
    if abs(late := wrapped(float(far.azimuth) - plane.azimuth)) > SEARCH_END * settings.search_azimuth:
        _judge_pose(campaign, late, float(far.pitch), verdict, was_found=False)
        return True

    def evidence(factor: float) -> float:
        chord = min(factor * rotor.chord, 2 * rotor.radius)
        seen = finder(label, replace(rotor, chord=chord), settings)
        return float(seen.attrs.get("blade_evidence", 1)) if factor == 1 or np.isfinite(seen.azimuth) else 0.0

    scores = {factor: evidence(factor) for factor in (CHORD_STEP ** np.arange(-CHORD_STEPS, CHORD_STEPS + 1)).tolist()}
    best = max(scores, key=scores.__getitem__)
    if best == 1 or scores[best] <= BETTER * scores[1]:
        return False
    scores |= {best * CHORD_STEP**part: evidence(best * CHORD_STEP**part) for part in (-1 / 3, 1 / 3)}
    best = max(scores, key=scores.__getitem__)
    cure = f"set chord = {best * rotor.chord:.2g} in [rotor]"
    said = f"the blade in {label} is about {best:.2g} times as long as stated, and so was not found"
    verdict.findings.append(finding(said, [cure], campaign.stations))
    return True


def _check_blanks(campaign: Campaign, stations: Sequence[Station], verdict: Verdict) -> None:
    """Find the stations whose blade lies on measured vectors, while there is a blank for it along its path."""
    rotor, lates = campaign.rotor, {}
    turns = np.degrees(np.linspace(-SEARCH, SEARCH, 241) * rotor.chord / rotor.radius)
    for station in stations:
        limit = FREE_FLOW if station.planes[0].attrs["source"] == "images" else WORSE
        if on_vectors(station)[0][0] > limit and (place := best_place(station, turns=turns)):
            lates[station.azimuth] = place[0]
    if not lates:
        return
    late = float(np.median(list(lates.values())))
    evidence = (
        f"at station {next(iter(lates)):g}, the blade would lie on measured vectors, and the blank that it leaves is "
        f"{late:+.1f} degrees along its path"
    )
    cures = [azimuth_cure(late)]
    if FIRST_MOUNT <= (mount := _mount_for(rotor, late)) <= LAST_MOUNT:
        cures.append(f"set mount = {mount:.2f} in [rotor], roughly")
    spoilt = list(lates) if 2 * len(lates) < len(stations) else campaign.stations
    verdict.findings.append(finding(evidence, cures, spoilt))
