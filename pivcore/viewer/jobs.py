"""Commands in processes of their own. They belong to the server, so a page that is loaded again finds them."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

INCOMPLETE = 3  # the exit status of a command that ended, but skipped something
PATIENCE = 10  # s that a command gets to stop when the viewer ends


def let_commands_be_stopped() -> None:
    """A script's ``&`` leaves Ctrl-C ignored, which commands would inherit. A handler, even an empty one, is not."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: None)


class Job:
    """One run of ``pivcore WORDS``, which makes the file or folder `result`."""

    def __init__(self, words: Sequence[str], result: Path) -> None:
        self.words, self.result = list(words), result
        self.lines: list[str] = []
        self.status: int | None = None
        self.stopped = False
        self.seen = False  # the user has gone on after its end
        self._folder = tempfile.TemporaryDirectory(prefix="pivcore-view-")
        self._log = Path(self._folder.name, "log")
        self._process = self._start()

    def _start(self) -> subprocess.Popen:
        command = [sys.executable, "-P", "-m", "pivcore", *self.words]
        settings = os.environ | {"PYTHONIOENCODING": "utf-8:backslashreplace"}
        with self._log.open("wb") as file:
            return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=settings)

    def is_running(self) -> bool:
        """Tell that, and bring `lines` and `status` up to date."""
        if self.status is None:
            self.status = self._process.poll()
            self.lines = self._log.read_text("utf-8", "replace").splitlines()
            if self.status is not None:
                self._folder.cleanup()
        return self.status is None

    @property
    def succeeded(self) -> bool:
        return self.status in (0, INCOMPLETE)

    @property
    def error(self) -> str:
        """The message of a command that failed."""
        _, found, message = "\n".join(["", *self.lines]).rpartition("\nError: ")
        return message if found else f"The command broke off with the status {self.status}."

    def stop(self) -> None:
        self.stopped = True
        self._process.send_signal(signal.SIGTERM if os.name == "nt" else signal.SIGINT)

    def end(self) -> None:
        """Stop the command and wait for that. Its results survive any end."""
        if self.is_running():
            self.stop()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(PATIENCE)
            self._process.kill()
            self._process.wait()
            self.is_running()
