"""Settings as people type them: Windows paths between double quotes, and no-break spaces from a web page or a PDF."""

import re

_FREE_TEXT = ("title", "description")  # any other text that holds a backslash is a file's name
_TOKEN = re.compile(
    r"""
    \#[^\r\n]*                                    # a comment
    | \'{3}[\s\S]*?\'{3,5} | '[^'\r\n]*'          # text that has no escapes
    | (?P<text> "{3}(?:\\[\s\S]|[^\\])*?"{3,5}    # text over several lines,
        | "(?:\\.|[^"\\\r\n])*"                   # on one line,
        | "[^"\r\n]*" )                           # or ending in a backslash
    | (?P<setting>\w+)(?=\s*=)
    | (?P<space>\xa0)
    """,
    re.VERBOSE,
)
_ESCAPE = re.compile(r'\\(?:["\\]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
_CONTROL_ESCAPE = re.compile(r"\\(?:[btnfr]|[ \t]*[\r\n])")


def as_strict_toml(text: str) -> str:
    """Return `text` as TOML, with the same lines."""
    setting = ""

    def mended(token: re.Match[str]) -> str:
        nonlocal setting
        setting = token["setting"] or setting
        if token["text"] and _is_windows_path(token["text"], setting):
            # A doubled backslash is already an escape, except where it opens a network path.
            return re.sub(r'(?<!")\\\\|\\', r"\\\\", token["text"])
        return " " if token["space"] else token[0]

    return _TOKEN.sub(mended, text)


def _is_windows_path(quoted: str, setting: str) -> bool:
    """Tell whether backslashes stand for themselves: TOML would refuse them, or would spoil a file's name."""
    others = _ESCAPE.sub("", quoted[:-1])
    if setting in _FREE_TEXT:
        return "\\" in _CONTROL_ESCAPE.sub("", others)
    return "\\" in others or re.match(r'"\\\\[^\\]', quoted) is not None
