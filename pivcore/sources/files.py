"""Finding a user's files, in the order in which they were numbered."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from pivcore.io import FIELD_SUFFIXES, IMAGE_SUFFIXES
from pivcore.io.images import MOVIE_SUFFIXES
from pivcore.jobs.ledger import Entry, read_ledger, role_of
from pivcore.sources.numbering import in_order

Kind = Literal["images", "vectors"]


def local_path(text: str, folder: Path) -> Path:
    """Return a path as typed on any system, relative ones counting from `folder`."""
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", text):
        raise FileNotFoundError(
            f"{text} is on a Windows drive, which this computer does not have. "
            f"Give the path from {folder.absolute()}, or as this computer knows it."
        )
    path = folder / os.path.expanduser(text.replace("\\", "/"))
    if not path.exists():
        # Windows ignores letter case, so a path typed there may differ from the name on the disk.
        alike = _matches(glob.escape(text.replace("\\", "/")), folder)
        return alike[0] if len(alike) == 1 else path
    return path


def find_files(
    pattern: str, folder: Path, *, kinds: Iterable[Kind] = ("images", "vectors"), results: bool = False
) -> list[Path]:
    """Return the files that a name, folder or glob stands for, in the order of their numbers.

    A folder stands for its files of the first of `kinds` that it has. Hidden files and pivcore's own results
    are left out unless they are named outright; with `results`, the results are kept too.
    """
    outer, mark, inner = pattern.partition("::")  # a dataset within HDF5 files
    if mark:
        return [Path(f"{file}::{inner}") for file in find_files(outer, folder, kinds=kinds, results=results)]
    path = local_path(pattern, folder)
    if path.is_file():
        return [path]
    if path.is_dir():
        entries = [entry for entry in path.iterdir() if not entry.name.startswith(".") and entry.is_file()]
        found = _data_files(entries if results else _without_results(entries), kinds)
        if not found:
            raise FileNotFoundError(f"The folder {path} holds no {' or '.join(kinds)}. Name the one that does.")
    elif not re.search(r"[*?[]", pattern):
        raise FileNotFoundError(f"{path} does not exist. Check the path; it counts from {folder.absolute()}.")
    else:
        pattern = os.path.expanduser(pattern.replace("\\", "/"))
        matches = [match for match in _matches(pattern, folder) if match.is_file()]
        found = matches if results else _without_results(matches)
        if pattern.endswith("*"):
            found = _data_files(found, kinds) or found
        if not found:
            raise FileNotFoundError(
                f"No file matches {pattern}. Check the pattern; it counts from {folder.absolute()}."
            )
    return in_order(found)


def _matches(pattern: str, folder: Path) -> list[Path]:
    any_case = re.sub(
        r"\[[^\]]*\]|[A-Za-z]", lambda m: m[0] if m[0][0] == "[" else f"[{m[0]}{m[0].swapcase()}]", pattern
    )
    # A camera's .TIF beside a .tif belongs to the same set, as it does on Windows.
    split = pattern.rfind("/") + 1
    name_any_case = pattern[:split] + any_case[any_case.rfind("/") + 1 :]
    for attempt in (name_any_case, any_case, pattern.replace("[", "[[]")):
        if found := glob.glob(attempt, root_dir=folder, recursive=True):
            return [folder / name for name in found]
    return []


def _without_results(files: list[Path]) -> list[Path]:
    """Drop pivcore's own results. The fields of `pivcore piv` are meant as input, unless other folders match too."""
    ledgers: dict[Path, dict[str, list[Entry]]] = {}

    def role(file: Path) -> str | None:
        for root in file.parents[:2]:  # results lie at most one folder down
            if root not in ledgers:
                ledgers[root] = read_ledger(root)
            name = re.sub(r"\.kept-\d+(?=\.\w+$)", "", file.relative_to(root).as_posix())
            if entries := ledgers[root].get(name):
                return "field" if role_of(entries[-1]) else "result"
        return None

    roles = {file: role(file) for file in files}
    of_batches = {file.parent for file in files if roles[file] == "field"}
    elsewhere = any(not roles[file] and file.parent not in of_batches for file in files)
    return [file for file in files if not roles[file] or (roles[file] == "field" and not elsewhere)]


def _data_files(files: list[Path], kinds: Iterable[Kind]) -> list[Path]:
    choices = [IMAGE_SUFFIXES if kind == "images" else FIELD_SUFFIXES for kind in kinds]
    # A film beside single frames is usually a preview of them, so films count only where there is nothing else.
    for suffixes in [*choices, MOVIE_SUFFIXES] if IMAGE_SUFFIXES in choices else choices:
        if found := [file for file in files if file.suffix.lower() in suffixes]:
            return found
    return []


def kind_of(files: list[Path]) -> Kind:
    """Tell images from vector files by their suffixes."""
    vectors = [file for file in files if file.suffix.lower() in FIELD_SUFFIXES]
    if vectors and len(vectors) < len(files):
        image = next(file for file in files if file.suffix.lower() not in FIELD_SUFFIXES)
        raise ValueError(
            f"{image.name} and {vectors[0].name} are of two kinds. Narrow the pattern, as in *{image.suffix}."
        )
    return "vectors" if vectors else "images"
