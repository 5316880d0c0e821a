import h5py
import numpy as np
import pytest
import tifffile

from pivcore import io
from pivcore.campaign import piv_batch
from pivcore.field import Flag
from pivcore.sources.files import find_files
from pivcore.sources.listing import choose_fields
from pivcore.sources.samples import READ_AHEAD, ahead
from pivcore.velocimetry import PivSettings
from tests.campaign.support import (
    QUICK,
    assert_same_results,
    frames,
    median_u,
    shift_of,
    truncate,
    visible,
    write_pairs,
)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def batch(images, output="out", windows=(32,), subtract_minimum=False, **options):
    settings = PivSettings(windows=windows, preset="fast", subtract_minimum=subtract_minimum)
    return piv_batch(images, output, settings=settings, backend="numpy", **options)


def about(value):
    return pytest.approx(value, abs=0.15)


@pytest.mark.parametrize(
    ("names", "shift"), [(("A.tif", "B.tif"), 3), (("B.tif", "A.tif"), -3), (("f10.tif", "f9.tif"), 3)]
)
def test_two_files_are_a_pair(cli, tmp_path, names, shift):
    for name, frame in zip(("A.tif", "B.tif", "f9.tif", "f10.tif"), frames([0, 3, 0, 3])):
        tifffile.imwrite(name, frame)
    result = cli("piv", *names, *QUICK)
    assert (result.exit_code, "Back end: " in result.output) == (0, True)
    (field,) = (tmp_path / "piv_results").glob("*.nc")
    assert median_u(field) == about(shift)


def test_a_preview_shows_the_first_sound_pair(tmp_path):
    truncate(write_pairs(tmp_path / "images", 2) / "p1_a.tif")
    batch("images", plot=True, average_only=True)
    assert visible(tmp_path / "out") == ["average.nc", "p2.png"]
    assert io.read_image("out/p2.png").std() > 10


def test_one_file_as_output_with_a_scale(cli, tmp_path):
    for name, frame in zip("AB", frames([0, 3])):
        tifffile.imwrite(f"{name}.tif", frame.T)
    command = ("piv", "A.tif", "B.tif", "-o", "field.dat", "--pixels-per-mm", 10, "--pulse-delay", 1e-4, *QUICK)
    assert cli(*command).exit_code == 0
    field = io.read_field("field.dat")
    assert (field["v"].units, float(field["v"].median())) == ("m/s", about(-3))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["A.tif", "B.tif", "field.dat"]
    (tmp_path / "field.dat").write_text("mine")
    result = cli(*command)
    assert (result.exit_code, "--force" in result.output, (tmp_path / "field.dat").read_text()) == (1, True, "mine")
    assert cli(*command, "--force").exit_code == 0


def test_the_average_over_several_parts_is_that_of_the_fields(tmp_path):
    batch(write_pairs(tmp_path / "images", 24, size=64))
    fields = np.array([io.read_field(f"out/p{number}.nc")["u"] for number in range(1, 25)])
    assert np.median(fields, axis=(1, 2)) == about([shift_of(number) for number in range(1, 25)])
    average = io.read_field("out/average.nc")
    np.testing.assert_allclose(average["u"], fields.mean(axis=0), atol=1e-3)
    np.testing.assert_allclose(average["u_std"], fields.std(axis=0, ddof=1), atol=0.05)
    assert (average["count"] == 24).all()


def test_bad_files_are_named_and_shift_nothing(cli, tmp_path):
    images = write_pairs(tmp_path / "images", 7)
    truncate(images / "p1_a.tif")
    (images / "p3_b.tif").unlink()
    tifffile.imwrite(images / "p4_b.tif", np.zeros((96, 96), "u2"))
    tifffile.imwrite(images / "p5_a.tif", frames([0], size=80)[0])
    for _ in ("computed", "reused"):
        result = cli("piv", images, "-o", "out", "-q", *QUICK)
        assert result.exit_code == 3
        for words in ("p1_a.tif", "p3_a.tif has no partner", "p4_b.tif is blank", "p5_a.tif is 80 x 80", "4 skipped"):
            assert words in result.output
    assert visible(tmp_path / "out") == ["average.nc", "p2.nc", "p6.nc", "p7.nc"]
    assert [median_u(f"out/p{number}.nc") for number in (2, 6, 7)] == about([shift_of(n) for n in (2, 6, 7)])
    write_pairs(images, 7)
    assert cli("piv", images, "-o", "out", *QUICK).exit_code == 0
    assert io.read_field("out/average.nc")["count"].max() == 7


