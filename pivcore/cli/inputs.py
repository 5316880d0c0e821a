"""The files that the names on a command line stand for, and the options that say how to read them."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from pivcore.sources.files import Kind


class _FileOrPart(click.Path):
    """A file that exists, or a run or sheet in one, as in ``log.h5::run2``."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        file, mark, _ = str(value).rpartition("::")
        super().convert(file if mark and not Path(value).exists() else value, param, ctx)
        return Path(value)


FILE_OR_PART = _FileOrPart(exists=True, dir_okay=False)
columns_option = click.option(
    "--columns",
    metavar="NAMES",
    help="Which column is which, as x=A,y=B,u=C,v=D by heading or number; or a vector's name, as UMean.",
)
spacing_option = click.option(
    "--spacing", type=float, help="Interpolate scattered points onto a grid of this step, in the file's unit of length."
)


def named_files(names: Iterable[Path], kinds: Sequence["Kind"]) -> list[Path]:
    """Expand folders and patterns, pivcore's own results included, and give each file once.

    A missing file stays in the list, so that it fails in its turn and the others are still done.
    """
    from pivcore.sources.files import find_files

    files = []
    for name in names:
        try:
            files += find_files(str(name), Path(), kinds=kinds, results=True)
        except FileNotFoundError:
            if name.is_dir():
                raise
            files.append(name)
    return list(dict.fromkeys(files))
