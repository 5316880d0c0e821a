"""A folder of results that survives crashes, knows what each file was made from, and keeps a user's files safe.

A result is first written under a unique name in a staging folder, by any process on any machine. The one
process that holds the folder's lock then enters it in the ledger and only then renames it into place. Whenever
that process dies, every result in the folder is whole and matches a ledger entry, by which the next run knows it.
"""

import dataclasses
import errno
import hashlib
import json
import shutil
import threading
import uuid
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import filelock

from pivcore import __version__, io
from pivcore.checks import file_names
from pivcore.errors import cure_for
from pivcore.io.files import PARTIAL, FileInUseError, replace_file, when_free
from pivcore.jobs.ledger import PRIVATE, Entry, ledger_line, ledger_path, read_ledger
from pivcore.paths import files_behind

# Up to this size a set of inputs is known by its whole content.
HASHED_BYTES = 32 * 2**20
_RESUME = "run the same command: it goes on from the work that is done."


class WriteError(OSError):
    """A result could not be written, so that going on is pointless."""


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def identify(files: Sequence[Path], *, hashed_bytes: int = HASHED_BYTES) -> list[str]:
    """Return a text for each input file that changes when the file does, but not when its folder moves."""
    behind = {file: files_behind(file) for file in files}
    small = sum(part.stat().st_size for parts in behind.values() for part in parts) <= hashed_bytes

    def identity(file: Path) -> str:
        try:
            return " ".join([file.name, *map(digest if small else _glimpse, behind[file])])
        except OSError:  # whoever reads the file reports it
            return f"{file.name} unreadable"

    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(identity, files))


