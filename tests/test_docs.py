"""The manual's examples run, and its links lead somewhere."""

import hashlib
import re
import shlex
import tomllib
from dataclasses import fields
from glob import glob
from pathlib import Path

import click
import pytest

from pivcore.campaign.settings import SECTIONS
from pivcore.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")]
}
BLOCKS = {page: re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL) for page, text in PAGES.items()}
TUTORIAL = "docs/tutorial.md"


def pages_with(language):
    return sorted(page for page, blocks in BLOCKS.items() if language in dict(blocks))


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("pivcore ")]


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch, cli):
    """The tutorial's commands run too; those of other pages need the reader's own files."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in BLOCKS[page]:
        if language == "python":
            exec(compile(block, page, "exec"), names)
        for words in commands(block) if page == TUTORIAL else ():
            outcome = cli(*(path for word in words for path in sorted(glob(word)) or [word]))
            assert outcome.exit_code == 0, outcome.output
    assert len(names) > 1  # more than the built-ins


@pytest.mark.parametrize("page", pages_with("sh"))
def test_every_command_and_option_shown_exists(page):
    for words in (words for _, block in BLOCKS[page] for words in commands(block)):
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


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE) if anchor and path.exists() else []
        anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
        if not path.exists() or (anchor and anchor not in anchors):
            broken.append(f"{target}#{anchor}")
    assert not broken


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"({page})" not in PAGES["README.md"]] == []


def test_the_outside_data_has_the_listed_checksums(shared):
    lines = (ROOT / "docs/reference_data.sha256").read_text("utf-8").splitlines()
    listed = {name: checksum for checksum, name in (line.split(maxsplit=1) for line in lines)}
    assert {name: hashlib.sha256((shared / "data" / name).read_bytes()).hexdigest() for name in listed} == listed
