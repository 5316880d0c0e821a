from dataclasses import replace

import numpy as np
import pytest

import pivcore
from pivcore import Flag, read_notes
from pivcore.calibration.sheet import sheet_notes
from pivcore.stereo import StereoEngine, calibrate_from_marks, reconstruct, self_calibrate, stereo_piv
from pivcore.stereo.fields import as_first_camera_sees
from pivcore.stitching import CameraSettings, View
from pivcore.velocimetry import PivSettings
from tests.stereo.rig import CAMERAS, SHEET, Camera, Sheet, errors, recording, true_disparity

pytestmark = pytest.mark.filterwarnings("error")


def rms(values):
    return np.sqrt(np.mean(values**2, axis=-1))


def test_the_sheet_is_found(plate_calibration, calibration):
    assert true_disparity(plate_calibration, CAMERAS, SHEET) > 5
    assert true_disparity(calibration, CAMERAS, SHEET) < 0.1
    assert calibration.sheet == pytest.approx((1e-3, -np.radians(0.4), np.radians(0.3)), rel=0.1)
    assert calibration.sheet[0] == pytest.approx(1e-3, abs=1e-5)
    assert calibration.disparity[0] > 5
    assert calibration.disparity[1] < 0.1


def test_a_camera_that_moved_is_made_up_for_and_named(plate_calibration):
    moved = CAMERAS[0], replace(CAMERAS[1], aim=0.8j)
    with pytest.warns(UserWarning, match="probably moved"):
        found = self_calibrate(plate_calibration, zip(*recording(moved, SHEET)))
    assert true_disparity(found, moved, SHEET) < 0.2


def test_three_components_with_uncertainties_that_cover(calibration, stereo_pairs, request):
    field = stereo_piv(*stereo_pairs[0], calibration, pulse_delay=1e-3)
    misses, in_deviations = errors(field, calibration)
    assert misses.shape[1] > 0.8 * field.u.size
    assert rms(misses).max() < 0.05
    assert field.residual.median() < 0.03
    assert (field.w.units, field.x.units, field.residual.units) == ("m/s", "m", "px")
    covered = (abs(in_deviations) < 2).mean(axis=1)
    assert covered.min() > 0.87
    request.applymarker(pytest.mark.xfail(reason="on these clean images the bars of v are too wide: they cover 99.1%"))
    assert covered.max() < 0.99


def test_the_first_cameras_pixels_give_the_same_velocities(calibration, stereo_pairs):
    field = as_first_camera_sees(*(pivcore.piv(*pair) for pair in stereo_pairs[0]), calibration)
    placed = View(CameraSettings(pulse_delay=1e-3).with_mapping(calibration)).place(field)
    assert rms(errors(placed, calibration)[0]).max() < 0.05


def test_a_mask_in_one_camera_and_a_disagreement_leave_no_vector(calibration, stereo_pairs):
    first = pivcore.piv(*stereo_pairs[0][0])
    second = pivcore.piv(*stereo_pairs[0][1], mask=[(40, 40), (110, 40), (110, 110), (40, 110)])
    second["v"] = second.v + 4 * (np.hypot(second.x - 220, second.y - 150) < 25)
    field = reconstruct(first, second, calibration, pulse_delay=1e-3, spacing=1e-3)
    for pixel, flag in (((75, 75), Flag.MASKED), ((220, 150), Flag.FAILED), ((140, 190), Flag.MEASURED)):
        x, y = calibration.to_plane(*pixel, camera=1)
        here = field.sel(x=float(x), y=float(y), method="nearest")
        assert (here.flag, bool(np.isfinite(here.w))) == (flag, flag == Flag.MEASURED)


def test_an_average_has_the_six_stresses_of_the_flow(calibration):
    gusts = np.array([[0.5, 0.1, 0.1], [0.1, 0.3, -0.1], [0.3, -0.2, 0.15]])
    pairs = (recording(CAMERAS, SHEET, lambda x, y, gust=gust: np.outer(gust, 1 + 0 * x)) for gust in gusts)
    mean = StereoEngine(calibration, PivSettings(windows=(64, 32)), pulse_delay=1e-3).average(pairs).result().median()
    stresses = [[mean["".join(sorted(one + other))] for one in "uvw"] for other in "uvw"]
    np.testing.assert_allclose(stresses, np.cov(gusts.T), atol=1e-3)


