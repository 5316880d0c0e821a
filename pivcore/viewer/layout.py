"""Plain text, and the rows and columns of which the pages are made."""

from collections.abc import Sequence
from typing import Any

import panel as pn
from bokeh.models import Div

from pivcore.viewer.workspace import as_text

SIDE_WIDTH = 440
SCROLL_BAR = 14
WIDE: Any = {"sizing_mode": "stretch_width", "margin": (3, 8), "width": None, "min_width": 60}
MONOSPACED = {"font_family": "ui-monospace, monospace", "font_size": "12px"}


def text(words: str = "", name: str = "", **styles: str) -> Div:
    """Return a block of text in which nothing, such as a file's name, can act as markup."""
    css = {"white-space": "pre-wrap", "overflow-wrap": "anywhere", "font-size": "13px", "line-height": "1.35"}
    css |= {key.replace("_", "-"): value for key, value in styles.items()}
    return Div(text=words, render_as_text=True, disable_math=True, styles=css, css_classes=name.split(), **WIDE)


def remarks(warnings: Sequence[object], assumed: Sequence[str]) -> str:
    """Return a result's warnings and assumptions as text."""
    return as_text("\n".join([*(f"Warning: {note}" for note in warnings), *(f"Assumed: {line}" for line in assumed)]))


def block(*parts: Any, visible: bool = True) -> pn.Column:
    """Return a part of the side column. Without a fixed width, long text would widen it."""
    return pn.Column(*parts, width=SIDE_WIDTH - SCROLL_BAR, visible=visible)


def row(*parts: Any) -> pn.Row:
    return pn.Row(*parts, sizing_mode="stretch_width")


def page_layout(side: Sequence[Any], main: Sequence[Any]) -> pn.Row:
    """Return a column of controls that scrolls, beside one that fills the window."""
    controls = pn.Column(block(*side), width=SIDE_WIDTH, sizing_mode="stretch_height", scroll="y-auto")
    return pn.Row(controls, pn.Column(*main, sizing_mode="stretch_both"), sizing_mode="stretch_both")
