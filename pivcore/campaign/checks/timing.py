"""The rotor's speed and the wind speed, as the data show them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pivcore.blade.by_hand import PLACED
from pivcore.blade.station import MEASURED, table_uncertainty
from pivcore.campaign.checks.alternatives import has_images, scale_cure, sense, signs
from pivcore.campaign.checks.finding import MISREAD, Finding, Verdict, finding
from pivcore.campaign.checks.layout import Layout
from pivcore.campaign.checks.placement import awaits_blade, sweep_of
from pivcore.campaign.checks.sketch import Measurement, Plane, Station, ViewSketch, pooled
from pivcore.campaign.checks.transport import time_factor
from pivcore.campaign.checks.travel import step_factor
from pivcore.campaign.checks.wind import Wind
from pivcore.campaign.settings import Campaign
from pivcore.geometry.azimuth import wrapped
from pivcore.loads import corrected_flow

SIGMAS, SURE_SIGMAS = 3.0, 4.0  # standard uncertainties from which a setting is doubted, and contradicted
BY_PULSES, BY_DRIFT = "the blade's travel between the pulses", "the drift of the wake between the phases"
LEAST_ERRORS = {BY_PULSES: 0.025, BY_DRIFT: 0.04}  # of the speed: less is never a mistake, and half widens no error bar
SWEEP_FLOOR, TRANSPORT_FLOOR = 0.005, 0.005  # relative errors of each method that no number of stations lessens
ONE_VIEW_FLOOR = 0.07  # the same of a lone recording, whose edges may have been taken for those of another depth
JITTER = 0.25  # degrees rms of a trigger, where it was not measured
VAGUEST = 0.15  # a relative uncertainty beyond which a station has measured nothing
FARTHEST_EDGE, NEAREST_EDGE = 0.7, 1.6  # magnifications between which a camera may show the ends of a blade
BETTER_ODDS = 2.0  # times as likely as the blade's speed that the drift must make the stated one
UNITS = (1e-9, 1e-6, 1e-3, 1e3, 1e6)  # factors between a delay in s and one in other units


def blade_is_misread(
    campaign: Campaign,
    stations: Sequence[Station],
    layouts: Sequence[Layout],
    scale: Measurement | None,
    verdict: Verdict,
) -> bool:
    """Tell whether the blade in the images speaks against the stated speed, while the flow speaks for it.

    An edge that is nearer to the camera than the sheet is drawn larger, and so seems to travel faster. A wrong scale
    would do the same, so the error bars are widened until they reach what that would make of the force.
    """
    ratio = _by_pulses(campaign, stations)
    if not ratio or not FARTHEST_EDGE < ratio.value < NEAREST_EDGE or not _is_doubted(campaign, ratio, BY_PULSES):
        return False
    drift = _by_drift(campaign, [station.without_blade() for station in stations], layouts, Verdict())
    if not drift or (scale and _mends(scale, ratio)):
        return False
    from_settings = abs(drift.value - 1) / drift.deviation
    from_blade = abs(drift.value - ratio.value) / math.hypot(drift.deviation, ratio.deviation)
    # One view is easily misread. Several see the blade from other sides, so the drift must rule out what they agree on.
    lead = 2 * math.log(BETTER_ODDS) if _views_of_blade(stations) == 1 else SIGMAS**2
    if from_settings > SIGMAS or from_blade**2 - from_settings**2 < lead:
        return False
    message = (
        f"the blade in the images seems to travel at {ratio.value:.3g} times its stated speed, but the wake drifts at "
        f"{drift.value:.2f} ± {drift.deviation:.2f} times it. So an end of the blade was probably taken for its "
        "section, and the table's azimuths are used. Check the image scale and pulse_delay. If they are right, set "
        "find = false in [blade], which narrows the error bars."
    )
    verdict.findings.append(Finding(message, campaign.stations, MISREAD))
    verdict.allow_for("speed", (ratio.value - 1) / SIGMAS, 0, "scale_uncertainty")
    return True


def check_timing(
    campaign: Campaign,
    stations: Sequence[Station],
    layouts: Sequence[Layout],
    scale: Measurement | None,
    verdict: Verdict,
) -> None:
    """Compare the blade's speed and the wind with the settings.

    `layouts` are those of `stations`, and `scale` is the factor on lengths at which the views match best.
    """
    winds = [layout.found_wind for layout in layouts]
    pulses = _by_pulses(campaign, stations)
    # The drift is dear, and beside the pulses it is needed only to check the steps that the table gives.
    asked = [index for index, station in enumerate(stations) if not pulses or _rests_on_table(campaign, station)]
    drift = _by_drift(campaign, [stations[index] for index in asked], [layouts[index] for index in asked], verdict)

    free_stream = corrected_flow(campaign.flow, campaign.loads).free_stream
    shares = [abs(wind.velocity) / free_stream for wind in winds]
    span = " to ".join(dict.fromkeys(f"{share:.2f}" for share in (min(shares), max(shares))))
    verdict.measured.append(f"The wind in the views is {span} of the free stream.")
    if not (ratio := pulses or drift):
        verdict.measured.append("The rotor's speed could not be measured, so the pulse delay is only roughly checked.")
    elif found := _speed_finding(campaign, ratio, BY_PULSES if pulses else BY_DRIFT, stations, winds, scale, verdict):
        verdict.add("speed", found)
        if "speed" not in verdict.overruled:
            return
    _check_wind(campaign, stations, winds, ratio is not None, verdict)


def _views_of_blade(stations: Sequence[Station]) -> int:
    return sum(any(plane.blade.pose for plane in view.planes) for station in stations for view in station.views)


def _allowed(campaign: Campaign, ratio: Measurement) -> float:
    """Return the standard deviation of a measured speed over the stated one, if the settings are right."""
    loads = campaign.loads
    return math.hypot(ratio.deviation, loads.speed_uncertainty, loads.delay_uncertainty, loads.scale_uncertainty)


def _is_doubted(campaign: Campaign, ratio: Measurement, source: str, sigmas: float = SIGMAS) -> bool:
    return abs(ratio.value - 1) > max(LEAST_ERRORS[source], sigmas * _allowed(campaign, ratio))


def _speed_finding(
    campaign: Campaign,
    ratio: Measurement,
    source: str,
    stations: Sequence[Station],
    winds: Sequence[Wind],
    scale: Measurement | None,
    verdict: Verdict,
) -> Finding | None:
    """Report the rotor's speed, which is `ratio` times the stated one, and return any mistake that it shows."""
    stated = float(np.mean(campaign.rotor.speed_at([station.azimuth for station in stations], campaign.flow)))
    speed, deviation = verdict.rotor_speed = stated * ratio.value, stated * ratio.deviation
    verdict.measured.append(
        f"The rotor's speed is {speed:.4g} ± {deviation:.2g} rad/s ({speed * 30 / np.pi:.4g} rpm), from {source}; "
        f"the settings give {stated:.4g} rad/s."
    )
    # In one view alone, nothing tells a blade that is too quick from its near end.
    may_be_near_end = source == BY_PULSES and _views_of_blade(stations) == 1 and 1 < ratio.value < NEAREST_EDGE
    if not (grave := _is_doubted(campaign, ratio, source, SURE_SIGMAS) and not may_be_near_end):
        by_chance = max(LEAST_ERRORS[source] / 2, _allowed(campaign, ratio))
        verdict.allow_for("speed", ratio.value - 1, by_chance, "speed_uncertainty", "delay_uncertainty")
    if not _is_doubted(campaign, ratio, source):
        return None
    evidence = f"the rotor speed in the data is {speed:.4g} rad/s, {ratio.value:.3g} times that of the settings"
    cures = _speed_cures(campaign, ratio, winds, corrected_flow(campaign.flow, campaign.loads).free_stream)
    if source == BY_PULSES and scale and _mends(scale, ratio):  # lengths cancel in the drift of the wake
        evidence += ", and the views match best at a scale that would mend this"
        cures = [scale_cure(campaign, 1 / ratio.value)]
    if may_be_near_end:
        cures.insert(0, "set find = false in [blade], if the report shows the outline on the blade's near end")
    return finding(evidence, cures, campaign.stations, grave=grave)


