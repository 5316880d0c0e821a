"""The blade along a film, from sightings in a few frames of each passage."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_smoothing_spline

from pivcore.blade.pose import MeasuredBlade, Pose
from pivcore.geometry.azimuth import wrapped

# These are empirical. `benchmarks/films.py` measures the azimuths that they give.
BETWEEN_SIGHTINGS = 40.0  # degrees
WIDEST_SEARCH = 30.0  # degrees either side, once the blade is lost
MOST_MISSES = 8  # sightings in a row, after which the blade is given up
NEIGHBOURS = 5  # sightings whose median stands for their middle
STRAY = 4.0  # median misfits beyond which a sighting is of something else
FEWEST_FOR_CURVE = 8  # sightings; fewer only give a steady speed

# Looks for a blade in the sample at a place: at an azimuth, and if given so many degrees either side of it.
Search = Callable[[int, float, float | None], MeasuredBlade]


class FilmSighting(NamedTuple):
    """The sample at `place` shows a blade with this `pose`, `ahead` of its predicted azimuth by so many degrees."""

    place: int
    ahead: float
    pose: Pose


def find_start(predicted: np.ndarray, middle: float, blades: int, reach: float, search: Search) -> float | None:
    """Return the degrees to add to the `predicted` azimuths, or None if no blade shows.

    One blade must pass the azimuth `middle` while the rotor turns from one to the next. It is looked for there, `reach`
    degrees either side, and the sighting with most evidence counts.
    """
    turned = np.arange(0, 360 / blades + reach, 1.5 * reach)
    places = np.unique(np.searchsorted(predicted, predicted[0] + turned).clip(0, predicted.size - 1)).tolist()
    found = [(place, search(place, middle, reach)) for place in places]
    place, best = max(found, key=lambda each: each[1].evidence if each[1].pose else -np.inf)
    return best.pose.azimuth - float(predicted[place]) if best.pose else None


def sight_blades(
    predicted: np.ndarray,
    offsets: Sequence[float],
    seen: np.ndarray,
    search: Search,
    *,
    may_drift: bool,
    apart: float = 0.0,
) -> tuple[list[FilmSighting], int]:
    """Return the sightings along a film, and the number of searches.

    `predicted` is the first blade's azimuth in each sample, `offsets` are the blades' from it, and `seen` tells for
    each whole degree whether a blade is in view. If the prediction `may_drift`, each search starts from the earlier
    ones. Searches are at least `apart` degrees apart.
    """
    sightings: list[FilmSighting] = []
    searches, misses, due = 0, 0, -np.inf
    for place, azimuth in enumerate(predicted.tolist()):
        if azimuth < due:
            continue
        expected = azimuth + (_expected_lead(sightings, predicted, azimuth) if may_drift else 0.0)
        own = next((expected + offset for offset in offsets if seen[round(expected + offset) % 360]), None)
        if own is None:
            continue
        blade = search(place, wrapped(own, 180), None)
        if not blade.pose and may_drift:
            blade = search(place, wrapped(own, 180), WIDEST_SEARCH)
        searches, misses, due = searches + 1, 0 if blade.pose else misses + 1, azimuth + max(apart, BETWEEN_SIGHTINGS)
        if blade.pose:
            sightings.append(FilmSighting(place, expected - azimuth + wrapped(blade.pose.azimuth - own), blade.pose))
        elif misses == MOST_MISSES and not sightings:
            break
    return sightings, searches


def _expected_lead(sightings: Sequence[FilmSighting], predicted: np.ndarray, azimuth: float) -> float:
    """Continue the last few sightings in a straight line, by medians, so that one false sighting leads nowhere."""
    if not sightings:
        return 0.0
    at, leads = np.transpose([(predicted[each.place], each.ahead) for each in sightings[-NEIGHBOURS:]])
    first, second = np.triu_indices(at.size, 1)
    slope = np.median((leads[second] - leads[first]) / (at[second] - at[first])) if at.size > 1 else 0.0
    return float(np.median(leads + slope * (azimuth - at)))


def corrected_azimuths(predicted: np.ndarray, sightings: Sequence[FilmSighting]) -> tuple[np.ndarray, float]:
    """Return the azimuths on a smooth curve through the sightings, and their rms scatter about it, in degrees."""
    at, leads = np.transpose([(predicted[each.place], each.ahead) for each in sightings])
    if at.size < 2:
        return predicted + leads[0], np.nan
    steady = np.median(np.diff(leads) / np.diff(at))
    misfit = abs(leads - steady * at - ndimage.median_filter(leads - steady * at, NEIGHBOURS, mode="mirror"))
    kept = misfit <= STRAY * np.quantile(misfit, 0.75)
    at, leads = at[kept], leads[kept]
    line = np.polynomial.Polynomial.fit(at, leads, min(1, at.size - 1))
    curve = make_smoothing_spline(at, leads - line(at)) if at.size >= FEWEST_FOR_CURVE else np.zeros_like
    scatter = float(np.std(leads - line(at) - curve(at)))
    return predicted + line(predicted) + curve(predicted.clip(at[0], at[-1])), scatter
