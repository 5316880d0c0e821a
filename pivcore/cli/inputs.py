"""The files that the names on a command line stand for."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from pivcore.sources.files import Kind, find_files


def named_files(names: Iterable[Path], kinds: Sequence[Kind]) -> list[Path]:
    """Expand folders and patterns, pivcore's own results included, and give each file once.

    A missing file stays in the list, so that it fails in its turn and the others are still done.
    """
    files = []
    for name in names:
        try:
            files += find_files(str(name), Path(), kinds=kinds, results=True)
        except FileNotFoundError:
            if name.is_dir():
                raise
            files.append(name)
    return list(dict.fromkeys(files))
