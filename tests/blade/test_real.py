"""The blade finder on photographs of fixed bodies, each taken as the blade of a rotor at azimuth 0."""

import numpy as np
import pytest
from scipy import ndimage

from pivcore.blade.scene import RotorInImage
from pivcore.blade.track import BladeTracker
from pivcore.geometry import Rotor
from pivcore.io import read_image
from pivcore.io.airfoils import read_airfoil
from pivcore.stitching import BladeSettings

CIRCLE = [(0.5 + np.cos(angle) / 2, np.sin(angle) / 2) for angle in np.linspace(0, 2 * np.pi, 100)]


def follow(pairs, section, nose, chord_pixels, pitch=0.0):
    """Track a body whose nose is near the pixel `nose` and whose upper side is down; return the nose in each pair."""
    rotor = Rotor(radius=5.0, chord=1.0, airfoil=section, mount=0.0, pitch=pitch)

    def to_pixel(x, y):
        return nose[0] + chord_pixels * x, nose[1] + chord_pixels * (y - rotor.radius)

    tracker = BladeTracker(RotorInImage(rotor, to_pixel, pairs[0][0].shape, 0.0, 0.0), BladeSettings())
    for number, pair in enumerate(pairs):
        tracker.survey(str(number), *pair)
    tracker.lock()
    azimuths = [tracker.sight(str(number), *pair).azimuth for number, pair in enumerate(pairs)]
    if pose := tracker.measured().pose:
        return tracker, np.column_stack(to_pixel(*(rotor.position(azimuths) * (1 + pose.outward / rotor.radius)).T))
    return tracker, None


def triggered_early(frame, shift):
    """Turn a frame about the airfoil's make-believe axis, so that the airfoil lies `shift` px further back."""
    axis, angle = np.array([150 - 5 * 926, 150]), shift / (5 * 926)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return ndimage.affine_transform(frame[:400], turn, axis - turn @ axis, order=1, mode="nearest")


def test_a_lit_side_of_a_real_airfoil_is_followed(shared):
    folder = shared / "data/images/airfoil_naca65"
    frames = [read_image(file) for file in sorted(folder.glob("Img*.tif"))]
    shifts = np.array([0, 9, -6, 3, 14])
    pairs = [[triggered_early(frame, shift) for frame in frames[2 * k : 2 * k + 2]] for k, shift in enumerate(shifts)]
    tracker, noses = follow(pairs, read_airfoil(folder / "NACA65_1412.txt"), (150, 150), 926, pitch=2.0)
    assert tracker.state == "followed"
    np.testing.assert_allclose(noses.mean(axis=0) - (shifts.mean(), 0), (106, 130), atol=8)  # where its owner puts it
    assert np.std(noses[:, 0] - shifts) < 1.0  # px, of a chord of 926


@pytest.mark.parametrize(
    ("name", "nose", "diameter"), [("cylinder_dark", (698, 385), 102), ("cylinder_bright", (659, 305), 130)]
)
def test_a_real_dark_or_bright_section_is_found(shared, name, nose, diameter):
    pair = [read_image(file) for file in sorted((shared / "data/images" / name).iterdir())]
    _, noses = follow([pair], CIRCLE, np.add(nose, (25, -8)), diameter)
    np.testing.assert_allclose(noses[0], nose, atol=3)


@pytest.mark.parametrize(
    "noses", [[(650, 390)], pytest.param([(600, 300), (450, 500), (700, 150)], marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", ["cylinder_dark", "cylinder_bright", "challenge2001_A", "challenge2003_A_jet"])
def test_streaks_glare_and_other_bodies_are_not_taken_for_a_blade(shared, name, noses):
    pair = [read_image(file) for file in sorted((shared / "data/images" / name).iterdir())]
    for nose in noses:
        assert follow([pair], "NACA0018", nose, 200)[1] is None
