"""Writing figures."""

from pathlib import Path
from typing import TYPE_CHECKING

from pivcore.io import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
FORMAT_MARK = "pivcore figure, format version 1"


def check_figure_name(path: str | Path) -> None:
    """Refuse a name that `save_figure` cannot write; commands ask before they compute."""
    if Path(path).suffix.lower() not in FIGURE_SUFFIXES:
        raise ValueError(f"{path} is no kind of figure that can be drawn. Use .png, .svg or .pdf.")


def save_figure(figure: "Figure", path: str | Path, *, dpi: float = 130) -> None:
    """Save a figure as PNG, SVG or PDF, by the suffix of `path`.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        Any figure.
    path : path
        Ends in ``.png``, ``.svg`` or ``.pdf``. A file of that name is replaced.
    dpi : float
        Pixels per inch of a PNG, and of the coloured areas in the other formats.
    """
    from matplotlib import rc_context

    check_figure_name(path)
    # Journals refuse the Type 3 fonts that matplotlib puts into a PDF by default.
    with atomic_write(path) as temporary, rc_context({"pdf.fonttype": 42}):
        figure.savefig(temporary, dpi=dpi, metadata={"Title": FORMAT_MARK})


def plain(text: object) -> str:
    """Keep a user's text from being read as mathematics, or, by a leading underscore, hidden from a legend."""
    return str(text).replace("$", r"\$").replace("\n", " ").lstrip("_")
