"""The blade's pose in rendered images, against the pose that was rendered."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from pivcore.blade.evidence import Area, features
from pivcore.blade.pose import MAGNIFICATION
from pivcore.blade.scene import Cutout, RotorInImage
from pivcore.blade.search import search_along
from pivcore.blade.silhouette import Silhouette
from pivcore.blade.track import BladeTracker, usual_lates
from pivcore.campaign.demo.flows import Instant
from pivcore.campaign.demo.render import Camera, Studio, Tunnel
from pivcore.fields.polygons import fill_polygon
from pivcore.geometry import Flow, Rotor
from pivcore.stitching import BladeSettings

ROTOR = Rotor(radius=0.5, chord=0.06)
FLOW = Flow(free_stream=10, tip_speed_ratio=3)
JITTER = np.array([0.05, -0.11, 0.0, 0.13, -0.07])


def film(
    rotor=ROTOR, azimuth=100.0, lates=JITTER, *, chord_pixels=130, chords=2, aside=0.01j, mirrored=False, **studio
):
    """Return pairs of `rotor` in a uniform wind, and the rotor as a user expects it, with pitch and phase wrong."""
    size = rotor.chord / chord_pixels
    camera = Camera(
        complex(*rotor.position(azimuth)) + aside, (round(chords * chord_pixels),) * 2, size, mirrored=mirrored
    )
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
    sightings = {str(number): tracker.sight(str(number), *pair) for number, pair in enumerate(pairs)}
    return tracker, list(tracker.settled(sightings).values())


@pytest.mark.parametrize(
    ("rotor", "azimuth", "options"),
    [
        (ROTOR, 100.0, {}),
        (ROTOR, 359.8, {"mirrored": True}),
        (replace(ROTOR, chord=0.09, pitch=3, rotation="clockwise", airfoil="NACA4415"), 220.0, {}),
        (replace(ROTOR, pitch=-2, mount=0.5), 60.0, {"strut": True, "aside": 0.03 + 0.02j}),
        (ROTOR, 130.0, {"chord_pixels": 400}),
        pytest.param(ROTOR, 130.0, {"chord_pixels": 600}, marks=pytest.mark.slow),
        (ROTOR, 40.0, {"look": "bright"}),
    ],
)
def test_azimuth_pitch_and_jitter_are_those_rendered(rotor, azimuth, options):
    lates = JITTER[:2] if "chord_pixels" in options else JITTER
    tracker, sightings = track(*film(rotor, azimuth, lates, **options), surveyed=3)
    blade = tracker.measured()
    pose, jitter = blade.pose, blade.jitter
    errors = np.array([each.azimuth for each in sightings]) - azimuth - lates
    assert tracker.state == "followed"
    sharp = 0.025 if "look" in options else 0.012  # half a pixel for an edge painted in whole pixels, else a quarter
    assert errors.std() < sharp
    assert abs(errors.mean()) < 0.06  # a pixel; the same in every phase
    # Under the strut only the tail tells the pitch, and there the glare of one side shifts the dim rim of the other.
    assert pose.pitch == pytest.approx(rotor.pitch, abs=0.5 if "strut" in options else 0.3)
    assert pose.azimuth == pytest.approx(azimuth + lates.mean() + errors.mean(), abs=0.01)
    assert jitter == pytest.approx(lates.std(ddof=1), abs=sharp)
    assert (
        abs(blade.sweep - np.degrees(60 * 7 * rotor.chord / options.get("chord_pixels", 130) / 30))
        < 3 * blade.sweep_uncertainty
    )


def test_a_phase_six_degrees_from_the_table_is_found():
    pairs, imaged = film(lates=JITTER[:2])
    tracker, _ = track(pairs, replace(imaged, azimuth=106.0))
    assert tracker.measured().pose.azimuth == pytest.approx(100 + JITTER[:2].mean(), abs=0.03)


@pytest.mark.parametrize("late", [0.9, -3.0, 90.0])
def test_a_stray_trigger_is_dropped_even_if_it_comes_first(late):
    tracker, sightings = track(*film(lates=[late, *JITTER]))
    assert [bool(each.stray) for each in sightings] == [True] + [False] * 5
    assert tracker.measured().pose.azimuth == pytest.approx(100 + JITTER.mean(), abs=0.03)


def test_large_jitter_is_not_taken_for_strays():
    tracker, sightings = track(*film(lates=5 * JITTER))
    assert not any(each.stray for each in sightings)
    assert tracker.measured().jitter == pytest.approx(5 * JITTER.std(ddof=1), rel=0.03)


@pytest.mark.parametrize(("pairs", "share"), [(6, 0.004), (12, 0.0005)])
def test_normal_jitter_hardly_ever_makes_a_stray(pairs, share):
    lates = np.random.default_rng(0).normal(0, 0.25, (1000, pairs))
    assert sum((~usual_lates(each, 0.5)).sum() for each in lates) < share * lates.size


@pytest.mark.parametrize("stated", [0, 0.5, 2, 1e6])
def test_the_sweep_is_measured_whatever_was_stated(stated):
    pairs, imaged = film(lates=JITTER[:3])
    blade = track(pairs, replace(imaged, sweep=stated * imaged.sweep))[0].measured()
    assert blade.sweep == pytest.approx(imaged.sweep, rel=0.015)


def test_swapped_frames_give_a_negative_sweep():
    pairs, imaged = film(lates=JITTER[:3])
    assert track([pair[::-1] for pair in pairs], imaged)[0].measured().sweep == pytest.approx(-imaged.sweep, rel=0.015)


@pytest.mark.parametrize(
    ("azimuth", "aside", "options"),
    [
        (100.0, 0.01 + 0.04j, {"near_end": 1.5, "paint": 30, "far_paint": 80}),
        (20.0, -0.02 + 0.03j, {"near_end": 1.8, "rim": 0, "seeding": 0.07, "fog": 0.4, "beams": (250, 300)}),
        (200.0, 0.03j, {"near_end": 1.3, "paint": 400, "rim": 0.3, "strut_parallax": 1.15, "strut_paint": 0}),
        (300.0, 0.03 + 0j, {"near_end": 1.5, "tilt": 0.02j, "beams": (170, 70), "seeding": 0.06}),
    ],
)
def test_a_blade_in_perspective_is_followed_and_its_near_half_masked(azimuth, aside, options):
    tunnel, lates = Tunnel(**options), 3 * JITTER
    pairs, imaged = film(azimuth=azimuth, lates=lates, aside=aside, chords=3.2, strut=True, tunnel=tunnel)
    tracker, sightings = track(pairs, imaged)
    errors = np.array([each.azimuth for each in sightings]) - azimuth - lates
    assert errors.std() < 0.02
    assert abs(errors.mean()) < 0.1
    assert tracker.measured().pose.values[MAGNIFICATION] == pytest.approx(tunnel.near_end, abs=0.04)
    foot, mask = complex(*ROTOR.position(azimuth)) + aside + tunnel.tilt, np.zeros(imaged.shape, bool)
    near_end = foot + tunnel.near_end * (ROTOR.outline(azimuth + lates[0] - imaged.sweep / 2) @ (1, 1j) - foot)
    cols, rows = np.rint(imaged.to_pixel(near_end.real, near_end.imag)).astype(int).clip(0, imaged.shape[0] - 1)
    fill_polygon(mask, sightings[0].outlines[0], True)
    assert mask[rows, cols].all()


def test_a_camera_that_looks_along_the_blade_follows_its_near_end_and_allows_for_a_tilt():
    tunnel, lates = Tunnel(near_end=1.6, paint=300), 3 * JITTER[:3]
    tracker, sightings = track(*film(lates=lates, aside=0.008j, chords=2.8, tunnel=tunnel))
    errors, pose = np.array([each.azimuth for each in sightings]) - 100 - lates, tracker.measured().pose
    assert errors.std() < 0.02
    assert pose.values[MAGNIFICATION] == pytest.approx(1.6, abs=0.02)
    assert abs(errors.mean()) < 0.1 < pose.deviations[0]  # a tilt would move it, and nothing here shows one


def test_the_flanks_of_wide_glare_are_no_edges():
    area = Area(Silhouette(film(lates=[])[1]), 2, 0.01)
    across = np.arange(area.window[3]) - area.window[3] / 2
    noise = np.random.default_rng(0).normal(0, 0.3, area.window[2:])
    plain, glare, step = (
        np.sum(area.maps([features(Cutout((each + noise).astype("f4"), 0j))], [0]).max(axis=0) > 3)
        for each in (0, 2 * np.exp(-0.5 * (across / 12) ** 2), 1.0 * (across > 0))
    )
    assert glare - plain < 0.3 * (step - plain)


@pytest.mark.slow
def test_a_silhouette_that_fits_only_in_patches_gives_no_wrong_pose():
    tunnel = Tunnel(near_end=1.5, tilt=0.02j, beams=(100, 340), seeding=0.06)
    tracker, _ = track(*film(azimuth=300.0, lates=3 * JITTER, aside=0.03, chords=3.2, strut=True, tunnel=tunnel))
    pose = tracker.measured().pose
    assert pose is None or pose.azimuth == pytest.approx(300, abs=0.1)


def test_the_strut_is_followed_at_its_own_depth_where_the_blade_goes_dark():
    """The last pair has neither rim nor particles, so that only the strut shows."""
    tunnel, lates = Tunnel(strut_parallax=1.4, strut_paint=500), np.append(3 * JITTER, 0.3)
    scene = {"lates": lates, "aside": 0.04 + 0.03j, "chords": 3.2, "strut": True}
    pairs, imaged = film(tunnel=tunnel, **scene)
    pairs[-1] = film(tunnel=replace(tunnel, rim=0, seeding=1e-4), **scene)[0][-1]
    _, sightings = track(pairs, imaged, surveyed=5)
    errors = np.array([each.azimuth for each in sightings]) - lates
    assert errors[-1] == pytest.approx(errors[:-1].mean(), abs=0.03)


@pytest.mark.parametrize(
    ("seeding", "lates", "state"),
    [
        (0.08, np.append(3 * JITTER, -3 * JITTER), "followed"),
        (0.04, np.zeros(12), "faint"),  # single pairs would scatter by more than the trigger does
        pytest.param(0.008, np.zeros(30), "faint", marks=pytest.mark.slow),
    ],
)
def test_a_dark_section_among_few_particles_is_measured_in_the_mean_image(seeding, lates, state):
    tracker, sightings = track(*film(lates=lates, look="dark", tunnel=Tunnel(seeding=seeding)))
    assert tracker.state == state
    assert not any(each.stray for each in sightings)
    assert tracker.measured().pose.azimuth == pytest.approx(100, abs=0.1)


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
    assert tracker.measured().pose is None
    assert any(words in tracker.reason for words in reason.split("|"))
    assert not any(each.stray or each.outlines for each in sightings)


def test_a_blank_image_gives_no_pose():
    pairs, imaged = film(lates=[0])
    assert track([(0 * pairs[0][0], 0 * pairs[0][1])], imaged)[0].measured().pose is None


def test_each_mask_covers_the_blade_in_its_own_frame_and_little_else():
    pairs, imaged = film(lates=JITTER[:2], look="bright")
    _, sightings = track(pairs, imaged)
    for frame, polygon in zip(pairs[1], sightings[1].outlines):
        mask = np.zeros(frame.shape, bool)
        fill_polygon(mask, polygon, True)
        blade = ndimage.binary_opening(frame > 900, np.ones((5, 5)))
        assert blade.sum() > 1500
        assert mask[blade].all()
        assert mask.sum() == pytest.approx(130**2 * (0.123 + 2.08 * 0.03), rel=0.05)  # area, and margin times girth


@pytest.mark.parametrize("wrong", [{"search_azimuth": 0}, {"mask_margin": -1}, {"table_uncertainty": float("nan")}])
def test_settings_out_of_range_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        BladeSettings(**wrong)


def test_a_section_that_slid_between_the_sides_of_its_near_half_is_brought_back():
    tunnel = Tunnel(near_end=1.5, paint=300, far_paint=60, rim=0)
    pairs, imaged = film(lates=[0], aside=0.05 + 0.04j, chords=4, tunnel=tunnel)
    tracker, _ = track(pairs, imaged)
    fit, area = tracker._lock.fit, tracker._area
    brightness = tracker._brightness([imaged.cut(frame, area.window) for frame in pairs[0]])
    maps = area.maps([features(each) for each in brightness], imaged.sweep * np.array([-0.5, 0.5]))
    found = search_along(area, maps, fit.pose.values + 1.5 * fit.slide(), fit.slide())
    assert found[0][0] == pytest.approx(100, abs=0.2)
