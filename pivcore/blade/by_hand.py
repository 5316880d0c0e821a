"""A blade that the user has placed, in the stead of the one that the finder would follow."""

import numpy as np

from pivcore.blade.mask import blade_polygons
from pivcore.blade.pose import OUTWARD, MeasuredBlade, Pose, plain_pose
from pivcore.blade.scene import RotorInImage
from pivcore.blade.settings import BladeSettings
from pivcore.blade.silhouette import Silhouette
from pivcore.blade.track import Sighting
from pivcore.geometry.azimuth import wrapped

PLACED = "placed"  # the state of such a blade
POINTING_ERROR = 0.5  # px, of each end; an assumption
OTHER_LENGTH = 0.15  # share by which the ends' distance may differ from the chord
MOST_PITCH = 30.0  # degrees from the stated one


def place_blade(
    nose: complex, tail: complex, imaged: RotorInImage, settings: BladeSettings
) -> tuple[MeasuredBlade, Sighting]:
    """Return the blade whose chord has these ends in the first frame, in turbine coordinates, and its masks."""
    rotor, length = imaged.rotor, abs(nose - tail)
    if not abs(length / rotor.chord - 1) <= OTHER_LENGTH:
        raise ValueError(
            f"nose and tail are {length:.3g} m apart, but the chord is {rotor.chord:g} m. Give the ends of the "
            "section in the light sheet, in px from the top left pixel, and check the scale."
        )
    nose, tail = (point if rotor.sense > 0 else point.conjugate() for point in (nose, tail))
    forward = (nose - tail) / length
    mount = (nose + tail) / 2 + (0.5 - rotor.mount) * rotor.chord * forward
    azimuth = wrapped(float(np.degrees(np.angle(mount / 1j))), imaged.azimuth)
    pitch = wrapped(azimuth - float(np.degrees(np.angle(-forward))))
    if abs(pitch - rotor.pitch) > MOST_PITCH:
        raise ValueError(
            f"nose and tail give the blade a pitch of {pitch:.0f} degrees. Check that they are not swapped, and the "
            "sense of rotation."
        )
    values = plain_pose(azimuth, pitch)
    values[OUTWARD] = abs(mount) - rotor.radius
    error = POINTING_ERROR * imaged.cell / imaged.binning  # m
    deviations = np.ones(values.size)
    deviations[:3] = np.degrees(error / rotor.radius), error, np.degrees(np.sqrt(2) * error / rotor.chord)
    first = Pose(values, np.diag(deviations**-2))
    poses = [first.values, first.later(imaged.sweep).values]
    outlines = blade_polygons(Silhouette(imaged), poses, settings.mask_margin * imaged.chord)
    blade = MeasuredBlade(first.later(imaged.sweep / 2), state=PLACED)
    return blade, Sighting(outlines=outlines, first_pose=first.values)
