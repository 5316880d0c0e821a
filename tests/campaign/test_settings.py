import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pivcore.campaign import read_campaign
from pivcore.campaign.sections import settings_of
from pivcore.campaign.settings import SECTIONS
from pivcore.campaign.toml_text import as_strict_toml
from pivcore.geometry import naca_outline
from pivcore.stitching import View

SETTINGS = """recordings = "recordings.csv"
[rotor]
radius = 0.5
chord = 0.06
[flow]
free_stream = 10
tip_speed_ratio = 2
"""
TABLE = "station,azimuth,x,y,files\n90,89.5,-0.475,0.14,new/*.dat\n"


def write(folder, settings=SETTINGS, table=TABLE, encoding="utf-8"):
    (folder / "new").mkdir(exist_ok=True)
    (folder / "new" / "B00001.dat").touch()
    (folder / "campaign.toml").write_bytes(settings.encode(encoding))
    (folder / "recordings.csv").write_bytes(table.encode(encoding))
    return folder / "campaign.toml"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("chord", "cord", r"'cord' is not a setting of \[rotor\]. Did you mean 'chord'\?"),
        ("[flow]", "[flwo]", r"\[flwo\] is not a section. Did you mean 'flow'\?"),
        ("[flow]", "density = 1\n[flow]", r"'density' is not a setting of \[rotor\]. It belongs under \[flow\]"),
        ("recordings =", "recording =", "Did you mean 'recordings'"),
        ("chord = 0.06", "", r"\[rotor\]: chord is missing"),
        ("0.06", '"0.06"', 'chord = "0.06" does not fit.*a number, without quotes'),
        ("0.06", "true", "chord = true does not fit"),
        ("0.06", "nan", "chord = nan does not fit"),
        ("0.06", "0,06", "the line 'chord = 0,06'.*decimal point"),
        ("0.06", "60", "chord=60.0 exceeds"),
        ("0.06", "0.06\nchord = 0.07", "given twice"),
        ("0.06", "0.06\nblades = 2.5", "a whole number"),
        ("0.06", '0.06\nrotation = "cw"', '"counterclockwise" or "clockwise"'),
        ("0.06", '0.06\nairfoil = "wing.dat"', r"airfoil: there is no file .*wing\.dat"),
        ("[flow]", "[camera]\ntraverse_origin = [1]\n[flow]", "a list of 2"),
        ("[flow]", '[camera]\ncalibration = "cal.json"\n[flow]', r"\[camera\].*cal\.json"),
        ("[rotor]", "format_version = 2\n[rotor]", "Upgrade pivcore"),
        ('"recordings.csv"', '"table.csv"', r"no table .*table\.csv"),
    ],
)
def test_a_slip_in_the_settings_is_named(tmp_path, old, new, message):
    with pytest.raises((ValueError, FileNotFoundError), match=rf"campaign\.toml.*{message}"):
        read_campaign(write(tmp_path, SETTINGS.replace(old, new, 1)))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.replace("*.dat", "*.tif"), r"line 2: No file matches new/\*\.tif"),
        (TABLE.replace("new/*.dat", "old"), "line 2: .*old does not exist"),
        (TABLE.replace("new/", "D:\\new\\"), "line 2: .*Windows drive"),
        (TABLE.replace("89.5", ""), "line 2: the cell 'azimuth' has no usable value"),
        (TABLE.replace("-0.475", "-475"), "line 2: .*in m"),
        (TABLE + "90,90.5,-0.475,0.14,new/*.dat\n", "line 3: .*also in line 2"),
        (TABLE.replace("files", "files,mirored").replace("dat", "dat,yes"), "Did you mean 'mirrored'"),
        (TABLE.replace("files", "files,mirrored").replace("dat", "dat,maybe"), "Write yes or no"),
        (TABLE.replace("files", "files,mask").replace("dat", "dat,m.png"), r"no mask file .*m\.png"),
        (TABLE.replace("files", "files,pairing").replace("dat", "dat,stacked"), "line 2: .*is only for images"),
        (TABLE.replace("files", "files,samples").replace("dat", "dat,2.5"), "line 2: samples is '2.5'"),
    ],
)
def test_a_slip_in_the_table_is_named(tmp_path, table, message):
    with pytest.raises((ValueError, FileNotFoundError), match=rf"recordings\.csv.*{message}"):
        read_campaign(write(tmp_path, table=table))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows_read_the_same(tmp_path, encoding):
    expected = read_campaign(write(tmp_path))
    settings = "# 90° upwind\n" + SETTINGS.replace("chord = ", "chord =\xa0").replace(
        '"recordings.csv"', r'"new\..\recordings.csv"'
    )
    table = "Station;Azimuth [°];X [mm];Y [mm];Files;Note\n\n90;89,5;-475;140;new\\*.dat;première\n"
    found = read_campaign(write(tmp_path, settings.replace("\n", "\r\n"), table.replace("\n", "\r\n"), encoding))
    (row,) = found.recordings
    assert (row.station, row.azimuth, row.x, row.y) == pytest.approx((90, 89.5, -0.475, 0.14))
    assert row.files[0].samefile(expected.recordings[0].files[0])
    assert replace(found, recordings=()) == replace(expected, recordings=())


