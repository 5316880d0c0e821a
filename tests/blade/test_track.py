"""The blade's pose in rendered images, against the pose that was rendered."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from pivcore.blade.mask import fill_convex
from pivcore.blade.strip import RotorInImage
from pivcore.blade.track import BladeTracker
from pivcore.campaign.demo.flows import Instant
from pivcore.campaign.demo.render import Camera, Studio
from pivcore.geometry import Flow, Rotor
from pivcore.stitching import BladeSettings

ROTOR = Rotor(radius=0.5, chord=0.06)
FLOW = Flow(free_stream=10, tip_speed_ratio=3)
JITTER = np.array([0.05, -0.11, 0.0, 0.13, -0.07])


def film(rotor=ROTOR, azimuth=100.0, lates=JITTER, *, chord_pixels=130, aside=0.01j, mirrored=False, **studio):
    """Return pairs of `rotor` in a uniform wind, and the rotor as a user expects it, with pitch and phase wrong."""
    size = rotor.chord / chord_pixels
    camera = Camera(complex(*rotor.position(azimuth)) + aside, (2 * chord_pixels,) * 2, size, mirrored=mirrored)
    delay = 7 * size / 30
    wind = Instant(azimuth, 0j, 1.0, np.array([np.full((4, 4), 10.0), np.zeros((4, 4))]), 1)
    rng = np.random.default_rng(1)
    pairs = [Studio(rotor, FLOW, camera, delay, **studio).pair(wind, late, rng) for late in lates]

    def to_pixel(x, y):
        pixels = camera.to_pixel(x + 1j * y)
        return pixels.real, pixels.imag

    return pairs, RotorInImage(replace(rotor, pitch=0), to_pixel, camera.shape, azimuth + 0.7, np.degrees(60 * delay))


def track(pairs, imaged, surveyed=12, **settings):
    tracker = BladeTracker(imaged, BladeSettings(**settings))
    for number, pair in enumerate(pairs[:surveyed]):
        tracker.survey(str(number), *pair)
    tracker.lock()
    return tracker, [tracker.sight(str(number), *pair) for number, pair in enumerate(pairs)]


@pytest.mark.parametrize(
    ("rotor", "azimuth", "options"),
    [
        (ROTOR, 100.0, {}),
        (ROTOR, 359.8, {"mirrored": True}),
        (replace(ROTOR, chord=0.09, pitch=3, rotation="clockwise", airfoil="NACA4415"), 220.0, {}),
        (replace(ROTOR, pitch=-2, mount=0.5), 60.0, {"strut": True, "aside": 0.03 + 0.02j}),
        (ROTOR, 130.0, {"chord_pixels": 400}),
        (ROTOR, 130.0, {"chord_pixels": 600}),
        (ROTOR, 40.0, {"look": "bright"}),
    ],
)
def test_azimuth_pitch_and_jitter_are_those_rendered(rotor, azimuth, options):
    lates = JITTER[:2] if "chord_pixels" in options else JITTER
    tracker, sightings = track(*film(rotor, azimuth, lates, **options), surveyed=3)
    pose, turned, jitter = tracker.result()
    errors = np.array([each.azimuth for each in sightings]) - azimuth - lates
    assert tracker.state == "followed"
    sharp = 0.025 if "look" in options else 0.012  # half a pixel for an edge painted in whole pixels, else a quarter
    assert errors.std() < sharp
    assert abs(errors.mean()) < 0.06  # a pixel; the same in every phase
    assert pose.pitch == pytest.approx(rotor.pitch, abs=0.3)
    assert pose.azimuth - turned == pytest.approx(azimuth + lates.mean() + errors.mean(), abs=0.01)
    assert jitter == pytest.approx(lates.std(ddof=1), abs=sharp)
    assert np.std([each.turn for each in sightings] + lates) < sharp


def test_a_phase_six_degrees_from_the_table_is_found():
    pairs, imaged = film(lates=JITTER[:2])
    tracker, _ = track(pairs, replace(imaged, azimuth=106.0))
    assert tracker.result()[0].azimuth == pytest.approx(100 + JITTER[:2].mean(), abs=0.03)


@pytest.mark.parametrize("late", [0.9, -3.0, 90.0])
def test_a_stray_trigger_is_dropped_even_if_it_comes_first(late):
    tracker, sightings = track(*film(lates=[late, *JITTER]))
    assert [bool(each.stray) for each in sightings] == [True] + [False] * 5
    assert tracker.result()[0].azimuth == pytest.approx(100 + JITTER.mean(), abs=0.03)


def test_large_jitter_is_not_taken_for_strays():
    tracker, sightings = track(*film(lates=5 * JITTER))
    assert not any(each.stray for each in sightings)
    assert tracker.result()[2] == pytest.approx(5 * JITTER.std(ddof=1), rel=0.03)


def test_jitter_is_measured_but_left_in_on_request():
    tracker, sightings = track(*film(), correct_jitter=False)
    assert all(each.turn == 0 for each in sightings)
    assert tracker.result()[2] > 0.08


def test_a_dark_section_is_measured_in_the_mean_image():
    tracker, sightings = track(*film(lates=np.zeros(30), look="dark"))
    assert tracker.state == "faint"
    assert not any(each.stray or each.turn for each in sightings)
    assert tracker.result()[0].azimuth == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"lates": [40, 40], "strut": True}, "no edge"),
        ({"lates": [0, 0], "aside": -0.2}, "out of view"),
        ({"lates": [0, 0], "azimuth": 0.0, "aside": 0.088}, "too little|no edge"),
    ],
)
def test_no_pose_is_given_without_enough_blade(options, reason):
    tracker, sightings = track(*film(**options))
    assert tracker.result() is None
    assert any(words in tracker.reason for words in reason.split("|"))
    assert not any(each.stray or each.turn or each.outlines for each in sightings)


def test_a_blank_image_gives_no_pose():
    pairs, imaged = film(lates=[0])
    assert track([(0 * pairs[0][0], 0 * pairs[0][1])], imaged)[0].result() is None


def test_each_mask_covers_the_blade_in_its_own_frame_and_little_else():
    pairs, imaged = film(lates=JITTER[:2], look="bright")
    _, sightings = track(pairs, imaged)
    for frame, polygon in zip(pairs[1], sightings[1].outlines):
        mask = np.zeros(frame.shape, bool)
        fill_convex(mask, polygon, True)
        blade = ndimage.binary_opening(frame > 900, np.ones((5, 5)))
        assert blade.sum() > 1500
        assert mask[blade].all()
        assert mask.sum() == pytest.approx(130**2 * (0.123 + 2.08 * 0.03), rel=0.05)  # area, and margin times girth


@pytest.mark.parametrize("wrong", [{"search_azimuth": 0}, {"mask_margin": -1}, {"table_uncertainty": float("nan")}])
def test_settings_out_of_range_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        BladeSettings(**wrong)
