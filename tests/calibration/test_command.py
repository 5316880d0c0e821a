import json

import numpy as np
import pytest
import tifffile

from pivcore import make_field
from pivcore.io import read_image
from pivcore.sources.calibration import read_calibration, write_calibration
from pivcore.stitching import CameraSettings, View
from pivcore.velocimetry.calibration import Calibration
from tests.calibration.targets import Camera, picture


def test_the_command_writes_a_calibration_and_a_picture_and_keeps_them(cli, tmp_path):
    camera = Camera((160, 200), 2.5, turn=3, tilt=0.1)
    tifffile.imwrite(tmp_path / "plate.tif", picture("dots", camera))
    arguments = ("calibrate", tmp_path / "plate.tif", "--pitch", 10, "-o", tmp_path / "camera.json")
    result = cli(*arguments)
    assert "2.50" in result.output or "2.49" in result.output
    assert camera.error(read_calibration(tmp_path / "camera.json")) < 0.1
    assert "Assumed:\n  - x and y follow the target's rows, which are tilted by +3.0 degrees" in result.output
    assert read_image(tmp_path / "camera_check.png").std() > 10
    again = cli(*arguments)
    assert again.exit_code == 1
    assert "--force" in again.output


def test_a_picture_without_a_target_is_named_and_nothing_is_written(cli, tmp_path):
    tifffile.imwrite(tmp_path / "smoke.tif", np.random.default_rng(0).integers(0, 255, (80, 80), "u1"))
    result = cli("calibrate", tmp_path / "smoke.tif", "--pitch", 10, "-o", tmp_path / "camera.json")
    assert "smoke.tif: no dot plate" in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["smoke.tif"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "Upgrade"),
        ({"format": "other"}, "not a pivcore calibration"),
        ({"homography": [0] * 9}, "singular"),
        ({"lens": [1, None]}, "damaged"),
        ({"image_shape": "wide"}, "damaged"),
    ],
)
def test_files_round_trip_and_bad_ones_are_refused(tmp_path, change, message):
    path = tmp_path / "camera.json"
    original = Calibration(image_shape=(30, 40), homography=(0.1, 0, 0, 0, 0.1, 0, 1e-3, 0, 1), marks=((1, 2, 0, 0),))
    write_calibration(original, path)
    assert read_calibration(path) == original
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=f"camera.json.*{message}"):
        read_calibration(path)


def test_only_a_file_with_a_polynomial_has_the_newer_version(tmp_path):
    path = tmp_path / "camera.json"
    for polynomial, version in (((), 1), (((0, 0), (0.01, 0), (0, 0.02)), 2)):
        original = Calibration(image_shape=(30, 40), homography=(0.1, 0, 0, 0, 0.1, 0, 0, 0, 1), polynomial=polynomial)
        write_calibration(original, path)
        assert json.loads(path.read_text())["format_version"] == version
        assert read_calibration(path) == original


def test_two_points_on_the_command_line(cli, tmp_path):
    tifffile.imwrite(tmp_path / "ruler.tif", np.tile(np.arange(200, dtype="u1"), (80, 1)))
    arguments = ("calibrate", tmp_path / "ruler.tif", "--points", "20,40,180,40", "-o", tmp_path / "camera.json")
    assert "--distance" in cli(*arguments).output
    assert "--model does not go with --points" in cli(*arguments, "--distance", 40, "--model", "lens").output
    assert cli(*arguments, "--distance", 40).exit_code == 0
    assert read_calibration(tmp_path / "camera.json").pixels_per_mm == pytest.approx(4)


def test_the_tilt_of_a_stored_calibration_is_kept_with_the_fields_that_it_scales(tmp_path):
    """The file is as version 0.2 wrote it, without the assumption."""
    cos, sin = 0.1 * np.cos(np.radians(2)), 0.1 * np.sin(np.radians(2))
    content = {"format": "pivcore calibration", "format_version": 1, "image_shape": [30, 40], "lens": [0] * 4}
    content |= {"homography": [cos, sin, 0, -sin, cos, 0, 0, 0, 1], "model": "scale", "target": "dot plate"}
    (tmp_path / "camera.json").write_text(json.dumps(content | {"pitch_mm": 10, "marks": []}))
    camera = CameraSettings(pulse_delay=1e-3).with_mapping(read_calibration(tmp_path / "camera.json"))
    nodes, shift = np.arange(4, 28, 4), np.ones((6, 6))
    field = View(camera).place(make_field(nodes, nodes, shift, 0 * shift, length_units="px", velocity_units="px"))
    assert "tilted by +2.0 degrees" in field.assumed and "3.5% of a lift" in field.assumed
