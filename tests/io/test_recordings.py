"""Photron recordings, DaVis's sets and further planes, and refusals that name the format."""

import gzip
import struct
import time
import zlib
from pathlib import Path

import numpy as np
import pytest

from pivcore import read_field, read_image
from pivcore.errors import describe
from pivcore.io import atomic_write, lavision, read_fields, read_frame, read_table
from pivcore.io.images import open_stack, read_frames
from tests.io import samples
from tests.io.samples import FRAMES

CIH = "Record Rate(fps) : 9000\r\nSave Step : 36\r\n"
CIH += "Total Frame : 2\r\nImage Width : 18\r\nImage Height : 12\r\nColor Bit : {}\r\n"
CIHX = (
    "\0\1<?xml version='1.0'?><cih><frameInfo><recordedFrame>9</recordedFrame><totalFrame>2</totalFrame>"
    "<skipFrame>36</skipFrame></frameInfo><recordInfo><recordRate>9000</recordRate></recordInfo>"
    "<imageDataInfo><resolution><width>18</width><height>12</height></resolution>"
    "<colorInfo><bit>{}</bit></colorInfo></imageDataInfo></cih>\0\2"
)


@pytest.mark.parametrize(("suffix", "header"), [("cih", CIH), ("cihx", CIHX)], ids=["cih", "cihx"])
@pytest.mark.parametrize("bits", [8, 12, 16, 48])
def test_photron_recordings(tmp_path, suffix, header, bits):
    frames = (FRAMES >> 4).astype("u1") if bits == 8 else FRAMES
    data = np.repeat(frames, 3 if bits == 48 else 1).tobytes()
    if bits == 12:
        data = bytes.fromhex("".join(f"{count:03x}" for count in frames.flat))
    (path := tmp_path / "a.mraw").write_bytes(data)
    with pytest.raises(ValueError, match=r"Photron recording, whose sizes are in a\.cihx"):
        read_image(path)
    (tmp_path / f"a.{suffix}").write_bytes(header.format(bits).encode())
    assert np.array_equal(read_image(path), frames)
    assert np.array_equal(read_frame(tmp_path / f"a.{suffix}", 1), frames[1])
    with open_stack(path) as stack:
        assert stack.timing.recorded and stack.timing.times == pytest.approx([0, 36 / 9000])
    for wrong, cause in ((data[:-1], "cut short"), (2 * data, "belong together")):
        path.write_bytes(wrong)
        with pytest.raises(ValueError, match=cause):
            read_image(path)


def test_both_frames_of_an_im7_take_one_decode_and_own_their_pixels(tmp_path, monkeypatch):
    (path := tmp_path / "a.im7").write_bytes(samples.lavision(FRAMES[:, None], packing=2))
    decodes, decode = [], lavision.read_planes
    monkeypatch.setattr(lavision, "read_planes", lambda *given: decodes.append(1) or decode(*given))
    frames = read_frames(path, [0, 1])
    assert len(decodes) == 1 and np.array_equal(frames, FRAMES)
    assert all(frame.base is None and frame.flags.writeable for frame in frames)


def stereo_vc7(packed):
    """Buffer format 6, whose second candidate is (1, 2, 3) px, with an uncertainty of 0.1 px in w."""
    planes = np.zeros((1, 13, 2, 3), "<f4")
    planes[0, 0], planes[0, 4:7] = 2, np.reshape([1, 2, 3], (3, 1, 1))
    scales = ["FrameScaleX0=1\n0\nmm\n", "FrameScaleY0=-1\n0\nmm\n", "FrameScaleI0=0.5\n0\nm/s\n"]
    file = samples.lavision(planes, layout=6, grid=8, attributes=scales, mask=np.ones(6))
    body, tail = file[:-256], list(struct.unpack("<32Q", file[-256:]))
    tail[4 if packed else 3] = len(body)
    body += struct.pack("<7i", 1, 3, 2, 1, 1, 1, -3)
    for text in (b"Uncertainty Vz", *[b"1 0\0pixel\0\0"] * 4, b"0.5 0\0m/s\0Uncertainty Vz\0"):
        body += struct.pack("<I", len(text)) + text + b"\0"
    values = np.full(6, 0.1, "<f4").tobytes()
    body += struct.pack("<2I", 2, len(zlib.compress(values))) + zlib.compress(values) if packed else values
    return body + struct.pack("<32Q", *tail)


@pytest.mark.parametrize("packed", [False, True])
def test_a_stereo_vc7_keeps_w_and_its_uncertainty(tmp_path, packed):
    (tmp_path / "a.vc7").write_bytes(stereo_vc7(packed))
    field = read_field(tmp_path / "a.vc7")
    assert [float(field[name].mean()) for name in ("u", "v", "w", "w_uncertainty")] == pytest.approx(
        [0.5, -1, 1.5, 0.05]
    )


def test_a_davis_set_of_vectors_needs_no_library(tmp_path):
    (path := tmp_path / "run.set").write_text("// set file <run.set> created by DaVis\n\n#GROUP Sets\n")
    with pytest.raises(ValueError, match="DaVis set, whose data lie in a folder run"):
        read_fields(path)
    (tmp_path / "run").mkdir()
    for name in ("B00001.vc7", "B00002.vc7"):
        (tmp_path / "run" / name).write_bytes(stereo_vc7(False))
    assert len(read_fields(path)) == 2


def test_a_davis_set_of_images_gives_one_camera(tmp_path):
    lvpyio = pytest.importorskip("lvpyio")
    recordings = [[np.full((8, 10), 10 * k + frame, "u2") for frame in range(4)] for k in range(2)]
    lvpyio.write_set([lvpyio.arrays_to_buffer(frames) for frames in recordings], str(tmp_path / "run.set"))
    with pytest.raises(ValueError, match=r"camera 1 and 2.*run\.set::1"):
        read_image(tmp_path / "run.set")
    assert read_image(f"{tmp_path}/run.set::2")[:, 0, 0].tolist() == [2, 3, 12, 13]


@pytest.mark.parametrize("reader", [read_image, read_field, read_table])
@pytest.mark.parametrize(
    ("data", "name"),
    [
        (b"#!TDV112\1\0\0\0", "binary Tecplot"),
        (b"TDSm\x0e\0\0\0", "TDMS"),
        (gzip.compress(b"x,y", mtime=0), "gzip"),
        (b"\x93NUMPY\1\0", "NumPy"),
        (b"GIF89a\1\0", "GIF"),
        (b"/* OpenFOAM */\nFoamFile\n{\n version 2.0;\n}", "OpenFOAM case"),
        (bytes(range(7, 255)), "known format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_format_and_claims_no_damage(tmp_path, reader, data, name):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(ValueError, match=name) as caught:
        reader(tmp_path / "a")
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_held_open_is_waited_for_and_then_named(tmp_path, monkeypatch, refusals):
    (path := tmp_path / "loads.csv").write_text("old")
    waits, replace = [], Path.replace

    def held(source, target):
        if len(waits) < refusals:
            raise PermissionError(13, "Access is denied", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(time, "sleep", waits.append)
    told = ""
    try:
        with atomic_write(path) as temporary:
            temporary.write_text("new")
    except OSError as error:
        told = describe(error)
    assert (path.read_text(), "Close the program" in told) == (("new", False) if refusals == 2 else ("old", True))
    assert list(tmp_path.iterdir()) == [path] and sum(waits) < 2 and len(temporary.stem) <= 10
