"""One browser tab: its messages and questions, its callbacks, and the keeping of its state."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import panel as pn
from bokeh.document import Document

from pivcore.errors import describe
from pivcore.viewer.controls import Action, Controls
from pivcore.viewer.hearing import hearing
from pivcore.viewer.layout import row, text
from pivcore.viewer.work import Work
from pivcore.viewer.workspace import as_text

Writers = Mapping[Path, Callable[[Path], None]]  # how to write each of some files
TASK_POLL_MS = 50
_TONES = {
    "plain": ("#eef2f7", "#1c2430"),
    "good": ("#e3f4e8", "#14532d"),
    "bad": ("#fde8e8", "#8a1c1c"),
    "ask": ("#fff3d1", "#5c4300"),
}


class NotYetError(ValueError):
    """The user has still to give something, and has done nothing wrong."""


class Session:
    """What the pages of one tab share. Errors in their callbacks become messages.

    Attributes
    ----------
    start : Path or None
        The file that the viewer was started with, until the user has begun to work.
    open_results, traced_outline, piv_options : callable
        How the pages reach each other: show a folder of fields; return the outline in px that was traced on the images
        of such a folder; return the options of `pivcore piv`, or None if the images were not looked at.
    """

    def __init__(self, work: Work, document: Document) -> None:
        self.work, self.workspace, self.document = work, work.workspace, document
        self.parts: list[Controls] = []
        self.start = self.workspace.start if self.workspace.start.is_file() and not work.begun else None
        self.open_results: Callable[[Path], None] = lambda _folder: None
        self.traced_outline: Callable[[Path], np.ndarray | None] = lambda _folder: None
        self.piv_options: Callable[[], dict[str, Any] | None] = lambda: None
        work.author = self
        self._answer: Action | None = None
        self._busy = self._changed = False
        self._waiting: dict[Action, Any] = {}
        self._written: dict[str, int] = {}
        self._message = text(name="message", padding="6px 10px", border_radius="4px", overflow_y="auto")
        self._message.update(height=48)
        controls = Controls(self, "files")
        controls.keep("written", self._written.copy, self._written.update)
        self._choices = pn.Row(
            controls.button("Replace", self._agree, color="warning"),
            controls.button("Keep", lambda: self.say("Nothing was replaced.")),
            width=220,
            visible=False,
        )
        self.layout = row(self._message, self._choices)
        self.say("")

    def say(self, words: str, tone: str = "plain") -> None:
        """Show a message, which withdraws any open question."""
        background, colour = _TONES[tone]
        styles = {**self._message.styles, "background": background, "color": colour}
        self._message.update(text=as_text(words), styles=styles)
        self._answer, self._choices.visible = None, False

    def ask(self, question: str, action: Action) -> None:
        """Act if the user presses Replace."""
        self.say(question, "ask")
        self._answer, self._choices.visible = action, True

    def _agree(self) -> None:
        action = self._answer
        self.say("")
        if action:
            action()

    # Files

    def before_replacing(self, paths: Sequence[Path], action: Action) -> None:
        """Act at once if none of the paths is taken, and else after the user has agreed."""
        taken = [path for path in paths if path.exists() and not self.owns(path)]
        if not taken:
            return action()
        names, verb = " and ".join(map(self.workspace.name, taken)), "is" if len(taken) == 1 else "are"
        return self.ask(f"{names} {verb} there already. Replace, or keep and give another name?", action)

    def save(self, writers: Writers, path: Path, use: str = "") -> None:
        """Write the file `path` if it is among `writers`, and so is not up to date."""

        def write() -> None:
            for file, writer in writers.items():
                writer(file)
            self.say(f"Saved {path}.{use}", "good")

        self.before_replacing(list(writers), write)

    def own(self, path: Path) -> None:
        """Count a file as the viewer's own working file, which it replaces without asking, until another changes it."""
        self._written[self.workspace.name(path)] = path.stat().st_mtime_ns

    def owns(self, path: Path) -> bool:
        return path.is_file() and self._written.get(self.workspace.name(path)) == path.stat().st_mtime_ns

    def keep_soon(self) -> None:
        """Have the state kept at the end of this callback."""
        self._changed = True

    def _keep(self) -> None:
        self._changed = False
        if self.work.author is not self or not self.work.begun:
            return
        for part in self.parts:
            part.store()
        try:
            options, unfinished = self.piv_options(), ""
        except (ValueError, OSError) as error:
            options, unfinished = {}, describe(error)
        self.work.save(options, unfinished)

    # Callbacks

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show errors and warnings on the page. Widgets that are changed meanwhile do not call back."""
        was_busy, self._busy = self._busy, True
        try:
            with hearing() as said:
                yield
            if said:
                self.say(f"{self._message.text} Warning: {said[0]}".strip(), "ask")
        except NotYetError as error:
            self.say(str(error), "ask")
        except Exception as error:
            logging.getLogger("pivcore").debug("in the viewer", exc_info=error)
            self.say(f"Error: {describe(error)}", "bad")
        finally:
            self._busy = was_busy

    def call(self, action: Action | None, *, by_user: bool = False) -> None:
        if self._busy:
            return
        if by_user:
            self.work.author, self.work.begun, self._changed = self, True, True
            for job in self.work.jobs.values():
                job.seen = job.status is not None
        if action:
            with self.reporting():
                action()
        if self._changed:
            with self.reporting():
                self._keep()

    def queued(self, action: Action | None) -> Callable[[Any], None]:
        """Return a widget's callback. Panel calls it without the document's lock, which a change of a plot needs."""

        def queue(_event: Any) -> None:
            if not self._busy:
                self.document.add_next_tick_callback(lambda: self.call(action, by_user=True))

        return queue

    def later(self, action: Action, delay_ms: int = 30) -> None:
        """Act after the browser has been brought up to date. Asking again before then puts it off."""
        with suppress(KeyError, ValueError):
            self.document.remove_timeout_callback(self._waiting.pop(action))
        self._waiting[action] = self.document.add_timeout_callback(lambda: self.call(action), delay_ms)


class Task:
    """Long work in a thread, so that the page goes on answering. Only the work that was started last is heard of."""

    def __init__(self, session: Session) -> None:
        self._session, self._thread = session, ThreadPoolExecutor(1)
        self.warnings: list[str] = []  # of the last work
        self._under_way: tuple[Future, Callable[[Future], None]] | None = None

    @property
    def is_running(self) -> bool:
        return self._under_way is not None

    def start(self, work: Callable[[], Any], ended: Callable[[Future], None]) -> None:
        """`work` must touch no widget. `ended` may, and takes the result or the error from its future."""
        self.cancel()
        self.warnings = warnings = []

        def listened_to() -> Any:
            with hearing() as said:
                result = work()
            warnings.extend(said)
            return result

        self._under_way = self._thread.submit(listened_to), ended
        self._session.later(self._poll, TASK_POLL_MS)

    def cancel(self) -> None:
        if self._under_way:
            self._under_way[0].cancel()
        self._under_way = None

    def _poll(self) -> None:
        if self._under_way and not self._under_way[0].done():
            self._session.later(self._poll, TASK_POLL_MS)
        elif self._under_way:
            (future, ended), self._under_way = self._under_way, None
            self._session.keep_soon()
            ended(future)
