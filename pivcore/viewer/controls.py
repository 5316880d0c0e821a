"""What the pages share: plain text, the line of messages and questions, and the command that is shown and run."""

import logging
import os
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.document import Document
from bokeh.models import Div

from pivcore.errors import describe
from pivcore.viewer.workspace import Workspace, as_text, command_line, command_words

SIDE_WIDTH = 370
SCROLL_BAR = 14
WIDE: Any = {"sizing_mode": "stretch_width", "margin": (3, 8), "width": None, "min_width": 60}
POLL_MS = 400
LOG_LINES = 14
INCOMPLETE = 3  # the exit status of a command that ended, but skipped something
_TONES = {
    "plain": ("#eef2f7", "#1c2430"),
    "good": ("#e3f4e8", "#14532d"),
    "bad": ("#fde8e8", "#8a1c1c"),
    "ask": ("#fff3d1", "#5c4300"),
}


def text(words: str = "", name: str = "", **styles: str) -> Div:
    """Return a block of text in which nothing, such as a file's name, can act as markup."""
    css = {"white-space": "pre-wrap", "overflow-wrap": "anywhere", "font-size": "13px", "line-height": "1.35"}
    css |= {key.replace("_", "-"): value for key, value in styles.items()}
    return Div(text=words, render_as_text=True, disable_math=True, styles=css, css_classes=name.split(), **WIDE)


def tick_box(label: str, ticked: bool = False, **looks: Any) -> pn.widgets.CheckBoxGroup:
    """Return a box whose value is an empty list unless it is ticked. Unlike a `Checkbox`, its label can be clicked."""
    return pn.widgets.CheckBoxGroup(options=[label], value=[label] * ticked, **(looks or WIDE))


def block(*parts: Any, visible: bool = True) -> pn.Column:
    """Return a part of the side column. Without a fixed width, long text would widen it."""
    return pn.Column(*parts, width=SIDE_WIDTH - SCROLL_BAR, visible=visible)


def side_column(*parts: Any) -> pn.Column:
    return pn.Column(
        block(*parts),
        width=SIDE_WIDTH,
        sizing_mode="stretch_height",
        scroll="y-auto",
    )


def row(*parts: Any) -> pn.Row:
    return pn.Row(*parts, sizing_mode="stretch_width")


def offer(select: pn.widgets.Select, names: Sequence[str], chosen: str | None = None) -> None:
    """Give a list new entries, and keep its choice if that is still among them."""
    wanted = chosen or select.value
    select.param.update(options=list(names), value=wanted if wanted in names else next(iter(names), None))


