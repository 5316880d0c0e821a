"""The table of recordings, from the names of the folders and with the cells that choose frames."""

import pytest

from pivcore.campaign import read_campaign
from pivcore.campaign.recording_files import open_recording
from tests.campaign.support import write_pairs

PATTERN = "station_{station}/view_{view}/phase_{phase}"


@pytest.fixture
def folder(tmp_path):
    for station, phases in (("000", (1, 2, 3)), ("090", (2, 3))):
        for name in (f"station_{station}/view_{view}/phase_{phase}" for view in (2, 10) for phase in phases):
            (tmp_path / name).mkdir(parents=True)
            (tmp_path / name / "mean.dat").touch()
    return tmp_path


def test_only_one_position_for_each_view_is_left_to_type(folder, cli):
    assert "one row of each view (4 in all)" in cli("init", folder, "--from", PATTERN, "--phase-step", "1.5").output
    with pytest.raises(ValueError, match="Fill it in for one row of its view"):
        read_campaign(folder)
    table = folder / "recordings.csv"
    lines = table.read_text().splitlines()
    lines = [line.replace(",,,", f",0.{at},0.5,") if "phase_2" in line else line for at, line in enumerate(lines)]
    table.write_text("\n".join(lines))
    rows = read_campaign(folder).recordings
    assert [row.azimuth for row in rows] == [358.5, 0, 1.5] * 2 + [90, 91.5] * 2
    assert [row.x for row in rows] == [0.2] * 3 + [0.5] * 3 + [0.7] * 2 + [0.9] * 2
    assert "view_10" in rows[3].label


def test_names_may_hold_the_azimuth_and_the_position(tmp_path, cli):
    for name in ("s90_x-0.5_y0.1_at89.2_0001.dat", "s90_x-0.5_y0.1_at89.2_0002.dat", "s90_x-0.5_y0.1_at90.1_0001.dat"):
        (tmp_path / name).touch()
    assert "Assumed" not in cli("init", tmp_path, "--from", "s{station}_x{x}_y{y}_at{azimuth}_*.dat").output
    rows = read_campaign(tmp_path).recordings
    assert [(row.azimuth, row.x, row.y, len(row.files)) for row in rows] == [(89.2, -0.5, 0.1, 2), (90.1, -0.5, 0.1, 1)]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--from", "station_{staton}/{phase}"], "Did you mean 'station'"),
        (["--from", "station_{station}"], "needs {station}, and {phase}"),
        (["--from", "az_{station}/{phase}"], "it holds station_000, station_090"),
        (["--from", PATTERN, "--phase-step", "0"], "not a positive number"),
        (["--phase-step", "1"], "Give that too"),
    ],
)
def test_a_pattern_that_cannot_work_is_refused_and_nothing_is_written(folder, cli, options, said):
    result = cli("init", folder, *options)
    assert (result.exit_code != 0, said in result.output, list(folder.glob("*.*"))) == (True, True, [])


def test_rows_share_files_by_their_frames_and_pair_them_with_a_lag(tmp_path, cli):
    cli("init", tmp_path)
    for number, file in enumerate(sorted(write_pairs(tmp_path / "run", 4, size=32).iterdir()), 1):
        file.rename(file.with_name(f"{number}.tif"))
    header = "station,azimuth,x,y,files,frames,lag,roi\n"
    (tmp_path / "recordings.csv").write_text(f"{header}90,89,0,0,run,1-4,2,0 0 16 24\n90,90,0,0,run,5-,1,\n")
    rows = read_campaign(tmp_path).recordings
    pairs = [[(each.a.path.stem, each.b.path.stem) for each in open_recording(row).sources] for row in rows]
    assert pairs == [[("1", "3"), ("2", "4")], [("5", "6"), ("6", "7"), ("7", "8")]]
    assert rows[0].roi == (0, 0, 16, 24)
    (tmp_path / "recordings.csv").write_text(f"{header}90,89,0,0,run,200,,\n90,90,0,0,run,,,16x24\n")
    with pytest.raises(ValueError, match=r"(?s)line 2: frames is '200'.*line 3: roi is '16x24'"):
        read_campaign(tmp_path)
