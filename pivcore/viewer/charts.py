"""The small charts in the side column."""

from collections.abc import Mapping, Sequence

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, GlyphRenderer, Legend, LegendItem, Range1d
from bokeh.models.glyphs import HBar, Line, Scatter, Segment
from bokeh.plotting import figure

from pivcore.viewer.layout import WIDE

COLOURS = "#1f77b4", "#ff7f0e"


def _chart(height: int, name: str, **looks: object) -> figure:
    plot = figure(height=height, tools=[], toolbar_location=None, visible=False, css_classes=[name], **WIDE, **looks)
    plot.axis.axis_label_text_font_style = "normal"
    plot.xaxis.ticker.desired_num_ticks = 4
    return plot


def _legend_above(plot: figure, items: Mapping[str, GlyphRenderer]) -> None:
    entries = [LegendItem(label=label, renderers=[renderer]) for label, renderer in items.items()]
    looks = {"orientation": "horizontal", "border_line_color": None, "padding": 0, "margin": 0, "spacing": 12}
    plot.add_layout(Legend(items=entries, **looks), "above")


class Curves:
    """One curve without a name, or two with names. Uncertainties are drawn as bars of twice their size."""

    def __init__(self, name: str, labels: Sequence[str] = ()) -> None:
        self.plot = _chart(230 if labels else 190, name)
        self.sources = [ColumnDataSource({"x": [], "y": [], "low": [], "high": []}) for _ in labels or [""]]
        add, dots = self.plot.add_glyph, {}
        if not labels:
            add(self.sources[0], Line(x="x", y="y"))
        for source, label, colour in zip(self.sources, labels, COLOURS):
            add(source, Line(x="x", y="y", line_color=colour, line_alpha=0.4))
            add(source, Segment(x0="x", y0="low", x1="x", y1="high", line_color=colour, line_width=2))
            dots[f"{label} ± 2σ"] = add(source, Scatter(x="x", y="y", fill_color=colour, line_color=None, size=5))
        if labels:
            _legend_above(self.plot, dots)

    def show(self, x: np.ndarray, curves: Sequence[tuple[np.ndarray, np.ndarray | float]], axes: Sequence[str]) -> None:
        """Draw values with their standard uncertainties, and label the two axes."""
        for source, (y, uncertainty) in zip(self.sources, curves):
            source.data = {"x": x, "y": y, "low": y - 2 * uncertainty, "high": y + 2 * uncertainty}
        self.plot.xaxis.axis_label, self.plot.yaxis.axis_label = axes
        self.plot.visible = True


class Bars:
    """Two bars for each of some names."""

    def __init__(self, name: str, labels: Sequence[str], axis: str) -> None:
        self.plot = _chart(250, name, x_axis_label=axis, y_range=Range1d(1, 0))
        self.sources = [ColumnDataSource({"y": [], "right": []}) for _ in labels]
        bars = {
            label: self.plot.add_glyph(
                source, HBar(y="y", right="right", height=0.4, fill_color=colour, line_color=None)
            )
            for source, label, colour in zip(self.sources, labels, COLOURS)
        }
        self.plot.x_range.start = 0
        self.plot.ygrid.visible = False
        self.plot.yaxis.ticker = FixedTicker(ticks=[])
        _legend_above(self.plot, bars)

    def show(self, rows: Mapping[str, Sequence[float]]) -> None:
        places = np.arange(len(rows))
        for source, shift, values in zip(self.sources, (-0.2, 0.2), zip(*rows.values())):
            source.data = {"y": places + shift, "right": np.array(values)}
        self.plot.yaxis.ticker.ticks = places.tolist()
        self.plot.yaxis.major_label_overrides = dict(enumerate(rows))
        self.plot.y_range.update(start=len(rows) - 0.5, end=-0.5)
        self.plot.visible = True
