"""Paths that users give, and the one guard against replacing their files."""

from collections.abc import Iterable
from pathlib import Path

_SETS, _PHOTRON = (".set", ".exp"), (".cih", ".cihx", ".mraw")


def on_disk(path: Path) -> Path:
    """Return the file itself, if `path` names a dataset within it."""
    return Path(str(path).partition("::")[0])


def files_behind(path: Path) -> list[Path]:
    """Return the files that hold what a name stands for: itself, the folder of a DaVis set, a Photron film's twin."""
    path = on_disk(path)
    suffix, folder = path.suffix.lower(), path.with_suffix("")
    if suffix in _SETS and folder.is_dir():
        return [path, *sorted(file for file in folder.rglob("*") if file.is_file())]
    twins = (path.with_suffix(other) for own in _PHOTRON if suffix in _PHOTRON for other in (own, own.upper()))
    return list(dict.fromkeys([path, *(twin for twin in twins if twin.is_file())]))


def check_suffix(path: Path | None, suffixes: Iterable[str]) -> None:
    """Refuse an output whose name does not end in one of `suffixes`."""
    suffixes = list(suffixes)
    if path and path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: the suffix names no format. Use {' or '.join(suffixes)}.")


def file_identity(path: Path) -> tuple[int, int] | Path:
    """Return what all names of a file share. Some network drives do not number their files."""
    state = path.stat()
    return (state.st_dev, state.st_ino) if state.st_ino else path.resolve()


def check_outputs(outputs: Iterable[Path | None], *, inputs: Iterable[Path | str | None], force: bool) -> None:
    """Refuse an output that is one of the inputs, or that exists unless `force`. Call it before the work starts."""
    existing = [path for path in outputs if path and path.exists()]
    if not existing:
        return
    files = {on_disk(Path(source)) for source in inputs if source}
    sources = {file_identity(file) for file in files if file.is_file()}
    for path in existing:
        if file_identity(path) in sources:
            raise FileExistsError(f"{path} is one of the inputs, and is never overwritten. Choose another name.")
    if not force:
        others = f" (and {len(existing) - 1} more)" if len(existing) > 1 else ""
        raise FileExistsError(f"{existing[0]} exists{others}. Choose another name, or replace it with --force.")
