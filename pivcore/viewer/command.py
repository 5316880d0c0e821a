"""The command that does what a page shows. It can be copied, or run from the page."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pivcore.viewer.controls import Controls
from pivcore.viewer.jobs import Job
from pivcore.viewer.layout import MONOSPACED, block, row, text
from pivcore.viewer.session import Session
from pivcore.viewer.workspace import command_line, command_words

POLL_MS = 400
LOG_LINES = 14


def as_words(options: Mapping[str, Any]) -> list[object]:
    """Return options, given by their names without the dashes, as words of a command.

    None is left out, and a truth value is a flag. A list repeats the option, and a tuple holds its several values.
    """
    words: list[object] = []
    for name, value in options.items():
        for each in value if isinstance(value, list) else [] if value is None else [value]:
            if isinstance(each, bool):
                words.append(f"--{name}" if each else f"--no-{name}")
            else:
                parts = each if isinstance(each, tuple) else [each]
                words += ["-o" if name == "output" else f"--{name}", *map(_typed, parts)]
    return words


def _typed(value: object) -> object:
    return f"{value:.10g}" if isinstance(value, float) else value


def with_commas(numbers: Sequence[float] | None) -> str | None:
    return None if numbers is None else ",".join(f"{number:z.7g}" for number in numbers)


class Command:
    """The command line of one page, and the progress of its job. `ended` is told of every job's end."""

    def __init__(self, session: Session, page: str, ended: Callable[[Job], None]) -> None:
        self._session, self._page, self._ended = session, page, ended
        looks = {"background": "#1c2430", "color": "white", "padding": "6px 10px", "overflow_y": "auto"}
        self._line = text(name="command", user_select="all", **looks, **MONOSPACED)
        self._line.update(height=60)
        self._stop = Controls(session, f"job of {page}").button("Stop", self._interrupt, visible=False)
        self.log = text(name="log", **MONOSPACED)
        self.progress = block(self._stop, self.log)
        caption = text("As a command", color="#47525f", padding_top="5px")
        caption.update(sizing_mode="fixed", width=100, height=46)
        self.layout = row(caption, self._line)

    @property
    def _job(self) -> Job | None:
        return self._session.work.jobs.get(self._page)

    def show(self, parts: Callable[[], Sequence[object]]) -> None:
        """Show the command that `parts` returns, and none if that fails."""
        self._line.text = ""
        if words := parts():
            self._line.text = command_line(words)

    def run(self, parts: Sequence[object], result: Path, first: Callable[[], None] = lambda: None) -> None:
        """Call `first`, and then run a command that makes `result`; but neither while the last one runs."""
        if self._job and self._job.is_running():
            self.find_again()
            raise RuntimeError("A command is still running. Wait for it, or stop it.")
        first()
        self._session.work.jobs[self._page] = Job(command_words(parts), result)
        self.show(lambda: parts)
        self.find_again()

    def find_again(self) -> None:
        """Follow this page's job, unless the user has seen it end."""
        if self._job and not self._job.seen:
            self._stop.visible, self.log.text = True, ""
            self._session.say(f"Working on {self._session.workspace.name(self._job.result)} …")
            self._session.later(self._poll)

    def _poll(self) -> None:
        job = self._job
        assert job
        self._stop.visible = job.is_running()
        self.log.text = "\n".join(job.lines[-LOG_LINES:])
        if job.status is None:
            return self._session.later(self._poll, POLL_MS)
        self._session.keep_soon()
        self._ended(job)
        doubts = [line for line in job.lines if line.lower().startswith(("warning", "skipp", "failed"))]
        if job.succeeded and (doubts or job.status):
            self._session.say(f"Done, but read this. {' '.join(doubts or job.lines[-3:])}", "ask")
        elif job.stopped and not job.succeeded:
            goes_on = " What is done is kept, and the same button goes on from there." * (
                job.words[0] in ("piv", "run")
            )
            self._session.say(f"Stopped.{goes_on}")
        elif not job.succeeded:
            raise RuntimeError(job.error)
        return None

    def _interrupt(self) -> None:
        if self._job and self._job.is_running():
            self._job.stop()
            self._session.say("Stopping …")
