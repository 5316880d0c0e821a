"""Leaving images out by their names."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from pivcore.sources.files import find_files


def without(files: Sequence[Path], patterns: Sequence[str]) -> list[Path]:
    """Return the files whose names match none of the patterns, in any letter case. Each must match some."""
    left_out: set[Path] = set()
    for pattern in patterns:
        matches = {file for file in files if fnmatchcase(file.name.casefold(), pattern.casefold())}
        if not matches:
            raise ValueError(
                f"no image is named like '{pattern}', so it leaves none out. Give a name like {files[0].name}, or a "
                "pattern like '*plate*'."
            )
        left_out |= matches
    if left_out >= set(files):
        raise ValueError(f"no image remains without {', '.join(patterns)}. Leave out fewer, or give a range of frames.")
    return [file for file in files if file not in left_out]


def images_without(cameras: Sequence[Sequence[str]], patterns: Sequence[str]) -> list[list[Path]]:
    """Return what each camera's files, folders or globs stand for, `without` the patterns."""
    found = [[file for name in names for file in find_files(name, Path(), kinds=["images"])] for names in cameras]
    kept = set(without([file for files in found for file in files], patterns))
    return [[file for file in files if file in kept] for files in found]
