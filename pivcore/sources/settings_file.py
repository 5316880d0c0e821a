"""The settings file in which the viewer keeps its work, and from which `pivcore piv` takes options."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from pivcore.io import atomic_write, read_text

SETTINGS_NAME = "pivcore-view.json"
FORMAT, FORMAT_VERSION = "pivcore settings", 1
_PATHS = ("images", "output", "mask", "second", "second-mask", "background", "calibration")


class SavedSettings(NamedTuple):
    """What the file holds. There, paths count from the file's folder, so that it can move with the data."""

    piv: dict[str, Any]  # the options of `pivcore piv` by their names without the dashes, and its "images"
    unfinished: str  # why there are no such options, if one was only half given
    viewer: dict[str, dict[str, Any]]  # what the user has set in each part of the viewer


def read_settings(path: Path) -> SavedSettings:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError):
        content = None
    if not (isinstance(content, dict) and content.get("format") == FORMAT):
        raise ValueError(f"{path} is no settings file of 'pivcore view', or is damaged. Restore it, or move it away.")
    if (version := content.get("format_version")) != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this pivcore reads {FORMAT_VERSION}. Upgrade pivcore."
        )
    piv, viewer = content.get("piv", {}), content.get("viewer", {})
    if not (isinstance(viewer, dict) and all(isinstance(part, dict) for part in (piv, *viewer.values()))):
        raise ValueError(f"{path} is damaged: a part of it holds no named values. Restore it, or move it away.")
    return SavedSettings(_with_paths(piv, lambda name: path.parent / name), str(content.get("unfinished", "")), viewer)


def write_settings(path: Path, settings: SavedSettings) -> None:
    def relative(name: str) -> str:
        same_drive = Path(name).anchor == path.anchor
        return Path(os.path.relpath(name, path.parent) if same_drive else name).as_posix()

    def section(values: dict[str, Any]) -> str:
        """An entry a line, so that the corners of a shape do not take a line each."""
        lines = ",".join(f"\n    {json.dumps(name)}: {json.dumps(value)}" for name, value in values.items())
        return f"{{{lines}\n  }}"

    entries = {"format": json.dumps(FORMAT), "format_version": str(FORMAT_VERSION)}
    entries |= {"unfinished": json.dumps(settings.unfinished)} if settings.unfinished else {}
    entries |= {"piv": section(_with_paths(settings.piv, relative)), "viewer": section(settings.viewer)}
    lines = ",\n".join(f'  "{name}": {text}' for name, text in entries.items())
    with atomic_write(path) as partial:
        partial.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def _with_paths(options: dict[str, Any], change: Callable[[str], object]) -> dict[str, Any]:
    def changed(value: object) -> object:
        return [changed(each) for each in value] if isinstance(value, list) else change(str(value))

    return {name: changed(value) if name in _PATHS else value for name, value in options.items() if value is not None}
