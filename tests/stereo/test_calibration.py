from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pivcore.io import read_image
from pivcore.stereo import calibrate_from_marks, calibrate_stereo, self_calibrate, stereo_piv
from tests.stereo.rig import CAMERAS, Camera, plate

pytestmark = pytest.mark.filterwarnings("error")
SMALL = Camera(-35, shape=(180, 200), scale=3.4), Camera(30, pitch=5, shape=(170, 210), scale=3.2, aim=7 - 6j)


def worst_miss(calibration, cameras):
    """In px, over the middle of the view and 1 mm to either side of the sheet."""
    x, y, z = np.meshgrid(np.linspace(-15, 15, 5), np.linspace(-15, 15, 5), [-1, 1])
    found = [calibration.to_pixel(x / 1e3, y / 1e3, z / 1e3, camera=number) for number in (0, 1)]
    return max(abs(col + 1j * row - camera.see(x + 1j * y, z)).max() for (col, row), camera in zip(found, cameras))


def from_marks(cameras, **options):
    return calibrate_from_marks([one.marks(noise=0.03) for one in cameras], [one.shape for one in cameras], **options)


def test_a_pinhole_follows_a_tilted_sensor_and_a_distorting_lens():
    cameras = [replace(camera, barrel=0.06, sensor_tilt=0.3) for camera in CAMERAS]
    calibration = from_marks(cameras)
    assert [camera.model for camera in calibration.cameras] == ["pinhole"] * 2
    assert worst_miss(calibration, cameras) < 0.03
    assert calibration.angle == pytest.approx(70, abs=1.5)


def test_a_polynomial_follows_water():
    cameras = [replace(camera, yaw=1.4 * camera.yaw, water=70, distance=170, scale=4) for camera in CAMERAS]
    polynomial = from_marks(cameras)
    assert polynomial.cameras[0].model == "polynomial"
    assert worst_miss(polynomial, cameras) < 0.05 < worst_miss(from_marks(cameras, model="pinhole"), cameras)


@settings(max_examples=10)
@given(st.floats(-2e-3, 2e-3), st.floats(-0.03, 0.03), st.sampled_from([0, 1]))
def test_to_plane_inverts_to_pixel(plate_calibration, height, slope, camera):
    moved = replace(plate_calibration, sheet=(height, slope, 0.01), mismatch=(0, 1e-4, 0, 1e-3, 0, 0))
    pixels = np.meshgrid(np.linspace(0, 319, 5), np.linspace(0, 255, 4))
    np.testing.assert_allclose(
        moved.to_pixel(*moved.to_plane(*pixels, camera=camera), camera=camera), pixels, atol=1e-4
    )


