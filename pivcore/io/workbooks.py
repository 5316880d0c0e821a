"""A sheet of an Excel workbook as text, so that it is read as any other table is."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from pivcore.io.files import FileError, check_bytes, choice_error, first_bytes, import_extra, parsing, refuse_part
from pivcore.io.text import read_text


def is_workbook(path: Path, head: bytes) -> bool:
    if not head.startswith(b"PK\x03\x04"):
        return False
    if not zipfile.is_zipfile(path):
        return path.suffix.lower() in (".xlsx", ".xlsm")  # cut short, which the reader will say
    with parsing(path, "zip file"), zipfile.ZipFile(path) as archive:
        check_bytes(path, sum(entry.file_size for entry in archive.infolist()))
        return "xl/workbook.xml" in archive.namelist()


def _sheet_text(sheet: Any, formulas: Any) -> str:
    """Rows of cells between tabs, each on the line of its number. A formula stands for its stored result."""
    for view in (sheet, formulas):
        view.reset_dimensions()  # some programs state a wrong size
    # Only cells that hold something count: one that is merely formatted may lie in the last row or column.
    cells = {}
    for cell in (cell for row in sheet.iter_rows() for cell in row if cell.value is not None or cell.data_type != "n"):
        cells[cell.row - 1, cell.column - 1] = " ".join(str("" if cell.value is None else cell.value).split())
    for cell in (cell for row in formulas.iter_rows() for cell in row if cell.data_type == "f"):
        cells.setdefault((cell.row - 1, cell.column - 1), "uncomputed formula: save the workbook from Excel")
    used = [place for place, text in cells.items() if text]
    if not used:
        return ""
    columns = range(min(column for _, column in used), max(column for _, column in used) + 1)
    rows = ([cells.get((row, column), "") for column in columns] for row in range(max(used)[0] + 1))
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue()


def _sheets(path: Path, name: str) -> dict[str, str]:
    """The text of the sheet `name`, or of every visible sheet that is not empty."""
    openpyxl = import_extra("openpyxl", "excel", f"{path} is an Excel workbook")
    with parsing(path, "Excel workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        data = path.read_bytes()
        with (
            closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book,
            closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as formulas,
        ):
            titles = [sheet.title for sheet in book.worksheets if name or sheet.sheet_state == "visible"]
            chosen = [title for title in titles if not name or title.lower() == name.lower()]
            if name and not chosen:
                raise choice_error(path, "sheets", titles, name)
            texts = {title: _sheet_text(book[title], formulas[title]) for title in chosen}
    return {title: text for title, text in texts.items() if text}


def table_text(path: Path, sheet: str = "", fits: Callable[[str], bool] = lambda text: True) -> str:
    """A text file, or a workbook's `sheet`. With no name it is the one sheet of numbers whose text `fits`."""
    if not is_workbook(path, first_bytes(path)):
        refuse_part(path, sheet)
        return read_text(path)
    sheets = _sheets(path, sheet)
    if not sheets:
        raise FileError(f"{path} is an Excel workbook whose {'sheet is' if sheet else 'sheets are'} empty. Fill it in.")
    tables = [title for title, text in sheets.items() if re.search(r"(^|\t)[-\d.]+(\t|$)", text, re.M)] or list(sheets)
    tables = [title for title in tables if fits(sheets[title])] or tables
    if len(tables) > 1:
        raise choice_error(path, "sheets", tables)
    return sheets[tables[0]]