def _glimpse(path: Path) -> str:
    """Size, time, and a little of the content, since a camera's files can agree in both."""
    state = path.stat()
    with path.open("rb") as file:
        file.seek(state.st_size // 2)
        return f"{state.st_size} {int(state.st_mtime)} {zlib.crc32(file.read(4096))}"


def make_key(*parts: Any) -> str:
    """Return a hash of pivcore's version and of plain values or settings. A file in them counts by its content."""

    def plain(value: Any) -> Any:
        if isinstance(value, Path):
            return identify([value])
        return {field.name: file_names(getattr(value, field.name), field) for field in dataclasses.fields(value)}

    return hashlib.sha256(json.dumps([__version__, parts], default=plain).encode()).hexdigest()[:32]


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except WriteError:
        raise
    except FileInUseError as error:
        raise WriteError(f"{error} Then {_RESUME}") from error
    except OSError as error:
        cure = cure_for(error, "Free some disk space or check the permissions")
        raise WriteError(f"Cannot write {path}: {error.strerror or error}. {cure}, then {_RESUME}") from error


def _new_folder(parent: Path) -> Path:
    """Make a folder that no other process has. Its name is short, as Windows limits the length of a path."""
    while True:
        with suppress(FileExistsError):
            (folder := parent / uuid.uuid4().hex[:6]).mkdir()
            return folder


@dataclasses.dataclass(frozen=True)
class Staged:
    """A finished file that is not in its place yet."""

    path: Path
    entry: Entry


@dataclasses.dataclass(frozen=True)
class Staging:
    """Where this run's workers write; it can be sent to other processes."""

    root: Path
    path: Path

    def write(self, name: str, key: str, writer: Callable[[Path], object], **notes: Any) -> Staged:
        """Have `writer` make the file that will be called `name`."""
        with _writing(self.root / name):
            path = _new_folder(self.path) / Path(name).name
            writer(path)
            state = path.stat()
            entry = {"name": name, "key": key, "size": state.st_size, "digest": digest(path), **notes}
        return Staged(path, entry)


class Folder:
    """A locked folder of results; see `open_folder`."""

    def __init__(self, root: Path, tell: Callable[[str], None]) -> None:
        self.root, self._tell, self._guard = root, tell, threading.RLock()
        self._entries: dict[str, Entry] = {}
        for name, entries in read_ledger(root).items():
            if entry := self._matching(name, entries):
                self._entries[name] = entry
        with io.atomic_write(ledger_path(root)) as temporary:
            temporary.write_text("".join(map(ledger_line, self._entries.values())))
        (root / PRIVATE / "staging").mkdir(exist_ok=True)
        self.staging = Staging(root, _new_folder(root / PRIVATE / "staging"))

    def _matching(self, name: str, entries: list[Entry]) -> Entry | None:
        """Return the entry that describes the file as it is now."""
        path = self.root / name
        if not path.is_file():
            return None
        state = path.stat()
        entries = [entry for entry in entries if entry["size"] == state.st_size]
        if len(entries) == 1 and entries[0]["mtime"] == state.st_mtime_ns:
            return entries[0]
        found = digest(path) if entries else None
        return next((entry | {"mtime": state.st_mtime_ns} for entry in entries[::-1] if entry["digest"] == found), None)

    def entry(self, name: str, key: str | None = None) -> Entry | None:
        """Return the entry of a file that is ours, unchanged, and made from `key` if that is given."""
        entry = self._entries.get(name)
        return entry if entry and key in (None, entry["key"]) else None

    def names(self) -> list[str]:
        return list(self._entries)

    def is_foreign(self, name: str) -> bool:
        """Tell whether a file of this name exists that we did not write, or that was changed since."""
        known = [self._entries[name]] if name in self._entries else []
        return (self.root / name).exists() and not self._matching(name, known)

    def commit(self, staged: Staged, *, force: bool = False) -> Entry:
        """Move a staged file into place. A user's file there gets another name, unless `force` lets it go."""
        name = staged.entry["name"]
        target = self.root / name
        with self._guard, _writing(target):
            if not force and not name.startswith(PRIVATE) and self.is_foreign(name):
                self._set_aside(target)
            entry = staged.entry | {"mtime": staged.path.stat().st_mtime_ns}
            self._append(entry)
            target.parent.mkdir(parents=True, exist_ok=True)
            replace_file(staged.path, target)
            self._entries[name] = entry
            shutil.rmtree(staged.path.parent, ignore_errors=True)
        return entry

    def write(
        self, name: str, key: str, writer: Callable[[Path], object], *, force: bool = False, **notes: Any
    ) -> Entry:
        """Stage a file and commit it."""
        return self.commit(self.staging.write(name, key, writer, **notes), force=force)

    def discard(self, name: str) -> None:
        """Delete a result that no longer holds, if it is ours and unchanged."""
        path = self.root / name
        with self._guard, _writing(path):
            if name in self._entries and not self.is_foreign(name):
                when_free(path, partial(path.unlink, missing_ok=True))
            self._entries.pop(name, None)

    def _append(self, entry: Entry) -> None:
        with ledger_path(self.root).open("a") as file:
            file.write(ledger_line(entry))

    def _set_aside(self, path: Path) -> None:
        kept = next(free for at in count(1) if not (free := path.with_stem(f"{path.stem}.kept-{at}")).exists())
        when_free(path, partial(path.rename, kept))
        self._tell(f"{path} was not as pivcore wrote it, so it is kept as {kept.name}.")


def _lock(path: Path) -> filelock.BaseFileLock | None:
    """Return the lock on a file, or None if another process has it or the file system has no locks."""
    lock = filelock.FileLock(path, timeout=0)
    try:
        lock.acquire()
    except (filelock.Timeout, NotImplementedError):
        return None
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
        return None
    return lock


def _has_locks(folder: Path) -> bool:
    """Try a file that nobody holds, since filelock may report a file system without locks as a lock that is taken."""
    path = folder / f"lock-{uuid.uuid4().hex[:6]}"
    if lock := _lock(path):
        lock.release()
    path.unlink(missing_ok=True)
    return lock is not None


@contextmanager
def open_folder(root: Path, tell: Callable[[str], None]) -> Iterator[Folder]:
    """Lock a folder of results for one run. The system frees the lock when the process ends, however it ends."""
    if root.exists() and not root.is_dir():
        raise NotADirectoryError(f"{root} is a file, but results need a folder of that name. Move it, or name another.")
    root = root.absolute()
    with _writing(root):
        (root / PRIVATE).mkdir(parents=True, exist_ok=True)
        lock = _lock(root / PRIVATE / "lock")
        if not lock and _has_locks(root / PRIVATE):
            raise RuntimeError(f"Another pivcore run is writing to {root}. Let it finish, or stop it first.")
    if not lock:
        warnings.warn(f"the file system of {root} has no locks, so start only one run at a time there.", stacklevel=3)
    try:
        shutil.rmtree(root / PRIVATE / "staging", ignore_errors=True)
        with _writing(root):
            for unfinished in [*(root / PRIVATE).glob(f"{PARTIAL}*"), *(root / PRIVATE).glob(".partial-*")]:
                unfinished.unlink()
            folder = Folder(root, tell)
        yield folder
    finally:
        shutil.rmtree(root / PRIVATE / "staging", ignore_errors=True)
        if lock:
            lock.release()