def test_bad_marks_are_explained():
    shapes, (first, second) = [camera.shape for camera in CAMERAS], [camera.marks() for camera in CAMERAS]
    shuffled = second.copy()
    shuffled[:, 4] = np.choose((second[:, 4] // 2 + 1).astype(int), [0, -2, 2])
    for marks, message in (
        (second[second[:, 4] == 0], "camera 2: all marks lie in one plane"),
        (second[:5], "5 marks are too few"),
        (second[:, [1, 0, 2, 3, 4]], "column comes before the row"),
        (shuffled, "Check the z of each"),
        (first, "0.0 degrees, too small"),
    ):
        with pytest.raises(ValueError, match=message):
            calibrate_from_marks([first, marks], shapes, model="pinhole")
    with pytest.warns(UserWarning, match="only 12 degrees"):
        from_marks([Camera(-6), Camera(6)])


def test_one_picture_of_a_two_level_plate_with_a_camera_upside_down():
    cameras = SMALL[0], replace(SMALL[1], roll=180)
    calibration = calibrate_stereo(*(plate(camera, step=2) for camera in cameras), pitch_mm=10, level_step_mm=2)
    assert calibration.target == "two-level staggered dot plate"
    assert worst_miss(calibration, cameras) < 0.1


def test_the_parallax_of_two_levels_is_not_taken_for_the_shape_of_the_dots():
    cameras = [replace(camera, yaw=yaw, pitch=0) for camera, yaw in zip(SMALL, (-42, 42))]
    calibration = calibrate_stereo(*(plate(camera, step=2) for camera in cameras), pitch_mm=10, level_step_mm=2)
    assert worst_miss(calibration, cameras) < 0.1


@pytest.mark.slow
def test_a_camera_on_its_side_is_told_from_one_behind_the_plate():
    cameras = [replace(camera, shape=(200, 200), scale=4.2, aim=0) for camera in SMALL]
    first, second = (plate(camera, step=2) for camera in cameras)
    options = {"pitch_mm": 10, "level_step_mm": 2}
    assert calibrate_stereo(first, np.rot90(second), **options).angle == pytest.approx(65, abs=1)
    with pytest.raises(ValueError, match=r"right\.tif shows the origin marks of left\.tif mirrored.*--back-face"):
        calibrate_stereo(first, second[:, ::-1], names=["left.tif", "right.tif"], **options)


@pytest.mark.slow
@pytest.mark.parametrize("mirrored", [False, True])
def test_what_one_mark_cannot_tell_is_assumed_or_stated(mirrored):
    pictures = [[plate(camera, z, origin="large dot", pitch=8) for z in (-2, 2)] for camera in SMALL]
    plain = calibrate_stereo(*pictures, pitch_mm=8, z_mm=(-2, 2))
    assert "(else --back-face) and the same way up" in plain.assumed[0]
    turned = [np.rot90(picture[:, ::-1] if mirrored else picture, -1) for picture in pictures[1]]
    stated = calibrate_stereo(pictures[0], turned, pitch_mm=8, z_mm=(-2, 2), second_turn=90, second_mirrored=mirrored)
    col, row = plain.to_pixel(0.01, 0.004, 0.001, camera=1)
    rows, cols = SMALL[1].shape
    expected = rows - 1 - row, cols - 1 - col if mirrored else col
    assert stated.to_pixel(0.01, 0.004, 0.001, camera=1) == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
def test_two_specks_do_not_outvote_the_diamond_of_a_real_plate(shared):
    pictures = [read_image(shared / f"data/calibration/tsi_{side}.tif") for side in ("left", "right")]
    with pytest.warns(UserWarning, match="the plate has two levels"):
        calibration = calibrate_stereo(*pictures, pitch_mm=10, level_step_mm=1)
    origins = [calibration.to_pixel(0, 0, camera=camera) for camera in (0, 1)]
    np.testing.assert_allclose(origins, [(663, 576), (598, 549)], atol=8)


@pytest.mark.parametrize(
    "options",
    [
        {"origin": "large dot"},
        pytest.param({"origin": "missing dot"}, marks=pytest.mark.slow),
        pytest.param({"origin": None, "half_width": 15, "pitch": 7}, marks=pytest.mark.slow),
        pytest.param({"step": 1.5}, marks=pytest.mark.slow),
    ],
)
def test_a_traversed_plate_is_matched_by_its_origin(options):
    options = {"pitch": 8} | options
    cameras = [replace(camera, aim=0, scale=3) for camera in SMALL] if "half_width" in options else SMALL
    pictures = [[plate(camera, z, **options) for z in (-4, 4)] for camera in cameras]
    assert worst_miss(calibrate_stereo(*pictures, pitch_mm=options["pitch"], z_mm=(-4, 4)), cameras) < 0.1


@pytest.mark.slow
def test_a_plate_without_origin_marks_needs_the_origins():
    pictures = [plate(camera, step=2, origin=None) for camera in SMALL]
    with pytest.raises(ValueError, match="which dot is which"):
        calibrate_stereo(*pictures, pitch_mm=10, level_step_mm=2)
    origins = [camera.see(np.zeros(1, complex), 0).view(float) + 3 for camera in SMALL]
    assert worst_miss(calibrate_stereo(*pictures, pitch_mm=10, level_step_mm=2, origins=origins), SMALL) < 0.1


@pytest.mark.slow
def test_cameras_on_opposite_sides_of_the_sheet():
    cameras = SMALL[0], replace(SMALL[0], yaw=-140)
    pictures = [[plate(camera, z, origin="large dot", pitch=8) for z in (-2, 2)] for camera in cameras]
    with pytest.raises(ValueError, match="opposite sides"):
        calibrate_stereo(*pictures, pitch_mm=8, z_mm=(-2, 2))
    assert worst_miss(calibrate_stereo(*pictures, pitch_mm=8, z_mm=(-2, 2), back_face_mm=0), cameras) < 0.1


@pytest.mark.slow
def test_mistakes_about_the_depth_are_named():
    pictures = [[plate(camera, z, step=2) for z in (-2, 2)] for camera in SMALL]
    with pytest.raises(ValueError, match=r"levels are (2|2\.0\d|1\.9\d) mm apart, not 3"):
        calibrate_stereo(*pictures, pitch_mm=10, z_mm=(-2, 2), level_step_mm=3)
    with pytest.warns(UserWarning, match="left-handed"):
        calibrate_stereo(*pictures, pitch_mm=10, z_mm=(2, -2))
    with pytest.raises(ValueError, match="distance between its levels"):
        calibrate_stereo(pictures[0][0], pictures[1][0], pitch_mm=10)
    with pytest.raises(ValueError, match="flat and stood in one place"):
        calibrate_stereo(*(plate(camera, origin="large dot") for camera in SMALL), pitch_mm=10)


@pytest.mark.slow
def test_the_real_recording(shared):
    def images(kind, numbers):
        return [[read_image(shared / f"data/stereo/camera_{c}_{kind}_{k}.tif") for k in numbers] for c in (1, 3)]

    calibration = calibrate_stereo(*images("plate", (1, 4, 7)), pitch_mm=15, z_mm=(-3, 0, 3))
    marks = np.loadtxt(shared / "data/stereo/marks.csv", delimiter=",", skiprows=1)
    for camera, name in enumerate((1, 3)):
        own = marks[marks[:, 0] == name]
        misses = np.column_stack(calibration.to_pixel(*own[:, 2:5].T / 1e3, camera=camera)) - own[:, 5:]
        assert abs(misses.mean(axis=0)).max() < 1.1  # a constant offset, as if the file counted its pixels from 1
        assert misses.std(axis=0).max() < 0.5
    frames = images("frame", (1, 2))
    field = stereo_piv(*frames, self_calibrate(calibration, zip(*frames)), pulse_delay=1e-3, windows=(64, 32))
    assert field.residual.median() < 0.1
