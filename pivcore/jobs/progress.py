"""Showing how far a run is: a bar on a terminal, and plain lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

LINE_SECONDS = 10


class Display:
    """Messages and progress on standard error, or nothing if it is not `shown`."""

    def __init__(self, shown: bool) -> None:
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, highlight=False, emoji=False, soft_wrap=True
        )

    def tell(self, message: str) -> None:
        self._console.print(message)

    @contextmanager
    def counting(self, what: str, total: int) -> Iterator[Callable[[int], None]]:
        """Give a function that adds to the count of things done."""
        if not total:
            yield lambda _: None
        elif self._console.is_interactive:
            columns = (
                TextColumn(what),
                BarColumn(),
                MofNCompleteColumn(),
                TimeRemainingColumn(elapsed_when_finished=True),
            )
            # Workers report whole jobs, minutes apart, so the rate is taken over a long time.
            with Progress(*columns, console=self._console, speed_estimate_period=3600, refresh_per_second=4) as bar:
                task = bar.add_task(what, total=total)
                yield lambda count: bar.advance(task, count)
        else:
            yield self._in_lines(what, total)

    def _in_lines(self, what: str, total: int) -> Callable[[int], None]:
        start, done, due = time.monotonic(), 0, 0.0

        def advance(count: int) -> None:
            nonlocal done, due
            done += count
            spent = time.monotonic() - start
            if count and done >= total:
                self.tell(f"{what}: {total}/{total} in {timedelta(seconds=round(spent))}")
            elif count and spent >= due:
                due = spent + max(LINE_SECONDS, spent / 20)
                self.tell(f"{what}: {done}/{total}, {timedelta(seconds=round(spent * (total - done) / done))} left")

        return advance
