"""Films and colour: the right frame in linear time, and what the file states about it."""

import sys
from fractions import Fraction

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

from pivcore import read_image
from pivcore.io import image_shape, read_frame
from pivcore.io.images import decoding, open_stack, read_frames
from pivcore.io.images.axes import series_in
from tests.io.films import film
from tests.io.samples import FRAMES


def counting(count):
    """Frames whose number can be told after lossy coding: a bright bar moves by a column each."""
    frames = np.full((count, 16, 96), 30, np.uint8)
    frames[np.arange(count), :, np.arange(count)] = 220
    return frames


@pytest.mark.parametrize(
    ("name", "codec", "pixels", "frames"),
    [("a.avi", "rawvideo", "gray", (FRAMES >> 4).astype("u1")), ("a.mkv", "ffv1", "gray16le", FRAMES)],
)
def test_lossless_video_keeps_its_counts(tmp_path, name, codec, pixels, frames):
    read = read_image(film(tmp_path / name, frames, codec, pixels))
    assert read.dtype == frames.dtype and np.array_equal(read, frames)


REORDERED = {"g": "10", "bf": "2"}
CODINGS = {
    "closed.mp4": ("libx264", REORDERED),
    "open.mp4": ("libx264", {"x264-params": "open-gop=1:keyint=10:scenecut=0:b-adapt=0"}),
    "refresh.mp4": ("libx264", {"x264-params": "intra-refresh=1:keyint=10"}),
    "h264.avi": ("libx264", REORDERED),
    "xvid.avi": ("mpeg4", REORDERED),
    "a.mov": ("mpeg4", REORDERED),
    "a.mts": ("mpeg2video", REORDERED),
    "a.mpg": ("mpeg2video", REORDERED),
}


@pytest.mark.parametrize("name", CODINGS)
def test_any_frame_is_the_right_one_and_a_series_is_decoded_once(tmp_path, monkeypatch, name):
    codec, options = CODINGS[name]
    path = film(tmp_path / name, counting(90), codec, **options)
    assert image_shape(path) == (90, 16, 96)
    decoded, decode = [], decoding._decoded
    monkeypatch.setattr(decoding, "_MOST_KEPT", 4)
    monkeypatch.setattr(decoding, "_decoded", lambda *a, **k: (decoded.append(1) or one for one in decode(*a, **k)))

    def cost(wanted):
        decoded.clear()
        assert [read_frame(path, number).mean(axis=0).argmax() for number in wanted] == wanted
        return len(decoded)

    assert cost([number + lag for number in range(60) for lag in (0, 30)]) <= 150
    cost([89, 0, 64, 63, 17, 79, 41])
    with open_stack(path) as stack:
        assert any("lossy" in note for note in stack.notes) and not stack.timing.uneven.size


def test_a_waiting_decoder_does_not_hold_its_file_open(tmp_path):
    import psutil

    read_frames(path := film(tmp_path / "a.mp4", counting(30)), [3, 4])
    assert str(path) not in [file.path for file in psutil.Process().open_files()]


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [("a.avi", "ffv1", 25), ("a.avi", "mpeg4", 25), ("a.mp4", "libx264", 30), ("a.mkv", "ffv1", 800)],
)
def test_dropped_frames_keep_their_times(tmp_path, name, codec, rate):
    times = [*range(12), *range(13, 30)]
    path = film(tmp_path / name, counting(29), codec, times=times, rate=rate, bf="2" if codec != "ffv1" else "0")
    with pytest.warns(UserWarning, match="unevenly spaced in time, at 1 places.*after frame 11"):
        assert image_shape(path)[0] == 29
    with open_stack(path) as stack:
        assert stack.timing.times * rate == pytest.approx(times) and not stack.timing.recorded


def test_a_gap_is_seen_in_a_film_that_is_faster_than_its_clock(tmp_path):
    path = film(tmp_path / "a.mkv", counting(60), "ffv1", times=[*range(30), *range(60, 90)], rate=3000)
    with open_stack(path) as stack:
        assert (stack.timing.uneven.tolist(), stack.timing.interval) == ([29], pytest.approx(1 / 3000))


