"""A blade that is near its stated place but not in it: the azimuth's zero, the mount point and the chord."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np

from pivcore.blade.phases import USUAL_JITTER
from pivcore.blade.pose import AZIMUTH, EDGE, GROWTH, MeasuredBlade, Pose
from pivcore.blade.settings import BladeSettings
from pivcore.campaign.checks.alternatives import azimuth_cure
from pivcore.campaign.checks.blank import THICKEST, best_place, most_on_vectors, on_vectors
from pivcore.campaign.checks.finding import Verdict, finding
from pivcore.campaign.checks.sketch import Measurement, Plane, Station, ViewSketch, pooled
from pivcore.campaign.checks.travel import REACH, find_travel
from pivcore.campaign.settings import Campaign
from pivcore.geometry import Rotor
from pivcore.geometry.azimuth import wrapped

MOST_OFFSET = 1.0  # degrees by which the blade may be early or late on average: the usual step between phases
PITCH_PLAY = 1.0  # degrees by which a blade's pitch may differ from the stated one unnoticed
SEARCH = 3.0  # chords along the path within which the blank is looked for
FIRST_MOUNT, LAST_MOUNT = -0.05, 0.6  # chords from the nose, between which blades are held
LEAST_FOUND = 0.5  # share of the recordings in which the finder must see the blade
WIDEST_SEARCH = 30.0  # degrees
SEARCH_END = 0.8  # share of search_azimuth, beyond which the blade may have been lost for lying too far off
SWEEP_SCATTER = 0.015  # of the sweep: its error in one recording that all pairs share; empirical
FIRST_VIEWS, FIRST_PRECISION = 2, 0.015  # in which a first look seeks the blade, until it knows its speed this well
MOST_MARGIN = 1.2  # cells of the finder between the blade's edges and its outline, beyond which other chords are tried
CHORD_STEP, CHORD_ROUNDS = 1.1, 3  # the factor on the chord that is tried for each cell of margin, and how often
BETTER = 1.2  # times the evidence for the stated blade that another must have

# Looks for a rotor's blade in a few pairs of the recording with a label, as `follow_blade` does.
Finder = Callable[[str, Rotor, BladeSettings], MeasuredBlade]


def awaits_blade(campaign: Campaign, plane: Plane) -> bool:
    """Tell whether the run will look for the blade in this recording, though a first look has not."""
    return campaign.blade.find and plane.attrs["source"] == "images" and not plane.blade.state


def sweep_of(blade: MeasuredBlade) -> Measurement:
    """Return the degrees between the pulses in one recording; NaN if they were not measured."""
    return Measurement(blade.sweep, math.hypot(blade.sweep_uncertainty, SWEEP_SCATTER * blade.sweep))


def with_blade_sought(campaign: Campaign, stations: Sequence[Station], finder: Finder) -> list[Station]:
    """Return the stations with the blade measured in a few recordings, if it was looked for in none."""
    if any(plane.blade.state for station in stations for plane in station.planes):
        return list(stations)
    blades: dict[int, MeasuredBlade] = {}
    views = [view for _, view in _views_of_images(stations)[:FIRST_VIEWS]] if campaign.blade.find else []
    for plane in filter(None, chain.from_iterable(zip_longest(*(view.planes for view in views)))):
        sweeps = [sweep_of(blade) for blade in blades.values() if blade.pose]
        is_known = sum((each.value / each.deviation) ** 2 for each in sweeps) > FIRST_PRECISION**-2
        if is_known or len(blades) - len(sweeps) == FIRST_VIEWS:
            break
        blades[id(plane)] = finder(plane.attrs["label"], campaign.rotor, campaign.blade)
    return [
        station.with_planes(lambda plane: replace(plane, blade=blades[id(plane)]) if id(plane) in blades else plane)
        for station in stations
    ]


def _views_of_images(stations: Sequence[Station]) -> list[tuple[Station, ViewSketch]]:
    """Return them with their stations, in the order of their distance from the blade."""
    views = [(each, view) for each in stations for view in each.views if view.planes[0].attrs["source"] == "images"]
    return sorted(views, key=lambda pair: abs(pair[1].centre - pair[0].blade_middle(pair[0].azimuth)))


def check_placement(campaign: Campaign, stations: Sequence[Station], finder: Finder, verdict: Verdict) -> None:
    """Judge by the blade in the images where it was found, or can be farther along its path; else by its blank."""
    planes = [plane for station in stations for plane in station.planes if plane.blade.state]
    found = [(plane, plane.blade.pose) for plane in planes if plane.blade.pose]
    if planes:
        verdict.measured.append(f"The blade was found in {len(found)} of {len(planes)} recordings that were searched.")
    if found and len(found) >= LEAST_FOUND * len(planes):
        if not _has_other_size(campaign, [plane for plane, _ in found], finder, verdict):
            late, deviation = pooled([_lateness(pose, plane) for plane, pose in found])
            if abs(late) > MOST_OFFSET + 2 * deviation:
                pitched = float(np.median([_more_pitch(campaign.rotor, pose, plane) for plane, pose in found]))
                _judge_pose(campaign, late, pitched, verdict, was_found=True)
    elif not (planes and _lies_farther(campaign, stations, finder, verdict)):
        _check_blanks(campaign, [each for each in stations if not any(p.blade.pose for p in each.planes)], verdict)


def _lateness(pose: Pose, plane: Plane) -> Measurement:
    """Return the degrees by which the blade is beyond the table's azimuth."""
    return Measurement(wrapped(pose.azimuth - plane.azimuth), math.hypot(pose.deviations[AZIMUTH], USUAL_JITTER))


