"""Other programs' VTK files, legacy or XML, as a table of points. VTK's own readers do the work."""

import base64
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pivcore.io.files import FileError, check_bytes, check_vectors, import_extra
from pivcore.io.tables import Table

_XML = re.compile(rb"<VTKFile\b[^>]*?\btype=[\"'](\w+)")
_EXTENT = re.compile(rb"Extent=[\"']([-\d\s]+)")
_COUNT = re.compile(
    rb"(?:NumberOf[A-Z]\w+=[\"']|\n(?:DIMENSIONS|POINTS|CELLS|CELL_TYPES|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS|"
    rb"\w+_DATA|._COORDINATES|\S+(?= +\d+ +\d+ +[a-z])) )([\d ]+)",
    re.I,
)
_TIGHTEST = 1100  # deflate cannot pack tighter than 1032 to 1, and no point takes less than a byte


def is_vtk_xml(head: bytes) -> bool:
    return bool(_XML.search(head))


@contextmanager
def _complaints() -> Iterator[Any]:
    """Collect what VTK would print. Its readers raise nothing, and go on past damage."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window, usual, verbosity = (
        vtkStringOutputWindow(),
        vtkOutputWindow.GetInstance(),
        vtkLogger.GetCurrentVerbosityCutoff(),
    )
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield window
    finally:
        vtkOutputWindow.SetInstance(usual)
        vtkLogger.SetStderrVerbosity(verbosity)


def _check_claims(path: Path, content: bytes) -> None:
    """VTK takes the memory that a header claims before it reads, and aborts Python if there is none."""
    header, _, appended = content.partition(b"<AppendedData")
    is_packed = b"compressor=" in header[:1024]
    pieces = re.findall(rb"<Piece [^>]*Source=[\"']([^\"']+)", header)
    claims = [(np.diff(np.array(text.split(), int))[::2] + 1).tolist() for text in _EXTENT.findall(header)]
    for points in [*map(math.prod, claims), *map(int, re.findall(rb"NumberOfPoints=[\"'] *(\d+)", header))]:
        check_vectors(path, 1, max(points, 1))
    for match in _COUNT.finditer(header):
        counts = [int(word) for word in match[1].split()]
        claims.append(counts[-1:] if re.match(rb"\n(CELLS|VERT|LINES|POLY|TRIA)", match[0], re.I) else counts)
    for size in map(math.prod, claims):
        if size > len(content) * (_TIGHTEST if is_packed else 1) and not pieces:
            raise EOFError(f"its header claims {size:,} values in {len(content):,} bytes")
        check_bytes(path, 8 * size)
    for piece in pieces:
        _check_claims(path, (path.parent / piece.decode()).read_bytes().replace(b"Source=", b""))
    if is_packed:  # each array starts with its number of blocks and their size
        word = np.dtype(
            (">" if b"BigEndian" in header[:1024] else "<") + ("u8" if b'"UInt64"' in header[:256] else "u4")
        )
        encoding, _, data = appended.partition(b"_")
        starts = [data[int(at) : int(at) + 32] for at in re.findall(rb"\boffset=[\"']\s*(\d+)", header)]
        starts += re.findall(rb"format=[\"']binary[^>]*>\s*([\w+/=]{16,32})", header)
        for start in starts:
            raw = start if b"raw" in encoding else base64.b64decode(start[: 12 if word.itemsize == 4 else 24])
            blocks, size = np.frombuffer(raw, word, 2).tolist()
            if blocks > len(content):
                raise EOFError(f"an array claims {blocks:,} blocks in {len(content):,} bytes")
            check_bytes(path, blocks * size)


def _check_last_array(content: bytes, mesh: Any) -> None:
    """The legacy reader fills an array that ends early with whatever is in memory, and may not complain."""
    starts = []
    cells_first = content.rfind(b"\nCELL_DATA ") < content.rfind(b"\nPOINT_DATA ")
    for data in (mesh.GetPointData(), mesh.GetCellData())[:: -1 if cells_first else 1]:
        for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
            name = re.escape(array.GetName().replace(" ", "%20").encode())
            declaration = rb"\n(?:[A-Z_]+ +)?" + name + rb" [ \w]+\r?\n(?:LOOKUP_TABLE .*\n)?"
            starts += [
                (match.end(), array) for match in re.finditer(declaration, content) if array.GetNumberOfValues()
            ][-1:]
    if not starts:
        return
    start = max(start for start, _ in starts)
    array = [array for at, array in starts if at == start][-1]  # points and cells may share a name
    is_binary = re.search(rb"\nBINARY\s", content[:1024], re.I)
    held = (len(content) - start) // array.GetDataTypeSize() if is_binary else len(content[start:].split())
    if held < array.GetNumberOfValues():
        raise EOFError(f"its array {array.GetName()} has {held} of {array.GetNumberOfValues()} values")


def _load(path: Path, head: bytes) -> Any:
    subject = f"{path} is a VTK file from another program"
    check_bytes(path, path.stat().st_size)
    content = path.read_bytes()
    _check_claims(path, content)
    if xml := _XML.search(head):
        if xml[1] == b"Collection" or xml[1].startswith(b"vtk"):
            raise FileError(f"{path} is a VTK list of other files. Name those, or merge the blocks in ParaView.")
        if b"</VTKFile>" not in content[-256:]:
            raise EOFError("its closing tag is missing")
        reader = import_extra("vtkmodules.vtkIOXML", "vtk", subject).vtkXMLGenericDataObjectReader()
    else:
        reader = import_extra("vtkmodules.vtkIOLegacy", "vtk", subject).vtkDataSetReader()
        for kind in ("Scalars", "Vectors", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    with _complaints() as window:
        reader.SetFileName(str(path))
        reader.Update()
        if complaint := window.GetOutput().strip():
            raise ValueError(complaint.split("\n\n")[0].splitlines()[-1].rpartition("): ")[2])
    mesh = reader.GetOutput()
    if mesh is None or not mesh.GetNumberOfPoints():
        raise FileError(f"{path} is a VTK file without points. Check that the slice cuts the mesh.")
    if not xml:
        _check_last_array(content, mesh)
    return mesh


def _columns(mesh: Any) -> dict[str, np.ndarray]:
    """The points and the arrays on them, under the headings that ParaView gives them in a CSV file."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if mesh.IsA("vtkPointSet"):
        points = vtk_to_numpy(mesh.GetPoints().GetData())
    else:
        points = np.array([mesh.GetPoint(k) for k in range(mesh.GetNumberOfPoints())])
    data = mesh.GetPointData()
    found = (data.GetArray(k) for k in range(data.GetNumberOfArrays()))
    arrays = {array.GetName(): vtk_to_numpy(array) for array in found if array is not None} | {"Points": points}
    columns: dict[str, np.ndarray] = {}
    for name, values in arrays.items():
        parts = {name: values} if values.ndim == 1 else {f"{name}:{k}": part for k, part in enumerate(values.T)}
        columns |= {heading: part.astype(float) for heading, part in parts.items()}
    return columns


def read_mesh(path: Path, head: bytes) -> tuple[list[Table], float | None]:
    """The tables of the values at the points and at the cells' centres, and the time if it is stated."""
    mesh = _load(path, head)
    from vtkmodules.vtkFiltersCore import vtkCellCenters

    places = [mesh]
    if mesh.GetCellData().GetNumberOfArrays():
        centres = vtkCellCenters()
        centres.SetInputData(mesh)
        centres.Update()
        places.append(centres.GetOutput())
    stamps = filter(None, map(mesh.GetFieldData().GetArray, ("TimeValue", "TIME", "Time", "time")))
    tables = [Table(path, list(columns), list(columns.values())) for columns in map(_columns, places)]
    return tables, next((stamp.GetTuple1(0) for stamp in stamps if stamp.GetNumberOfValues() == 1), None)