@pytest.mark.parametrize("degrees", [0, 90, 180, -90])
@pytest.mark.parametrize(("mirrored", "flipped"), [(False, False), (True, False), (False, True)])
def test_a_film_is_read_as_a_player_shows_it(tmp_path, degrees, mirrored, flipped):
    frames = (FRAMES >> 4).astype("u1")
    path = film(tmp_path / "a.mov", frames, "png", "gray", aspect=Fraction(4, 3), shown=(degrees, mirrored, flipped))
    with open_stack(path) as stack:
        assert np.array_equal(
            stack.read(0), np.rot90(frames[0], degrees // 90)[:: 1 - 2 * flipped, :: 1 - 2 * mirrored]
        )
        assert stack.pixel_aspect == pytest.approx(3 / 4 if degrees % 180 else 4 / 3)


def test_a_video_cut_short_is_refused(tmp_path):
    path = film(tmp_path / "a.avi", counting(20), "rawvideo", "gray")
    path.write_bytes(path.read_bytes()[:-9000])
    with pytest.raises(ValueError, match="video file is damaged or cut short"):
        image_shape(path)


def test_damage_costs_only_the_frames_that_depend_on_it(tmp_path):
    frames = np.random.default_rng(0).integers(0, 255, (30, 32, 32), "u1")
    path = film(tmp_path / "a.avi", frames, "mpeg4", g="10", sc_threshold="1000000000")
    sound, (offset, size) = read_image(path), decoding.list_contents(path).packets[13].place
    data = bytearray(path.read_bytes())
    data[offset + size // 2 : offset + size] = bytes(size - size // 2)
    (path := tmp_path / "b.avi").write_bytes(data)
    for number in (13, 19):
        with pytest.raises(ValueError, match=f"damaged.*frame {number}"):
            read_frame(path, number)
    assert np.array_equal(read_frames(path, [12, 20, 29]), sound[[12, 20, 29]])


def test_a_missing_reader_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    (tmp_path / "a.avi").write_bytes(b"RIFF\0\0\1\0AVI LIST" + bytes(999))
    with pytest.raises(RuntimeError, match=r"is a video.*pivcore\[video\]"):
        read_image(tmp_path / "a.avi")


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.bmp", "a.mov"])
def test_a_colour_plane_can_be_chosen(tmp_path, name):
    pixels, path = np.random.default_rng(0).integers(0, 255, (12, 16, 3), "u1"), tmp_path / name
    film(path, [pixels], "png", "rgb24") if name == "a.mov" else Image.fromarray(pixels).save(path)
    for plane, colour in enumerate(("red", "green", "blue")):
        assert np.array_equal(read_image(path, colour=colour), pixels[..., plane])


def test_a_grey_image_has_no_colour_plane(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES[0])
    with pytest.raises(ValueError, match="grey image, without a blue plane"):
        read_image(tmp_path / "a.tif", colour="blue")


@pytest.mark.parametrize(
    ("axes", "options", "pages", "what"),
    [
        ("TC", {"imagej": True}, [[0, 2, 4], [1, 3, 5]], "channels"),
        ("TZ", {"imagej": True}, [[0, 2, 4], [1, 3, 5]], "planes"),
        ("ZT", {"ome": True}, [[0, 1], [2, 3], [4, 5]], "planes"),
        ("ZC", {"imagej": True}, [[0, 2, 4], [1, 3, 5]], "channels"),
        ("Z", {}, [[k] for k in range(6)], "planes"),
        ("Z", {"imagej": True}, [], "planes"),  # ImageJ calls the frames of any plain stack slices
        ("T", {"imagej": True}, [], ""),
        ("QQ", {}, [], ""),
    ],
)
def test_stated_axes_part_a_stack(tmp_path, axes, options, pages, what):
    frames = np.zeros((3, 2, 8, 8) if len(axes) == 2 else (6, 8, 8), "u1")
    tifffile.imwrite(tmp_path / "a.tif", frames, photometric="minisblack", metadata={"axes": f"{axes}YX"}, **options)
    assert series_in(tmp_path / "a.tif", 6) == (pages, what)


def test_the_labels_of_an_hdf5_stack_part_it(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("frames", data=np.zeros((2, 3, 8, 8))).dims[0].label = "camera"
    assert series_in(tmp_path / "a.h5", 6) == ([[0, 1, 2], [3, 4, 5]], "channels")
