"""Targets on which a lattice that skips marks fits as well as the true one."""

import numpy as np
import pytest

from pivcore.io import read_image
from pivcore.velocimetry.calibration import calibrate
from tests.calibration.targets import Camera, ink, picture

pytestmark = pytest.mark.filterwarnings("error")
OBLIQUE = Camera((200, 240), 2.6, turn=3, tilt=0.06, squeeze=0.8)
WIDE = Camera((200, 330), 2.6, turn=-2)


def behind_a_rod(z):
    return abs(z.real + 3.1) > 4.5


@pytest.mark.parametrize(
    ("kind", "target", "parallax"),
    [("staggered", "auto", 0.5), ("staggered", "auto", 2.5j), ("dots", "dots", 2.0), ("rows", "dots", 1.8)],
)
def test_both_levels_of_a_plate_are_found_and_fitted_midway(kind, target, parallax):
    result = calibrate(picture(kind, OBLIQUE, size=0.12, parallax=parallax), pitch_mm=10, target=target)
    assert result.target.startswith("two-level")
    assert OBLIQUE.error(result) < 0.15
    assert result.residual < 0.1


def test_a_level_in_the_shade_is_not_overlooked():
    def lit(z):
        on_first_level = (np.rint(z.real / 10 + 0.31) + np.rint(z.imag / 10 + 0.17)) % 2 == 0
        return np.where(on_first_level, 1, 0.25)

    image = picture("dots", OBLIQUE, bright=True, parallax=1.5, noise=0.01, shown=lit)
    assert OBLIQUE.error(calibrate(image, pitch_mm=10, target="dots")) < 0.15


def test_levels_that_alternate_along_a_row_leave_the_pitch_in_doubt():
    with pytest.warns(UserWarning, match="two levels.*whichever level"):
        assert OBLIQUE.error(calibrate(picture("dots", OBLIQUE, parallax=1), pitch_mm=10)) < 0.15


@pytest.mark.parametrize("kind", ["dots", "staggered", "chequer", "lines"])
def test_marks_on_both_sides_of_a_hidden_column_are_used(kind):
    result = calibrate(picture(kind, WIDE, shown=behind_a_rod), pitch_mm=10)
    assert WIDE.error(result) < 0.15
    assert np.ptp(np.array(result.marks)[:, 0]) > 0.8 * WIDE.shape[1]


def test_ruled_paper_is_followed_across_a_hidden_cross():
    camera = Camera((280, 360), 3, turn=-4, squeeze=0.8)
    image = picture("lines", camera, shown=lambda z: (abs(z.real - 12) > 10) & (abs(z.imag - 8.3) > 4.5))
    assert camera.error(calibrate(image, pitch_mm=10)) < 0.15


def test_a_hexagonal_plate_seen_at_an_angle_is_known_by_its_oval_dots():
    camera = Camera((200, 240), 3, turn=2, squeeze=0.7)
    assert camera.error(calibrate(picture("hexagonal", camera), pitch_mm=10)) < 0.15


def test_round_dots_on_an_oblong_grid_are_doubted():
    row, col = np.indices((200, 240))
    with pytest.warns(UserWarning, match="different pitches"):
        calibrate(1.0 * (np.hypot(col % 24 - 12, row % 36 - 18) < 5), pitch_mm=10)


def test_smaller_marks_between_the_dots_are_named():
    z = Camera((240, 300), 4).plane(*np.indices((240, 300))[::-1])
    plate = ink("dots", z, 10, 0.25, 0.2) + ink("dots", z + 4 + 3j, 10, 0.25, 0.08)
    with pytest.warns(UserWarning, match="further marks between"):
        calibrate(plate, pitch_mm=10)


def test_faint_millimetre_paper_in_a_corner():
    camera = Camera((360, 400), 7.5, turn=2)
    image = picture("millimetre", camera, blur=1.8, shown=lambda z: 0.25 * ((z.real > -15) & (z.imag < 15)))
    assert camera.error(calibrate(image, pitch_mm=10)) < 0.3


def test_noisy_millimetre_paper_is_read_by_its_heaviest_lines():
    camera = Camera((270, 360), 3.3857, turn=-3.5388)
    assert camera.error(calibrate(picture("millimetre", camera, noise=0.1, blur=1.0814), pitch_mm=10)) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "scale"), [("tsi_dual_plane.png", 5.198), ("millimetre_paper_in_corner.png", 8.145)])
def test_pictures_from_laboratories(shared, name, scale):
    with pytest.warns(UserWarning, match="the marks cover|the plate has two levels"):
        result = calibrate(read_image(shared / "data/lab_files" / name), pitch_mm=10)
    assert result.pixels_per_mm == pytest.approx(scale, rel=0.01)
