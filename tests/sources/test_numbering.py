from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pivcore.sources.cameras import find_strangers, split_cameras
from pivcore.sources.numbering import in_order, places_in_time
from pivcore.sources.pairing import Selection, pair_up


def paths(names):
    return [Path(f"{name}.tif") for name in (names.split() if isinstance(names, str) else names)]


def paired(names, pairing, **selection):
    files = in_order(paths(names))
    sources = pair_up(files, dict.fromkeys(files, 1), pairing, "--pairing", Selection(**selection))
    return " ".join("+".join(frame.path.stem for frame in source.frames) for source in sources)


@pytest.mark.parametrize(
    "names",
    [
        "t_0.05s t_0.1s t_0.15s t_0.2s t_1s t_1.05s t_10s",
        "t_0,05 t_0,1 t_0,15 t_1",
        "t0p05 t0p1 t0p15",
        "t_0.95 t_1.0 t_1.05 t_1.1",
        "t_-0.2 t_-0.15 t_-0.1 t_0 t_0.1",
        "t=-3 t=-2 t=-1",
        "Img-0002 Img-0001 Img0000 Img0001",
        "img-1 img-2 img-10",
        "t5e-05 t0.0001 t0.00015",
        "t9.0e-01 t1.0e+00 t1.1e+00",
        "run3.8 run3.9 run3.10 run3.11",
        "2026-01-09_1 2026-01-09_2 2026-01-10_1",
        "0.05/u 0.1/u 0.15/u",
        "a9 A10 a11",
    ],
)
def test_files_come_in_the_order_of_their_numbers(names):
    files = paths(names)
    assert in_order(files[::-1]) == in_order(sorted(files)) == files


@given(
    stride=st.sampled_from([1, 2, 5, 10, 0.05, 0.002, 100 / 3]),
    start=st.integers(0, 20),
    missing=st.sets(st.integers(1, 18), max_size=3),
    lag=st.integers(0, 3),
)
def test_gaps_are_seen_at_any_stride(stride, start, missing, lag):
    numbers = {at: stride * (start + at) for at in range(20) if at not in missing}
    names = {at: f"t_{round(number) if stride > 1 else number:g}" for at, number in numbers.items()}
    found = paired(names.values(), "sliding", lag=lag) if lag else paired(names.values(), "consecutive")
    wanted = [(at, at + (lag or 1)) for at in range(0, 20, 1 if lag else 2)]
    assert [pair for pair in found.split() if "+" in pair] == [
        f"{names[a]}+{names[b]}" for a, b in wanted if a in names and b in names
    ]


@pytest.mark.parametrize(
    ("names", "pairing", "selection", "pairs"),
    [
        ("1000 1003 1200 1400 1403", "consecutive", {}, "1000+1003 1200 1400+1403"),
        ("1003 1200 1203 1400 1403", "consecutive", {}, "1003 1200+1203 1400+1403"),
        ("1000 1003 1200 1203", "sliding", {}, "1000+1003 1003 1200+1203"),
        ("a1 a2 a3 b7 b8", "sliding", {}, "a1+a2 a2+a3 b7+b8"),
        ("f1_t10 f2_t20 f3_t30 f5_t50", "sliding", {}, "f1_t10+f2_t20 f2_t20+f3_t30 f3_t30"),
        ("1 2 3 4", "first", {}, "1+2 1+3 1+4"),
        ("1 2 3 4", "first", {"frames": (2, None)}, "2+3 2+4"),
        ("1 2 3 4 5 6", "consecutive", {"frames": (2, 5)}, "2+3 4+5"),
        ("1a 1b 2a 2b 3a 3b", "auto", {"frames": (3, 5)}, "2a+2b"),
    ],
)
def test_pairs_of_a_sequence(names, pairing, selection, pairs):
    assert paired(names, pairing, **selection) == pairs


@pytest.mark.parametrize(
    ("template", "marks", "cameras"),
    [
        ("Run{1}.T000.D000.P000.H000.{0}A", "LR", "L R"),
        ("cam{0}_{1}", "012", "0 1 2"),
        ("{1}_Camera {0}", "12", "1 2"),
        ("cam1_tests/Cam{0}/{1}", "12", "1 2"),
        ("img_t{1}_ch0{0}", "01", "0 1"),
        ("C00{0}H001S0001{1}", "12", "1 2"),
        ("{0}/{1}", ("left", "right"), "LEFT RIGHT"),
        ("run_{0}_{1}", "LR", "L R"),
        ("cells_t{1}_c{0}", "12", "1 2"),
    ],
)
def test_cameras_are_told_by_their_names(template, marks, cameras):
    files = [paths([template.format(mark, number) for number in range(4)]) for mark in marks]
    assert split_cameras([file for own in files for file in own]) == dict(zip(cameras.split(), files))
    assert not split_cameras(files[0])


@pytest.mark.parametrize(
    "names", ["camera1 camera2 camera3", "c001a c001b c002a c002b", "cam_a_1 cam_b_1 cam_a_2 cam_b_2", "left right"]
)
def test_frames_are_not_taken_for_cameras(names):
    assert not split_cameras(paths(names))


@pytest.mark.parametrize(
    ("names", "strangers"),
    [
        ("1a 1b 2a 2b 3a cal", "cal"),
        ("A B calibration", "calibration"),
        ("i1 i2 i3 i4 cal_1 cal_2", "cal_1 cal_2"),
        ("p1_a p1_b dots", "dots"),
        ("img img_1 img_2 img_3", ""),
        ("dark_1 dark_2 dark_3", ""),
        ("background flow", ""),
        ("one two three", ""),
    ],
)
def test_other_pictures_beside_a_series(names, strangers):
    assert find_strangers(paths(names), {}) == paths(strangers)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("t0.05 t0.1 t0.15", [0, 1, 2]),
        ("start middle end", [0, 1, 2]),
        ("t50 t30 t20 t10", [0, 2, 3, 4]),
        ("t10 t20 t40 t50", [0, 1, 3, 4]),
        ("t1 t2 t4", [0, 1, 3]),
        ("t1 t2 t3 t101 t102", [0, 1, 2, 100, 101]),
        ("t1 t2 t10", None),
        ("t1220 t1240 t1310 t1330", None),
    ],
)
def test_places_in_time(names, expected):
    assert places_in_time(paths(names)) == expected
