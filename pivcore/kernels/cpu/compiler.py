"""How the kernels are compiled, cached and announced."""

import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event

# NaN marks missing data, so the only liberty allowed is to fuse a multiplication with an addition.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
helper: Any = njit(**_INTERNAL)
inlined: Any = njit(forceinline=True, **_INTERNAL)

_IMPORT = re.compile(rb"^from (pivcore\.kernels\.[\w.]+) import", re.MULTILINE)


@cache
def _checksum(module: str) -> int:
    """Of a module's source, and of all that it takes from this package, directly or not."""
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    return zlib.crc32(source + repr([_checksum(name.decode()) for name in _IMPORT.findall(source)]).encode())


def kernel(function: Callable[..., None]) -> Any:
    """Compile on first use and keep the result on disk.

    Numba notices changes to the function's own file only, so the name it caches under covers its imports too.
    """
    function.__qualname__ += f"_{_checksum(function.__module__):08x}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can be written to
        return njit(**_OPTIONS)(function)


class _Announcer(event.Listener):
    done = False

    def on_start(self, started: Any) -> None:
        if not self.done and started.data["dispatcher"].py_func.__module__.startswith(f"{__package__}."):
            self.done = True
            print(
                "pivcore: compiling the CPU kernels, up to a minute; they are cached for later runs.", file=sys.stderr
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
