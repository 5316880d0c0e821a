"""What all readers and writers share: size limits, the format version, errors and safe replacement."""

import importlib
import math
import os
import re
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np

StrPath = str | os.PathLike[str]
Empty = Callable[[tuple[int, ...], Any], np.ndarray]  # makes an array of a shape and a type, as `numpy.empty` does

FORMAT_VERSION = 1
VERSION_MARK = f"pivcore format_version {FORMAT_VERSION}"  # for formats that have room for a line of text only
MAX_FRAME_PIXELS = 2**29
MAX_ARRAY_BYTES = 2**33
MAX_VECTORS = 2**26
PARTIAL = ".~"  # starts the name of a file that is being written; short, as Windows limits a path to 260 characters
_WAITS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)  # s; a virus scanner or an indexer lets go of a file within these


class FileError(ValueError):
    """Bad input, with a message that already names the file."""


class MissingExtraError(FileError, RuntimeError):
    """A file whose reader is not installed."""


class FileInUseError(PermissionError):
    """A file that cannot be replaced, with a message that gives the cure."""


def import_extra(module: str, extra: str, subject: str) -> ModuleType:
    """Import an optional reader. `subject` says what needs it, such as "film.avi is a video"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'{subject}, and its reader cannot be loaded ({error}). Install it with: pip install "pivcore[{extra}]"'
        ) from error


def check_version(path: StrPath, version: object) -> None:
    """Refuse a file that a later pivcore wrote."""
    try:
        number = float(str(version).replace(",", "."))
    except ValueError:
        raise FileError(f"{path}: its format version, {version!r}, is not a number. Write the file again.") from None
    if number > FORMAT_VERSION:
        raise FileError(
            f"{path} has format version {number:g}, and this pivcore reads up to {FORMAT_VERSION}. Upgrade pivcore."
        )


def has_version_mark(path: StrPath, text: str) -> bool:
    """Whether `text` says that pivcore wrote the file. A later version is refused."""
    mark = re.search(r"pivcore format_version (\w+)", text)
    if mark:
        check_version(path, mark[1])
    return bool(mark)


def check_frame(path: StrPath, rows: int, cols: int) -> None:
    """Refuse an image size, as claimed by a header, that is empty or beyond the limit."""
    if min(rows, cols) < 1:
        raise FileError(f"{path} is damaged or cut short: it claims {cols} x {rows} px. Copy or export it again.")
    if rows * cols > MAX_FRAME_PIXELS:
        raise FileError(
            f"{path}: the header claims frames of {cols} x {rows} px, and the limit is {MAX_FRAME_PIXELS:,} px. "
            "The file is probably damaged; if not, crop it."
        )


def check_vectors(path: StrPath, ny: int, nx: int, count: int = 1) -> None:
    """Refuse `count` grids of a size, as claimed by a header, that is empty or beyond the limit."""
    if min(ny, nx, count) < 1 or ny * nx * count > MAX_VECTORS:
        claim = f"a grid of {nx} x {ny}" if count == 1 else f"{count} grids of {nx} x {ny}"
        raise FileError(
            f"{path}: the header claims {claim} vectors, and the limit is {MAX_VECTORS:,}. "
            "The file is probably damaged; if not, export a part of it."
        )


def check_bytes(path: StrPath, size: int, cure: str = "The file is probably damaged; if not, split it.") -> None:
    """Refuse to load more than the limit in one call."""
    if size > MAX_ARRAY_BYTES:
        raise FileError(
            f"{path}: its contents would take {size / 2**30:,.1f} GiB of memory, "
            f"and the limit is {MAX_ARRAY_BYTES // 2**30} GiB. {cure}"
        )


def split_part(path: StrPath) -> tuple[Path, str]:
    """The file, and the dataset, run or sheet within it, of a name such as ``run.h5::/camera/frames``."""
    file, mark, inside = str(path).rpartition("::")
    return (Path(file), inside.replace("\\", "/")) if mark and not Path(path).exists() else (Path(path), "")


def choice_error(path: Path, what: str, choices: Sequence[str], given: str = "") -> FileError:
    """The error for a file with several `what`, such as "runs", of which none or a wrong one is named."""
    listed = ", ".join(choices[:12]) + (f" and {len(choices) - 12} more" if len(choices) > 12 else "")
    cause = f"has no {given!r} among its {what}" if given else f"holds several {what}"
    return FileError(f"{path} {cause}: {listed}. Name one, as in {path.name}::{choices[0]}")


def refuse_part(path: Path, part: str) -> None:
    """Refuse the name of a part, for a file that has none."""
    if part:
        raise FileError(f"{path} has no named parts. Leave out '::{part}'.")


def numbered(name: str) -> list[str | int]:
    """A key that sorts names by their numbers, 9 before 10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def first_bytes(path: Path, count: int = 1024) -> bytes:
    """The start of a file, from which its format is told."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            head = file.read(count)
    except FileNotFoundError:
        raise FileNotFoundError(f"{path}: no such file. Check the spelling and the working folder.") from None
    if not head:
        raise FileError(f"{path} is empty. Copy or export it again.")
    return head


def read_array(file: BinaryIO, offset: int, dtype: str, shape: tuple[int, ...], empty: Empty = np.empty) -> np.ndarray:
    """Read raw numbers straight into a new array, after checking that the file holds them all."""
    size = np.dtype(dtype).itemsize * math.prod(shape)
    available = file.seek(0, 2) - offset
    if offset < 0 or min(shape) < 0 or size > available:
        raise EOFError(f"{size:,} bytes are needed at byte {offset:,}, and {max(available, 0):,} are there")
    values = empty(shape, dtype)
    file.seek(offset)
    if file.readinto(values.reshape(-1).view(np.uint8)) != size:  # type: ignore[attr-defined]
        raise EOFError("it shrank while being read")
    return values


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a decoder raises on a damaged file into a ValueError that names the file."""
    try:
        yield
    except (FileError, PermissionError, FileNotFoundError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = str(error).rstrip(".") or type(error).__name__
        if isinstance(error, LookupError | TypeError | AttributeError | NotImplementedError):
            # Something that the reader expects is not there, which is no proof of damage.
            raise FileError(
                f"{path}: this {kind} is not laid out as pivcore expects ({type(error).__name__}: {cause}). "
                "If its own program opens it, export it in another format; if not, copy it again."
            ) from error
        raise FileError(f"{path}: this {kind} is damaged or cut short ({cause}). Copy or export it again.") from error


def when_free(path: Path, change: Callable[[], object]) -> None:
    """Call `change`, which moves, replaces or deletes `path`. Windows refuses while it is open, so try for a while."""
    for wait in (*_WAITS, None):
        try:
            change()
            return
        except PermissionError as error:
            if wait is None:
                raise FileInUseError(
                    f"Cannot replace {path}. Close the program that has it open; if none has, check its permissions."
                ) from error
            time.sleep(wait)


def replace_file(source: Path, target: Path) -> None:
    """Move `source` to `target`, waiting a second or two if either is open."""
    when_free(target, lambda: source.replace(target))


@contextmanager
def atomic_write(path: StrPath) -> Iterator[Path]:
    """Give a temporary path, with the same suffix, that replaces `path` if the block succeeds.

    A reader sees the old file or the whole new one, also after a crash. Missing folders are made.

    Parameters
    ----------
    path : str or path
        The file to make or replace.

    Yields
    ------
    Path
        The temporary file to write to.
    """
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file to write.")
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        try:
            temporary.touch(exist_ok=False)
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            replace_file(temporary, path)
        except OSError as error:
            if error.errno and (error.filename is None or str(error.filename) == str(temporary)):
                raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
            raise
    finally:
        temporary.unlink(missing_ok=True)