@pytest.mark.parametrize(
    "text",
    [
        r'"The 6\" rotor"',
        r'"a\tb\u00e9\\"  # it\'s "x\y"',
        "'6\" C:\\new'",
        '"""two "a"\\\n  lines\\n"""',
        '"a\u2028\xa0b"',
    ],
)
def test_a_title_in_valid_toml_is_read_as_toml(tmp_path, text):
    campaign = read_campaign(write(tmp_path, f"{SETTINGS}[report]\ntitle = {text}\n"))
    assert campaign.report.title == tomllib.loads(f"title = {text}")["title"]


@given(st.text(st.sampled_from("\\\"'#=ntu0 \n\t\xa0é")))
def test_any_title_survives(title):
    assert tomllib.loads(as_strict_toml(f"title = {json.dumps(title)}")) == {"title": title}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r"data\new\table.csv", r"data\new\table.csv"),
        (r"data\\new.csv", r"data\new.csv"),
        (r"C:\Users\a.csv", r"C:\Users\a.csv"),
        (r"\\nas\run.csv", r"\\nas\run.csv"),
        (r"\\\\nas\\run.csv", r"\\nas\run.csv"),
        (r"caf\u00e9.csv", "café.csv"),
        ("data\\", "data\\"),
    ],
)
def test_a_file_name_may_have_single_or_escaped_backslashes(typed, meant):
    assert tomllib.loads(as_strict_toml(f'title = "x"\ncompare = ["{typed}"]'))["compare"] == [meant]


def test_optional_columns_and_an_airfoil_file(tmp_path):
    np.savetxt(tmp_path / "wing.dat", naca_outline("NACA4412"), header="wing", comments="")
    settings = SETTINGS.replace("0.06", '0.06\nairfoil = "wing.dat"') + "[camera]\ntraverse_origin = [-0.5, 0.1]\n"
    table = "station,azimuth,x,y,files,mirrored,shift_x,turn\n90,90,0.025,0.04,new,TRUE,0.002,\n"
    campaign = read_campaign(write(tmp_path, settings, table))
    (row,) = campaign.recordings
    assert (row.x, row.y) == pytest.approx((-0.475, 0.14))
    assert (row.mirrored, row.shift_x, row.shift_y, row.turn, row.kind) == (True, 0.002, None, None, "vectors")
    assert campaign.rotor.section()[:, 1].max() == pytest.approx(0.098, abs=0.002)


def test_settings_can_be_read_without_recordings(tmp_path):
    (tmp_path / "campaign.toml").write_text(SETTINGS)
    assert read_campaign(tmp_path, recordings=False).flow.free_stream == 10


SCALARS = st.sampled_from(["1", "-2.5", "0", "1e400", "true", '"x"', '""', "2020-01-01", "{a = 1}"])
SETTING_NAMES = [(name, setting.name) for name, section in SECTIONS.items() for setting in settings_of(section)]


@given(SCALARS | st.lists(SCALARS, max_size=3).map(lambda items: f"[{', '.join(items)}]"))
def test_any_value_is_taken_or_refused_with_a_message(tmp_path_factory, value):
    path = tmp_path_factory.mktemp("settings") / "campaign.toml"
    for section, name in SETTING_NAMES:
        text = re.sub(rf"(?m)^{name} = .*\n", "", SETTINGS) + f"[{section}]\n" * (f"[{section}]" not in SETTINGS)
        path.write_text(text.replace(f"[{section}]", f"[{section}]\n{name} = {value}"))
        try:
            read_campaign(path, recordings=False)
        except (ValueError, FileNotFoundError) as error:
            assert f"campaign.toml, [{section}]" in str(error)


def test_init_shows_every_setting_with_its_true_default(tmp_path, cli):
    assert cli("init", tmp_path).exit_code == 0
    path = tmp_path / "campaign.toml"
    text, plain = path.read_text(), read_campaign(path, recordings=False)
    assert all(re.search(rf"(?m)^(# )?{name} = ", text) for _, name in SETTING_NAMES)
    path.write_text(re.sub(r"(?m)^# (\w+ = (?!.*# example).*)", r"\1", text))
    assert path.read_text() != text
    assert read_campaign(path, recordings=False) == plain


def test_init_keeps_a_users_files(tmp_path, cli):
    (tmp_path / "recordings.csv").write_text("mine")
    result = cli("init", tmp_path)
    assert (result.exit_code, "--force" in result.output) == (1, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert cli("init", tmp_path, "--force").exit_code == 0


def test_the_thesis_layout_surrounds_the_blade_at_every_station(tmp_path, cli):
    cli("init", tmp_path, "--example", "thesis")
    for folder in re.findall(r"position_\d+/phase_\d", (tmp_path / "recordings.csv").read_text()):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "1.tif").touch()
    campaign = read_campaign(tmp_path)
    assert (len(campaign.recordings), campaign.stations) == (3 * 28, (0, 45, 90, 130, 180, 235, 270, 305))
    for station in campaign.stations:
        views = [View(campaign.camera, (row.x, row.y), mirrored=row.mirrored) for row in campaign.at(station)]
        middle = np.mean([view.position for view in views], axis=0)
        assert np.linalg.norm(middle - campaign.rotor.position(station)) < 0.09
