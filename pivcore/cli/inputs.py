"""The files that the names on a command line stand for, and the options that say how to read them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from pivcore.sources.files import Kind
    from pivcore.sources.vectors import Reading


class _FileOrPart(click.Path):
    """A file that exists, or a run or sheet in one, as in ``log.h5::run2``."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        file, mark, _ = str(value).rpartition("::")
        super().convert(file if mark and not Path(value).exists() else value, param, ctx)
        return Path(value)


POSITIVE = click.FloatRange(0, min_open=True)
FILE_OR_PART = _FileOrPart(exists=True, dir_okay=False)
columns_option = click.option(
    "--columns",
    metavar="NAMES",
    help="Which column is which, as x=A,y=B,u=C,v=D by heading or number; or a vector's name, as UMean.",
)
spacing_option = click.option(
    "--spacing", type=float, help="Interpolate scattered points onto a grid of this step, in the file's unit of length."
)


def _corners(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    try:
        x0, y0, x1, y1 = map(float, (text or "0,0,0,0").split(","))
    except ValueError:
        raise click.BadParameter(f"'{text}' is not two corners. Write them like -0.1,-0.05,0.3,0.05.") from None
    return (x0, y0, x1, y1) if text else None


def region_option(*declarations: str) -> Callable:
    words = "Two corners of the part to read, as of a far-field mesh, in the file's unit of length."
    return click.option(*declarations or ["--region"], metavar="X0,Y0,X1,Y1", callback=_corners, help=words)


def reading_options(*, region: tuple[str, ...] = ()) -> Callable:
    """Add the options that say how to read vector files and bring them to m and m/s; see `reading_from`."""
    options = (
        click.option("--length-units", metavar="UNIT", help="Unit of x and y in files that state none, such as mm."),
        click.option("--velocity-units", metavar="UNIT", help="Unit of u and v in files that state none, such as m/s."),
        columns_option,
        spacing_option,
        region_option(*region),
        click.option("--pixels-per-mm", "--scale", type=POSITIVE, metavar="X", help="Image scale of fields in px."),
        click.option("--calibration", type=FILE_OR_PART, help="A file from 'pivcore calibrate', as that scale."),
        click.option(
            "--pulse-delay", "--dt", type=POSITIVE, metavar="SECONDS", help="Pulse delay dt, for fields in px."
        ),
    )
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


def reading_from(options: Mapping[str, Any]) -> "Reading":
    from pivcore.sources.vectors import Reading

    return Reading(**{name: options.get(name) for name in Reading.__dataclass_fields__})


def tell_remarks(*results: Any) -> None:
    """Print the assumptions of results as one block, and then their warnings."""
    from pivcore.notes import assumption_block, read_assumptions, read_notes

    if block := assumption_block(line for result in results for line in read_assumptions(result)):
        click.echo(block)
    for note in dict.fromkeys(note for result in results for note in read_notes(result)):
        click.echo(f"Warning: {note}", err=True)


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
