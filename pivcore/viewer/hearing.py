"""Collecting the warnings of one thread. Python's own way to catch them cannot tell threads apart."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_thread = threading.local()
_print_warning = warnings.showwarning


def _hear(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
    if category is UserWarning and getattr(_thread, "heard", None) is not None:
        _thread.heard.append(str(message))
    else:
        _print_warning(message, category, *place, **more)


@contextmanager
def hearing() -> Iterator[list[str]]:
    """Give a list that takes the library's warnings which this thread issues meanwhile."""
    warnings.showwarning = _hear
    warnings.simplefilter("always", UserWarning)
    outer, _thread.heard = getattr(_thread, "heard", None), []
    try:
        yield _thread.heard
    finally:
        _thread.heard = outer
