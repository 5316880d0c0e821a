"""Decoding text, whichever program saved it."""

import codecs
import re
import warnings
from pathlib import Path

from pivcore.io.files import FileError, StrPath, check_bytes, first_bytes
from pivcore.io.foreign import refusal, refuse_foreign
from pivcore.io.images import image_format
from pivcore.io.lavision import lavision_kind
from pivcore.notes import Note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r\f\v\x1a"))


def text_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes of a file point to, or None if they are not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head.translate(None, _CONTROLS)) == len(head):
        return "utf-8"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _with_western_bytes(path: Path, data: bytes, notes: list[Note]) -> str:
    """Take the bytes that are not UTF-8 as Windows-1252. Runs of them point to another alphabet."""
    text = data.decode("utf-8", errors="surrogateescape")
    if run := re.search("[^\0-\x7f]{2}[\udc80-\udcff]", text):
        line = text.count("\n", 0, run.start()) + 1
        message = f"{path}, line {line}: this is not UTF-8, and its letters may be misread. Save it as UTF-8."
        notes.append(Note("encoding", message))
    return re.sub("[\udc80-\udcff]", lambda odd: bytes([ord(odd[0]) & 0xFF]).decode("cp1252", errors="replace"), text)


def read_text(path: StrPath) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1252 text; lines end in ``\\n`` and no byte-order mark is left.

    Parameters
    ----------
    path : str or path
        The text file.

    Returns
    -------
    str
        Its whole content.
    """
    text, notes = decoded(Path(path))
    for note in notes:
        warnings.warn(note.message, stacklevel=2)
    return text


def decoded(path: Path) -> tuple[str, list[Note]]:
    """What `read_text` returns, and what it warns of."""
    notes: list[Note] = []
    head = first_bytes(path)
    encoding = text_encoding(head)
    refuse_foreign(path, head)
    if encoding is None:
        kind = image_format(head, path) or lavision_kind(head)
        raise refusal(path, head, "a text file", "Check the name, or save it as plain text.", kind)
    check_bytes(path, path.stat().st_size)
    data = path.read_bytes()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise FileError(f"{path}: this {encoding} text is damaged or cut short. Save it again.") from None
        text = _with_western_bytes(path, data, notes)
    if "\0" in text:
        raise FileError(f"{path} holds zero bytes, as after an interrupted copy. Copy or export it again.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a"), notes