def _by_drift(
    campaign: Campaign, stations: Sequence[Station], layouts: Sequence[Layout], verdict: Verdict
) -> Measurement | None:
    """Return the rotor's speed over the stated one, as the flow of all `stations` shows it."""
    each = (_by_phases(campaign, station, layout.found_wind, verdict) for station, layout in zip(stations, layouts))
    if not (known := list(filter(None, each))):
        return None
    value, deviation = pooled(known)
    return Measurement(value, math.hypot(deviation, TRANSPORT_FLOOR * value))


def _mends(scale: Measurement, ratio: Measurement) -> bool:
    """Tell whether the overlaps ask for a scale that takes away most of the error of the blade's speed."""
    return abs(scale.value - 1) > 2 * scale.deviation and abs(ratio.value * scale.value - 1) < abs(ratio.value - 1) / 2


def _is_followed(view: ViewSketch) -> bool:
    return len(view.planes) > 1 and all(plane.blade.pose and plane.blade.state != PLACED for plane in view.planes)


def _rests_on_table(campaign: Campaign, station: Station) -> bool:
    """Tell whether the forces will take the steps between the phases from the table."""
    return not (any(map(_is_followed, station.views)) or any(awaits_blade(campaign, each) for each in station.planes))


def _by_pulses(campaign: Campaign, stations: Sequence[Station]) -> Measurement | None:
    """Return the blade's turn between the two frames over the stated one."""
    if not (delay := campaign.camera.pulse_delay):
        return None

    def ratio(plane: Plane) -> Measurement:
        stated = float(np.degrees(campaign.rotor.speed_at(plane.azimuth, campaign.flow) * delay))
        return Measurement(*(part / stated for part in sweep_of(plane.blade)))

    views = (map(ratio, view.planes) for station in stations for view in station.views)
    by_view = [[each for each in view if 0 < each.deviation < VAGUEST * each.value] for view in views]
    sweeps = [each for view in by_view for each in view]
    if not sweeps:
        return None
    value, deviation = pooled(sweeps)
    floor = SWEEP_FLOOR if sum(map(bool, by_view)) > 1 else ONE_VIEW_FLOOR / len(sweeps)
    return Measurement(value, math.hypot(deviation, max(floor, SWEEP_FLOOR) * value))


