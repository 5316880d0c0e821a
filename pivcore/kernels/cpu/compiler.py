"""How the kernels are compiled and cached.

This leans on Numba's internals, as `simd` does, so pyproject.toml bounds its version.
"""

import copy
import gc
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from numba import njit
from numba.core import caching, codegen, compiler
from numba.core.compiler_lock import global_compiler_lock

_PATIENCE = 60  # s to wait for another process that is compiling the same kernel
_IMPORT = re.compile(rb"^from (pivcore\.kernels\.[\w.]+) import", re.MULTILINE)


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole kernel repeat these."""


class _HelperLibrary(codegen.JITCodeLibrary):
    """A helper's LLVM code, which is only ever linked into kernels.

    Numba would optimise it and make machine code of it, and then do both again in each caller up to the kernel.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)  # there is no machine code to tell

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _remembering(resolve: Callable[..., Any]) -> Callable[..., Any]:
    known: dict[Any, Any] = {}

    def call(first: Any, args: Any, keywords: Any) -> Any:
        key = first, tuple(args), tuple(dict(keywords).items())
        if key not in known:
            known[key] = resolve(first, args, keywords)
        return known[key]

    return call


@cache
class _Typing:
    """Numba's typing context with a memory. It would try all its overloads anew for each `+` in each pass."""

    def __init__(self, context: Any) -> None:
        self._context, self._operators = context, dict[Any, Any]()
        self.resolve_function_type = _remembering(context.resolve_function_type)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_value_type(self, value: Any) -> Any:
        if getattr(value, "__module__", None) != "_operator":
            return self._context.resolve_value_type(value)
        if value not in self._operators:
            kind = self._operators[value] = copy.copy(self._context.resolve_value_type(value))
            kind.get_call_type = _remembering(kind.get_call_type)
        return self._operators[value]


class _Pipeline(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        library = _HelperLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.typingctx = state.targetctx.typing_context = _Typing(state.typingctx)  # the target is a private copy
        return super().define_pipelines()


_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},  # NaN marks missing data, so the only liberty is to fuse a product with a sum
    "_nrt": False,  # kernels allocate nothing, and so need no counts of references
    "no_cfunc_wrapper": True,
    "pipeline_class": _Pipeline,
}
helper: Any = njit(no_cpython_wrapper=True, **_OPTIONS)
inlined: Any = njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


@cache
def _checksum(module: str) -> int:
    """Of a module's source, and of all that it takes from this package, directly or not."""
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    return zlib.crc32(source + repr([_checksum(name.decode()) for name in _IMPORT.findall(source)]).encode())


@cache
def _announce() -> None:
    print("pivcore: compiling the CPU kernels, about 20 s; they are cached for later runs.", file=sys.stderr)


@contextmanager
def _turn(lock: Path) -> Iterator[None]:
    """Wait while another process compiles a kernel. Where files cannot be locked, each compiles its own."""
    from filelock import FileLock

    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(lock, timeout=_PATIENCE))
        yield


@contextmanager
def _uncollected() -> Iterator[None]:
    """Hold back the garbage collector, which would take a tenth of the time."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()


def kernel(function: Callable[..., None]) -> Any:
    """Compile on first use and keep the result on disk.

    Numba notices changes to the function's own file only, so the name it caches under covers its imports too.
    """
    function.__qualname__ += f"_{_checksum(function.__module__):08x}"
    dispatcher = njit(**_OPTIONS)(function)
    load_or_compile, store = dispatcher.compile, None
    with suppress(RuntimeError):  # no folder can be written to
        store = dispatcher._cache = caching.FunctionCache(function)
        store._cache_file._source_stamp = 0  # else each new installation's dates would outdate the cache

    @global_compiler_lock
    def compile_in_turn(signature: Any) -> Any:
        if signature in dispatcher.overloads:  # another thread was first
            return dispatcher.overloads[signature].entry_point
        if store and (found := store.load_overload(signature, dispatcher.targetctx)):
            dispatcher.add_overload(found)
            return found.entry_point
        _announce()
        with _turn(Path(store.cache_path, f"{function.__name__}.lock")) if store else nullcontext(), _uncollected():
            return load_or_compile(signature)

    dispatcher.compile = compile_in_turn
    return dispatcher


def awaits_caching(dispatcher: Any) -> bool:
    """Whether a kernel has a place on disk, but is not yet there for this processor."""
    store, processor = dispatcher._cache, dispatcher.targetctx.codegen().magic_tuple()
    if dispatcher.overloads or not isinstance(store, caching.FunctionCache):
        return False
    return all(made_for != processor for _, made_for, _ in store._cache_file._load_index())
