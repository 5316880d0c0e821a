from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pivcore.sources.files import find_files
from pivcore.sources.numbering import in_order
from pivcore.sources.pairing import pair_up


def paired(names, pairing="auto", pages=1):
    files = in_order(map(Path, names))
    sources = pair_up(files, dict.fromkeys(files, pages), pairing, "--pairing")
    assert len({source.name.casefold() for source in sources}) == len(sources)
    if pages > 1:
        return [tuple(frame.page for frame in source.frames) for source in sources]
    return [tuple(frame.path.as_posix() for frame in source.frames) for source in sources]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("p{}_a.tif", "p{}_b.tif"),
        ("Jet_{}A.jpg", "Jet_{}B.jpg"),
        ("Jet{}a.tif", "Jet{}B.TIF"),
        ("Run{}.T000.D000.LA.TIF", "Run{}.T000.D000.LB.TIF"),
        ("cam_a_{}.png", "cam_b_{}.png"),
        ("frameA{}.png", "frameB{}.png"),
        ("data/a/{}.png", "data/b/{}.png"),
        ("A{}_1.tif", "A{}_2.tif"),
        ("B{}_0.tif", "B{}_1.tif"),
    ],
)
def test_marked_frames_pair_in_natural_order_even_with_one_missing(first, second):
    expected = [(first.format(number), second.format(number)) for number in (8, 9, 10, 11)]
    names = [name for pair in expected for name in pair]
    assert paired(names) == expected
    names.remove(second.format(9))
    assert paired(names) == [expected[0], (first.format(9),), *expected[2:]]


@pytest.mark.parametrize("template", ["Img{:06d}.tif", "img_{}.tif", "run1_{}.tif", "B{:05d}.tif", "camera{}.tif"])
@pytest.mark.parametrize("count", [3, 4, 11])
def test_a_plain_sequence_is_ambiguous(template, count):
    with pytest.raises(ValueError, match=r"--pairing to 'consecutive'.*'sliding'"):
        paired([template.format(number) for number in range(1, count + 1)])


def test_two_first_frames_are_not_a_pair():
    with pytest.raises(ValueError, match="both 'a' frames"):
        paired(["1_a.tif", "2_a.tif"])


@given(first=st.integers(0, 12), missing=st.sets(st.integers(1, 19), max_size=4), sliding=st.booleans())
def test_missing_files_never_shift_a_sequence(first, missing, sliding):
    names = {place: f"f{first + place}.tif" for place in range(20) if place not in missing}
    found = paired(names.values(), "sliding" if sliding else "consecutive")
    starts = range(0, 19, 1 if sliding else 2)
    assert [pair for pair in found if len(pair) == 2] == [
        (names[at], names[at + 1]) for at in starts if at in names and at + 1 in names
    ]
    assert sliding or {name for pair in found for name in pair} == set(names.values())


@pytest.mark.parametrize("numbers", [(1, 2, 6, 7, 11, 12), (1000, 1003, 1200, 1203), (0, 10, 20, 30)])
def test_bursts_and_time_stamps_pair_by_position(numbers):
    names = [f"t{number}.tif" for number in numbers]
    assert paired(names, "consecutive") == list(zip(names[::2], names[1::2]))


def test_no_pair_spans_two_folders():
    found = paired([f"{folder}/{number}.tif" for folder in ("run1", "run2") for number in (1, 2, 3)], "sliding")
    assert [pair[0] for pair in found] == ["run1/1.tif", "run1/2.tif", "run2/1.tif", "run2/2.tif"]


@pytest.mark.parametrize("pairing", ["consecutive", "sliding"])
def test_a_stranger_or_a_second_run_in_the_folder_shifts_nothing(pairing):
    first, second = ([f"run{run}_{number}.tif" for number in (1, 2, 3)] for run in (1, 2))
    expected = [("cal.tif",), *paired(first, pairing), *paired(second, pairing)]
    assert paired(["cal.tif", *first, *second], pairing) == expected


@pytest.mark.parametrize("stems", ["t_12_57 t_12_58 t_12_59 t_13_00", "1a 1b 2a 2b", "1_1 1_2 2_1 2_2", "a b c d"])
def test_other_names_pair_in_their_order(stems):
    names = [f"{stem}.tif" for stem in stems.split()]
    assert paired(names, "consecutive") == [tuple(names[:2]), tuple(names[2:])]


def test_frames_within_files():
    assert paired(["1.tif", "2.tif"], pages=2) == [(0, 1), (0, 1)]
    assert paired(["m.cine"], "consecutive", pages=5) == [(0, 1), (2, 3), (4,)]
    assert paired(["m.cine"], "sliding", pages=4) == [(0, 1), (1, 2), (2, 3)]
    with pytest.raises(ValueError, match=r"5 frames of m\.cine"):
        paired(["m.cine"], pages=5)
    with pytest.raises(ValueError, match="'stacked'"):
        paired(["one.tif"])


@pytest.mark.parametrize(
    "pattern", ["Run [1]", "Run [1]/*.tif", "Run [[]1]/*", r".\Run [1]", r"run*\*.TIF", "**/*.tif"]
)
def test_patterns_as_people_type_them(tmp_path, pattern):
    (tmp_path / "Run [1]").mkdir()
    for name in ("10.tif", "9.tif", "._9.tif", "Thumbs.db", "notes.txt"):
        (tmp_path / "Run [1]" / name).touch()
    assert [file.name for file in find_files(pattern, tmp_path)] == ["9.tif", "10.tif"]


def test_a_folder_stands_for_its_films_only_if_it_has_no_frames(tmp_path):
    for name in ("film.mp4", "1.tif"):
        (tmp_path / name).touch()
        assert find_files(".", tmp_path) == [tmp_path / name]
