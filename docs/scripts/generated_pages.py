"""MkDocs hooks for the pages that are not in docs/: the README, CONTRIBUTING.md and the reference."""

import inspect
import runpy
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import pivcore

ROOT = Path(__file__).resolve().parents[2]
ROOT_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
OPTION_PAGES = runpy.run_path(str(Path(__file__).with_name("option_pages.py")))["OPTION_PAGES"]
MODULES = ["pivcore", *sorted(f"pivcore.{part}" for part in (*pivcore._PARTS, "campaign.demo"))]


def reference_pages() -> Iterator[tuple[str, str]]:
    """Yield each public module's name and page. A name that two modules export is described in the first."""
    homes: dict[str, str] = {}
    for module in map(import_module, MODULES):
        blocks = [f"# {module.__name__}", inspect.getdoc(module) or ""]
        for name in module.__all__:
            item = getattr(module, name)
            # The defining module is asked, since a function may share its public name with a submodule.
            defined = inspect.isclass(item) or inspect.isfunction(item)
            source = f"{item.__module__}.{item.__name__}" if defined else f"{module.__name__}.{name}"
            home = homes.setdefault(source, module.__name__)
            if home == module.__name__:
                blocks.append(f"::: {source}")
            else:
                blocks += [f"## `{name}`", f"This is [`{home}.{name}`]({home}.md#{source})."]
        yield module.__name__, "\n\n".join(blocks)


def on_config(config: MkDocsConfig) -> None:
    modules = [{module: f"reference/{module}.md"} for module in MODULES]
    config.nav.append({"Reference": [*OPTION_PAGES, {"Python": modules}]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    for source, page in ROOT_PAGES.items():
        text = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    for page, make in OPTION_PAGES.items():
        files.append(File.generated(config, page, content=make()))
    for module, text in reference_pages():
        files.append(File.generated(config, f"reference/{module}.md", content=text))


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point the links to the files at the root at their pages."""
    for source, page in ROOT_PAGES.items():
        markdown = markdown.replace(f"](../{source}", f"]({page}").replace(f"]({source}", f"]({page}")
    return markdown
