import csv
from pathlib import Path

import numpy as np
import pytest

from pivcore.cli.model import NAMES, STALLS
from pivcore.geometry import Flow, Rotor, naca_outline
from pivcore.models import MODELS, run_model
from pivcore.models.stall import OYE_FORMS, VARIANTS

CASE = ("--radius", 0.5, "--chord", 0.06, "--wind", 9.1, "--tsr", 4)
FLOW = Flow(free_stream=9.1, tip_speed_ratio=4)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows():
    with open("model.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_command_offers_every_model():
    assert NAMES == MODELS
    assert set(STALLS) == {*VARIANTS, *OYE_FORMS, "none"}


def test_campaign_without_recordings_and_an_option_on_top(cli):
    Path("campaign.toml").write_text(
        'recordings = "absent.csv"\n[rotor]\nradius = 0.5\nchord = 0.04\nblades = 3\npitch = 2\n'
        "[flow]\nfree_stream = 9.1\ntip_speed_ratio = 2\n"
    )
    result = cli("model", "campaign.toml", "--tsr", 4, "--stall", "sheng", "--plot", "model.svg")
    assert result.exit_code == 0
    assert "polar: computed" in result.output
    expected = run_model("streamtube", Rotor(radius=0.5, chord=0.04, blades=3, pitch=2), FLOW, stall="sheng")
    np.testing.assert_allclose([float(row["normal"]) for row in rows()], expected.normal)
    np.testing.assert_allclose([float(row["moment"]) for row in rows()], expected.moment)
    assert "computed polar" in Path("model.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("options", [(), ("--wind", 9.1, "--tsr", 4.2, "--viscosity", 1.5e-5)])
def test_the_campaigns_corrections_apply_as_in_its_report(cli, options):
    Path("campaign.toml").write_text(
        "[rotor]\nradius = 0.5\nchord = 0.06\n[flow]\nfree_stream = 9.1\ntip_speed_ratio = 4.2\n"
        "[loads]\nblockage_ratio = 0.2\n"
    )
    result = cli("model", "campaign.toml", *options)
    assert result.exit_code == 0 and "tip speed ratio 4," in result.output
    in_the_tunnel = Flow(free_stream=9.1 * 1.05, tip_speed_ratio=4)  # a quarter of the blockage ratio faster
    expected = run_model("streamtube", Rotor(radius=0.5, chord=0.06), in_the_tunnel)
    assert float(rows()[0]["thrust_coefficient"]) == pytest.approx(expected.thrust_coefficient.item(), rel=1e-6)


def test_own_files_two_models_and_the_status_when_one_does_not_converge(cli):
    np.savetxt("section.dat", naca_outline("NACA2412"), header="a section")
    np.savetxt("mine.csv", [(angle, 0.1 * angle, 0.01) for angle in range(15)], delimiter=",")
    files = "--airfoil", "section.dat", "--polar", "mine.csv"
    result = cli(
        "model", *CASE, *files, "-m", "streamtube", "-m", "panel", "--steps", 36, "--spin-up", 0, "--revolutions", 2
    )
    assert result.exit_code == 3
    assert "Warning: not_converged" in result.output
    found = {(row["model"], row["converged"], row["polar"]) for row in rows()}
    assert found == {("streamtube", "1", "mine.csv"), ("panel", "0", "none")}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (CASE[:4], "give --wind, --tsr"),
        ((*CASE, "--panels", 60), "add --model panel or double-wake"),
        ((*CASE, "--stall", "oye"), "add --model vortex"),
        ((*CASE, "--stall", "oye-hermite"), "add --model vortex"),
        ((*CASE, "--airfoil", "clarky"), "neither a file nor"),
        ((*CASE, "--polar", "kept.csv"), "kept.csv holds no table"),
        ((*CASE, "-o", "kept.csv"), "--force"),
        ((*CASE, "-o", "kept.csv", "--polar", "kept.csv", "--force"), "one of the inputs"),
    ],
)
def test_bad_input_is_explained_and_costs_nothing(cli, arguments, cause):
    Path("kept.csv").write_text("mine")
    result = cli("model", *arguments)
    assert result.exit_code == 1
    assert cause in result.output
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
