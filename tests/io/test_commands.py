import numpy as np
import pytest
import tifffile

import pivcore
from pivcore.io import read_field, read_fields, read_image
from tests.io.samples import FIELDS, FRAMES, IMAGES, TEXTS
from tests.io.test_fields import U, V, assert_is_the_flow, davis


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIELDS["davis.dat"](tmp_path / "a.dat")
    IMAGES["words.cine"][0](tmp_path / "movie.cine")
    return tmp_path


def test_info_on_the_installation(cli):
    output = cli("info").output
    assert pivcore.__version__ in output and "cpu" in output and "GPU" in output


def test_info_describes_each_file_and_goes_on_after_a_bad_one(cli):
    result = cli("info", "missing.tif", "a.dat", "movie.cine")
    assert result.exit_code == 1
    for fact in (
        "missing.tif: no such file",
        "5 x 4",
        "18 measured, 2 failed",
        "no unit in the file: mm",
        "18 x 12 px",
        "2 frames",
    ):
        assert fact in result.output


def test_info_spots_two_frames_in_one_page(cli):
    scene = np.random.default_rng(0).integers(0, 255, (2, 128, 160), np.uint8)
    for halves, verdict in ((scene[[0, 0]], True), (scene, False)):
        tifffile.imwrite("a.tif", halves.reshape(256, 160))
        assert ("two frames of 160 x 128" in cli("info", "a.tif").output) == verdict


def test_convert_one_file_and_never_overwrite_unasked(cli, folder):
    assert cli("convert", "a.dat", "b.csv").exit_code == 0
    assert_is_the_flow(read_field("b.csv"))
    assert "--force" in cli("convert", "a.dat", "b.csv").output
    assert cli("convert", "a.dat", "-o", "b.csv", "--force").exit_code == 0
    assert "is one of the inputs" in cli("convert", "a.dat", "--to", "dat", "--force").output
    assert (folder / "a.dat").read_text() == TEXTS["davis.dat"]


def test_convert_many_keeps_folders_apart_and_joins_deviations(cli, folder):
    for name, u, v in (("one/B00001.dat", U, V), ("one/B00002.dat", U / 50, U / 40), ("two/B00001.dat", 2 * U, V)):
        davis(folder / name, u, v)
    (folder / "two" / "notes.txt").write_text("no vectors here")
    result = cli("convert", "one", "two", "--to", "mat", "-o", "out")
    assert result.exit_code == 1 and "1 of 3 files were not converted" in result.output
    assert sorted(path.as_posix() for path in folder.glob("out/*/*")) == [
        f"{folder.as_posix()}/out/{name}/B00001.mat" for name in ("one", "two")
    ]
    np.testing.assert_allclose(read_field("out/one/B00001.mat").u_std, U[::-1] / 50)


def test_convert_several_fields(cli, folder):
    (folder / "zones.dat").write_text(TEXTS["davis.dat"] + "ZONE" + TEXTS["davis.dat"].partition("ZONE")[2])
    assert cli("convert", "zones.dat", "all.nc").exit_code == cli("convert", "all.nc", "each.vtk").exit_code == 0
    assert read_field("all.nc").u.dims == ("frame", "y", "x") and len(read_fields("all.nc")) == 2
    assert_is_the_flow(read_field("each_0001.vtk"))


def test_convert_images(cli, folder):
    assert cli("convert", "movie.cine", "movie.tif").exit_code == 0
    assert cli("convert", "movie.cine", "--to", "tif", "--split", "-o", "frames").exit_code == 0
    assert cli("convert", "movie.cine", "movie.tif").output.startswith("Error: movie.tif exists")
    np.testing.assert_array_equal(read_image("movie.tif"), FRAMES)
    np.testing.assert_array_equal(read_image("frames/movie_0001.tif"), FRAMES[1])
    (folder / "new.tif").write_bytes(
        (folder / "movie.tif").read_bytes().replace(b"format_version 1", b"format_version 2")
    )
    assert "Upgrade pivcore" in cli("info", "new.tif").output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.dat", "--to"),
        ("a.dat b.xlsx", "names no format"),
        ("a.dat b.tif", "cannot become an image"),
        ("movie.cine b.nc", "pivcore piv"),
        ("a.dat movie.cine -o b.nc", "cannot all become"),
        ("a.dat b.nc --index 4", "has no field 4"),
        ("a.dat b.nc --length-units furlong", "not a unit of length"),
    ],
)
def test_convert_explains_mistakes(cli, arguments, message):
    result = cli("convert", *arguments.split())
    assert result.exit_code != 0 and message in result.output


def test_a_folder_is_taken_in_the_order_of_its_numbers(cli, tmp_path):
    (tmp_path / "run").mkdir()
    for name in ("t10", "t2"):
        (tmp_path / "run" / f"{name}.csv").write_text("x [m],y [m],u,v\n0,0,9,1\n2,0,9,-1\n0,2,8,1\n2,2,8,1\n")
    for arguments in (("info", "run"), ("convert", "run", "--to", "vtk")):
        result = cli(*arguments)
        assert result.exit_code == 0 and result.output.index("t2.csv") < result.output.index("t10.csv")
