import html
import json
import os
import re
import shutil
import subprocess

import pytest

from pivcore import io
from pivcore.campaign import run_campaign
from pivcore.report.page import with_uncertainty
from tests.report.conftest import MARKUP

PROBE = """<script>
addEventListener("load", () => {
  const shown = () => [...document.querySelectorAll(".station")].filter(s => s.offsetHeight).map(s => s.dataset.name);
  const steps = [shown()];
  for (const id of ["next", "station-2", "next", "previous"]) {
    document.getElementById(id).click();
    steps.push(shown());
  }
  document.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowLeft" }));
  steps.push(shown());
  const seen = {
    steps,
    title: document.title,
    heading: document.querySelector("h1").textContent,
    order: [...document.querySelectorAll("h2")].map(h => h.textContent),
    widths: [...document.images].map(image => image.naturalWidth),
    fetched: performance.getEntriesByType("resource").map(entry => entry.name),
    overflows: document.documentElement.scrollWidth > innerWidth,
  };
  document.body.replaceChildren(Object.assign(document.createElement("pre"), { textContent: JSON.stringify(seen) }));
});
</script>"""


def test_in_a_browser_it_is_whole_steps_through_stations_and_keeps_text_as_text(results, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the path")
    page = tmp_path / "alone.html"
    page.write_text((results / "report.html").read_text("utf-8").replace("</body>", f"{PROBE}</body>"), "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--window-size=900,700"]
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom)[1]))
    assert seen["steps"] == [["0°"], ["90°"], ["180°"], ["0°"], ["180°"], ["90°"]]
    assert seen["title"] == seen["heading"] == MARKUP
    assert seen["order"][0] == "Warnings"
    assert len(seen["widths"]) == 8  # forces, rotor, two for each good station, one for the other, and the recordings
    assert min(seen["widths"]) > 500
    assert (seen["fetched"], seen["overflows"]) == ([], False)


def test_it_states_the_forces_warnings_settings_and_versions(results):
    text = re.sub(r'src="data:[^"]*"', "", (results / "report.html").read_text("utf-8"))
    table = io.read_table(results / "loads.csv")
    assert with_uncertainty(table.numbers("normal")[1], table.numbers("normal_uncertainty")[1]) in text
    assert text.index("too_little_data") < text.index("Forces on one blade")
    for expected in ('name="format_version" content="1"', "<td>sliding_background</td><td>31</td>", "<td>numpy</td>"):
        assert expected in text
    assert text.index("Checks of the settings") < text.index("rad/s") < text.index("Forces on one blade")
    assumptions = text[text.index("<h2>Assumptions") : text.index("<h2>Symbols")]
    assert "No uncertainty was entered in [loads] for the image scale" in assumptions
    assert "Cₘ = M / (½ρU²Rc)" in text
    assert "http" not in text.replace("http-equiv", "")


def test_a_new_title_redraws_the_page_and_nothing_else(results, tmp_path):
    folder = shutil.copytree(results.parent, tmp_path / "copy")
    settings = folder / "campaign.toml"
    settings.write_text(settings.read_text().replace(MARKUP, "Second run"))
    kept = [folder / "results/models/streamtube.nc", *folder.glob("results/.pivcore/report/*")]
    before = [path.stat().st_mtime_ns for path in kept]
    assert not run_campaign(settings).computed
    assert "<h1>Second run</h1>" in (folder / "results/report.html").read_text("utf-8")
    assert [path.stat().st_mtime_ns for path in kept] == before
    assert len(kept) == 5


def test_a_table_with_nothing_to_compare_stops_the_run_before_it_starts(results, tmp_path, cli):
    folder = shutil.copytree(results.parent, tmp_path / "copy", ignore=shutil.ignore_patterns("results"))
    (folder / "torque.csv").write_text("azimuth,volts\n0,1\n")
    outcome = cli("run", folder)
    assert outcome.exit_code == 1
    assert "torque.csv has nothing to compare" in outcome.output
    assert not (folder / "results").exists()


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [(1.23456, 0.0123, "1.235 ± 0.012"), (-1234.5, 210, "-1234 ± 210"), (2, 0, "2.000"), (float("nan"), 1, "none")],
)
def test_numbers_are_rounded_to_their_uncertainty(value, uncertainty, text):
    assert with_uncertainty(value, uncertainty) == text
