import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from pivcore.io import read_image
from pivcore.velocimetry.calibration import Calibration, calibrate, calibrate_from_points
from tests.calibration.targets import Camera, picture

PLAIN = Camera((200, 260), 2.5, turn=3)
TILTED = Camera((200, 260), 2.2, turn=-6, tilt=0.1 + 0.05j)
BARREL = Camera((260, 340), 2.8, turn=2, tilt=0.08j, barrel=0.08)


@pytest.mark.parametrize(
    ("kind", "bright", "camera", "target", "model"),
    [
        ("dots", False, PLAIN, "dot plate", "scale"),
        ("dots", True, BARREL, "dot plate", "lens"),
        ("staggered", True, TILTED, "staggered dot plate", "perspective"),
        ("staggered", False, Camera((400, 500), 7, 2, 0.08j, 0.08), "staggered dot plate", "lens"),
        ("hexagonal", False, PLAIN, "hexagonal dot plate", "scale"),
        ("chequer", False, TILTED, "chequer board", "perspective"),
        ("chequer", True, BARREL, "chequer board", "lens"),
        ("lines", False, Camera((200, 260), 3, turn=3), "ruled paper", "scale"),
        ("lines", True, BARREL, "ruled paper", "lens"),
    ],
)
def test_known_mappings_are_recovered(kind, bright, camera, target, model):
    result = calibrate(picture(kind, camera, bright=bright), pitch_mm=10)
    assert (result.target, result.model) == (target, model)
    assert camera.error(result) < 0.2
    assert result.pixels_per_mm == pytest.approx(camera.scale, rel=1e-3)
    assert result.rotation == pytest.approx(camera.turn, abs=0.03)
    assert 0.005 < result.residual < 0.1


def test_a_blurred_chequer_board_is_not_taken_for_staggered_dots():
    camera = Camera((200, 266), 1.9, turn=0.6, tilt=-0.03 - 0.12j)
    assert camera.error(calibrate(picture("chequer", camera, blur=1.5), pitch_mm=10)) < 0.2


@pytest.mark.parametrize(("scale", "pitch"), [(7, 1), (7, 5), (4.75, 10)])
def test_any_ruling_of_millimetre_paper_may_be_named(scale, pitch):
    camera = Camera((330, 400), scale, turn=-4)
    assert camera.error(calibrate(picture("millimetre", camera), pitch_mm=pitch)) < 0.2


def test_another_pitch_on_paper_with_heavy_lines_says_how_it_was_read():
    with pytest.warns(UserWarning, match="finest visible"):
        result = calibrate(picture("millimetre", Camera((300, 330), 7)), pitch_mm=2)
    assert result.pixels_per_mm == pytest.approx(3.5, rel=1e-3)


def test_a_much_turned_plate_is_ambiguous_until_it_is_named():
    camera = Camera((200, 260), 2.5, turn=28)
    image = picture("dots", camera)
    with pytest.warns(UserWarning, match="name the target"):
        calibrate(image, pitch_mm=10)
    assert camera.error(calibrate(image, pitch_mm=10, target="dots")) < 0.1


def test_image_axes_can_be_kept_and_hot_pixels_do_no_harm():
    image = picture("dots", PLAIN)
    image[np.random.default_rng(0).random(image.shape) < 2e-4] = 65535
    result = calibrate(image, pitch_mm=10, keep_image_axes=True)
    assert Camera(PLAIN.shape, PLAIN.scale).error(result) < 0.1


def test_too_simple_a_model_shows_in_the_residual():
    with pytest.warns(UserWarning, match="misses the marks"):
        assert calibrate(picture("dots", TILTED), pitch_mm=10, model="scale").residual > 2


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (ndimage.gaussian_filter(np.random.default_rng(0).random((200, 200)) ** 40, 1), {}, "no dot plate, chequer"),
        (np.tile(np.sin(np.arange(120.0) / 2), (100, 1)), {}, "no dot plate, chequer"),
        (picture("dots", PLAIN), {"target": "chequer"}, "no chequer board"),
        (np.full((50, 50), 7), {}, "blank"),
        (np.full((50, 50), np.nan), {}, "not finite"),
        (np.zeros((2, 50, 50)), {}, "one grey frame"),
        (np.eye(50), {"pitch_mm": 0}, "not a length"),
        (np.eye(50), {"model": "pinhole"}, "'lens'"),
    ],
)
def test_bad_input_is_explained(image, options, message):
    with pytest.raises(ValueError, match=message):
        calibrate(image, **{"pitch_mm": 10} | options)


@given(st.floats(-0.3, 0.2), st.floats(-0.03, 0.03), st.floats(-0.2, 0.2))
def test_to_pixel_inverts_to_plane(k1, k2, tilt):
    homography = (0.1, 0.01, 0, -0.01, 0.1, 0, tilt, 0.05, 1)
    mapping = Calibration(image_shape=(3246, 4872), homography=homography, lens=(0.02, -0.03, k1, k2))
    pixels = np.meshgrid(np.linspace(0, 4871, 7), np.linspace(0, 3245, 5))
    np.testing.assert_allclose(mapping.to_pixel(*mapping.to_plane(*pixels)), pixels, atol=1e-3)


@pytest.mark.filterwarnings("ignore:the marks cover")
@pytest.mark.parametrize(
    ("name", "target", "marks", "residual", "scale"),
    [
        ("airfoil_naca65/cal.tif", "two-level staggered dot plate", 210, 0.15, 4.63),
        ("calibration/dotmatrix.b16", "dot plate", 47, 0.4, 6.0),
        ("calibration/Board_aligned_with_sheet_and_aquarium.jpg", "chequer board", 63, 0.15, 5.95),
    ],
)
def test_real_targets(shared, name, target, marks, residual, scale):
    result = calibrate(read_image(shared / "data/images" / name), pitch_mm=10)
    assert result.target == target
    assert len(result.marks) >= marks
    assert result.residual < residual
    assert result.pixels_per_mm == pytest.approx(scale, rel=0.01)


def test_a_polynomial_follows_a_curved_window_and_is_inverted():
    camera = Camera((260, 340), 2.2, turn=2, ripple=0.015)
    image = picture("dots", camera)
    result = calibrate(image, pitch_mm=10)
    assert result.model == "polynomial"
    assert camera.error(result) < 0.1 < 0.5 < camera.error(calibrate(image, pitch_mm=10, model="lens"))
    pixels = np.meshgrid(np.linspace(0, 339, 7), np.linspace(0, 259, 5))
    np.testing.assert_allclose(result.to_pixel(*result.to_plane(*pixels)), pixels, atol=1e-3)


def test_two_points_give_the_scale_and_on_request_the_axis():
    result = calibrate_from_points((600, 800), (100, 450), (500, 150), distance_mm=50, along_x=True)
    x, y = result.to_plane([100, 500], [450, 150])
    assert (np.diff(x)[0], np.diff(y)[0], result.pixels_per_mm) == pytest.approx((0.05, 0, 10))
    assert result.to_plane(399.5, 299.5) == pytest.approx((0, 0))
    with pytest.warns(UserWarning, match="only 20 px apart"):
        assert calibrate_from_points((600, 800), (0, 0), (0, 20), distance_mm=5).rotation == 0
    with pytest.raises(ValueError, match="column, then its row"):
        calibrate_from_points((600, 800), (0, 0), (100, 700), distance_mm=5)
