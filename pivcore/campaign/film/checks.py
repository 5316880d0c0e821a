"""The checks of the settings for a film: those of a station, on three fields of its first and of its last passage."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from pivcore.blade.pose import MeasuredBlade
from pivcore.blade.station import MEASURED
from pivcore.campaign.checks.finding import Verdict, finding
from pivcore.campaign.checks.judge import judge
from pivcore.campaign.checks.timing import BY_DRIFT, LEAST_ERRORS
from pivcore.campaign.film.camera import FilmCamera
from pivcore.campaign.settings import Campaign
from pivcore.geometry.azimuth import wrapped
from pivcore.loads.blade import USUAL_STEP, degrees_for

MOST_LEAD = 0.15  # chords by which the blade in the images may be ahead of its azimuth, as for a station


def check_film(
    campaign: Campaign, camera: FilmCamera, track: xr.Dataset, fields: Callable[[np.ndarray], list[xr.Dataset | None]]
) -> Verdict:
    """Return the verdict on a film. `fields` gives those of some samples, in turbine coordinates.

    The last passage is looked at since it would show an azimuth that has drifted.
    """
    verdict = Verdict(overruled=campaign.checks.overrule)
    _check_motion(campaign, camera, track, verdict)
    known, step = np.flatnonzero(np.isfinite(track.azimuth.values)), degrees_for(USUAL_STEP, campaign.rotor)
    azimuths = track.azimuth.values[known]
    passages = camera.passages(azimuths, 1.0, step)
    middle = 90.0 if camera.seen[90] else camera.middle  # the checks are sharpest upwind
    longest = max((each.wanted.size for each in passages), default=0)
    whole = [each for each in passages if 2 * each.wanted.size > longest]
    for passage in whole[:1] + whole[1:][-1:]:
        own = azimuths + passage.ahead
        centre = int(abs(own - passage.wanted[abs(wrapped(passage.wanted - middle)).argmin()]).argmin())
        stride = max(1, round(step / float(np.median(np.diff(own)))))
        places = known[np.unique(np.clip(centre + stride * np.arange(-1, 2), 0, own.size - 1))]
        found = _as_station(campaign, camera, track.isel(sample=places), passage.ahead, fields(places))
        when = f"at {float(track.time[known[centre]]):.4g} s"
        verdict.findings += [replace(each, message=f"{when}, {each.message}") for each in found.findings]
        verdict.measured += found.measured if passage is whole[0] else []
    return verdict


def _check_motion(campaign: Campaign, camera: FilmCamera, track: xr.Dataset, verdict: Verdict) -> None:
    """Compare the blade in the images with its azimuths, and their mean speed with the stated one."""
    rotor, known, stations = campaign.rotor, track.dropna("sample"), [camera.middle]
    ends = known.azimuth.values[[0, -1]]
    ratio = float(np.diff(rotor.time_at(ends, campaign.flow))[0] / np.ptp(known.time.values))
    if camera.film.encoder or "azimuth_scatter" in track.attrs:
        source = "the encoder" if camera.film.encoder else f"{track.attrs['sightings']} sightings of the blade"
        verdict.measured.append(f"The rotor turns at {ratio:.4f} times its stated speed, from {source}.")
    if abs(ratio - 1) > LEAST_ERRORS[BY_DRIFT]:
        cures = [f"set tip_speed_ratio = {campaign.flow.tip_speed_ratio * ratio:.3g} in [flow]"]
        cures += [] if camera.film.encoder else [f"set film_rate to {camera.film.rate / ratio:.4g}"]
        evidence = f"the rotor speed in the film is {ratio:.3g} times that of the settings"
        verdict.add("speed", finding(evidence, cures, stations, grave=not camera.film.encoder))
    if abs(lead := track.attrs["lead"]) > degrees_for(MOST_LEAD, rotor):
        cures = [f"add {lead:.1f} to encoder_offset in [film]", "mend film_start"] * (camera.film.follows == "no")
        evidence = f"the blade in the images is {lead:+.1f} degrees from its azimuth"
        verdict.add("placement", finding(evidence, [*cures, "mend the row's x and y, or mount in [rotor]"], stations))


def _as_station(
    campaign: Campaign, camera: FilmCamera, track: xr.Dataset, ahead: float, fields: list[xr.Dataset | None]
) -> Verdict:
    """Judge a few fields as the phases of a station, at the speed that the rotor had then."""
    film, azimuths = camera.film, track.azimuth.values + ahead
    station = float(round(azimuths.mean()) % 360)
    facts = {"label": film.label, "mirrored": int(film.mirrored), "samples": 1, "source": film.kind}
    phases = [field.assign_attrs(facts, table_azimuth=at) for field, at in zip(fields, azimuths) if field is not None]
    ratio = float(track.speed.mean()) * campaign.rotor.radius / campaign.flow.free_stream
    alone = replace(
        campaign,
        rotor=replace(campaign.rotor, speed_schedule=()),
        flow=replace(campaign.flow, tip_speed_ratio=ratio),
        camera=camera.camera,
        blade=replace(campaign.blade, find=False, table_uncertainty=MEASURED),
        recordings=(replace(film, station=station),),
    )
    return judge(alone, lambda _: phases, lambda *_: MeasuredBlade())
