"""Errors as users see them."""

import errno
import sys

WINDOWS = sys.platform == "win32"
LONGEST_WINDOWS_FOLDER = 247  # characters; a file's path may have 12 more


def cure_for(error: OSError, otherwise: str) -> str:
    """Return what to do about a file that the system refused, for the causes that its own message hides."""
    length = max(len(str(name or "")) for name in (error.filename, error.filename2))
    if WINDOWS and length > LONGEST_WINDOWS_FOLDER and error.errno in (errno.ENOENT, errno.EINVAL, errno.ENAMETOOLONG):
        return (
            f"The path has {length} characters, and Windows may allow only {LONGEST_WINDOWS_FOLDER}. "
            "Use a folder with a shorter path, or turn on Windows' setting LongPathsEnabled"
        )
    if WINDOWS and isinstance(error, PermissionError):
        return "Close the program that has it open; if none has, check its permissions"
    return otherwise


def describe(error: BaseException) -> str:
    """Return an error's message with its cure. One that no check raised on purpose is called unexpected."""
    if isinstance(error, OSError) and error.filename:
        cure = cure_for(error, "Check the path, its permissions and the free disk space")
        return f"{error.filename}: {error.strerror}. {cure}."
    if isinstance(error, ValueError | OSError | RuntimeError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}. Run 'pivcore --debug ...' to see where, and please report it."
