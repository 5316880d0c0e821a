"""What a user has done in the viewer: the settings, which are kept in a file, and the commands that run."""

from copy import deepcopy
from typing import Any

from pivcore.errors import describe
from pivcore.sources.settings_file import SETTINGS_NAME, SavedSettings, read_settings, write_settings
from pivcore.viewer.jobs import Job
from pivcore.viewer.workspace import Workspace


class Work:
    """The state that all browser tabs of one viewer share, and that outlives each.

    Attributes
    ----------
    parts : dict
        What differs from the defaults, for each part of a page.
    author : object
        The tab that was opened or used last. Only its state is kept.
    begun : bool
        The user has changed something, so that there is a reason to write the file.
    fault : str
        Why the file cannot be used. It is then left alone, and the work lasts only as long as the server.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.jobs: dict[str, Job] = {}  # the last of each page
        self.author: object = None
        self.begun, self.fault, self._saved = False, "", SavedSettings({}, "", {})
        try:
            if (path := workspace.target(SETTINGS_NAME)).exists():
                self._saved = read_settings(path)
        except (ValueError, OSError) as error:
            self.fault = describe(error)
        self.parts = deepcopy(self._saved.viewer)

    def save(self, piv: dict[str, Any] | None, unfinished: str) -> None:
        """Write the parts, and the options of `pivcore piv` unless they are None and so stay as they are."""
        now = self._saved._replace(viewer=deepcopy({name: values for name, values in self.parts.items() if values}))
        if piv is not None:
            now = now._replace(piv=piv, unfinished=unfinished)
        if now != self._saved and not self.fault:
            write_settings(self.workspace.target(SETTINGS_NAME), now)
            self._saved = now