class Session:
    """One browser tab: its messages and questions, and its callbacks, whose errors become messages."""

    def __init__(self, workspace: Workspace, document: Document) -> None:
        self.workspace, self.document = workspace, document
        self._message = text(name="message", padding="6px 10px", border_radius="4px", overflow_y="auto")
        self._message.update(height=48)
        self._answer: Callable[[], None] | None = None
        self._busy = False
        self._waiting: dict[Callable[[], None], Any] = {}
        self._choices = pn.Row(
            self.button("Replace", self._agree, color="warning"),
            self.button("Keep", self._decline),
            width=220,
            visible=False,
        )
        self.layout = row(self._message, self._choices)
        self.open_results: Callable[[Path], None] = lambda _folder: None
        self.say("")

    def say(self, words: str, tone: str = "plain") -> None:
        """Show a message, which withdraws any open question."""
        background, colour = _TONES[tone]
        self._message.update(
            text=as_text(words), styles={**self._message.styles, "background": background, "color": colour}
        )
        self._answer, self._choices.visible = None, False

    def before_replacing(self, paths: Sequence[Path], action: Callable[[], None]) -> None:
        """Act at once if none of the paths is taken, and else after the user has agreed."""
        taken = [path for path in paths if path.is_file() or (path.is_dir() and any(path.iterdir()))]
        if not taken:
            return action()
        names = " and ".join(map(self.workspace.name, taken))
        self.say(
            f"{names} {'is' if len(taken) == 1 else 'are'} there already. Replace, or keep and give another name?",
            "ask",
        )
        self._answer, self._choices.visible = action, True

    def save(self, writers: dict[Path, Callable[[], None]], path: Path, use: str = "") -> None:
        """Write the file `path` if it is among `writers`, and so is not up to date."""

        def write() -> None:
            for writer in writers.values():
                writer()
            self.say(f"Saved {path}.{use}", "good")

        self.before_replacing(list(writers), write)

    def _agree(self) -> None:
        action = self._answer
        self.say("")
        if action:
            action()

    def _decline(self) -> None:
        self.say("Nothing was replaced.")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show errors and warnings on the page. Widgets that are changed meanwhile do not call back."""
        was_busy, self._busy = self._busy, True
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                yield
            if said := [str(each.message) for each in caught if each.category is UserWarning]:
                self.say(f"{self._message.text} Warning: {said[0]}".strip(), "ask")
        except Exception as error:
            logging.getLogger("pivcore").debug("in the viewer", exc_info=error)
            self.say(f"Error: {describe(error)}", "bad")
        finally:
            self._busy = was_busy

    def callback(self, action: Callable[..., None], *, with_event: bool = False) -> Callable[[Any], None]:
        def call(event: Any) -> None:
            if not self._busy:
                with self.reporting():
                    action(event) if with_event else action()

        return call

    def _queued(self, action: Callable[[], None]) -> Callable[[Any], None]:
        """Panel calls back without the document's lock, which a change of Bokeh's plots needs."""

        def queue(event: Any) -> None:
            if not self._busy:
                self.document.add_next_tick_callback(lambda: self.callback(action)(event))

        return queue

    def watch(self, action: Callable[[], None], *widgets: pn.widgets.Widget) -> None:
        for widget in widgets:
            widget.param.watch(self._queued(action), "value")

    def button(self, label: str, action: Callable[[], None], **looks: Any) -> pn.widgets.Button:
        return pn.widgets.Button(label=label, on_click=self._queued(action), **WIDE, **looks)

    def later(self, action: Callable[[], None], delay_ms: int = 30) -> None:
        """Act after the browser has been brought up to date. Asking again before then puts it off."""
        with suppress(KeyError, ValueError):
            self.document.remove_timeout_callback(self._waiting.pop(action))
        self._waiting[action] = self.document.add_timeout_callback(lambda: self.callback(action)(None), delay_ms)


class Command:
    """The command that does what a page shows. It can be copied, or run from here."""

    def __init__(self, session: Session) -> None:
        self._session = session
        mono = {"font_family": "ui-monospace, monospace", "font_size": "12px", "overflow_y": "auto"}
        self._line = text(
            name="command", background="#1c2430", color="white", padding="6px 10px", user_select="all", **mono
        )
        self._line.update(height=60)
        self._process: subprocess.Popen | None = None
        self._stop = session.button("Stop", self._interrupt, visible=False)
        self._log = text(name="log", **mono)
        self.progress = block(self._stop, self._log)
        caption = text("As a command", color="#47525f", padding_top="5px")
        caption.update(sizing_mode="fixed", width=100, height=46)
        self.layout = row(caption, self._line)

    def show(self, parts: Sequence[object]) -> None:
        self._line.text = command_line(parts)

    def run(self, parts: Sequence[object], done: Callable[[], None]) -> None:
        """Run a command in a process of its own, so that the page stays alive, and call `done` if it succeeds."""
        if self._process:
            raise RuntimeError("A command is still running. Wait for it, or stop it.")
        self.show(parts)
        output = tempfile.TemporaryDirectory(prefix="pivcore-view-")
        log = Path(output.name, "log")
        with log.open("wb") as file:
            words = [sys.executable, "-P", "-m", "pivcore", *command_words(parts)]
            settings = os.environ | {"PYTHONIOENCODING": "utf-8:backslashreplace"}
            process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=settings)
        self._process, self._stop.visible, self._log.text = process, True, ""
        self._session.say("Working …")

        def poll() -> None:
            status = process.poll()
            lines = log.read_text("utf-8", "replace").splitlines()
            self._log.text = "\n".join(lines[-LOG_LINES:])
            if status is None:
                return self._session.later(poll, POLL_MS)
            output.cleanup()
            self._process, self._stop.visible = None, False
            if status not in (0, INCOMPLETE):
                raise RuntimeError(lines[-1].removeprefix("Error: ") if lines else "The command was stopped.")
            done()
            doubts = [line for line in lines if line.lower().startswith(("warning", "skipp", "failed"))]
            if doubts or status:
                self._session.say(f"Done, but read this. {' '.join(doubts or lines[-3:])}", "ask")

        self._session.later(poll, POLL_MS)

    def _interrupt(self) -> None:
        if self._process:
            self._process.send_signal(signal.SIGTERM if os.name == "nt" else signal.SIGINT)