def _more_pitch(rotor: Rotor, pose: Pose, plane: Plane) -> float:
    """Return the degrees by which the blade's pitch exceeds the stated one."""
    return pose.pitch - float(rotor.pitch_at(plane.azimuth))


def _mount_for(rotor: Rotor, late: float) -> float:
    """Return the mount point with which a blade that seems `late` degrees further on is where the table says."""
    return rotor.mount + float(np.radians(late)) * rotor.radius / rotor.chord


def _judge_pose(campaign: Campaign, late: float, pitched: float, verdict: Verdict, *, was_found: bool) -> None:
    """A wrong mount point moves the blade along its chord, which changes its seeming azimuth and pitch alike."""
    mount = _mount_for(campaign.rotor, late)
    evidence = f"the blade in the images is {late:+.1f} degrees from the table's azimuths"
    pitches_left = {azimuth_cure(late): abs(pitched)}
    if FIRST_MOUNT <= mount <= LAST_MOUNT:
        evidence += f", and {pitched:+.1f} degrees from its pitch"
        pitches_left[f"set mount = {mount:.2f} in [rotor]"] = abs(pitched - late)
    least = min(pitches_left.values())
    cures = sorted(
        (cure for cure, left in pitches_left.items() if left < least + PITCH_PLAY), key=pitches_left.__getitem__
    )
    # A blade that was followed, and is only late, gives the right forces for the azimuths that they state.
    verdict.add("placement", finding(evidence, cures, campaign.stations, grave=not was_found or least < abs(pitched)))


def _flow_allows(campaign: Campaign, station: Station, turns: np.ndarray) -> np.ndarray:
    """Tell which `turns` (degrees) bring the blade about as near to the flow that travels as it is, or nearer."""
    if not (travel := find_travel(station.coarse(), campaign.flow.tip_speed_ratio)):
        return np.ones(turns.shape, bool)
    middle = station.blade_middle(station.azimuth)
    distances = abs(middle * np.exp(1j * station.rotor.sense * np.radians(turns)) - travel.clearest)
    return distances <= abs(middle - travel.clearest) + REACH * station.rotor.chord


def _lies_farther(campaign: Campaign, stations: Sequence[Station], finder: Finder, verdict: Verdict) -> bool:
    """Look for the lost blade farther along its path. Tell whether that found a mistake.

    A strut or a shadow may pass for a blade that hardly shows, so the flow must not speak against what is found.
    """
    station, view = _views_of_images(stations)[0]
    plane, settings = view.planes[len(view.planes) // 2], campaign.blade
    pose = finder(plane.attrs["label"], campaign.rotor, replace(settings, search_azimuth=WIDEST_SEARCH)).pose
    nearest = max(SEARCH_END * settings.search_azimuth, MOST_OFFSET)
    if not pose or abs(late := wrapped(pose.azimuth - plane.azimuth)) <= nearest:
        return False
    if not _flow_allows(campaign, station, np.array([late]))[0]:
        return False
    _judge_pose(campaign, late, _more_pitch(campaign.rotor, pose, plane), verdict, was_found=False)
    return True


def _margin(pose: Pose) -> float:
    """Return how far the blade's edges lie outside its outline, in cells of the finder."""
    return float(max(pose.values[EDGE : GROWTH + 1], key=abs))


def _has_other_size(campaign: Campaign, found: Sequence[Plane], finder: Finder, verdict: Verdict) -> bool:
    """Tell whether the chord that brings the outline onto the blade's edges makes it stand out clearly better.

    The finder takes a blade of the wrong size, but its edges then lie well off the outline. Glare does that too.
    """
    if abs(np.median([_margin(plane.blade.pose) for plane in found if plane.blade.pose])) <= MOST_MARGIN:
        return False
    # The recording that stands out most owes that partly to luck, which no other chord could beat.
    rotor, label = campaign.rotor, sorted(found, key=lambda plane: plane.blade.evidence)[len(found) // 2].attrs["label"]
    stated = blade = finder(label, rotor, campaign.blade)
    best, margin = 1.0, _margin(stated.pose) if stated.pose else 0.0
    for _ in range(CHORD_ROUNDS):
        factor = min(best * CHORD_STEP**margin, 2 * rotor.radius / rotor.chord)
        other = finder(label, replace(rotor, chord=factor * rotor.chord), campaign.blade)
        if not (other.pose and other.evidence > blade.evidence):
            break
        best, blade, margin = factor, other, _margin(other.pose)
    if not (abs(margin) < MOST_MARGIN and blade.evidence > BETTER * stated.evidence):
        return False
    evidence = f"the blade in {label} is about {best:.2g} times as large as stated, which spoils its pitch and moment"
    cure = f"set chord = {best * rotor.chord:.2g} in [rotor], roughly, unless the airfoil is another"
    verdict.add("placement", finding(evidence, [cure], campaign.stations, grave=False))
    return True


def _check_blanks(campaign: Campaign, stations: Sequence[Station], verdict: Verdict) -> None:
    """Find the stations whose blade lies on measured vectors, while there is a blank for it along its path.

    Files may have vectors all over the blade, and blanks for a strut or a dark corner, so the flow must agree.
    """
    rotor, lates = campaign.rotor, {}
    turns = np.degrees(np.linspace(-SEARCH, SEARCH, 241) * rotor.chord / rotor.radius)
    for station in stations:
        is_amiss = on_vectors(station, part=THICKEST)[0][0] > most_on_vectors(station)
        if is_amiss and (place := best_place(station, turns=turns[_flow_allows(campaign, station, turns)])):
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
    verdict.add("placement", finding(evidence, cures, spoilt))
