"""Tell a file's format from its content."""

import re
import zipfile
from pathlib import Path

from .storage import opening

_SAS = rb"\0{12}\xc2\xea\x81"
_READ = {
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY&SY": "bzip2",
    rb"\xfd7zXZ\0": "xz",
    rb"\xd0\xcf\x11\xe0": "Excel",
    rb"PAR1[\0-\x08\x15\x19]": "Parquet",
    rb"ARROW1\0": "Feather",
    # Before version 13, Stata's files start with the version, the byte order and a 1.
    rb"<stata_dta>|[\x66-\x73][\0-\x02]\x01[\0-\x1f]": "Stata",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
    _SAS + rb"\x60": "SAS",
    rb"\$FL[23]@\(#\)|\$FL[23].{60}(\x02|\x03|\0)\0\0": "SPSS",
    rb".{0,200}ASCII SPSS PORT FILE|.{400,500}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T": "SPSS portable",
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n": "R",
}
_EXPORT = "Export the data as CSV."
_UNPACK = "Unpack it, and name the data file."
_NOT_READ = {
    _SAS + rb"\x63": ("a SAS catalog of formats", "Name the .sas7bdat file."),
    rb"\*\*COMPRESSED\*\*|LIB CONTROL ": (
        "a SAS CPORT file",
        "Restore it with PROC CIMPORT, and name the .sas7bdat file.",
    ),
    rb".{8}ENCRYPTED": ("an encrypted SPSS file", "Save it without a password."),
    rb"FEA1.\0": ("a Feather file of version 1", "Save it as version 2, or as Parquet."),
    rb"\xff{4}.{2}\0\0": ("an Arrow stream", "Save it as Feather or Parquet."),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\{\\rtf": ("an RTF document", _EXPORT),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb".{8}DUCK.\0": ("a DuckDB database", _EXPORT),
    rb".{4}Standard (Jet|ACE) DB": ("an Access database", _EXPORT),
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0": ("a dBase table", _EXPORT),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x80[\x02-\x05][\x95c}\](]": ("a Python pickle", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"ORC[\0-\x08\n\x11].{0,60}\0": ("an ORC file", _EXPORT),
    rb"\xff\xff\0\0[\x03-\x07]\0\0\0": ("a JMP table", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("an image", _EXPORT),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb"\x04\x22\x4d\x18": ("an LZ4 archive", _UNPACK),
    rb".{257}ustar[\0 ]": ("a tar archive", _UNPACK),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the data with `git lfs pull`."),
}
# These are text, and may start with a byte-order mark.
_MARKUP = {
    rb"(?i)<(!doctype html|html|table|meta|head)\b": "a web page (HTML)",
    rb"<\?xml|<(ODM|Workbook)\b": "an XML document",
    rb'(\[\s*)?\{\s*"[^"\n]*"\s*:|\[\s*\[\s*["\d]': "JSON",
}
_ZIPPED = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
    "xdata.json": "a jamovi file",
    "outputViewer0000000000.xml": "SPSS output",
}


def format_of(path: Path, name: str) -> str:
    """Return the format, which is "text" if nothing else; refuse by name one that is not read."""
    with path.open("rb") as file:
        head = file.read(1024)  # more than any signature spans
    kind = next((k for start, k in _READ.items() if re.match(start, head, re.DOTALL)), None)
    if kind == "zip":
        return _zipped_format(path, name)
    if kind is not None:
        return kind
    for start, (what, remedy) in _NOT_READ.items():
        if re.match(start, head, re.DOTALL):
            raise _refusal(name, what, remedy)
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    for start, what in _MARKUP.items():
        if re.match(start, text):
            raise _refusal(name, what, _EXPORT)
    return "text"


def _zipped_format(path: Path, name: str) -> str:
    with opening(name, "Excel or zip"), zipfile.ZipFile(path) as archive:
        members = set(archive.namelist())
    for member, what in _ZIPPED.items():
        if member in members:
            raise _refusal(name, what, _EXPORT)
    return "Excel" if members & {"[Content_Types].xml", "content.xml"} else "zip"


def _refusal(name: str, what: str, remedy: str) -> ValueError:
    return ValueError(f"{name} is {what}, which pscausal does not read. {remedy}")
