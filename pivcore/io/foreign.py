"""Formats that pivcore knows by sight and does not read, so that a refusal can name them."""

import re
from pathlib import Path

from pivcore.io.files import FileError

_UNPACK = "Unpack it first."
_AS_TIFF = "Save it as TIFF or PNG."
_AS_TABLE = "Save it as CSV, HDF5 or MAT."
_FORMATS = (  # signature, name, cure
    (rb"#!TDV|#!SZPLT", "a binary Tecplot file", "Write it from Tecplot as ASCII (.dat), in points."),
    (rb"TDS[mh]", "a LabVIEW TDMS file", "Export it as .lvm, CSV or HDF5."),
    (rb"\xd0\xcf\x11\xe0", "an old Excel workbook (.xls) or another Office file", "Save it as .xlsx or CSV."),
    (rb"PK\x03\x04.{26}mimetype.{0,40}opendocument", "an OpenDocument file", "Save it as .xlsx or CSV."),
    (rb"PK\x03\x04.{26}[\w -]+\.npy", "a NumPy archive (.npz)", _AS_TABLE),
    (rb"PK\x03\x04", "a workbook or a zip archive", "Save the sheet as CSV, or unpack the archive."),
    (rb"\x1f\x8b\x08", "a gzip archive", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar", "an archive", _UNPACK),
    (rb"\x93NUMPY", "a NumPy array (.npy)", "Load it with numpy.load and pass the array, or save it as HDF5 or TIFF."),
    (rb"\x80[\x04\x05]\x95", "a Python pickle", _AS_TABLE),
    (rb"PAR1", "a Parquet table", _AS_TABLE),
    (rb"SQLite format 3", "an SQLite database", _AS_TABLE),
    (rb"CDF\x05", "a netCDF file of the kind CDF-5", "Convert it with 'nccopy -k nc4'."),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "Convert it to HDF5."),
    (rb".{4}ADF Database", "a CGNS file", "Export a plane from ParaView as CSV or VTK."),
    (rb"\s*(/[*/].*)?\bFoamFile\s*\{", "an OpenFOAM case file", "Sample a plane, with surfaceFormat raw or vtk."),
    (rb"%PDF-", "a PDF document", "Give the data that it was made from."),
    (rb"GIF8[79]a", "a GIF picture", _AS_TIFF),
    (rb"RIFF.{4}WEBP", "a WebP picture", _AS_TIFF),
    (rb"RIFF.{4}WAVE", "a WAV sound file", _AS_TABLE),
    (rb".{4}ftyp(hei[cx]|mif1|avif|crx )", "a HEIF, AVIF or CR3 picture", _AS_TIFF),
    (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "a JPEG 2000 picture", _AS_TIFF),
    (rb"P[1-46]\s+(#[^\n]*\n\s*)*\d+\s+\d", "a Netpbm picture other than binary PGM", _AS_TIFF),
    (rb"SIMPLE  = ", "a FITS image", _AS_TIFF),
    (rb".{128}DICM", "a DICOM image", _AS_TIFF),
    (rb"\xed\xfe\0\0", "a NorPix sequence", "Export it from StreamPix as TIFF."),
    (rb"DCIMG", "a Hamamatsu DCIMG recording", "Export it as TIFF."),
)
_WITHOUT_SIGNATURE = {
    ".ims": ("a part of a DaVis set", "Name the .set file that lies beside its folder."),
    ".imx": ("an image of DaVis 6 or older", "Export it from DaVis as im7 or TIFF."),
    ".pcoraw": ("a PCO recording", "Export it from Camware as b16 or TIFF."),
    ".raw": ("raw data without a header, or text of an unknown layout", "Export it as TIFF or as a table."),
}


def refuse_foreign(path: Path, head: bytes) -> None:
    """Refuse, by its name, a file whose first bytes are those of a format that is not read."""
    for signature, name, cure in _FORMATS:
        if re.match(signature, head, re.S):
            raise FileError(f"{path} is {name}, which pivcore does not read. {cure}")


def refusal(path: Path, head: bytes, wanted: str, cure: str, kind: str | None = None) -> FileError:
    """The error for a file that no reader takes; `wanted` is such as "an image", and `kind` a known format."""
    refuse_foreign(path, head)
    if kind:
        return FileError(f"{path} is a file of the format {kind}, not {wanted}. {cure}")
    if known := _WITHOUT_SIGNATURE.get(path.suffix.lower()):
        return FileError(f"{path} is, by its suffix, {known[0]}. {known[1]}")
    if not head.strip(b"\0"):
        return FileError(f"{path} starts with zeros, as after an interrupted copy. Copy or export it again.")
    return FileError(f"{path} is not {wanted} in a known format. {cure}")