def _by_phases(campaign: Campaign, station: Station, wind: Wind, verdict: Verdict) -> Measurement | None:
    """Return the rotor's speed over the stated one, from the angle and the time between the phases.

    If both say that the table's steps are wrong, that is a finding.
    """
    if followed := tuple(map(_with_measured_azimuths, filter(_is_followed, station.views))):
        station = replace(station, views=followed)
    time = time_factor(station, campaign.flow)
    if time is None or not time.deviation < VAGUEST * abs(time.value):
        return None
    if time.value < 0:
        evidence = f"at station {station.azimuth:g}, the wake drifts against its own vectors from phase to phase"
        if wind.velocity.real < 0:
            cure = next(signs(campaign)).cure
        else:
            cure = f"{sense(campaign).cure}, and reverse the order of the phases"
        verdict.add("phase_steps", finding(evidence, [cure], [station.azimuth]))
        return None
    angle = Measurement(1.0, _table_error(campaign, station, bool(followed)))
    if not followed and (seen := step_factor(station, wind.velocity)):
        if abs(seen.value - 1) <= SIGMAS * np.hypot(seen.deviation, angle.deviation):
            angle = pooled([angle, seen])
        elif abs(np.log(time.value / seen.value)) < abs(np.log(time.value)):
            angle, steps = seen, f"phase steps about {seen.value:.2g} times the table's"
            cure = "enter the azimuths at which its rows were really triggered"
            evidence = f"at station {station.azimuth:g}, the flow shows {steps}"
            if _rests_on_table(campaign, station):
                verdict.add("phase_steps", finding(evidence, [cure], [station.azimuth]))
    ratio = angle.value / time.value
    return Measurement(ratio, ratio * float(np.hypot(angle.deviation / angle.value, time.deviation / time.value)))


