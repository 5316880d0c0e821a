import json

import numpy as np
import pytest
import tifffile

from pivcore.campaign import read_calibration, write_calibration
from pivcore.io import read_image
from tests.stereo.rig import CAMERAS, SHEET, plate, save, true_disparity


def test_a_table_and_particles_give_the_sheet(cli, tmp_path, stereo_pairs):
    rows = [f"{name},{','.join(map(str, mark))}" for name, one in zip((9, 10), CAMERAS) for mark in one.marks()]
    (tmp_path / "marks.csv").write_text("\n".join(["camera,column,row,x_mm,y_mm,z_mm", *rows]))
    arguments = ("calibrate", tmp_path / "marks.csv", "-o", tmp_path / "stereo.json")
    assert "--size" in cli(*arguments).output
    assert "--pitch does not go with a table" in cli(*arguments, "--pitch", 10).output
    result = cli(*arguments, "--particles", save(tmp_path / "run", stereo_pairs[:2]))
    assert "Sheet     z = +" in result.output
    assert true_disparity(read_calibration(tmp_path / "stereo.json"), CAMERAS, SHEET) < 0.1
    assert read_image(tmp_path / "stereo_check.png").std() > 10


@pytest.mark.slow
def test_plates_and_then_particles(cli, tmp_path, stereo_pairs):
    files = [tmp_path / "left.tif", tmp_path / "right.tif"]
    for file, camera in zip(files, CAMERAS):
        tifffile.imwrite(file, plate(camera, step=2))
    first, second = tmp_path / "plate.json", tmp_path / "sheet.json"
    assert "2 pictures for 2 position" in cli("calibrate", *files, "--pitch", 10, "--z=0,1", "-o", first).output
    assert "two-level" in cli("calibrate", *files, "--pitch", 10, "--level-step", 2, "-o", first).output
    run = save(tmp_path / "run", stereo_pairs)
    cli("calibrate", first, "--particles", run / "cam1_*", "--particles", run / "cam2_*", "-o", second)
    assert true_disparity(read_calibration(second), CAMERAS, SHEET) < 0.1


def test_a_picture_without_a_plate_is_named(cli, tmp_path):
    for name in ("left", "right"):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.random.default_rng(0).integers(0, 255, (60, 60), "u1"))
    result = cli("calibrate", tmp_path / "left.tif", tmp_path / "right.tif", "--pitch", 10, "-o", tmp_path / "c.json")
    assert "left.tif: no dot plate" in result.output


def test_the_file_round_trips_with_a_version_that_older_readers_refuse(tmp_path, calibration):
    path = tmp_path / "stereo.json"
    write_calibration(calibration, path)
    assert read_calibration(path) == calibration
    content = json.loads(path.read_text())
    assert content["format_version"] == 2
    for change in ({"cameras": content["cameras"][:1]}, {"cameras": [1, 2]}, {"sheet": [0]}):
        path.write_text(json.dumps(content | change))
        with pytest.raises(ValueError, match=r"stereo\.json is damaged"):
            read_calibration(path)
