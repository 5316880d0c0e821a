"""The folders that the viewer may read and write, and what they hold."""

import os
import shlex
import subprocess
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pivcore import io
from pivcore.campaign import Campaign, read_campaign
from pivcore.campaign.reporting import REPORT
from pivcore.campaign.run import RESULTS
from pivcore.paths import on_disk
from pivcore.sources.files import find_files
from pivcore.sources.numbering import in_order

DEPTH = 3  # of folders below the first that are searched
MOST_FOLDERS = 2000
FEW = 5  # pictures of one pattern of names, which may therefore show a target
DRAFTS = ".pivcore-view"
_ALSO_TABLES = (".csv", ".txt", ".dat", ".mat")  # such files may as well be masks, outlines or records


@dataclass(frozen=True)
class ImageSet:
    """Image files that form pairs, and the words that name them on a command line."""

    files: tuple[Path, ...]
    words: tuple[Path, ...]
    pairing: str = "auto"
    mask: Path | None = None
    channel: str = ""


def as_text(name: object) -> str:
    """Return a name that can be sent to a browser, even if it is no valid Unicode."""
    return str(name).encode(errors="backslashreplace").decode()


class Workspace:
    """What one viewer works on.

    Parameters
    ----------
    path : Path
        A folder, a campaign's settings, or a file in the folder.
    output : Path, optional
        Where files are saved. By default it is that folder, or the working folder if that one cannot be written.
    allowed : sequence of Path
        Further folders that may be read.
    """

    def __init__(self, path: Path, output: Path | None = None, allowed: Sequence[Path] = ()) -> None:
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist. Name a folder of images or fields, or a campaign.")
        self.start = path.resolve()
        self.folder = self.start if self.start.is_dir() else self.start.parent
        self.output = (output or (self.folder if os.access(self.folder, os.W_OK) else Path.cwd())).resolve()
        self._readable = [self.folder, *(folder.resolve() for folder in allowed)]
        self._asked_output = output is not None or self.output == self.folder
        if self._asked_output:
            self._readable.append(self.output)
        self.report = self.folder / RESULTS / REPORT

    @property
    def settings(self) -> Path | None:
        """A campaign's settings, if there are any by now."""
        path = self.start if self.start.suffix == ".toml" else self.folder / "campaign.toml"
        return path if path.is_file() else None

    def readable(self, path: Path) -> Path:
        """Return `path`, unless it or a link in it leads out of the folders."""
        real = on_disk(path).resolve()
        if not any(real.is_relative_to(folder) for folder in self._readable):
            raise PermissionError(
                f"{path} is outside the viewer's folder, {self.folder}. To open it, start the viewer again with "
                f"--allow {real.parent}."
            )
        return path

    def target(self, name: str, suffixes: Sequence[str] = ()) -> Path:
        """Return the place for a name that was typed, which must be within the output folder. It may then be read."""
        path = self.output / name.strip()
        if "\0" in name or not path.resolve().is_relative_to(self.output) or path.resolve() == self.output:
            raise PermissionError(f"'{name}' is not within {self.output}, where the viewer saves. Give a plain name.")
        if any(part.startswith(".") for part in path.resolve().relative_to(self.output).parts):
            raise PermissionError(f"'{name}' would be hidden. Give a name that does not start with a dot.")
        if suffixes and path.suffix.lower() not in suffixes:
            raise ValueError(f"'{name}' has the wrong ending. Use {' or '.join(suffixes)}.")
        if not self._asked_output and path.resolve() not in self._readable:
            self._readable.append(path.resolve())
        return path

    def existing(self, name: str) -> Path:
        """Return the file that a typed name stands for, in the output folder or else in the viewed one."""
        with suppress(PermissionError):
            if (path := self.target(name)).is_file():
                return path
        if not (path := self.readable(self.folder / name.strip())).is_file() or "::" in name:
            raise FileNotFoundError(f"There is no file '{name}' in {self.folder}. Check its name.")
        return path

    def draft(self, name: str) -> Path:
        """Return the hidden place for a file that the user has not saved yet."""
        path = self.output / DRAFTS / name
        if path.resolve() != path:
            raise PermissionError(f"{path} is a link, or lies behind one. Remove that.")
        return path

    def name(self, path: Path) -> str:
        """Return the short name under which a file or folder is listed."""
        for root in (self.folder, self.output):
            if path.is_relative_to(root):
                return as_text(path.relative_to(root).as_posix() if path != root else root.name or root)
        return as_text(path)

    def campaign(self) -> Campaign:
        assert self.settings
        return read_campaign(self.readable(self.settings))

    def image_sets(self) -> dict[str, ImageSet]:
        """Return a campaign's recordings of images, or else each folder of images."""
        if self.settings:
            recordings = (recording for recording in self.campaign().recordings if recording.kind == "images")
            return {
                as_text(each.label): ImageSet(
                    each.files, _words(each.files), each.pairing, each.mask, each.channel or ""
                )
                for each in recordings
            }
        found = {folder: _images(folder) for folder, files in _walk(self.folder) if _any(files, io.IMAGE_SUFFIXES)}
        return {self.name(folder): ImageSet(files, (folder,)) for folder, files in found.items() if files}

    def single_pictures(self, sets: Iterable[ImageSet]) -> dict[str, Path]:
        """Return the pictures that belong to no long series, among which a target's will be."""
        files = {file for each in sets for file in each.files} | set(_images(self.folder))
        patterns = {file: "".join(sign for sign in str(file) if not sign.isdigit()) for file in files}
        counts = Counter(patterns.values())
        return {self.name(file): file for file in in_order(files) if counts[patterns[file]] <= FEW}

    def field_folders(self) -> dict[str, Path]:
        """Return each folder that holds vector files."""
        roots = [
            root for root in dict.fromkeys(self._readable) if root == self.folder or root.is_relative_to(self.output)
        ]
        folders = dict(found for root in roots for found in _walk(root))
        return {self.name(folder): folder for folder, files in folders.items() if self._has_field(files)}

    def starts_at_fields(self) -> bool:
        """Tell whether a vector file was named, or a folder with more of them than of images."""
        files = [self.start] if self.start.is_file() else [file for file in self.folder.iterdir() if file.is_file()]
        fields, images = (
            sum(file.suffix.lower() in suffixes for file in files)
            for suffixes in (io.FIELD_SUFFIXES, io.IMAGE_SUFFIXES)
        )
        return fields > images and self._has_field(files)

    def fields_in(self, folder: Path) -> list[Path]:
        """Return a folder's vector files, after checking that none leads outside."""
        files = (file for file in folder.iterdir() if file.suffix.lower() in io.FIELD_SUFFIXES and file.name[0] != ".")
        return in_order([self.readable(file) for file in files if file.is_file()])

    def _has_field(self, files: list[Path]) -> bool:
        files = [file for file in files if file.suffix.lower() in io.FIELD_SUFFIXES]
        if any(file.suffix.lower() not in _ALSO_TABLES for file in files):
            return True
        for file in files[:: max(1, len(files) // FEW)]:
            try:
                return bool(io.read_fields(self.readable(file)))
            except (ValueError, OSError):
                continue
        return False


def _any(files: list[Path], suffixes: Sequence[str]) -> bool:
    return any(file.suffix.lower() in suffixes for file in files)


def _images(folder: Path) -> tuple[Path, ...]:
    try:
        return tuple(find_files(str(folder), Path(), kinds=["images"]))
    except FileNotFoundError:  # its only pictures are pivcore's own
        return ()


def _words(files: tuple[Path, ...]) -> tuple[Path, ...]:
    return (files[0].parent,) if _images(files[0].parent) == files else files


def _walk(root: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Yield the folders under `root` that are not hidden, each with its files. Links to folders are not followed."""
    for _, (name, folders, files) in zip(range(MOST_FOLDERS), os.walk(root)):
        folder = Path(name)
        deep = len(folder.relative_to(root).parts) >= DEPTH
        folders[:] = (
            [] if deep else [str(each) for each in in_order([Path(each) for each in folders if each[0] != "."])]
        )
        yield folder, [folder / file for file in files if file[0] != "."]


def command_words(parts: Iterable[object]) -> list[str]:
    """Return the arguments of a command, with paths as short as they can be from the working folder."""
    words = []
    for part in parts:
        if isinstance(part, Path) and part.is_relative_to(Path.cwd()):
            short = str(part.relative_to(Path.cwd()))
            words.append(os.path.join(os.curdir, short) if short[0] in "-~" else short)
        else:
            words.append(str(part))
    return words


def command_line(parts: Iterable[object]) -> str:
    """Return a command as it is typed into this system's shell."""
    words = ["pivcore", *command_words(parts)]
    return as_text(subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words))
