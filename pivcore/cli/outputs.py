"""The one guard that keeps a command from replacing a user's files."""

from collections.abc import Iterable
from pathlib import Path


def check_suffix(path: Path | None, suffixes: Iterable[str]) -> None:
    """Refuse an output whose name does not end in one of `suffixes`."""
    suffixes = list(suffixes)
    if path and path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: the suffix names no format. Use {' or '.join(suffixes)}.")


def check_outputs(outputs: Iterable[Path | None], *, inputs: Iterable[Path | str | None], force: bool) -> None:
    """Refuse an output that is one of the inputs, or that exists unless `force`. Call it before the work starts."""
    existing = [path for path in outputs if path and path.exists()]
    if not existing:
        return
    from pivcore.io.files import on_disk

    sources = [file for source in inputs if source and (file := on_disk(Path(source))).is_file()]
    for path in existing:
        if any(path.samefile(source) for source in sources):
            raise FileExistsError(f"{path} is one of the inputs, and is never overwritten. Choose another name.")
    if not force:
        raise FileExistsError(f"{existing[0]} exists. Choose another name, or replace it with --force.")