def test_a_file_that_could_not_be_read_once_is_tried_again(tmp_path, monkeypatch):
    images = write_pairs(tmp_path / "images", 3)

    def flaky(path, *_):
        if path.name == "p2_b.tif":
            raise OSError(5, "Input/output error", str(path))
        return io.read_image(path)

    with monkeypatch.context() as patch:
        patch.setattr("pivcore.sources.pairs.read_whole", flaky)
        assert list(batch(images).skipped) == ["p2"]
    assert batch(images).complete
    assert io.read_field("out/average.nc")["count"].max() == 3


def test_only_what_changed_is_computed_again(tmp_path):
    images = write_pairs(tmp_path / "images", 3)
    assert [batch(images).computed["pairs"] for _ in range(2)] == [3, 0]
    (tmp_path / "out" / "p2.nc").unlink()
    assert batch(images).computed["pairs"] == 1
    assert batch(images, windows=(48,)).computed["pairs"] == 3
    batch(images, "fresh", windows=(48,))
    assert_same_results(tmp_path / "out", tmp_path / "fresh")
    with pytest.raises(FileExistsError, match="another folder"):
        batch(write_pairs(tmp_path / "others", 2))
    (tmp_path / "out" / "p2.nc").write_text("edited")
    with pytest.raises(FileExistsError, match=r"p2\.nc.*--force"):
        batch(images)
    assert (tmp_path / "out" / "p2.nc").read_text() == "edited"


@pytest.mark.parametrize("layout", ["pages", "stacked", "consecutive", "sliding", "hdf5"])
def test_frames_stored_together(tmp_path, layout):
    a, b, c, d = frames([0, 2, 3, 7])
    name, pairing, expected = "movie.tif", layout, [2, 4]
    if layout in ("pages", "stacked"):
        join = np.stack if layout == "pages" else np.vstack
        for number, pair in ((9, (a, b)), (10, (c, d))):
            tifffile.imwrite(f"{number}.tif", join(pair))
        name, pairing = "*.tif", layout.replace("pages", "auto")
    elif layout == "hdf5":
        with h5py.File("run.h5", "w") as file:
            file["left"], file["right"] = np.stack([d, c, b, a]), np.stack([a, b, c, d])
        name, pairing = "run.h5::/right", "consecutive"
    else:
        tifffile.imwrite(name, np.stack([a, b, c, d]), photometric="minisblack")
        expected = [2, 1, 4] if layout == "sliding" else expected
    batch(name, pairing=pairing)
    fields = sorted(set(visible(tmp_path / "out")) - {"average.nc"}, key=lambda name: (len(name), name))
    assert [median_u(f"out/{name}") for name in fields] == about(expected)


def test_masks_for_all_pairs_and_for_each(tmp_path):
    images = write_pairs(tmp_path / "images", 2)

    def masked_side(name):
        masked = io.read_field(name)["flag"] == Flag.MASKED
        return [bool(masked[:, 0].all()), bool(masked[:, -1].all())]

    (tmp_path / "body.csv").write_text("x,y\n-1,-1\n40,-1\n40,96\n-1,96\n")
    batch(images, mask="body.csv")
    assert masked_side("out/p1.nc") == masked_side("out/p2.nc") == [True, False]
    left = np.tile(np.arange(96) < 40, (96, 1)).astype("u1")
    for masks in ([left, left[:, ::-1]], [left, left, left[:, ::-1], left[:, ::-1]]):
        for number, mask in enumerate(masks):
            tifffile.imwrite(f"mask{number}.tif", mask)
        batch(images, mask="mask*.tif")
        assert masked_side("out/p1.nc") + masked_side("out/p2.nc") == [True, False, False, True]
    (tmp_path / "mask3.tif").unlink()
    with pytest.raises(ValueError, match=r"3 masks.*2 pairs of 4 frames"):
        batch(images, mask="mask*.tif")


