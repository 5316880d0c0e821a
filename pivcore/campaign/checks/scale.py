"""A small error of the image scale, told from the distances between the views."""

import math
from collections.abc import Sequence

import numpy as np

from pivcore.campaign.checks.alternatives import scale_cure
from pivcore.campaign.checks.finding import Verdict, finding
from pivcore.campaign.checks.overlaps import best_scale, mismatch, noise_share
from pivcore.campaign.checks.sketch import Measurement, Station, pooled
from pivcore.campaign.settings import Campaign

STEPS = 3  # of the search either way; a greater error fails the layout
LEAST_ERROR = 0.02  # lenses, and flow through the sheet, give this much
SIGMAS = 3.5
NOISE_SHIFT = 0.12  # chords of error in a view's place, for each root of the mismatch that is left; empirical
MOST_LEFT = 0.75  # share of the mismatch that the right scale may leave; one misplaced view leaves more


def check_scale(campaign: Campaign, stations: Sequence[Station], verdict: Verdict) -> Measurement | None:
    """Compare the scale at which the views match with the stated one, and return the factor between them."""
    estimates, left = [], []
    for station in stations:
        centres = np.array([view.centre for view in station.views])
        manual = any(row.shift_x is not None or row.shift_y is not None for row in campaign.at(station.azimuth))
        if np.ptp(centres.real) + np.ptp(centres.imag) > 0 and not manual and 0 < (stated := mismatch(station)) < 1:
            factor, least = best_scale(station, 1.0, STEPS)
            # What still differs at the best scale, such as jitter or another passage, displaces the match as well.
            chord = station.rotor.chord
            scatter = NOISE_SHIFT * chord * np.sqrt(least + noise_share(station))
            # So does interpolating between coarse vectors, which errs with the square of their distance.
            coarseness = station.planes[0].step ** 2 / chord
            error = np.linalg.norm([campaign.stitching.traverse_uncertainty, scatter, coarseness])
            estimates.append(Measurement(factor, float(error / np.linalg.norm(centres - centres.mean()))))
            left.append(least / stated)
    if not estimates:
        return None
    factor, deviation = pooled(estimates)
    verdict.measured.append(f"The views match best at {factor:.3f} ± {deviation:.3f} of the stated lengths.")
    if np.median(left) > MOST_LEFT:
        return Measurement(factor, deviation)
    allowed = math.hypot(deviation, campaign.loads.scale_uncertainty)
    if abs(factor - 1) > max(LEAST_ERROR, SIGMAS * allowed):
        cures = [scale_cure(campaign, factor)]
        if len(estimates) == 1 and all(len(station.views) <= 2 for station in stations):
            cures.append(f"bring the two views' x and y to {1 / factor:.3g} times their distance")
        evidence = f"the views match only at a scale that differs by {abs(factor - 1):.1%} from the stated one"
        verdict.add("scale", finding(evidence, cures, campaign.stations))
    else:
        verdict.allow_for("scale", factor - 1, max(LEAST_ERROR, allowed), "scale_uncertainty")
    return Measurement(factor, deviation)
