"""The manual's tutorials and examples run, its links lead somewhere, and it stays short."""

import hashlib
import json
import re
import shlex
import tomllib
from dataclasses import fields
from pathlib import Path

import click
import numpy as np
import pytest

import pivcore
from docs.scripts.option_pages import OPTION_PAGES
from pivcore.campaign.demo import airfoil, comparison
from pivcore.campaign.settings import SECTIONS
from pivcore.cli import main
from pivcore.io import read_table

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/**/*.md")]
}
GENERATED = {f"docs/{page}": make() for page, make in OPTION_PAGES.items()}
BLOCKS = {page: re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL) for page, text in PAGES.items()}
MOST_WORDS = 32_000


def pages_with(language):
    return sorted(page for page, blocks in BLOCKS.items() if language in dict(blocks))


def commands(page):
    lines = "".join(block for language, block in BLOCKS[page] if language == "sh").replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("pivcore ")]


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Type a page's commands in an empty folder, and return all that they print."""
    monkeypatch.chdir(tmp_path)

    def type_commands(page):
        printed = ""
        for words in commands(page):
            outcome = cli(*words)
            assert outcome.exit_code == 0, outcome.output
            printed += outcome.output
        return printed

    return type_commands


def test_the_first_tutorial_finds_the_exact_force(follow):
    page = "docs/start/first-force.md"
    printed = follow(page)
    assert "Warning" not in printed
    assert f"{airfoil.LIFT:.2f} N/m" in PAGES[page]
    forces = read_table("wing/forces.csv")
    for name, exact in (("fx", 0), ("fy", airfoil.LIFT)):
        found, uncertainty = forces.numbers(name)[0], forces.numbers(f"{name}_uncertainty")[0]
        shown = float(re.search(rf"^{name} +(\S+) \+/-", PAGES[page], re.MULTILINE)[1])
        assert abs(found - exact) < min(2 * uncertainty, 0.02 * airfoil.LIFT)
        assert abs(found - shown) < 0.01 * airfoil.LIFT
    assert all(Path("wing", name).is_file() for name in ("fields/pair_001.png", "speed.png", "loads.png"))


def test_the_second_tutorial_finds_the_exact_forces(follow, monkeypatch):
    monkeypatch.setattr(comparison, "STATIONS", (90,))
    monkeypatch.setattr(comparison, "PIXELS", 384)
    assert "All is well" in follow("docs/start/campaign.md")
    loads, exact = read_table("practice/results/loads.csv"), json.loads(Path("practice/truth.json").read_text())["90"]
    for name in ("normal", "tangential"):
        assert abs(loads.numbers(name)[0] - exact[name]) < 3 * loads.numbers(f"{name}_uncertainty")[0]
    report = Path("practice/results/report.html").read_text("utf-8")
    assert f"<td>exact</td><td>90</td><td>{exact['normal']:.3f}</td>" in report
    assert "Reynolds number is only 1000" in report
    assert all(Path(name).is_file() for name in ("practice/results/report.html", "rotor.png", "blade.png", "model.png"))


def test_the_tutorials_airfoil_has_the_lift_of_its_surface_pressure():
    wall = airfoil.outline(points=2000, margin=1e-6)
    middles = airfoil.outline(points=4000, margin=1e-6)[1::2]
    pressure = -0.5 * airfoil.DENSITY * abs(airfoil.velocity(middles)) ** 2
    force = np.sum(1j * pressure * (np.roll(wall, -1) - wall))
    assert force == pytest.approx(1j * airfoil.LIFT, abs=0.005)


def test_the_airfoil_demo_refuses_a_used_folder_and_options_that_it_would_ignore(cli, tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    assert "is in use" in cli("demo", "--airfoil", tmp_path).output
    assert "--workers" in cli("demo", "--airfoil", tmp_path / "new", "--workers", 2).output
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in BLOCKS[page]:
        if language == "python":
            exec(compile(block, page, "exec"), names)
    assert len(names) > 1  # more than the built-ins


@pytest.mark.parametrize("page", pages_with("sh"))
def test_every_command_and_option_shown_exists(page):
    for words in commands(page):
        command, known = main, {"--help"}
        for word in [*words, ""]:
            known |= {flag for option in command.params for flag in option.opts + option.secondary_opts}
            command = (isinstance(command, click.Group) and command.get_command(None, word)) or command
        if isinstance(command, click.Group) and command is not main:  # its first mode may be left unsaid
            known |= {flag for option in next(iter(command.commands.values())).params for flag in option.opts}
        assert command is not main or words[0][0] == "-", words
        assert {word.split("=")[0] for word in words if re.match("--?[a-z]", word)} <= known, words


@pytest.mark.parametrize("page", pages_with("toml"))
def test_every_setting_shown_exists(page):
    for document in (tomllib.loads(block) for language, block in BLOCKS[page] if language == "toml"):
        for section, values in document.items():
            if isinstance(values, dict):
                assert set(values) <= {setting.name for setting in fields(SECTIONS[section])}


def test_the_reference_has_every_option_and_setting():
    sections = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", "\n".join(GENERATED.values()), re.MULTILINE | re.DOTALL))
    for name in main.list_commands(None):
        options = [each for each in main.get_command(None, name).params if isinstance(each, click.Option)]
        assert all(option.opts[0] in sections[f"pivcore {name}"] for option in options if not option.hidden)
    assert [row for text in sections.values() for row in text.splitlines() if row.endswith("|  |")] == [], "no help"
    assert "`--slots N`" in sections["pivcore taps rotor"]
    assert "| `radius` | required |" in sections["`[rotor]`"]
    assert "| `windows` | `[64, 32, 16]` |" in sections["`[piv]`"]


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links(page):
    texts, broken = PAGES | GENERATED | {"docs/reference/pivcore.md": ""}, []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", PAGES[page]):
        path = ((ROOT / page).parent / target if target else ROOT / page).resolve()
        text = texts.get(path.relative_to(ROOT).as_posix())
        headings = re.findall(r"^#+ (.*)", text or "", re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
        if (text is None and not path.exists()) or (anchor and anchor not in anchors):
            broken.append(f"{target}#{anchor}")
    assert not broken


def test_the_pages_that_the_code_names_exist():
    sources = [path for folder in ("pivcore", "benchmarks", "tests") for path in (ROOT / folder).rglob("*.py")]
    named = {page for path in sources for page in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))}
    assert {page for page in named - set(PAGES) if not page.startswith("docs/reference/")} == set()


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"({page})" not in PAGES["README.md"]] == []


def test_the_manual_stays_short():
    """Words are counted as `wc -w` does, without the generated reference and the upgrade page."""
    assert sum(len(text.split()) for page, text in PAGES.items() if page != "docs/upgrading.md") <= MOST_WORDS


def test_the_citation_names_this_version():
    assert f"\nversion: {pivcore.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_outside_data_has_the_listed_checksums(shared):
    lines = (ROOT / "docs/reference_data.sha256").read_text("utf-8").splitlines()
    listed = {name: checksum for checksum, name in (line.split(maxsplit=1) for line in lines)}
    assert {name: hashlib.sha256((shared / "data" / name).read_bytes()).hexdigest() for name in listed} == listed