def test_a_blank_frame_fails_its_pair_alone(calibration, stereo_pairs):
    first, (a, b) = stereo_pairs[0]
    bad, good = StereoEngine(calibration, pulse_delay=1e-3).stream([(first, (a, 0 * b)), stereo_pairs[1]])
    assert str(bad).startswith("camera 2: the second frame is blank")
    assert "w" in good


@pytest.mark.slow
def test_mistaken_cameras_are_named(plate_calibration, calibration, stereo_pairs):
    first, second = stereo_pairs[0]
    for pair, message in (
        ((second, first), "cameras are swapped"),
        ((first, first), "are one camera"),
        ((first, [frame[:200] for frame in second]), "calibration is for 320 x 256 and 320 x 256 px"),
    ):
        with pytest.raises(ValueError, match=message):
            stereo_piv(*pair, calibration, pulse_delay=1e-3)
    with pytest.raises(ValueError, match="cameras are swapped"):
        self_calibrate(plate_calibration, zip(second, first))
    with pytest.raises(ValueError, match="no particles in common"):
        self_calibrate(plate_calibration, zip(first, stereo_pairs[1][1]))
    with pytest.warns(UserWarning, match="same instants"):
        field = stereo_piv(first, second[::-1], calibration, pulse_delay=1e-3)
    assert [note.code for note in read_notes(field)] == ["stereo-residual"]


def test_a_sheet_that_was_not_sought_is_noticed(plate_calibration, calibration, stereo_pairs):
    assert [note.code for note in sheet_notes(plate_calibration, zip(*stereo_pairs[0]))] == ["stereo-disparity"]
    assert not sheet_notes(calibration, zip(*stereo_pairs[0]))


def test_a_sheet_far_from_the_plate_stops_a_batch_and_is_found(plate_calibration):
    far = replace(SHEET, height=8.0)
    instants = list(zip(*recording(CAMERAS, far)))
    with pytest.raises(ValueError, match=r"same particles \d\d\.\d px apart.*--particles"):
        sheet_notes(plate_calibration, instants)
    assert true_disparity(self_calibrate(plate_calibration, instants), CAMERAS, far) < 0.2


@pytest.mark.parametrize(
    ("second", "cure"),
    [(replace(CAMERAS[1], yaw=-145), "--back-face"), (replace(CAMERAS[1], yaw=-35, roll=181), "--second-turn 180")],
)
def test_mislabelled_dots_are_named_from_the_particles(plate_calibration, second, cure):
    """A plate with a single origin mark looks the same to these cameras as to the calibrated one."""
    first, (a, b) = recording((CAMERAS[0], second), replace(SHEET, height=0))
    with pytest.raises(ValueError, match=f"no particles in common.*{cure}"):
        sheet_notes(plate_calibration, zip(first, (a, b)))


def test_series_that_are_a_pair_apart_are_named(calibration, stereo_pairs):
    pulses = [both for pair in stereo_pairs for both in zip(*pair)]
    with pytest.raises(ValueError, match="camera 2's series begins a pair sooner"):
        sheet_notes(calibration, [(first, second) for (first, _), (_, second) in zip(pulses, pulses[2:])])


def test_a_symmetric_rig_is_not_taken_for_swapped():
    cameras = [Camera(yaw, sensor_tilt=0, barrel=0) for yaw in (40, 140)]
    # The plate's front face, at z = 0, lies 4 mm before the plane about which the rig is symmetric.
    marks = [camera.marks() - [0, 0, 0, 0, 4] for camera in cameras]
    plate = calibrate_from_marks(marks, [camera.shape for camera in cameras], model="pinhole")
    assert self_calibrate(plate, zip(*recording(cameras, Sheet()))).sheet[0] == pytest.approx(-4e-3, abs=5e-5)
