"""Using the viewer without a browser: only what is visible, and by the labels that a person sees."""

import shlex
import time

import numpy as np
import panel as pn
from bokeh.document import Document
from bokeh.events import Tap
from bokeh.models import ColumnDataSource, Plot
from click.testing import CliRunner

from pivcore.cli import main
from pivcore.viewer.app import App
from pivcore.viewer.work import Work
from pivcore.viewer.workspace import Workspace

GROUPS = pn.widgets.RadioButtonGroup | pn.widgets.CheckBoxGroup


class InThisProcess:
    """In the place of a job's process, to save its start. It runs when it is first asked, unless it is `held`."""

    held = False

    def __init__(self, job):
        self._job, self._status = job, None
        job._log.write_text("")

    def poll(self):
        if self._status is None and not self.held:
            outcome = CliRunner().invoke(main, self._job.words, catch_exceptions=False)
            self._job._log.write_text(outcome.output, "utf-8")
            self._status = outcome.exit_code
        return self._status

    def send_signal(self, number):
        self._status = -number

    def wait(self, timeout=None):
        return self._status

    kill = wait


def walk(layout, *, hidden=False):
    """Yield the widgets and Bokeh's models on a page."""
    item = layout.object if isinstance(layout, pn.pane.Bokeh) else layout
    if hidden or item.visible:
        yield item
        for child in item if isinstance(item, pn.layout.ListPanel) else ():
            yield from walk(child, hidden=hidden)


def label_of(widget):
    return " | ".join(widget.options) if isinstance(widget, GROUPS) else widget.label


class Hands:
    def __init__(self):
        self.work, self._used = None, set()

    def open(self, path, output=None):
        """Start a viewer."""
        self.close()
        self.work = Work(Workspace(path, output))
        self.reload()
        return self

    def close(self):
        for job in self.work.jobs.values() if self.work else ():
            job.end()

    def reload(self):
        self._document = Document()
        self.app = App(self.work, "/report", self._document)
        self._settle()

    def _settle(self):
        """Do what the server's loop would, until there is nothing left or only a held job."""
        for turn in range(20_000):
            waiting = list(self._document.session_callbacks)
            if not waiting or (InThisProcess.held and turn > 5):
                return
            for callback in waiting:
                if callback in self._document.session_callbacks:
                    callback.callback()
            time.sleep(0.01 * (turn > 2))
        raise AssertionError("the viewer does not come to rest")

    wait = _settle

    def controls(self):
        return {id(each): (part.name, at) for part in self.app.session.parts for at, each in enumerate(part.widgets)}

    def unused(self, parts):
        own = (part for part in self.app.session.parts if part.name in parts)
        return [
            label_of(each) for part in own for at, each in enumerate(part.widgets) if (part.name, at) not in self._used
        ]

    def control(self, label, *, pressed=False):
        widgets = [each for each in walk(self.app.layout) if isinstance(each, pn.widgets.Widget)]
        widgets = [each for each in widgets if isinstance(each, GROUPS | pn.widgets.Button) == pressed]
        found = [each for each in widgets if label in label_of(each).split(" | ")]
        found = found or [each for each in widgets if label_of(each).startswith(label)]
        assert len(found) == 1, f"{label}: {[label_of(each) for each in found or widgets]}. {self.text('message')}"
        return found[0]

    def _change(self, widget, value):
        self._used.add(self.controls()[id(widget)])
        if isinstance(widget, pn.widgets.Button):
            widget.clicks += 1
        else:
            assert value != widget.value, f"{label_of(widget)} is {value} already"
            widget.value = value
        self._settle()
        return self

    def press(self, *labels):
        for label in labels:
            widget = self.control(label, pressed=True)
            is_box = isinstance(widget, pn.widgets.CheckBoxGroup)
            self._change(widget, ([] if widget.value else widget.options) if is_box else label)
        return self

    def set(self, label, value):
        widget = self.control(label)
        if isinstance(widget, pn.widgets.Select):
            assert value in widget.values, widget.values
        return self._change(widget, str(value) if isinstance(widget, pn.widgets.TextInput) else value)

    @property
    def canvas(self):
        return next(each for each in walk(self.app.layout) if isinstance(each, Plot) and each.toolbar.tools)

    def click(self, *points):
        for x, y in points:
            self.canvas._trigger_event(Tap(self.canvas, x=x, y=y))
            self._settle()
        return self

    def drawn(self, column):
        """Return the data of each visible layer of the canvas that has something in this column."""
        layers = (each.data_source.data for each in self.canvas.renderers if each.visible)
        layers = ({name: [each for each in cells if np.size(each)] for name, cells in data.items()} for data in layers)
        return [data for data in layers if data.get(column)]

    def _named(self, name):
        return [each for each in walk(self.app.layout) if name in each.css_classes]

    def text(self, name):
        return "".join(each.text for each in self._named(name))

    def chart(self, name):
        (plot,) = self._named(name)
        sources = dict.fromkeys(each.data_source for each in plot.renderers)
        return [source.data for source in sources if isinstance(source, ColumnDataSource)]

    @property
    def message(self):
        return self.text("message")

    @property
    def command(self):
        return " ".join(shlex.split(self.text("command"))[1:])