def _with_measured_azimuths(view: ViewSketch) -> ViewSketch:
    return view.with_planes(
        lambda plane: (
            replace(plane, azimuth=plane.azimuth + wrapped(plane.blade.pose.azimuth - plane.azimuth))
            if plane.blade.pose
            else plane
        )
    )


def _table_error(campaign: Campaign, station: Station, measured: bool) -> float:
    """Return the relative uncertainty of the span of a station's azimuths."""
    azimuths = np.array([plane.azimuth for plane in station.planes])
    error = MEASURED if measured else table_uncertainty(azimuths - station.azimuth, campaign.blade)
    attrs = station.planes[0].attrs
    jitter = JITTER / np.sqrt(attrs["samples"] * len(station.views))
    if attrs["source"] == "images":  # a correction of the jitter may also move the wake, at the blade's speed
        error = float(np.hypot(error, jitter * (1 + campaign.flow.tip_speed_ratio)))
    elif attrs["samples"] > 1:  # one vector file may be a mean of very many
        error = float(np.hypot(error, jitter))
    return max(float(np.sqrt(2) * error / np.ptp(azimuths)), 1e-3)


def _most_allow(winds: Sequence[Wind], free_stream: float) -> bool:
    return sum(not wind.allows(free_stream) for wind in winds) <= len(winds) // 4


def _speed_cures(campaign: Campaign, ratio: Measurement, winds: Sequence[Wind], free_stream: float) -> list[str]:
    """A wrong delay or free stream puts the wind out as much as the blade; a wrong tip speed ratio does not."""
    flow, delay = campaign.flow, campaign.camera.pulse_delay
    unit = next((unit for unit in UNITS if abs(ratio.value / unit - 1) < max(0.05, ratio.deviation / unit)), None)
    factor, cures = unit or ratio.value, []
    if has_images(campaign) and delay:
        by_delay = f"set pulse_delay = {delay * factor:.3g} in [camera]"
    else:
        by_delay = f"export the vectors again with a pulse delay {factor:.3g} times as long"
    if campaign.rotor.speed_schedule:
        by_schedule = f"make every rotor_speed {factor:.3g} times as great (it is in rad/s)"
        return [by_delay] * _most_allow(winds, free_stream * factor) + [by_schedule]
    if _most_allow(winds, free_stream * factor):
        cures.append(by_delay)
        if not unit:
            cures.append(f"set free_stream = {flow.free_stream * factor:.3g} in [flow]")
    if _most_allow(winds, free_stream):
        cures.append(f"set tip_speed_ratio = {flow.tip_speed_ratio * factor:.3g} in [flow]")
    return cures or [
        f"mend both free_stream and tip_speed_ratio in [flow], whose product is {factor:.3g} times as great"
    ]


def _check_wind(
    campaign: Campaign, stations: Sequence[Station], winds: Sequence[Wind], rotor_is_right: bool, verdict: Verdict
) -> None:
    flow, free_stream = campaign.flow, corrected_flow(campaign.flow, campaign.loads).free_stream
    wrong = [(station, wind) for station, wind in zip(stations, winds) if not wind.allows(free_stream)]
    if not wrong:
        return
    station, wind = min(wrong, key=lambda pair: np.ptp(pair[1].free_streams))
    least, most = (speed * flow.free_stream / free_stream for speed in wind.free_streams)
    evidence = (
        f"at station {station.azimuth:g}, the wind in the views is {abs(wind.velocity):.3g} m/s, which the rotor's "
        f"induction cannot make of {free_stream:.3g} m/s"
    )
    cures = [f"set free_stream in [flow] to the measured wind, between {least:.3g} and {most:.3g}"]
    if rotor_is_right:
        cures[0] += f", and tip_speed_ratio to {flow.free_stream * flow.tip_speed_ratio:.4g} over it"
    else:
        cures.append(f"take a pulse delay about {abs(wind.velocity) / free_stream:.2g} times as long")
    spoilt = [each.azimuth for each, _ in wrong] if 2 * len(wrong) < len(winds) else campaign.stations
    verdict.add("wind", finding(evidence, cures, spoilt))
