"""Which dot is which: in one picture, whatever the view and the marks, and between two pictures."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pivcore.calibration.labelling import LAYOUTS, Evidence, rank_labellings
from pivcore.calibration.matching import ALIKE, rank_placements
from pivcore.calibration.origin import Landmarks
from pivcore.io import read_image
from pivcore.velocimetry import calibrate
from tests.calibration.views import PlateView

TURNS, MIRRORS = [1, -1, 1j, -1j], [False, True]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "view",
    [
        PlateView(angle=58, distance=500, radius=0.25, half_width=5, bright=False),  # found first at the dots' ends
        PlateView(angle=68, side=35, half_width=5),  # a diagonal is the shortest step
        PlateView(angle=45, marks="glints", half_width=4),
        PlateView(angle=51, distance=500, marks="crosses", radius=0.24, half_width=4),
        PlateView("chequer", angle=59, side=34, half_width=5),
        pytest.param(PlateView("hexagonal", angle=71, distance=25, half_width=5), marks=pytest.mark.slow),  # horizon
    ],
)
def test_steep_views_and_marks_that_are_not_round(view):
    target = view.layout if view.side else "auto"
    assert view.error(calibrate(view.picture(), pitch_mm=1, target=target)) < 0.005


def test_two_layouts_that_fit_alike_are_asked_about():
    view = PlateView("staggered", angle=49, distance=500, marks="glints", half_width=4)
    with pytest.raises(ValueError, match=r"Name the target: (staggered or hexagonal|hexagonal or staggered)"):
        calibrate(view.picture(), pitch_mm=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_real_plate_of_drilled_holes(shared):
    marks = np.array(calibrate(read_image(shared / "data/calibration/plate_at_45_degrees.tif"), pitch_mm=10).marks)
    assert np.ptp(marks[:, 2:], axis=0) == pytest.approx([0.05, 0.1])


@settings(max_examples=40)
@given(st.sampled_from(list(LAYOUTS)), st.floats(0, 1.1), st.floats(0, np.pi), st.floats(-0.7, 0.7), st.integers(-2, 2))
def test_round_dots_give_the_view_in_whatever_steps_they_were_found(layout, stretch, side, roll, shear):
    def seen(step):
        along = step * np.exp(1j * (roll - side))
        return 30 * complex(along.real, along.imag / np.exp(stretch)) * np.exp(1j * side)

    a, b, _ = LAYOUTS[layout]
    view = stretch * np.exp(2j * side)
    best = rank_labellings(Evidence(seen(a), seen(b + shear * a), view, 8.0), [layout])[0]
    assert best.stretch == pytest.approx(view, abs=1e-6)


def landmarks(*marks):
    """A plate that fills the picture, with marks as (place, size) or (place, size, pointing)."""
    places, sizes, pointing = np.array([(*mark, 0)[:3] for mark in marks], complex).T
    dots = (np.arange(-8, 9) + 1j * np.arange(-8, 9)[:, None]).ravel()
    return Landmarks(dots, (1 + 0j, 1j), places, sizes.real, pointing, whole=False)


def test_specks_and_glare_do_not_outvote_an_origin_mark():
    first, second = landmarks((0, 4.3), (-7.2 + 6.3j, 0.37), (-7, 1.8)), landmarks((1 + 1j, 4.5), (6.8 - 4.7j, 0.3))
    best, rival = rank_placements(first, second, TURNS, MIRRORS)[:2]
    assert (best.turn, best.shift, best.mirror) == (1, -1 - 1j, False)
    assert best.score - rival.score > ALIKE


def test_the_outline_of_a_whole_plate_shows_a_turn_that_one_mark_cannot():
    plate = replace(landmarks((3 + 2j, 2.3)), whole=True)
    best, rival = rank_placements(plate, plate.moved(-1), TURNS, MIRRORS)[:2]
    assert (best.turn, best.mirror, best.score - rival.score > ALIKE) == (-1, False, True)


def test_specks_alone_place_nothing():
    rivals = rank_placements(landmarks((2.5, 0.37)), landmarks((-1.5, 0.3)), TURNS, MIRRORS)
    assert not any(rival.credible for rival in rivals)


@pytest.mark.parametrize("pointing", [0, -0.6j])
def test_only_a_clear_triangle_tells_a_mirror_image_from_a_turn(pointing):
    first = landmarks((0.5 + 0.5j, 1.2), (1.5 - 0.5j, 0.65, pointing))
    best, rival = rank_placements(first, first.moved(mirror=True), TURNS, MIRRORS)[:2]
    assert (best.mirror and best.score - rival.score > ALIKE) if pointing else best.score - rival.score < ALIKE
