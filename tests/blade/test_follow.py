"""The public way from image pairs to phases."""

import numpy as np
import pytest

from pivcore import Consequence, make_field, read_notes
from pivcore.blade import BladeSettings, follow_blade, resolve_phases
from pivcore.stitching import CameraSettings, View
from tests.blade.test_track import JITTER, ROTOR, film

FRAME = np.zeros((260, 260))


def view_at(azimuth):
    centre = tuple(ROTOR.position(azimuth) + np.array([0, 0.01]))
    return View(CameraSettings(pixels_per_mm=130 / 60), centre, FRAME.shape)


@pytest.mark.slow
def test_the_rendered_azimuths_come_back_and_settle_the_phase():
    pairs, imaged = film(lates=[3.0, *JITTER])
    track = follow_blade(pairs, view_at(100), ROTOR, azimuth=101, sweep=imaged.sweep)
    np.testing.assert_allclose(track.pair_azimuth[1:], 100 + JITTER, atol=0.03)
    assert track.pair_used.values.tolist() == [0, 1, 1, 1, 1, 1]
    assert float(track.azimuth) == pytest.approx(float(track.pair_azimuth[1:].mean()), abs=0.002)
    assert [(note.code, note.consequence) for note in read_notes(track)] == [
        ("stray-triggers", Consequence.DATA_LEFT_OUT)
    ]
    mean = view_at(100).place(make_field([-0.01, 0.01], [-0.01, 0.01], *np.ones((2, 2, 2))))
    (resolved,) = resolve_phases([mean.assign_attrs(track.attrs)], ROTOR)
    assert resolved.attrs["azimuth_source"] == "blade"
    assert resolved.attrs["azimuth"] == pytest.approx(100 + JITTER.mean(), abs=0.03)


def test_images_without_a_blade_give_no_number_and_a_warning():
    track = follow_blade([(FRAME, FRAME)], view_at(100), ROTOR, azimuth=100)
    assert np.isnan([track.azimuth, track.pitch, *track.pair_azimuth]).all()
    assert [note.code for note in read_notes(track)] == ["blade-not-found"]


@pytest.mark.parametrize(
    ("pairs", "options", "message"),
    [
        ([], {}, "empty"),
        ([FRAME, FRAME], {}, "not two grey images"),
        ([(FRAME[1:], FRAME[1:])], {}, "image_shape"),
        ([(FRAME, FRAME), (FRAME, FRAME[1:])], {}, "pair 1"),
        ([(FRAME, FRAME)], {"sweep": -1}, "sweep"),
        ([(FRAME, FRAME)], {"settings": BladeSettings(find=False)}, "find"),
    ],
)
def test_bad_input_is_explained(pairs, options, message):
    with pytest.raises(ValueError, match=message):
        follow_blade(pairs, view_at(100), ROTOR, azimuth=100, **options)


def test_an_average_needs_its_place_and_its_azimuth():
    field = make_field([0, 1], [0, 1], *np.ones((2, 2, 2)))
    with pytest.raises(ValueError, match=r"View\.place"):
        resolve_phases([field], ROTOR)
    with pytest.raises(ValueError, match="table_azimuth"):
        resolve_phases([view_at(0).place(field)], ROTOR)