def test_the_minimum_image_removes_a_pattern_at_rest(tmp_path):
    images, wall = write_pairs(tmp_path / "images", 6), 4 * frames([0], seed=99)[0]
    for path in images.iterdir():
        tifffile.imwrite(path, tifffile.imread(path) + wall)
    batch(images, "plain")
    batch(images, "cleaned", subtract_minimum=True)
    assert abs(median_u("plain/p3.nc")) < 0.5
    assert median_u("cleaned/p3.nc") == about(shift_of(3))
    with pytest.raises(ValueError, match="or more pairs"):
        batch(images / "p1_*", subtract_minimum=True)


def test_ensemble_and_average_only_write_one_field(cli, tmp_path):
    for seed in range(3):
        tifffile.imwrite(f"{seed}.tif", np.stack(frames([0, 2], seed=seed)))
    for option, name in (("--ensemble", "ensemble.csv"), ("--average-only", "average.csv")):
        assert cli("piv", "*.tif", option, "-o", option[2:], "-f", "csv", *QUICK).exit_code == 0
        assert visible(tmp_path / option[2:]) == [name]
        assert median_u(tmp_path / option[2:] / name) == about(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["p1_a.tif", "gone.tif"], "gone.tif does not exist"),
        (["*.png"], "No file matches *.png"),
        (["p1_a.tif", "small.tiff"], "equal size"),
        (["p1_a.tif", "blank.tiff"], "blank.tiff is blank"),
        (["p1_a.tif"], "single frame"),
        (["p*_a.tif"], "--pairing"),
        (["*.tif", "-o", "one.nc"], "3 pairs"),
        (["*.tif", "-o", "p1_a.tif"], "is a file"),
        (["*.tif", "--mask", "small.tiff"], "small.tiff is 80 x 80"),
        (["*.tif", "--mask", "p1_a.tif"], "leaves nothing"),
        (["*.tif", "--pixels-per-mm", "3"], "--pulse-delay"),
        (["*.tif", "-o", "field.png"], "a file in .nc"),
        (["*.tif", "--windows", "128"], "smaller windows"),
        (["*.tif", "--windows", "big"], "64,32,16"),
    ],
)
def test_mistakes_get_a_message_before_anything_is_written(cli, tmp_path, arguments, message):
    write_pairs(tmp_path, 3)
    tifffile.imwrite("small.tiff", frames([0], size=80)[0])
    tifffile.imwrite("blank.tiff", np.zeros((96, 96), "u2"))
    before = set(tmp_path.iterdir())
    result = cli("piv", "--backend", "numpy", *arguments)
    assert result.exit_code in (1, 2)
    assert message in result.output
    assert set(tmp_path.iterdir()) == before


def test_reading_stays_a_few_items_ahead():
    taken = []
    for used, _ in enumerate(ahead(str, (taken.append(item) for item in range(50))), 1):
        assert len(taken) == min(50, used + READ_AHEAD)


@pytest.mark.parametrize("output", [".", "A.nc"])
def test_a_preview_never_replaces_an_image_of_the_batch(tmp_path, output):
    from PIL import Image

    for name, frame in zip(("A.png", "B.png"), frames([0, 3])):
        Image.fromarray(frame).save(name)
    before = (tmp_path / "A.png").read_bytes()
    with pytest.raises(FileExistsError, match="is one of the inputs"):
        batch(["A.png", "B.png"], output, plot=True, force=True)
    assert (tmp_path / "A.png").read_bytes() == before


def test_the_finder_leaves_out_the_average(tmp_path):
    for number in (1, 2):
        for mark, frame in zip("ab", frames([0, 3])):
            tifffile.imwrite(f"{number}{mark}.tif", frame)
    batch("*.tif")
    for pattern in ("out", "out/*.nc"):
        listing = choose_fields(find_files(pattern, tmp_path))
        assert ([file.stem for file in listing.files], listing.mean.stem) == (["1", "2"], "average")
